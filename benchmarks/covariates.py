"""Speed and memory of a study with 20 covariates, over HTTP. Give other sizes as arguments.

With the argument `panel`, the confounder is a panel of markers.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx
import numpy as np
from scipy.special import expit

from benchmarks.timing import medians, milliseconds, new_study, tested_study
from tests.servers import DATABASES, Server, scratch_database

COLUMNS = [f"x{n}" for n in range(20)]


def cohort(size: int) -> tuple[bytes, np.ndarray, float]:
    """A roster, each person's Z, and the milliseconds that one bare logistic fit to it takes."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(size, 20)).round(3)
    z = rng.random(size) < expit(x[:, 0] - 1)
    t = rng.random(size) < expit(x[:, :5].sum(axis=1) / 4 + z - 1)
    y = rng.random(size) < expit(x[:, 3:9].sum(axis=1) / 4 + z + t / 2 - 2)
    days = rng.exponential(np.where(y, 200, 500 * np.exp(x[:, 0] / 4))).round()
    lines = [",".join(["id", "y", "t", "days", *COLUMNS])]
    for start in range(0, size, 50_000):
        rows = np.c_[np.arange(size), y, t, days, x][start : start + 50_000].tolist()
        lines += [",".join(map("{:.10g}".format, row)) for row in rows]
    return "\n".join(lines).encode(), z, bare_fit(np.c_[np.ones(size), t, z, t * z, x], y)


def bare_fit(design: np.ndarray, y: np.ndarray, clock=time.perf_counter) -> float:
    """The milliseconds that Newton's method takes for a logistic regression."""
    started, beta, step = clock(), np.zeros(design.shape[1]), np.ones(1)
    while np.abs(step).max() > 1e-6:
        mean = expit(design @ beta)
        step = np.linalg.solve((design.T * (mean * (1 - mean))) @ design, design.T @ (y - mean))
        beta += step
    return 1000 * (clock() - started)


def panel_cohort(size: int, markers: int) -> tuple[bytes, np.ndarray, float]:
    """As `cohort`, with correlated markers from rare to common, and in CPU time."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(size, 20)).round(3)
    shared = x[:, :1] / 2 + rng.normal(size=(size, 1)) / 2
    z = rng.random((size, markers)) < expit(shared + np.linspace(-1, -4, markers))
    t = rng.random(size) < expit(x[:, :5].sum(axis=1) / 4 + z[:, ::2].sum(axis=1) / 3 - 1)
    y = rng.random(size) < expit(x[:, 3:9].sum(axis=1) / 4 + z[:, ::3].sum(axis=1) / 2 + t / 2 - 2)
    rows = np.c_[np.arange(size), y, t, x].tolist()
    lines = [["id", "y", "t", *COLUMNS], *(map("{:.10g}".format, row) for row in rows)]
    bare = bare_fit(np.c_[np.ones(size), t, z, x], y, time.process_time)
    return "\n".join(map(",".join, lines)).encode(), z, bare


def measure_panel(url: str, size: int, markers: int) -> None:
    """The estimate after a wave of 1,000, whose results come as one wide table."""
    roster, z, bare = panel_cohort(size, markers)
    names = [f"m{n}" for n in range(markers)]
    panel = {"confounders": [{"name": name, "levels": 2} for name in names]}
    with Server(url) as server, server.client() as client:
        path = new_study(client, **panel, confounder_model="additive", epsilon=0.002, seed="panel")
        options = {"adjust_column": COLUMNS}
        client.put(f"{path}/cohort", content=roster, params=options).raise_for_status()
        ids = client.post(f"{path}/waves", json={"size": 1000}).raise_for_status().json()["samples"]
        rows = [["id", *names], *([each, *map(str, z[int(each)] * 1)] for each in ids)]
        table, started = "\n".join(map(",".join, rows)), server.cpu_seconds()
        client.post(f"{path}/results/file", content=table).raise_for_status()
        read = server.cpu_seconds()
        client.get(f"{path}/estimate").raise_for_status()
        fresh, peak = server.cpu_seconds() - read, server.megabytes("VmHWM")
    print(
        f"{size:,} people, {markers} markers, in CPU time: results {read - started:.2f} s, fresh "
        f"estimate {fresh:.2f} s ({1000 * fresh / bare:.1f}× a bare fit of {bare:.0f} ms), "
        f"peak {peak:.0f} MB",
        flush=True,
    )


def run_wave(client: httpx.Client, path: str, z: np.ndarray) -> float:
    started = time.perf_counter()
    ids = client.post(f"{path}/waves", json={"size": 500}).raise_for_status().json()["samples"]
    took = 1000 * (time.perf_counter() - started)
    results = [{"sample_id": each, "z": int(z[int(each)])} for each in ids]
    client.post(f"{path}/results", json={"results": results}).raise_for_status()
    return took


def measure(url: str, size: int, **options: object) -> None:
    roster, z, bare = cohort(size)
    with Server(url) as server, server.client() as client, server.client() as other:
        path, counts = new_study(client, policy="adaptive", epsilon=0.002), tested_study(client)
        load = partial(
            client.put,
            f"{path}/cohort",
            content=roster,
            params={"adjust_column": COLUMNS, **options},
        )
        loading, waves = milliseconds(load), [run_wave(client, path, z) for _ in range(2)]
        estimate = partial(client.get, f"{path}/estimate")
        fresh = milliseconds(estimate)
        run_wave(client, path, z)
        write = partial(other.patch, counts, json={"name": "meanwhile"})
        with ThreadPoolExecutor(1) as pool:
            fitting, meanwhile = pool.submit(milliseconds, estimate), []
            while not fitting.done():
                meanwhile.append(milliseconds(write))
                time.sleep(0.02)
        peak = server.megabytes("VmHWM")
    with Server(url) as replica, replica.client() as client:
        again = medians([partial(client.get, f"{each}/estimate") for each in (path, counts)], 10)
    print(
        f"{size:,} people{', censored' * bool(options)} on {url.split(':')[0]}: "
        f"load {loading / 1000:.1f} s, "
        f"wave {waves[1]:.0f} ms, "
        f"fresh estimate {fresh:.0f} ms ({fresh / bare:.1f}× a bare fit of {bare:.0f} ms), "
        f"peak {peak:.0f} MB; slowest write meanwhile {max(meanwhile):.0f} ms; on another replica "
        f"{again[0]:.0f} ms, and a counts study {again[1]:.0f} ms",
        flush=True,
    )


def main() -> None:
    if sys.argv[1:] == ["panel"]:
        for size, markers in ((135_000, 30), (67_500, 30), (135_000, 15)):
            with scratch_database("sqlite") as url:
                measure_panel(url, size, markers)
        return
    for size in map(int, sys.argv[1:] or (135_000, 1_350_000)):
        for kind in DATABASES:
            with scratch_database(kind) as url:
                measure(url, size)
    with scratch_database("sqlite") as url:
        measure(url, 135_000, time_column="days", horizon=365)


if __name__ == "__main__":
    main()
