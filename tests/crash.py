"""Retrying writers against a server that keeps being killed: is each batch there exactly once?"""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

import httpx

from deconfound_client import Client
from tests.servers import OwnPostgres, Server

GROUPS = "y0t0", "y0t1", "y1t0", "y1t1"
PATIENCE_SECONDS = 120


@dataclass(frozen=True)
class Outcome:
    acknowledged: int
    retries: int
    lost: int
    doubled: int
    tallies_equal_ledger: bool


def run(
    database_url: str, writers: int, kills: int, postgres: OwnPostgres | None = None
) -> Outcome:
    rng, stop = random.Random(0), threading.Event()
    with Server(database_url) as server, Client(server.address) as client:
        counts = dict.fromkeys(GROUPS, 10**12)
        study = client.create_study("crash", budget=10**7, counts=counts, predict=False)
        with ThreadPoolExecutor(writers) as pool:
            working = [pool.submit(_write, server, study.id, n, stop) for n in range(writers)]
            try:
                for kill in range(kills):
                    time.sleep(rng.uniform(0.3, 0.8))
                    if postgres and kill == kills // 2:
                        postgres.crash()
                        postgres.start()
                        time.sleep(1)
                    server.kill()
                    server.start()
            finally:
                stop.set()
            done = [writer.result() for writer in working]
        entries, estimate = list(study.results()), study.estimate()

    sent = Counter(mark for marks, _ in done for mark in marks for _ in range(2))
    stored = Counter(entry["count"] for entry in entries)
    sums = {group: [0, 0] for group in GROUPS}
    for entry in entries:
        sums[f"y{entry['y']}t{entry['t']}"][int(entry["z"])] += entry["count"]
    return Outcome(
        acknowledged=len(sent),
        retries=sum(retries for _, retries in done),
        lost=len(sent - stored),
        doubled=len(stored - sent),
        tallies_equal_ledger=sums == estimate["revealed"],
    )


def _write(
    server: Server, study_id: str, writer: int, stop: threading.Event
) -> tuple[list[int], int]:
    """The results have no sample id, so only the idempotency key stands between a retry and a
    double count. Each batch is two entries, marked by a `count` of its own."""
    rng, marks, retries = random.Random(writer), [], 0
    with server.client() as client:
        for mark in count(writer + 1, 100):
            if stop.is_set():
                break
            results = [
                {**{name: rng.randrange(2) for name in "ytz"}, "count": mark} for _ in range(2)
            ]
            retries += _insist(
                client, f"/v1/studies/{study_id}/results", {"results": results}, mark
            )
            marks.append(mark)
    return marks, retries


def _insist(client: httpx.Client, path: str, body: Any, key: int) -> int:
    deadline = time.monotonic() + PATIENCE_SECONDS
    retries = 0
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            response = client.post(path, json=body, headers={"Idempotency-Key": str(key)})
            if response.status_code != 503:
                response.raise_for_status()
                return retries
        retries += 1
        time.sleep(0.1)
    raise TimeoutError("The service did not come back.")
