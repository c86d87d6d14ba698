import numpy as np
import pandas as pd
import pytest

from tests.people import by_regression, cohort, run_wave, study_of
from tests.service.test_sample_record import analysis_file
from tests.support import Study, codes, ok, refused

ROSTER = {"adjust_column": ["age", "site"]}
both = pytest.mark.parametrize("roster", [{}, ROSTER], ids=["counts", "by person"])


def amend(study, rows, roster, **query):
    return ok(study.roster(rows.to_csv(), **roster, amendment="a reason", **query))


def started(api, rows, roster, **fields):
    study = study_of(api, rows, roster, budget=5000, **fields)
    return study, run_wave(study, rows, 200)


def stood_for(study, ids):
    people = analysis_file(study.api, study.id).loc[ids]
    return (1 / people.chance_result[people.status == "tested"]).sum()


@both
def test_without_a_reason_the_roster_stays(api, roster):
    study, _ = started(api, rows := cohort(), roster)
    assert "amendment" in refused(study.roster(rows.to_csv(), **roster), 409)["detail"]


def test_counts_cannot_be_amended(api):
    study = Study(api, counts=dict.fromkeys(["y0t0", "y0t1", "y1t0", "y1t1"], 50))
    ok(study.wave(8), 201)
    refused(study.roster(cohort().to_csv(), amendment="now with ids"), 409)


@both
def test_the_same_file_changes_nothing(api, roster):
    study, _ = started(api, rows := cohort(), roster)
    before = study.get("/export"), study.get("/estimate")
    changes = amend(study, rows, roster)["changes"]
    assert (changes["added"], changes["removed"], changes["changed"]) == (0, 0, 0)
    assert (study.get("/export"), study.get("/estimate")) == before


@both
def test_reversing_the_treatment_turns_the_effect_and_keeps_the_waves(api, roster):
    study, drawn = started(api, rows := cohort(), roster)
    waiting, before = ok(study.wave(30), 201)["samples"], study.get("/estimate")
    receipt = amend(study, rows.assign(t=1 - rows.t), roster)
    assert receipt["changes"]["columns"] == {"treatment": 600}
    assert receipt["changes"]["among_tested"]["changed"] == 200
    after = study.get("/estimate")
    assert after["ate"] == pytest.approx(-before["ate"], abs=1e-4)
    assert (after["adjustment"], after["progress"]["at_lab"]) == (before["adjustment"], 30)
    assert [wave["samples"] for wave in study.get("/waves")["items"]] == [drawn, waiting]
    versions = study.get("/cohort/versions")["items"]
    assert [(each["number"], each["reason"]) for each in versions] == [(1, None), (2, "a reason")]


def test_corrected_outcomes_keep_each_persons_probability(api):
    study, _ = started(api, rows := cohort(), {}, policy="usp")
    before = analysis_file(api, study.id).chance_result
    corrected = rows.assign(y=np.where(np.arange(600) % 3, rows.y, 1 - rows.y))
    assert "now_by_person" in codes(amend(study, corrected, {}, dry_run=True))
    assert study.get("/estimate")["adjustment"] is None
    amend(study, corrected, {})
    assert "now_by_person" in codes(study.get("/estimate"))
    assert analysis_file(api, study.id).chance_result.tolist() == pytest.approx(before.tolist())
    run_wave(study, rows, 400)
    assert study.get("/estimate")["ate"] == pytest.approx(
        by_regression(corrected, "y ~ t * C(gene)")
    )
    assert [each["roster_version"] for each in study.get("/history")["items"]] == [1, 2]


@both
@pytest.mark.parametrize(
    "policy", ["owsp", pytest.param("nsp", marks=pytest.mark.slow), "adaptive"]
)
def test_newcomers_are_waited_for_and_the_next_wave_evens_their_chances(api, roster, policy):
    rows = cohort(1500)
    study, _ = started(api, rows[:1000], roster, policy=policy, epsilon=0.3)
    assert amend(study, rows, roster)["changes"]["added"] == 500
    found = study.get("/estimate")
    assert (found["status"], "not_yet_sampled" in codes(found)) == ("provisional", True)
    assert found["progress"]["advice"] == "go_on"
    assert found["progress"]["next_wave"] == pytest.approx(100, rel=0.15)
    drawn = run_wave(study, rows, found["progress"]["next_wave"])
    assert rows.index[1000:].isin(drawn).sum() > 0.7 * len(drawn)
    assert "not_yet_sampled" not in codes(study.get("/estimate"))
    assert stood_for(study, rows.index[1000:]) == pytest.approx(500, rel=0.25)


@both
def test_a_removed_persons_result_is_kept_and_counts_again_when_they_return(api, roster):
    study, drawn = started(api, rows := cohort(), roster)
    waiting, before = ok(study.wave(10), 201)["samples"], study.get("/estimate")
    receipt = amend(study, rows.drop([*drawn[:20], waiting[0]]), roster)
    assert "people_removed" in codes(receipt)
    found = study.get("/estimate")
    assert (found["flow"]["tested"], found["progress"]["spent"]) == (180, 200)
    assert (found["progress"]["at_lab"], len(study.standing())) == (9, 200)
    assert study.get("/waves/1")["size"] == 200
    amend(study, rows, roster)
    assert study.get("/estimate")["ate"] == pytest.approx(before["ate"], abs=1e-3)


def test_other_strata_and_columns_end_at_the_estimate_with_everyone_tested(api):
    study, _ = started(api, rows := cohort(), {"adjust_column": "age"}, policy="adaptive")
    changes = amend(study, rows, {"covariate_column": "site", "proxy_column": "reading"})["changes"]
    assert (changes["columns_added"], changes["columns_removed"]) == (["reading"], ["age"])
    run_wave(study, rows, 400)
    expected = by_regression(rows, "y ~ t * C(gene) * site")
    assert study.get("/estimate")["ate"] == pytest.approx(expected, abs=1e-4)


def test_ids_that_differ_only_in_case_keep_their_own_probabilities(api):
    rows = cohort(400)
    rows.index = pd.Index([f"{'pP'[n % 2]}{n // 2}" for n in range(400)], name="id")
    study, _ = started(api, rows, {}, policy="usp")
    before = analysis_file(api, study.id)
    amend(study, rows, ROSTER)
    after = analysis_file(api, study.id)
    assert after.chance_result.tolist() == pytest.approx(before.chance_result.tolist())
    assert after.status.tolist() == before.status.tolist()


def test_those_left_out_as_censored_join_when_follow_up_lengthens(api):
    rows, rng = cohort(1500), np.random.default_rng(1)
    event, seen = np.where(rows.y, rng.uniform(0, 5, 1500), 99), rng.uniform(1, 12, 1500)
    early = rows.assign(y=(event <= seen) * 1, years=np.minimum(event, seen))
    roster = {"adjust_column": "age", "time_column": "years", "horizon": 5}
    study, _ = started(api, early, roster, policy="owsp")
    joined = rows.index[(seen < 5) & (event > seen)]
    later = rows.assign(years=np.minimum(event, 9))
    assert amend(study, later, roster)["changes"]["added"] == len(joined)
    found = study.get("/estimate")
    assert (found["status"], "not_yet_sampled" in codes(found)) == ("provisional", True)
    run_wave(study, rows, found["progress"]["next_wave"])
    assert "not_yet_sampled" not in codes(study.get("/estimate"))
    assert stood_for(study, rows.index) == pytest.approx(1500, rel=0.05)
    assert stood_for(study, joined) == pytest.approx(len(joined), rel=0.3)
