"""A worker at the stated limits, with its address space capped. Name sections to run only those.

mistakes   each JSON route's largest body, full of mistakes, under 1 GiB
valid      the largest sound input of each kind, under 1 GiB
"""

import json
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx

from benchmarks.servers import Server, scratch_database
from benchmarks.timing import COUNTS, milliseconds, new_study
from service import limits

CAP = 2**30
JSON = {"Content-Type": "application/json"}
LABS_OWN = json.dumps({"sample_id": "S1", "z": "a", **{f"field{n}": n for n in range(8)}})

# Each route, and the lists within its body that can be filled with mistakes.
ROUTES = {
    "POST /v1/plans": ['{"strata":[%s]}', '{"q":{"y0t0":[%s]}}'],
    "POST /v1/estimates": ['{"revealed":{"y0t0":[%s]}}'],
    "POST /v1/simulations": ['{"budgets":[%s]}'],
    "POST /v1/studies": ['{"confounders":[{"levels":[%s]}]}'],
    "PATCH STUDY": ['{"calls":{"no_calls":[%s]}}'],
    "PUT STUDY/cohort": ['{"samples":[%s]}'],
    "POST STUDY/unavailable": ['{"sample_ids":[%s]}'],
    "POST STUDY/waves": ['{"strata":[%s]}'],
    "POST STUDY/results": ['{"results":[%s]}'],
    "POST /v1/studies/import": ['{"results":[%s]}', '{"roster":[{"sample_ids":[%s]}]}'],
}


def capped(url: str) -> Server:
    return Server(url, preexec_fn=partial(resource.setrlimit, resource.RLIMIT_AS, (CAP, CAP)))


def watched(server: Server, send: Callable[[], httpx.Response]) -> tuple[int, float, float]:
    """The status, the seconds taken, and the slowest /healthz meanwhile."""
    with ThreadPoolExecutor(1) as pool, server.client() as client:
        started, probes = time.perf_counter(), [0.0]
        answer = pool.submit(lambda: (send().status_code, time.perf_counter() - started))
        while not answer.done():
            probes.append(milliseconds(partial(client.get, "/healthz")) / 1000)
            time.sleep(0.02)
    return *answer.result(), max(probes)


def mistaken(frames: list[str], size: int) -> Iterator[bytes]:
    for frame in frames:
        for item in ("{}", LABS_OWN):
            yield (frame % ",".join([item] * ((size - 100) // (len(item) + 1)))).encode()
    yield ("{" + ",".join(f'"k{n:08}":0' for n in range(size // 15)) + "}").encode()


def mistakes() -> None:
    with scratch_database("sqlite") as url, capped(url) as server, server.client() as client:
        study = new_study(client, counts=COUNTS)
        for route, frames in ROUTES.items():
            method, path = route.replace("STUDY", study).split()
            found = []
            for body in mistaken(
                frames, limits.FILE_BYTES if "import" in path else limits.JSON_BYTES
            ):
                started = time.perf_counter()
                json.loads(body)
                bare = time.perf_counter() - started
                send = partial(client.request, method, path, content=body, headers=JSON)
                status, seconds, probe = watched(server, send)
                assert status == 422, status
                found.append((seconds, seconds / bare, probe))
            seconds, ratio, probe = map(max, zip(*found, strict=True))
            print(
                f"{route}: at most {seconds:.2f} s, {ratio:.1f}× a bare parse; /healthz "
                f"{probe:.2f} s; peak so far {server.megabytes('VmHWM'):.0f} MB",
                flush=True,
            )


def largest_export(template: dict) -> bytes:
    """A ledger as long as an import may be."""
    entry = json.dumps(template["results"][0] | {"number": "%d", "sample_id": "S%07d"})
    entry = entry.replace('"%d"', "%d").replace(": ", ":").replace(", ", ",")
    count = (limits.FILE_BYTES - 10_000) // len(entry % (10**6, 10**6) + ",")
    frame = json.dumps(template | {"results": "LEDGER", "result_count": count})
    ledger = ",".join(entry % (n, n) for n in range(1, count + 1))
    return frame.replace('"LEDGER"', f"[{ledger}]").encode()


def sound(client: httpx.Client) -> Iterator[tuple[str, Callable[[], httpx.Response]]]:
    counts = dict.fromkeys(COUNTS, 10**7)
    path, most = new_study(client, counts=counts), limits.RESULTS_IN_BATCH
    results = [{"sample_id": f"S{n}", "y": 0, "t": 0, "z": 0} for n in range(most)]
    yield f"{most:,} results", partial(client.post, f"{path}/results", json={"results": results})

    cohort = f"{new_study(client)}/cohort"
    samples = [
        {"sample_id": n, "y": n % 2, "t": n // 2 % 2} for n in range(limits.JSON_BYTES // 33)
    ]
    yield (
        f"a JSON roster of {len(samples):,}",
        partial(client.put, cohort, json={"samples": samples}),
    )

    rows = (f"S{n},{n % 2},{n // 2 % 2}\n" for n in range(limits.ROWS))
    yield (
        f"a roster of {limits.ROWS:,}",
        partial(client.put, cohort, content="id,y,t\n" + "".join(rows)),
    )

    path = new_study(client, counts=counts)
    client.post(f"{path}/results", json={"results": results[:1]}).raise_for_status()
    export = largest_export(client.get(f"{path}/export").json() | {"id": "largest"})
    yield (
        "an import of 256 MiB",
        partial(client.post, "/v1/studies/import", content=export, headers=JSON),
    )
    yield "its export", partial(client.get, "/v1/studies/largest/export")


def valid() -> None:
    with scratch_database("sqlite") as url, capped(url) as server, server.client() as client:
        for name, send in sound(client):
            # A fresh process, so that the peak is this request's own.
            server.kill()
            server.start()
            status, seconds, probe = watched(server, send)
            print(
                f"{name}: {status} in {seconds:.1f} s; /healthz {probe:.2f} s; peak "
                f"{server.megabytes('VmHWM'):.0f} MB, addressing {server.megabytes('VmPeak'):.0f}",
                flush=True,
            )


def main() -> None:
    for section in (mistakes, valid):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()


if __name__ == "__main__":
    main()
