"""Withdrawals and amendments at the limits, under a 1 GiB cap. Name sections to run only those.

largest     5,000,000 people: a withdrawal, and amendments that keep or mix the groups
regrouped   the largest roster that an amendment may turn to an analysis by person
files       500 people withdraw from a study that had 1,000 one-person lab files
"""

import re
import sys
import time
from collections.abc import Callable, Collection

import httpx

from benchmarks.limits import capped
from benchmarks.timing import new_study
from benchmarks.transfer import run_wave
from service import limits
from tests.servers import DATABASES, Server, scratch_database

TEN = range(10)


def roster(size: int, without: Collection[int] = (), corrected: Collection[int] = ()) -> bytes:
    rows = (
        f"S{n:08},{(n % 7 == 0) ^ (n in corrected):d},{n % 3 == 0:d}\n"
        for n in range(size)
        if n not in without
    )
    return ("id,y,t\n" + "".join(rows)).encode()


def timed(server: Server, name: str, send: Callable[[], httpx.Response]) -> httpx.Response:
    started = time.perf_counter()
    answer = send()
    seconds, peak = time.perf_counter() - started, server.megabytes("VmHWM")
    detail = "" if answer.is_success else f": {answer.json()['detail']}"
    print(
        f"  {name}: {answer.status_code} in {seconds:.2f} s, peak {peak:.0f} MB{detail}", flush=True
    )
    return answer


def restarted(server: Server) -> Server:
    """So that the peak is the next request's own."""
    server.kill()
    server.start()
    return server


def withdraw(client: httpx.Client, path: str, ids: list[str]) -> httpx.Response:
    return client.post(f"{path}/withdrawals", json={"sample_ids": ids, "reason": "By letter"})


def amend(
    server: Server, client: httpx.Client, path: str, name: str, file: bytes
) -> httpx.Response:
    query = {"amendment": name}
    answer = timed(
        restarted(server), name, lambda: client.put(f"{path}/cohort", content=file, params=query)
    )
    timed(server, "the next estimate", lambda: client.get(f"{path}/estimate"))
    return answer


def tested(server: Server, client: httpx.Client, size: int) -> str:
    path, file = new_study(client), roster(size)
    timed(server, f"upload of {size:,}", lambda: client.put(f"{path}/cohort", content=file))
    run_wave(client, path, 1000)
    return path


def largest(server: Server, client: httpx.Client) -> None:
    path = tested(server, client, size := limits.ROWS)
    drawn = timed(server, "a wave", lambda: client.post(f"{path}/waves", json={"size": 1000}))
    someone = drawn.json()["samples"][:1]
    timed(restarted(server), "one withdraws", lambda: withdraw(client, path, someone))
    amend(server, client, path, "ten removed", roster(size, without=TEN))
    amend(server, client, path, "ten outcomes corrected", roster(size, corrected=TEN))


def regrouped(server: Server, client: httpx.Client) -> None:
    path = tested(server, client, size := 1_000_000)
    refusal = amend(server, client, path, "ten outcomes corrected", roster(size, corrected=TEN))
    size = int(re.findall(r"at most ([\d,]+) people", refusal.text)[0].replace(",", ""))
    path = tested(server, client, size)
    amend(server, client, path, "ten outcomes corrected", roster(size, corrected=TEN))


def files(server: Server, client: httpx.Client) -> None:
    path = tested(server, client, 5000)
    ids = client.post(f"{path}/waves", json={"size": 1000}).json()["samples"]
    for each in ids:
        client.post(f"{path}/results/file", content=f"id,result\n{each},1\n").raise_for_status()
    copy = client.post("/v1/studies/import", json=client.get(f"{path}/export").json()).json()["id"]
    timed(server, "500 withdraw", lambda: withdraw(client, path, ids[:500]))
    timed(server, "after an import", lambda: withdraw(client, f"/v1/studies/{copy}", ids[:500]))


def main() -> None:
    for section in (largest, regrouped, files):
        for kind in DATABASES if section.__name__ in sys.argv[1:] or not sys.argv[1:] else ():
            print(f"{section.__name__}, on {kind}")
            with scratch_database(kind) as url, capped(url) as server, server.client() as client:
                section(server, client)


if __name__ == "__main__":
    main()
