"""A roster of COSMIC's size: loading it, then drawing waves and reading estimates."""

import csv
import random
import sqlite3
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from benchmarks.timing import medians, milliseconds, new_study
from tests.servers import DATABASES, Server, scratch_database

LARGE = 1_350_000


def write(file: Path, rows: int) -> Path:
    rng = random.Random(0)
    with file.open("w") as out:
        out.write("sample_id,outcome,treatment,note\n")
        for n in rng.sample(range(10 * rows), rows):
            t = rng.random() < 0.3
            out.write(f"COSS{n:08},{rng.random() < 0.2 + 0.2 * t:d},{t:d},tissue\n")
    return file


def bare_load(file: Path) -> float:
    """Insert first and index afterwards, which is SQLite's quickest way."""
    started = time.perf_counter()
    with closing(sqlite3.connect(file.with_suffix(".db"))) as db, file.open(newline="") as text:
        db.execute("PRAGMA journal_mode=WAL")
        db.execute("CREATE TABLE samples (id TEXT, y INTEGER, t INTEGER)")
        rows = csv.reader(text)
        next(rows)
        db.executemany("INSERT INTO samples VALUES (?, ?, ?)", (row[:3] for row in rows))
        db.execute("CREATE UNIQUE INDEX by_id ON samples (id)")
        db.execute("CREATE INDEX by_group ON samples (y, t)")
        db.commit()
    return time.perf_counter() - started


def load(client: httpx.Client, file: Path) -> tuple[str, float]:
    path = new_study(client, epsilon=0.5)
    with file.open("rb") as content:
        return path, milliseconds(partial(client.put, f"{path}/cohort", content=content)) / 1000


def main() -> None:
    with TemporaryDirectory() as folder:
        small, tenth, large = (
            write(Path(folder, f"{n}.csv"), n) for n in (2000, LARGE // 10, LARGE)
        )
        bare = bare_load(large)
        print(f"bare load of {LARGE:,} rows: {bare:.1f} s")
        for kind in DATABASES:
            with scratch_database(kind) as url, Server(url) as server, server.client() as client:
                (little, _), (_, shorter), (big, seconds) = (
                    load(client, f) for f in (small, tenth, large)
                )
                peak = server.megabytes("VmHWM")
                print(
                    f"{kind}: {seconds:.1f} s, {seconds / bare:.1f}× bare, "
                    f"{seconds / shorter:.1f}× a tenth; peak {peak:.0f} MB"
                )
                waves = [
                    partial(client.post, f"{path}/waves", json={"size": 50})
                    for path in (little, big)
                ]
                for path, wave in zip((little, big), waves, strict=True):
                    results = [
                        {"sample_id": s, "z": n % 2} for n, s in enumerate(wave().json()["samples"])
                    ]
                    client.post(f"{path}/results", json={"results": results}).raise_for_status()
                estimates = [partial(client.get, f"{path}/estimate") for path in (little, big)]
                for name, pair in (("estimate", estimates), ("wave of 50", waves)):
                    few, many = medians(pair, 25)
                    print(
                        f"  {name}: {many:.1f} ms, against {few:.1f} ms with 2,000 people, "
                        f"{many / few:.2f}×"
                    )


if __name__ == "__main__":
    main()
