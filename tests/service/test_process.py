"""What only shows with the server in a process of its own."""

import json
import resource
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests import crash
from tests.servers import POSTGRES_URL, OwnPostgres, Server
from tests.support import COUNTS, Study, ok, refused, serving

pytestmark = pytest.mark.slow
needs_postgres = pytest.mark.skipif(not POSTGRES_URL, reason="no PostgreSQL test URL is set")


def assert_exactly_once(outcome):
    assert (outcome.lost, outcome.doubled, outcome.tallies_equal_ledger) == (0, 0, True)
    assert min(outcome.acknowledged, outcome.retries) > 0


def test_kills_lose_and_double_nothing_on_sqlite(tmp_path):
    assert_exactly_once(crash.run(f"sqlite:///{tmp_path}/crash.db", writers=16, kills=3))


@needs_postgres
def test_kills_and_a_database_crash_lose_and_double_nothing_on_postgres():
    with OwnPostgres() as postgres:
        assert_exactly_once(crash.run(postgres.url, writers=16, kills=3, postgres=postgres))


@needs_postgres
def test_a_lost_database_gives_a_503_until_it_is_back():
    with OwnPostgres() as postgres, serving(postgres.url) as api:
        study = Study(api, counts=COUNTS)
        postgres.crash()
        for response in (study.wave(5), api.get("/readyz")):
            refused(response, 503)
            assert response.headers["retry-after"]
        assert api.get("/").status_code == 503
        ok(api.get("/healthz"))
        postgres.start()
        ok(study.wave(5), 201)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_gives_a_503_until_there_is_room(tmp_path):
    with Server(f"sqlite:///{tmp_path}/full.db") as server, server.client() as api:
        study = Study(api, counts=COUNTS, budget=5000)
        batch = [{"sample_id": f"{n:0100}", "y": 0, "t": 0, "z": 0} for n in range(5000)]
        usual = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (400_000, usual[1]))
        refused(study.send(*batch), 503)
        refused(Study(api).roster(b"x" * 2_000_000), 503)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)
        assert ok(study.send(*batch))["accepted"] == 5000


def test_sigterm_finishes_what_is_in_flight(database_url):
    with Server(database_url) as server, server.client() as api:
        study = Study(api, counts=COUNTS)

        def slowly():
            body = json.dumps({"results": [{"y": 0, "t": 0, "z": 0}]}).encode()
            yield body[:5]
            time.sleep(0.5)
            server.process.send_signal(signal.SIGTERM)
            time.sleep(0.5)
            yield body[5:]

        headers = {"Content-Type": "application/json"}
        assert (
            ok(api.post(f"{study.path}/results", content=slowly(), headers=headers))["accepted"]
            == 1
        )
        server.process.wait(30)


def test_processes_may_start_at_once_on_an_empty_database(database_url, monkeypatch):
    monkeypatch.setenv("DECONFOUND_DATABASE_URL", database_url)
    starting = [subprocess.Popen([sys.executable, "-m", "service", "migrate"]) for _ in range(5)]
    assert [process.wait(120) for process in starting] == [0] * 5


def test_workers_share_the_budget_and_the_metrics(database_url):
    with Server(database_url, "--workers", "2") as server, server.client() as api:
        api.headers["Connection"] = "close"
        study = Study(api, counts=COUNTS, budget=100)
        with ThreadPoolExecutor(16) as pool:
            statuses = [answer.status_code for answer in pool.map(study.wave, [10] * 32)]
        assert sorted(statuses) == [201] * 10 + [409] * 22
        assert 'route="/v1/studies/{id}/waves",status="201"} 10.0' in api.get("/metrics").text


def test_the_demo_can_stay_up():
    command = [sys.executable, "-u", "-m", "service", "demo", "--serve"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            address = next(line.split()[-1] for line in demo.stdout if "report is at" in line)
            assert "What to do next" in httpx.get(address, trust_env=False, timeout=60).text
        finally:
            demo.terminate()
    assert demo.returncode == 0
