"""What it costs to move a large study, and to amend one. Name a section to run only that.

moving     500,000 people with 30 waves by person, exported and imported under a 1 GiB cap
amending   the server's CPU time to amend 135,000 people, against their first upload
sizes      every kind of study through export and import, at 20 sizes from 100 to 50,000
"""

import os
import sqlite3
import sys
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import pandas as pd

from benchmarks.limits import capped
from benchmarks.timing import new_study
from deconfound_client import Client
from service.storage import blocks
from tests.servers import Server, scratch_database
from tests.service.test_transfer_sizes import KINDS, comes_back_unchanged, export_of
from tests.support import serving

PEOPLE, WAVES, AMENDED = 500_000, 30, 135_000
COLUMNS = {"adjust_column": ["age", "dose"]}


def cohort(size: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    y, t = rng.integers(2, size=(2, size))
    age, dose = rng.normal(60, 10, (2, size)).round(1)
    ids = pd.Index([f"COSS{n:08}" for n in range(size)], name="id")
    return pd.DataFrame({"y": y, "t": t, "age": age, "dose": dose}, ids)


def put(client: httpx.Client, path: str, file: str, **query: object) -> None:
    client.put(f"{path}/cohort", content=file, params=query).raise_for_status()


def run_wave(client: httpx.Client, path: str, size: int) -> None:
    ids = client.post(f"{path}/waves", json={"size": size}).raise_for_status().json()["samples"]
    results = [{"sample_id": each, "z": int(each[-1]) % 2} for each in ids]
    client.post(f"{path}/results", json={"results": results}).raise_for_status()


def cpu_seconds(server: Server, work: Callable[[], object]) -> float:
    def so_far() -> float:
        fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    before = so_far()
    work()
    return so_far() - before


def moving() -> None:
    """The waves are drawn by group, which needs no fit. Each then gets a random probability for
    every person, and so is at least as large, stored and exported, as an adaptive one.
    """
    with scratch_database("sqlite") as url, TemporaryDirectory() as folder:
        with Server(url) as server, server.client() as client:
            path = new_study(client, policy="nsp")
            put(client, path, cohort(PEOPLE).to_csv(), **COLUMNS)
            for _ in range(WAVES):
                run_wave(client, path, 100)
        stored = url.removeprefix("sqlite:///")
        with closing(sqlite3.connect(stored)) as db, db:
            db.execute("UPDATE waves SET policy = 'adaptive', by_person = 1, probabilities = NULL")
            for wave in range(1, WAVES + 1):
                values = np.random.default_rng(wave).uniform(1e-4, 3e-4, PEOPLE)
                rows = (
                    (blocks.of_wave(wave), *each)
                    for each in enumerate(blocks.pack("probability", values))
                )
                db.executemany("INSERT INTO blocks VALUES (1, ?, 'probability', ?, ?)", rows)
        file, study_id = Path(folder, "export.json"), path.rpartition("/")[2]
        steps = {
            "export": lambda service: service.study(study_id).export_to(file),
            "import": lambda service: service.import_study(file),
        }
        for name, step in steps.items():
            with capped(url) as server, Client(server.address, retries=0) as service:
                seconds = cpu_seconds(server, partial(step, service))
                print(
                    f"{name} of {file.stat().st_size / 1e6:.0f} MB: {seconds:.0f} s of CPU, "
                    f"peak {server.megabytes('VmHWM'):.0f} MB",
                    flush=True,
                )
        with closing(sqlite3.connect(stored)) as db:
            alike = "SELECT count(DISTINCT owner) FROM blocks a JOIN blocks b USING (owner, data)"
            own = "a.study < b.study AND a.name = 'probability'"
            assert db.execute(f"{alike} WHERE {own}").fetchone() == (WAVES,)


def amending() -> None:
    """After 2,000 tests, a third of the outcomes are corrected. Medians of three."""
    rows = cohort(AMENDED)
    corrected = rows.assign(y=np.where(np.arange(AMENDED) % 3, rows.y, 1 - rows.y))
    with scratch_database("sqlite") as url, Server(url) as server, server.client() as client:
        for name, query in {"from counts": {}, "by person": COLUMNS}.items():
            kept = ["y", "t", *query.get("adjust_column", [])]
            files, times = (rows[kept].to_csv(), corrected[kept].to_csv()), []
            for _ in range(3):
                path = new_study(client, policy="nsp")
                upload = partial(put, client, path, **query)
                first = cpu_seconds(server, partial(upload, files[0]))
                run_wave(client, path, 2000)
                times.append((first, cpu_seconds(server, partial(upload, files[1], amendment="a"))))
            first, again = map(median, zip(*times, strict=True))
            print(
                f"{name}: {first:.2f} s, amending {again:.2f} s, {again / first:.2f}×", flush=True
            )


def sizes() -> None:
    tried = np.geomspace(100, 50_000, 20).round().astype(int).tolist()
    with scratch_database("sqlite") as url, serving(url) as api:
        for kind in KINDS:
            same = [comes_back_unchanged(api, export_of(api, kind, size)) for size in tried]
            print(f"{kind}: {sum(same)} of {len(same)} unchanged", flush=True)


if __name__ == "__main__":
    for section in (amending, moving, sizes):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
