import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import polars as pl
import pytest

import deconfound_client as client
from deconfound_client import types
from tests.support import COUNTS, ROOT, groups

ROSTER = "id,y,t\n" + "".join(f"S{n},{n % 2},{n // 2 % 2}\n" for n in range(400))


class Unreliable(httpx.HTTPTransport):
    """Each request is refused once, then served but its answer lost, then served."""

    attempts = 0

    def handle_request(self, request):
        self.attempts += 1
        if self.attempts % 3 == 1:
            return httpx.Response(503, headers={"Retry-After": "4"})
        response = super().handle_request(request)
        if self.attempts % 3 == 2:
            response.read()
            raise httpx.ReadError("lost")
        return response


@pytest.fixture
def service(stateless):
    with client.Client(str(stateless.base_url)) as opened:
        yield opened


@pytest.fixture
def waits(monkeypatch):
    waited = []
    monkeypatch.setattr("deconfound_client._transport.sleep", waited.append)
    return waited


def test_an_export_that_breaks_off_is_fetched_again_and_spoils_no_file(tmp_path, waits):
    def broken_off():
        yield b'{"cut":' + b" " * 2**19
        raise httpx.ReadError("lost")

    bodies, file = [broken_off(), broken_off(), broken_off(), b"{}"], tmp_path / "export.json"
    headers = {"Content-Type": "application/json"}
    server = httpx.MockTransport(
        lambda _: httpx.Response(200, headers=headers, content=bodies.pop(0))
    )
    file.write_text("earlier")
    with client.Client(transport=server, retries=1) as service:
        with pytest.raises(client.Unavailable):
            service.study("a").export_to(file)
        assert (file.read_text(), list(tmp_path.iterdir())) == ("earlier", [file])
        service.study("a").export_to(file)
    assert file.read_text() == "{}"


@pytest.mark.slow
def test_a_whole_study(service, tmp_path):
    (tmp_path / "roster.csv").write_text(ROSTER)
    study, sent = service.create_study("all", budget=300), []
    receipt = study.upload_roster(tmp_path / "roster.csv", progress=lambda *done: sent.append(done))
    assert (receipt["counts"], sent[-1]) == (groups(*[100] * 4), (len(ROSTER), len(ROSTER)))
    assert study.mark_unavailable(["S0"])["changed"] == 1
    drawn = study.order_wave(200)["samples"]
    assert study.pick_list(1) == drawn
    assert study.id in [work["study_id"] for work in service.lab_work()]
    for name in drawn[:105]:
        study.report([{"sample_id": name, "z": int(name[1:]) // 4 % 2}])
    assert study.report_file(f"id,call\n{drawn[105]},1".encode())["accepted"] == 1
    assert [text.count("\n") for text in (study.ledger_csv(), study.analysis_csv())] == [107, 401]
    assert "shape = c(400, 11, 106)" in study.analysis_r()
    assert study.cancel_wave(1)["cancelled"] == 94
    assert [point["batch"] for point in study.history()] == list(range(1, 107))
    assert [len(list(each)) for each in (study.results(), study.waves(), study.pick_lists())] == [
        106,
        1,
        1,
    ]
    assert sum(study.plan(predict=False)["allocation"].values()) == 194
    assert service.import_study(study.export()).estimate() == study.estimate()
    study.export_to(tmp_path / "export.json")
    assert service.import_study(tmp_path / "export.json").estimate() == study.estimate()
    assert study.update(archived=True) == study.details()
    assert study.id in [each["id"] for each in service.studies(archived=True)]


def test_calls_that_store_nothing(service):
    assert service.plan(counts=COUNTS, budget=400)["allocation"] == groups(192, 125, 8, 75)
    assert service.estimate(revealed=groups([3, 3], [1, 1], [1, 1], [3, 3]))["ate"] == 0.5
    assert service.simulate(counts=COUNTS, budgets=[50])["policies"]["owsp"][0]["budget"] == 50


def test_retries_store_once(stateless, waits):
    with client.Client(str(stateless.base_url), transport=Unreliable()) as service:
        study = service.create_study("retried", budget=50)
        study.upload_roster(ROSTER.encode())
        study.set_cohort({"counts": COUNTS})
        study.order_wave(10)
        study.report([{"y": 0, "t": 0, "z": 0, "count": 3}])
        assert study.details()["tests"] == {"spent": 3, "at_lab": 7, "left": 40}
        assert [each["name"] for each in service.studies()].count("retried") == 1
        study.delete()
    assert 4 <= waits[0] <= 6


def test_it_backs_off_and_gives_up(waits):
    def refuse(request):
        raise httpx.ConnectError("refused")

    service = client.Client(retries=3, transport=httpx.MockTransport(refuse))
    with service, pytest.raises(client.Unavailable, match="in 4 tries: refused"):
        service.study("x").details()
    assert (len(waits), sorted(waits)) == (3, waits)


def test_problems_become_exceptions_that_read_well(service, waits):
    with pytest.raises(client.NotFound, match="no study with this id"):
        service.study("none").estimate()
    study = service.create_study("errors", budget=5)
    with pytest.raises(client.Conflict, match="no cohort"):
        study.order_wave(5)
    with pytest.raises(
        client.InvalidInput, match="\n  row 3, column t: The value is missing"
    ) as caught:
        study.upload_roster(b"id,y,t\nA,,0\nB,1,\n")
    assert (caught.value.status, len(caught.value.request_id), waits) == (422, 32, [])


def test_amending_and_withdrawing(service):
    study = service.create_study("amended", budget=50)
    study.upload_roster(ROSTER.encode())
    study.order_wave(20)
    receipt = study.upload_roster(f"{ROSTER}new,1,1".encode(), amendment="One more")
    assert receipt["changes"]["added"] == 1
    assert study.withdraw("S12", reason="By letter")["withdrawn"] == 1
    assert [each["reason"] for each in study.roster_versions()] == [None, "One more", "By letter"]


def test_the_types_have_the_fields_that_the_service_describes():
    schemas = json.loads((ROOT / "openapi.json").read_text("utf-8"))["components"]["schemas"]
    shapes = {
        name: kind
        for name, kind in vars(types).items()
        if isinstance(kind, type) and issubclass(kind, dict)
    }
    assert len(shapes) > 10
    for name, kind in shapes.items():
        assert set(kind.__annotations__) == set(
            schemas[name.replace("ByGroup", "Counts")]["properties"]
        )


GENERATED_STUDY = """
import io, sys
from generated import Client
from generated.api.cohorts import put_cohort
from generated.api.results import report_results
from generated.api.studies import create_study, get_study_estimate
from generated.api.waves import order_wave
from generated.models import Problem, Result, ResultBatch, StudyRequest, WaveRequest
from generated.types import File

client = Client(sys.argv[1], raise_on_unexpected_status=True)
study = create_study.sync(client=client, body=StudyRequest(name="generated", budget=40))
put_cohort.sync(study.id, client=client, body=File(io.BytesIO(sys.stdin.buffer.read())))
wave = order_wave.sync(study.id, client=client, body=WaveRequest(size=40), idempotency_key=study.id)
results = [Result(sample_id=name, z=str(n % 2)) for n, name in enumerate(wave.samples)]
report_results.sync(study.id, client=client, body=ResultBatch(results=results))
assert isinstance(order_wave.sync(study.id, client=client, body=WaveRequest(size=1)), Problem)
print(get_study_estimate.sync(study.id, client=client).progress.spent)
"""


@pytest.mark.slow
def test_a_generated_client_can_run_a_study(stateless, tmp_path):
    (tmp_path / "config.yml").write_text("post_hooks: []")
    generate = [
        *(Path(sys.executable).with_name("openapi-python-client"), "generate", "--meta=none"),
        *(
            f"--path={ROOT / 'openapi.json'}",
            "--output-path=generated",
            "--config=config.yml",
            "--fail-on-warning",
        ),
    ]
    subprocess.run(generate, cwd=tmp_path, check=True)
    study = [sys.executable, "-c", GENERATED_STUDY, str(stateless.base_url)]
    assert subprocess.check_output(study, input=ROSTER, cwd=tmp_path, text=True) == "40\n"


def test_numpy_values_are_sent_and_a_nan_is_named(service):
    counts = groups(*np.array([7830, 319, 319, 192]))
    assert (
        service.plan(budget=np.int64(400), counts=counts, predict=False)["allocation"]["y0t0"]
        == 192
    )
    with pytest.raises(client.DeconfoundError, match="epsilon"):
        service.plan(budget=400, counts=counts, epsilon=np.nan)


def test_a_url_needs_its_scheme():
    with pytest.raises(ValueError, match="http://"):
        client.Client("localhost:8000")


@pytest.mark.parametrize(
    ("asked", "least", "most"),
    [("Thu, 01 Jan 1970 00:00:20 GMT", 20, 30), ("86400", 40, 60), ("soon", 0.25, 0.4)],
)
def test_retry_after_may_be_a_date_and_is_obeyed_for_a_minute_at_most(
    waits, monkeypatch, asked, least, most
):
    monkeypatch.setattr("deconfound_client._transport.time", lambda: 0)
    busy = httpx.MockTransport(lambda _: httpx.Response(503, headers={"Retry-After": asked}))
    with client.Client(transport=busy, retries=1) as service, pytest.raises(client.Unavailable):
        service.study("a").details()
    assert least <= waits[0] <= most


@pytest.mark.parametrize(
    "outcome", [httpx.ProxyError("refused"), httpx.DecodingError("bad"), "<html>Sign in</html>"]
)
def test_whatever_is_in_the_way_raises_the_clients_own_error(waits, outcome):
    def answer(_):
        if isinstance(outcome, Exception):
            raise outcome
        return httpx.Response(200, html=outcome)

    with (
        client.Client(transport=httpx.MockTransport(answer)) as service,
        pytest.raises(client.DeconfoundError),
    ):
        service.study("a").details()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_uploaded_even_through_retries(stateless, waits, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[ROSTER], daemon=True).start()
    with client.Client(str(stateless.base_url), transport=Unreliable()) as service:
        assert service.create_study("a", budget=1).upload_roster(pipe)["samples"] == 400


def test_a_further_analysis(api):
    with client.Client(str(api.base_url)) as service:
        study = service.create_study("a", budget=100)
        study.upload_roster(ROSTER.encode())
        subgroup = "".join(ROSTER.splitlines(keepends=True)[:101])
        assert study.upload_analysis("the first 100", subgroup.encode())["samples"] == 100
        assert study.estimate(analysis="the first 100")["flow"]["in_cohort"] == 100
        assert len(study.analysis_csv(analysis="the first 100").splitlines()) == 101
        study.delete_analysis(*[each["name"] for each in study.analyses()])
        assert study.analyses() == []


@pytest.mark.parametrize("library", ["pandas", "pandas, by its index", "pandas, both", "polars"])
def test_a_frame_goes_wherever_a_table_does(service, library):
    def frame(columns):
        made = pl.DataFrame(columns) if library == "polars" else pd.DataFrame(columns)
        return made.set_index("id", drop="index" in library) if "," in library else made

    ids, study = [f"S{n}" for n in range(8)], service.create_study("frames", budget=8)
    roster = {"id": ids, "y": [True, False] * 4, "t": [0, 0, 1, 1] * 2, "z": [1, *[None] * 7]}
    receipt = study.upload_roster(frame(roster), result_column="z", undrawn="accept")
    assert (receipt["counts"], receipt["known_results"]) == (groups(2, 2, 2, 2), 1)
    drawn = study.order_wave(3)["samples"]
    assert study.report_file(frame({"id": drawn, "z": [0, 1, 1]}))["accepted"] == 3
    assert study.upload_analysis("again", frame(roster))["samples"] == 8
    with pytest.raises(TypeError, match="not a dict"):
        study.upload_roster(roster)
