"""A worker with heavy reports under way, capped at 1 GiB. Name sections to run only those.

reports  two views of one heavy report, and what a small study and the lab wait meanwhile
levels   a time to an event with 32 levels, competing events and hazards that are not proportional
"""

import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.limits import capped
from benchmarks.timing import milliseconds
from tests.servers import scratch_database
from tests.simulated.scenarios import SURVIVAL, followed
from tests.support import Study, ok

OPTIONS = SURVIVAL | {"competing_value": 2, "adjust_column": "x"}


def people(size, levels, seed=0):
    """The seed changes the outcome alone."""
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=size), rng.integers(levels, size=size)
    t, rng = rng.random(size) < expit(0.4 * x + 0.5 * (z % 2)), np.random.default_rng([1, seed])
    ending = followed(rng, [0.1 * np.exp(0.3 * x) * 3.0 ** (z % 2), 0.1 + 0 * x], [1.5])
    y = ending["y"] * rng.choice([1, 1, 2], size)
    rows = pd.DataFrame({"x": x, "z": z, "t": 1 * t, "y": y, "time": ending["time"]})
    return rows.rename(index="P{}".format).rename_axis("id")


def tested(api, rows, levels, tests):
    study = Study(api, levels=levels, budget=5000, seed="load")
    ok(study.roster(rows.to_csv(), **OPTIONS))
    ids = ok(study.wave(tests), 201)["samples"]
    ok(study.send(*({"sample_id": i, "z": z} for i, z in zip(ids, rows.z[ids], strict=True))))
    return study


def seconds(api, path):
    return milliseconds(lambda: api.get(path).raise_for_status()) / 1000


def reports():
    with scratch_database("sqlite") as url, capped(url) as server, server.client() as api:
        api.timeout = 3600
        small, heavy = Study.with_roster(api), tested(api, people(50_000, 2), 2, 1000)
        for n in range(20):
            file = people(50_000, 2, n + 1).to_csv()
            ok(api.put(f"{heavy.path}/analyses/{n}", content=file, params=OPTIONS))
        page = f"/studies/{heavy.id}"
        others = {"page": f"/studies/{small.id}", "plan": f"{small.path}/plan", "front page": "/"}
        seconds(api, others["page"])  # which loads the chart library
        print(f"flow.svg: {seconds(api, f'{page}/figures/flow.svg'):.2f} s")
        for views in (1, 2):
            ok(heavy.patch(budget=5000 + views))  # so that no stored answer serves
            waits = {name: [] for name in others}
            with ThreadPoolExecutor(views) as pool:
                sent = [pool.submit(partial(seconds, api, page)) for _ in range(views)]
                while not all(each.done() for each in sent):
                    for name, path in others.items():
                        waits[name].append(seconds(api, path))
                    time.sleep(2)
            slowest = ", ".join(f"{name} {max(each):.2f} s" for name, each in waits.items())
            took = max(each.result() for each in sent)
            print(f"{views} at once: {took:.0f} s. Slowest meanwhile: {slowest}", flush=True)


def levels():
    with scratch_database("sqlite") as url, capped(url) as server, server.client() as api:
        api.timeout = 3600
        refusal = Study(api, levels=32).roster(people(100_000, 32).to_csv(), **OPTIONS).text
        most = int(re.findall(r"at most ([\d,]+) people", refusal)[0].replace(",", ""))
        study = tested(api, people(most, 32), 32, 3000)
        for hazards in ("proportional", "by_period"):
            ok(study.patch(hazards=hazards))
            status = api.get(f"{study.path}/estimate").status_code
            peak = (
                f"{server.megabytes('VmHWM'):.0f} MB, addressing {server.megabytes('VmPeak'):.0f}"
            )
            print(f"{most:,} people, {hazards}: {status}; {peak}", flush=True)


if __name__ == "__main__":
    for section in (reports, levels):
        if section.__name__ in (sys.argv[1:] or [section.__name__]):
            section()
