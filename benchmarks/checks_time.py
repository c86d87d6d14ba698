"""What the checks add to a fresh estimate, in CPU time, with a right model and a wrong one."""

import statistics
import time
from dataclasses import replace
from unittest.mock import patch

from core.checks.assumptions import with_checks
from tests.servers import scratch_database
from tests.simulated.misfits import FITS, MISFITS
from tests.support import serving

SIZES = {6_000: 5, 100_000: 1}


def ratio(study) -> float:
    """The estimate's time, relative to the part of it that is not spent on checks."""
    spent = []

    def timed(*arguments):
        started = time.process_time()
        found = with_checks(*arguments)
        spent.append(time.process_time() - started)
        return found

    with patch("core.inference.analysis.with_checks", timed):
        started = time.process_time()
        study.get("/estimate")
        whole = time.process_time() - started
    return whole / (whole - sum(spent))


def main() -> None:
    with scratch_database("sqlite") as url, serving(url) as api:
        for title, scenarios in {"right": FITS, "wrong": MISFITS}.items():
            for size, studies in SIZES.items():
                found = {
                    name: statistics.median(
                        ratio(replace(each, size=size).run(api, seed)[0]) for seed in range(studies)
                    )
                    for name, each in scenarios.items()
                }
                worst = max(found, key=found.__getitem__)
                print(
                    f"{title} model, {size:,} people: {statistics.median(found.values()):.2f}× at "
                    f"the median, and {found[worst]:.2f}× at most ({worst})",
                    flush=True,
                )


if __name__ == "__main__":
    main()
