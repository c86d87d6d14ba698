"""Durable writes, and reads under load. Set DECONFOUND_TEST_POSTGRES_URL to add PostgreSQL."""

import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx

from benchmarks import bare
from benchmarks.timing import COUNTS, REVEALED, medians, new_study, tested_study
from tests.servers import DATABASES, Server, scratch_database

HUGE = dict.fromkeys(COUNTS, 10**9)


def send(client: httpx.Client, path: str, size: int = 1) -> httpx.Response:
    name = uuid.uuid4().hex
    results = [{"sample_id": f"{name}-{n}", "y": n % 2, "t": 0, "z": 1} for n in range(size)]
    return client.post(path, json={"results": results}, headers={"Idempotency-Key": name})


def batches(kind: str) -> None:
    with (
        scratch_database(kind) as url,
        scratch_database(kind) as other,
        Server(url) as server,
        Server(other, command=bare.COMMAND) as baseline,
        server.client() as client,
        baseline.client() as plain,
    ):
        path = f"{new_study(client, counts=HUGE)}/results"
        row, batch = medians([partial(send, plain, "/row"), partial(send, client, path)], 1500)
        print(
            f"  one writer: {1000 / batch:.0f} batches/s, bare {1000 / row:.0f}/s, "
            f"{batch / row:.1f}×"
        )
        print(
            f"  10,000 results in a batch: "
            f"{medians([partial(send, client, path, 10_000)], 5)[0]:.0f} ms"
        )


def reads(kind: str) -> None:
    with scratch_database(kind) as url, Server(url) as server, server.client() as client:
        estimate = partial(client.get, f"{tested_study(client)}/estimate")
        for stored, more in ((10, 9), (2000, 1990)):
            for _ in range(more):
                send(client, f"{new_study(client, counts=COUNTS)}/results").raise_for_status()
            print(f"  estimate with {stored:,} studies stored: {medians([estimate], 60)[0]:.0f} ms")
        stop = threading.Event()

        def simulate() -> None:
            body = {"counts": COUNTS, "budgets": [100, 200, 400], "replications": 100_000}
            with server.client() as own:
                while not stop.is_set():
                    own.post("/v1/simulations", json=body).raise_for_status()

        with ThreadPoolExecutor(2) as pool:
            running = [pool.submit(simulate) for _ in range(2)]
            [loaded] = medians([estimate], 60)
            stop.set()
        for each in running:
            each.result()
        print(f"  the same while two clients run simulations: {loaded:.0f} ms")


def workers(count: int) -> None:
    with scratch_database("postgres") as url, Server(url, "--workers", str(count)) as server:
        time.sleep(3)

        def work(writes: bool) -> int:
            with server.client() as client:
                request = partial(
                    client.post, "/v1/estimates", json={"counts": COUNTS, "revealed": REVEALED}
                )
                if writes:
                    request = partial(send, client, f"{new_study(client, counts=HUGE)}/results")
                done, end = 0, time.monotonic() + 10
                while time.monotonic() < end:
                    request().raise_for_status()
                    done += 1
                return done

        with ThreadPoolExecutor(16) as pool:
            written, read = (sum(pool.map(work, [writes] * 16)) / 10 for writes in (True, False))
        print(f"  {count} worker(s), 16 clients: {written:.0f} batches/s, {read:.0f} estimates/s")


def main() -> None:
    for kind in DATABASES:
        print(kind)
        batches(kind)
        reads(kind)
        if kind == "postgres":
            workers(1)
            workers(2)


if __name__ == "__main__":
    main()
