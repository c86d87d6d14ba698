"""An export always imports, and means the same, whatever has changed since results came in."""

import copy

import numpy as np
import pytest

from tests.people import cohort, run_wave, study_of
from tests.service.test_amendments import ROSTER, amend, both
from tests.service.test_survival_studies import COMPETING, followed
from tests.service.test_transfer import DAMAGE as DAMAGE_TO_ANY
from tests.service.test_transfer import eventful_roster_study
from tests.support import Study, ok, refused


def moved(study, api):
    """The study after an import elsewhere, where it must read and export alike."""
    document, there = study.get("/export"), copy.copy(study)
    ok(api.post("/v1/studies/import", json=document), 201)
    there.api = api
    for part in ("", "/estimate", "/history", "/results", "/waves", "/cohort/versions"):
        assert there.get(part) == study.get(part)
    assert there.get("/export") | {"audit": []} == document | {"audit": []}
    return there


def amended_study(api, roster=ROSTER, size=600):
    """Outcomes are corrected, some of the tested and the waiting leave, and others join."""
    rows = cohort(size)
    first = rows[: size * 2 // 3]
    study = study_of(api, first, roster, policy="adaptive", budget=size)
    drawn = run_wave(study, rows, 100)
    waiting = ok(study.wave(10), 201)["samples"]
    rows["y"] = np.where(np.arange(size) % 7, rows.y, 1 - rows.y)
    gone = [*drawn[:5], waiting[0], *first.index.difference(drawn + waiting)[:20]]
    amend(study, rows.drop(gone), roster)
    run_wave(study, rows, 40)
    return study, rows


@both
def test_an_amended_study_moves_and_those_who_left_can_return(stateless, fresh, roster):
    here, rows = amended_study(stateless, roster)
    assert here.get("/export")["format_version"] == 2
    there = moved(here, fresh)
    for each in (here, there):
        amend(each, rows, roster)
    assert there.get("/estimate") == here.get("/estimate")
    assert there.wave(20).json()["samples"] == here.wave(20).json()["samples"]


@pytest.mark.slow
def test_lists_too_long_for_one_piece_move_too(stateless, fresh):
    moved(amended_study(stateless, size=9000)[0], fresh)


def withdraw(study, *ids):
    body = {"sample_ids": ids, "reason": "By letter"}
    ok(study.api.post(f"{study.path}/withdrawals", json=body))


def ask_more(study, rows):
    query = {"outcome_column": "ferritin", "outcome_type": "continuous", "adjust_column": "site"}
    ok(study.api.put(f"{study.path}/analyses/iron", content=rows.to_csv(), params=query))


def study_with_everything(api, roster=ROSTER):
    """Amended and asked more. Then one of the tested withdraws, and all of one wave and batch."""
    study, rows = amended_study(api, roster, 300)
    ask_more(study, rows[200:])
    withdraw(study, *run_wave(study, rows, 2), study.get("/waves/1")["samples"][9])
    run_wave(study, rows, 10)
    return study, rows


@both
def test_analyses_and_withdrawals_move_and_the_withdrawn_stay_out(stateless, fresh, roster):
    here, rows = study_with_everything(stateless, roster)
    there = moved(here, fresh)
    for each in (here, there):
        amend(each, rows, roster)
    assert there.get("/estimate")["flow"] == here.get("/estimate")["flow"]
    assert there.get("/analyses") == here.get("/analyses")
    assert there.get("/estimate", analysis="iron") == here.get("/estimate", analysis="iron")


@both
def test_an_analysis_alone_or_a_withdrawal_before_any_test_moves(stateless, fresh, roster):
    asked, early = (study_of(stateless, cohort(200), roster) for _ in range(2))
    rows = cohort(200)
    ask_more(asked, rows)
    withdraw(early, "P3")
    for study in (asked, early):
        run_wave(study, rows, 60)
        moved(study, fresh)


DAMAGE = {
    "the withdrawals dropped": lambda d: d.pop("withdrawals"),
    "a mark dropped": lambda d: d["withdrawals"][0]["marks"].pop(),
    "an analysis repeated": lambda d: d["analyses"].append(d["analyses"][0]),
    "an analysis shuffled": lambda d: d["analyses"][0]["people"]["cells"].reverse(),
    "an analysis without its outcome": lambda d: d["analyses"][0].update(extras={}),
    "the versions dropped": lambda d: d.pop("versions"),
    "a frame dropped": lambda d: d["versions"][0].update(people=None),
    "a frame cut": lambda d: d["versions"][0]["people"]["cells"].pop(),
    "other people": lambda d: (then := d["versions"][0]["people"]).update(
        ranks=["0" * 16] * len(then["cells"])
    ),
    "a version moved": lambda d: d["versions"][1].update(after_batch=9),
    "chances dropped": lambda d: d["waves"][0].update(chances=None, group_chances=None),
    "someone outside dropped": lambda d: d["roster"].pop(0),
    "the first format": lambda d: d.update(format_version=1),
}


def test_a_damaged_history_is_refused_whole(api):
    sound = study_with_everything(api)[0].get("/export") | {"id": "damaged"}
    for damage in DAMAGE.values():
        damage(document := copy.deepcopy(sound))
        assert "damaged" in str(refused(api.post("/v1/studies/import", json=document)))
    refused(api.get("/v1/studies/damaged"), 404)


def test_a_damaged_ledger_roster_or_wave_is_refused_whole(api):
    sound = eventful_roster_study(api).get("/export") | {"id": "damaged"}
    for damage in DAMAGE_TO_ANY.values():
        damage(document := copy.deepcopy(sound))
        refused(api.post("/v1/studies/import", json=document))
    refused(api.get("/v1/studies/damaged"), 404)


def test_times_causes_and_weights_move_and_the_next_wave_is_the_same(stateless, api):
    rows = followed(300).assign(w=[1, 2, 3] * 100)
    here = study_of(stateless, rows, COMPETING | {"weight_column": "w"}, policy="adaptive")
    run_wave(here, rows, 100)
    assert moved(here, api).wave(20).json()["samples"] == here.wave(20).json()["samples"]


def test_measures_are_not_read_again_through_later_calls(stateless, fresh):
    rows = cohort(300).assign(ferritin=lambda rows: rows.gene * 10.0 + 99)
    study = study_of(stateless, rows, {}, measure={"name": "ferritin", "unit": "0"})
    ids = ok(study.wave(120), 201)["samples"]
    ok(study.send(*({"sample_id": i, "z": f"{rows.ferritin[i]:.0f}"} for i in ids[1:])))
    ok(study.send({"sample_id": ids[0], "z": "<5"}))
    ok(study.patch(calls={"no_calls": ["99", "99.0", "<5.0"]}))
    assert moved(study, fresh).get("/estimate")["flow"]["tested"] == 120


def test_a_default_epsilon_stays_one(stateless, fresh):
    here = Study(stateless, levels=3)
    there = copy.copy(here)
    there.api, document = fresh, here.get("/export")
    assert (document["format_version"], "versions" in document) == (1, False)
    ok(fresh.post("/v1/studies/import", json=document), 201)
    for each in (here, there):
        ok(each.roster(cohort().to_csv(), outcome_column="age", outcome_type="continuous"))
    assert there.get("")["target"] == here.get("")["target"] is not None
