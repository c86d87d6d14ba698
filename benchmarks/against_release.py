"""An estimate's CPU time here and in another checkout, whose folder is the argument.

The two servers take turns, and each figure is the least of its turns.
"""

import sys
from contextlib import ExitStack
from functools import partial

import httpx
import numpy as np

from benchmarks.covariates import COLUMNS, cohort
from benchmarks.timing import new_study, tested_study
from tests.servers import Server, scratch_database

ADJUSTED = {"adjust_column": COLUMNS}
SURVIVAL = ADJUSTED | {"outcome_type": "survival", "time_column": "days", "horizon": 400}
MARKERS = [{"name": name, "levels": ["0", "1"]} for name in "abcde"]
PANEL = {"confounders": MARKERS, "confounder_model": "additive"}
# The people, the study's fields and the roster's options.
STUDIES = {
    "a roster from counts": (135_000, {}, {}),
    "covariates, small": (3000, {}, ADJUSTED),
    "covariates": (135_000, {}, ADJUSTED),
    "a measure": (135_000, {"measure": {"name": "m"}}, ADJUSTED),
    "a panel": (135_000, PANEL, ADJUSTED),
    "survival": (135_000, {}, SURVIVAL),
}
TURNS = 7


def tested(client: httpx.Client, file: bytes, fields: dict, options: dict) -> str:
    path, rng = new_study(client, seed="s", epsilon=0.001, **fields), np.random.default_rng(0)
    client.put(f"{path}/cohort", content=file, params=options).raise_for_status()

    def z() -> object:
        if "confounders" in fields:
            return {each["name"]: int(rng.random() < 0.3) for each in MARKERS}
        return rng.normal() if "measure" in fields else int(rng.random() < 0.3)

    ids = client.post(f"{path}/waves", json={"size": 1000}).json()["samples"]
    results = [{"sample_id": each, "z": z()} for each in ids]
    client.post(f"{path}/results", json={"results": results}).raise_for_status()
    return path


def milliseconds(server: Server, client: httpx.Client, path: str) -> float:
    """Of fresh estimates, repeated for long enough that the kernel's ticks do not matter."""
    seconds = times = 0
    while seconds < 0.5:
        client.patch(path, json={"name": f"turn {times}"}).raise_for_status()
        before = server.cpu_seconds()
        client.get(f"{path}/estimate").raise_for_status()
        seconds, times = seconds + server.cpu_seconds() - before, times + 1
    return 1000 * seconds / times


def main() -> None:
    with ExitStack() as stack:
        sides = []
        for folder in (sys.argv[1], None):
            server = stack.enter_context(
                Server(stack.enter_context(scratch_database("sqlite")), cwd=folder)
            )
            sides.append((server, stack.enter_context(server.client())))
        makers = {"counts": tested_study}
        files = {size: cohort(size)[0] for size in {each[0] for each in STUDIES.values()}}
        for name, (size, fields, options) in STUDIES.items():
            makers[name] = partial(tested, file=files[size], fields=fields, options=options)
        for name, make in makers.items():
            studies = [(server, client, make(client)) for server, client in sides]
            there, here = np.min(
                [[milliseconds(*s) for s in studies] for _ in range(TURNS)], axis=0
            )
            print(
                f"{name}: {there:.0f} ms there, {here:.0f} ms here, {here / there:.2f}×", flush=True
            )


if __name__ == "__main__":
    main()
