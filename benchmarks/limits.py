"""A worker at the stated limits, with its address space capped. Name sections to run only those.

mistakes   each JSON route's largest body, full of mistakes, under 1 GiB
valid      the largest sound input of each kind, under 1 GiB
files      small files that unpack to much, and very many entries or long lines, under 1 GiB
fits       the largest study of people of each shape that is accepted under 1 GiB
pages      the front page over twenty large studies, and uploads until the quota, under 1 GiB
"""

import gzip
import io
import json
import re
import resource
import struct
import sys
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx
import numpy as np

from benchmarks.timing import COUNTS, milliseconds, new_study
from service import limits
from tests.servers import Server, scratch_database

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


def zipped(files: dict[str, bytes], method: int = zipfile.ZIP_DEFLATED) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def understated(name: str, method: int) -> bytes:
    """A zip with a gibibyte of zeros, whose directory says 100 bytes."""
    with (
        zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive,
        archive.open(name, "w") as entry,
    ):
        for _ in range(1024):
            entry.write(bytes(limits.MEBIBYTE))
    content = file.getbuffer()
    struct.pack_into("<I", content, file.getvalue().rindex(b"PK\x01\x02") + 24, 100)
    return bytes(content)


def costly_files() -> Iterator[tuple[str, bytes]]:
    yield "1 GiB of bzip2 that claims 100 bytes", understated("a.csv", zipfile.ZIP_BZIP2)
    yield "a workbook's part, likewise", understated("[Content_Types].xml", zipfile.ZIP_DEFLATED)
    empty = dict.fromkeys(map(str, range(600_000)), b"")
    yield "600,000 entries", zipped(empty, zipfile.ZIP_STORED)
    for count in (1000, 4000):
        tables = {f"{n:04}.csv": b"id,call\nS%d,0\n" % n for n in reversed(range(count))}
        yield f"a gzipped zip of {count:,} files", gzip.compress(zipped(tables))
    yield "a line of 8 MiB and a byte", b"id,call\n" + b"a" * (limits.LINE_BYTES + 1) + b"\n"


def with_people(client: httpx.Client, size: int, columns: int, **spec: object) -> httpx.Response:
    """The answer to the roster of a new study."""
    rng, names = np.random.default_rng(1), [f"x{n}" for n in range(columns)]
    table = np.column_stack(
        [np.arange(size), rng.integers(2, size=(size, 2)), rng.integers(20, 90, (size, columns))]
    )
    header = ",".join(["id", "y", "t", *names])
    np.savetxt(
        text := io.BytesIO(), table, "S%d" + ",%d" * (columns + 2), header=header, comments=""
    )
    study = client.post("/v1/studies", json={"name": "large", "budget": 5000, **spec}).json()
    path = f"/v1/studies/{study['id']}/cohort"
    return client.put(path, content=text.getvalue(), params={"adjust_column": names})


def study_of(roster: httpx.Response) -> str:
    return roster.raise_for_status().url.path.removesuffix("/cohort")


def files() -> None:
    with scratch_database("sqlite") as url, capped(url) as server, server.client() as client:
        path = study_of(with_people(client, 4000, 0))
        client.post(f"{path}/waves", json={"size": 4000}).raise_for_status()
        for name, content in costly_files():
            send = partial(client.post, f"{path}/results/file?dry_run=true", content=content)
            status, seconds, _ = watched(server, send)
            peak = server.megabytes("VmHWM")
            print(f"{name}: {status} in {seconds:.2f} s; peak so far {peak:.0f} MB", flush=True)


def fits() -> None:
    """Each has a wave's results, and then an estimate, a plan, its page and another wave."""
    for levels, columns, too_many in ((32, 1, 389_000), (0, 1, 400_000), (2, 20, 600_000)):
        spec = {"levels": list(map(str, range(levels)))} if levels else {"measure": {"name": "m"}}
        with scratch_database("sqlite") as url, capped(url) as server, server.client() as client:
            refusal = with_people(client, too_many, columns, **spec).json()["detail"]
            size = int(re.findall(r"at most ([\d,]+) people", refusal)[0].replace(",", ""))
            roster = with_people(client, size, columns, **spec)
            path, rng = study_of(roster), np.random.default_rng(2)
            drawn = client.post(f"{path}/waves", json={"size": 1000}).json()["samples"]
            values = rng.integers(levels, size=1000) if levels else rng.normal(size=1000)
            results = [
                {"sample_id": s, "z": z} for s, z in zip(drawn, values.tolist(), strict=True)
            ]
            client.post(f"{path}/results", json={"results": results}).raise_for_status()
            answers = [client.get(f"{path}/estimate")]
            if not levels:
                client.patch(path, json={"measure": {"spline": True}}).raise_for_status()
            answers += map(client.get, (f"{path}/plan", path.removeprefix("/v1")))
            answers.append(client.post(f"{path}/waves", json={"size": 1000}))
            print(
                f"{size:,} people, {columns} covariates, {levels or 'a measure for'} levels: "
                f"{[each.status_code for each in answers]}; peak {server.megabytes('VmHWM'):.0f} "
                f"MB, addressing {server.megabytes('VmPeak'):.0f}",
                flush=True,
            )


def pages() -> None:
    with scratch_database("sqlite") as url, capped(url) as server, server.client() as client:
        for _ in range(20):
            path = study_of(with_people(client, 135_000, 1)).removeprefix("/v1")
        server.kill()
        server.start()
        status, seconds, _ = watched(server, partial(client.get, "/"))
        print(f"the front page: {status} in {seconds:.2f} s; {server.megabytes('VmHWM'):.0f} MB")
        upload = {"file": ("a.csv", bytes(200 * limits.MEBIBYTE))}
        found = [client.post(f"{path}/roster", files=upload).status_code for _ in range(3)]
        print(f"three uploads of 200 MiB: {found}; {server.megabytes('VmHWM'):.0f} MB")


def main() -> None:
    for section in (mistakes, valid, files, fits, pages):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()


if __name__ == "__main__":
    main()
