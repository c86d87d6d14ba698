import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from itertools import islice

import pytest

from service import limits
from service.analysis import simulations
from service.storage import database as database_module
from service.storage import studies
from tests.support import COUNTS, Study, ok, refused, serving

JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    ("content", "headers", "status", "cause"),
    [
        ("{", JSON, 422, "JSON"),
        ("", JSON, 422, "Required"),
        ("[" * 100_000, JSON, 422, "nested too deeply"),
        ('{"name": "\\ud800"}', JSON, 422, "JSON"),
        (b"\xff\xfe", JSON, 422, "JSON"),
        ("{}", {}, 415, "Content-Type"),
    ],
    ids=range(6),
)
def test_a_bad_body_is_refused_with_its_cause(stateless, content, headers, status, cause):
    assert (
        cause
        in refused(stateless.post("/v1/studies", content=content, headers=headers), status)[
            "detail"
        ]
    )


@pytest.mark.parametrize("chunked", [False, True])
def test_too_large_a_body_is_refused(stateless, chunked):
    chunks = [b" " * limits.MEBIBYTE] * 17
    refused(
        stateless.post(
            "/v1/plans", content=iter(chunks) if chunked else b"".join(chunks), headers=JSON
        ),
        413,
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_powershell_saves_it_is_read(stateless, encoding):
    body = '{"name": "é", "budget": 1}'.encode(encoding)
    assert ok(stateless.post("/v1/studies", content=body, headers=JSON), 201)["name"] == "é"


def test_unknown_routes_methods_and_parameters(stateless):
    refused(stateless.get("/v1/nothing"), 404)
    refused(stateless.get("/v1/plans"), 405)
    for path in ("/v1/studies?limt=1", "/v1/studies/x?limt=1"):
        assert refused(stateless.get(path))["errors"][0]["field"] == "limt"


def test_request_ids_and_metrics(stateless):
    assert (
        stateless.get("/readyz", headers={"X-Request-ID": "mine-1"}).headers["x-request-id"]
        == "mine-1"
    )
    assert len({stateless.get("/v1/studies/abc").headers["x-request-id"] for _ in range(2)}) == 2
    metrics = stateless.get("/metrics").text
    assert (
        'deconfound_requests_total{method="GET",route="/v1/studies/{id}",status="404"}' in metrics
    )


def test_heavy_work_past_its_limit_is_refused_and_stalls_nothing(stateless, monkeypatch):
    release, simulate = threading.Event(), simulations.simulate
    monkeypatch.setattr(simulations, "simulate", lambda asked: release.wait(30) and simulate(asked))
    body = {"counts": COUNTS, "budgets": [10], "replications": 10}
    with ThreadPoolExecutor(6) as pool:
        asked = [pool.submit(stateless.post, "/v1/simulations", json=body) for _ in range(6)]
        try:
            for answer in islice(as_completed(asked), 2):
                refused(answer.result(), 503)
                assert answer.result().headers["retry-after"]
            ok(stateless.post("/v1/plans", json={"counts": COUNTS, "budget": 10}))
        finally:
            release.set()
    assert sorted(answer.result().status_code for answer in asked) == [200] * 4 + [503] * 2


def test_a_busy_database_gives_a_503_and_recovers(database, database_url, monkeypatch):
    monkeypatch.setattr(database_module, "PATIENCE_SECONDS", 1)
    with serving(database_url) as api:
        study = Study(api, counts=COUNTS)
        with database.write() as tx:
            studies.find(tx, study.id, lock=True)
            busy = study.wave(10)
            assert study.get()["tests"]["at_lab"] == 0
        refused(busy, 503)
        assert busy.headers["retry-after"]
        assert ok(study.wave(10), 201)["number"] == 1


def test_a_fault_midway_stores_nothing(api, monkeypatch):
    study = Study(api, counts=COUNTS)

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("service.storage.audit.record", full)
    refused(study.send({"y": 0, "t": 0, "z": 0}), 503)
    assert (study.get("/results")["items"], study.get()["tests"]["spent"]) == ([], 0)
