from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from service.storage import answers
from tests.support import COUNTS, Study, ok, refused

BATCH = {"results": [{"y": 0, "t": 0, "z": 0, "count": 5}]}


def under(study, key):
    return {"Idempotency-Key": f"{study.id}-{key}"}


def test_every_post_that_stores_gives_a_repeat_its_first_answer(api):
    study = Study.with_roster(api)
    posts = [
        ("/v1/studies", {"json": {"name": "x", "budget": 1}}),
        ("/v1/studies/import", {"json": study.get("/export")}),
        (f"{study.path}/waves", {"json": {"size": 40}}),
        (f"{study.path}/results", {"json": {"results": [{"sample_id": "00-1", "z": None}]}}),
        (f"{study.path}/results/file", {"content": "id,call\n00-2,absent"}),
        (f"{study.path}/unavailable", {"json": {"sample_ids": ["00-3"]}}),
        (f"{study.path}/waves/1/cancel", {}),
    ]
    for key, (path, body) in enumerate(posts):
        first, second = (api.post(path, **body, headers=under(study, key)) for _ in range(2))
        assert first.is_success, first.text
        assert (second.status_code, second.text) == (first.status_code, first.text)
    assert len(ok(api.get("/v1/audit", params={"study_id": study.id}))["items"]) == 2 + 5


def test_another_request_under_the_same_key_is_refused(api):
    study, other = Study(api, counts=COUNTS), Study(api, counts=COUNTS)
    headers = under(study, 1)
    ok(api.post(f"{study.path}/results", json=BATCH, headers=headers))
    changed = {"results": BATCH["results"] * 2}
    for path, body in ((study.path, changed), (other.path, BATCH)):
        problem = refused(api.post(f"{path}/results", json=body, headers=headers))
        assert problem["errors"][0]["field"] == "Idempotency-Key"


def test_a_refused_request_does_not_use_up_its_key(api):
    study = Study(api, counts=COUNTS, budget=5)
    refused(api.post(f"{study.path}/waves", json={"size": 9}, headers=under(study, 1)), 409)
    ok(study.patch(budget=9))
    ok(api.post(f"{study.path}/waves", json={"size": 9}, headers=under(study, 1)), 201)


def test_twins_in_flight_store_once(api):
    study = Study(api, counts=COUNTS)

    def post(_):
        return ok(api.post(f"{study.path}/results", json=BATCH, headers=under(study, 1)))

    with ThreadPoolExecutor(10) as pool:
        assert {receipt["batch"] for receipt in pool.map(post, range(10))} == {1}
    assert study.revealed()["y0t0"] == [5, 0]


def test_old_keys_are_forgotten(fresh, monkeypatch):
    study = Study(fresh, counts=COUNTS)
    ok(fresh.post(f"{study.path}/results", json=BATCH, headers=under(study, 1)))
    monkeypatch.setattr(answers, "KEPT_FOR", timedelta(0))
    Study(fresh)
    assert (
        ok(fresh.post(f"{study.path}/results", json=BATCH, headers=under(study, 1)))["batch"] == 2
    )
