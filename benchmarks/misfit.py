"""Whether `ready` is earned, over HTTP. Name sections, or parts of settings, to run only those.

misfits   the model is wrong in a known way, with 1,000 tests
fewer     the same with 500
losses    the sample is at fault
invented  settings that were made up without sight of the checks
sound     the model is right, so that holding a study back is a false alarm

STUDIES in the environment sets how many of each are run.
"""

import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from multiprocessing.util import Finalize

import numpy as np
import pandas as pd

from benchmarks.invented import INVENTED
from tests.servers import scratch_database
from tests.simulated.losses import LOSSES
from tests.simulated.misfits import FITS, MISFITS
from tests.simulated.scenarios import CHECKS, figure_of, follow, is_held_by_a_check, names
from tests.support import codes, serving

SECTIONS = {
    "misfits": {name: replace(each, waves=(500, 500)) for name, each in MISFITS.items()},
    "fewer": MISFITS,
    "losses": LOSSES,
    "invented": INVENTED,
    "sound": FITS,
}
STUDIES = int(os.environ.get("STUDIES", 60))


@cache
def server():
    """Each worker has one, until it exits."""
    stack = ExitStack()
    Finalize(None, stack.close, exitpriority=0)
    return stack.enter_context(serving(stack.enter_context(scratch_database("sqlite"))))


def one_study(section, name, truths, seed):
    scenario = SECTIONS[section][name]
    study, rows = scenario.run(server(), seed)

    def covers(estimate, figure):
        ends = (figure_of(estimate, figure) or {}).get("interval")
        return bool(ends) and ends["low"] <= truths[figure] <= ends["high"]

    def is_wrong(estimate):
        return estimate["status"] == "ready" and not covers(estimate, estimate["estimand"])

    first = study.get("/estimate")
    last = follow(study, rows, scenario.roster, first) if section != "sound" else first
    server().delete(study.path)
    shares = {
        "covers": covers(first, scenario.figure),
        "held": first["status"] != "ready",
        "by a check": is_held_by_a_check(first),
        "ready and wrong": is_wrong(first),
        "named": names(first, scenario.figure),
        "then covers": covers(last, scenario.figure),
        "covers if a warning was followed": (
            np.nan if last is first else covers(last, scenario.figure)
        ),
        "then held": last["status"] != "ready",
        "then ready and wrong": is_wrong(last),
    }
    value = (figure_of(first, scenario.figure) or {"estimate": np.nan})["estimate"]
    return shares, value, codes(first) if shares["held"] else codes(first) & CHECKS


def main() -> None:
    with ProcessPoolExecutor(2) as pool:
        for section, scenarios in SECTIONS.items():
            for name, scenario in scenarios.items():
                if sys.argv[1:] and not any(each in f"{section}: {name}" for each in sys.argv[1:]):
                    continue
                run = partial(one_study, section, name, scenario.truths)
                shares, values, warned = zip(*pool.map(run, range(STUDIES)), strict=True)
                truth = scenario.truths[scenario.figure]
                print(f"{name}: {scenario.figure} {truth:.3f}, estimated {np.nanmean(values):.3f}")
                means = pd.DataFrame(shares, dtype=float).mean().dropna()
                print("   ", ", ".join(f"{key} {share:.0%}" for key, share in means.items()))
                print("   ", dict(Counter(c for each in warned for c in each)), flush=True)


if __name__ == "__main__":
    main()
