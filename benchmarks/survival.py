"""Speed and memory of a survival estimate with 20 covariates, against one lifelines Cox fit.

It needs `pip install lifelines`. Give other sizes as arguments. Times are the processor's.
"""

import io
import sys
import time

import pandas as pd
from lifelines import CoxPHFitter

from benchmarks.covariates import COLUMNS, cohort, run_wave
from benchmarks.timing import new_study
from tests.servers import Server, scratch_database

HORIZON, COMPARED = 365, 135_000


def lifelines_seconds(roster: bytes, z: object) -> float:
    rows = pd.read_csv(io.BytesIO(roster), index_col="id").assign(z=z)
    rows = rows.assign(y=rows.y * (rows.days <= HORIZON), days=rows.days.clip(upper=HORIZON))
    started = time.process_time()
    CoxPHFitter().fit(rows, "days", "y")
    return time.process_time() - started


def main() -> None:
    options = {"outcome_type": "survival", "time_column": "days", "horizon": HORIZON}
    for size in map(int, sys.argv[1:] or (COMPARED, 10 * COMPARED)):
        roster, z, _ = cohort(size)
        with scratch_database("sqlite") as url, Server(url) as server, server.client() as client:
            path = new_study(client, policy="adaptive", epsilon=0.002)
            query = {"adjust_column": COLUMNS, **options}
            client.put(f"{path}/cohort", content=roster, params=query).raise_for_status()
            for _ in range(2):
                run_wave(client, path, z)
            before = server.cpu_seconds()
            client.get(f"{path}/estimate").raise_for_status()
            took, peak = server.cpu_seconds() - before, server.megabytes("VmHWM")
        line = f"{size:,} people: a fresh estimate {took:.1f} s, peak {peak:.0f} MB"
        if size <= COMPARED:
            line += (
                f"; {took / (fit := lifelines_seconds(roster, z)):.2f}× a Cox fit of {fit:.1f} s"
            )
        print(line, flush=True)


if __name__ == "__main__":
    main()
