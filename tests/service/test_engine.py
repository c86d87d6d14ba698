"""The same data and settings give the same answer, however the study came by them."""

import pytest

from service import memory
from service.storage import findings
from tests.people import cohort, run_wave, study_of
from tests.service.test_amendments import ROSTER, amend
from tests.support import codes, ok, refused

ROWS = cohort(400)
CORRECTED = ROWS.assign(y=ROWS.y.where(ROWS.age < 70, 1 - ROWS.y))


@pytest.fixture
def study(api):
    run_wave(made := study_of(api, ROWS, {}), ROWS, 120)
    return made


@pytest.mark.parametrize(
    ("there", "back"),
    [
        (lambda s: ok(s.patch(estimand="z_effect")), lambda s: ok(s.patch(estimand="ate"))),
        (lambda s: ok(s.patch(engine="by_person")), lambda s: ok(s.patch(engine="auto"))),
        (lambda s: amend(s, ROWS, ROSTER), lambda s: amend(s, ROWS, {})),
        (lambda s: amend(s, CORRECTED, {}), lambda s: amend(s, ROWS, {})),
    ],
    ids=["estimand", "engine", "columns", "outcomes"],
)
def test_a_change_that_is_undone_leaves_the_answer_as_it_was(study, there, back):
    before = study.get("/estimate")
    there(study)
    assert (study.get()["by_person"], study.get("/estimate")["adjustment"]) == (True, "regression")
    back(study)
    assert (study.get()["by_person"], study.get("/estimate")) == (False, before)


def test_a_wave_drawn_in_other_groups_keeps_it_by_person(study):
    amend(study, CORRECTED, {})
    run_wave(study, ROWS, 20)
    assert "now_by_person" in codes(amend(study, ROWS, {}))
    assert (study.get()["engine"], study.get()["by_person"]) == ("auto", True)


def test_the_setting_is_in_the_plan_the_export_and_the_pages(api, study):
    assert "engine" not in study.get("/export")["study"]
    api.post(f"/studies/{study.id}/settings", data={"engine": "by_person"})
    [amendment] = study.get("/protocol")["amendments"]
    assert (amendment["before"], amendment["after"]) == (
        {"engine": "auto"},
        {"engine": "by_person"},
    )
    assert "where they are enough → By person" in api.get(f"/studies/{study.id}").text
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)
    assert ok(api.get(f"/v1/studies/{copy['id']}/estimate")) == study.get("/estimate")


def test_an_amendment_too_large_to_analyse_by_person_is_refused_for_that(study, monkeypatch):
    monkeypatch.setattr(memory, "spare", lambda: 100_000)
    detail = refused(study.roster(CORRECTED.to_csv(), amendment="a reason"))["detail"]
    assert "moves some to another group" in detail
    assert "at most 104 people" in detail  # 100,000 / (300 + 220 × 3)
    assert "columns" not in detail
    assert amend(study, ROWS[10:], {})["changes"]["removed"] == 10


def test_an_answer_stored_by_other_code_is_not_served(fresh, database, monkeypatch):
    study = study_of(fresh, ROWS, ROSTER)
    run_wave(study, ROWS, 120)
    ate = study.get("/estimate")["ate"]
    with database.write() as tx:
        tx.exec_driver_sql(f"UPDATE findings SET answer = replace(answer, '{ate}', '0.5')")
    assert study.get("/estimate")["ate"] == 0.5
    monkeypatch.setattr(findings, "code_digest", lambda: "another release")
    assert study.get("/estimate")["ate"] == ate
