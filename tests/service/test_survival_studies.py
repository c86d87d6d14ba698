import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg

from service import memory
from tests.people import cohort, everyone_tested, run_wave, study_of
from tests.service.test_sample_record import analysis_file
from tests.support import Study, codes, ok, refused

TIMED = {"time_column": "days", "horizon": 1000, "adjust_column": "age"}
SURVIVAL = {
    **TIMED,
    "outcome_type": "survival",
    "outcome_column": "end",
    "outcome_value": "relapse",
}
COMPETING = {**SURVIVAL, "competing_value": "death"}


def followed(size=900):
    rows, rng = cohort(size), np.random.default_rng(1)
    hazard = np.exp(0.4 * rows.t + 0.5 * rows.gene + 0.03 * (rows.age - 60)) / 3000
    times = rng.exponential(size=(3, size)) * [[2000], [1], [4000]]
    times[1] /= hazard
    ends = np.array(["alive", "relapse", "death"])[times.argmin(axis=0)]
    return rows.drop(columns="y").assign(days=np.ceil(times.min(axis=0) / 10) * 10, end=ends)


def test_with_everyone_tested_the_hazard_ratios_are_statsmodels(api):
    rows = followed()
    found = everyone_tested(api, rows, COMPETING)
    x = np.c_[rows.t, rows.gene == 1, rows.gene == 2, rows.age]
    event = (rows.end == "relapse") & (rows.days <= 1000)
    expected = PHReg(rows.days.clip(upper=1000), x, event, ties="breslow").fit().params
    ratios = found["effects"]["hazard_ratio"], *(e["z_hazard_ratio"] for e in found["by_level"][1:])
    assert np.log([each["estimate"] for each in ratios]) == pytest.approx(expected[:3], abs=1e-5)
    assert (found["flow"]["in_cohort"], found["flow"]["censored"]) == (900, 0)
    assert (found["curve"][-1]["time"], found["curve"][-1]["ate"]["estimate"]) == (
        1000,
        found["ate"],
    )


def test_a_third_value_is_never_taken_as_censored_unasked(api):
    rows, study = followed(), Study(api)
    assert "'death'" in refused(study.roster(rows.to_csv(), **SURVIVAL))["detail"]
    numbered = rows.assign(end=rows.end.map({"alive": 0, "relapse": 1, "death": 2})).to_csv()
    assert (
        "competing_value"
        in refused(study.roster(numbered, **SURVIVAL | {"outcome_value": []}))["detail"]
    )
    ok(study.roster(numbered, **SURVIVAL | {"outcome_value": [], "competing_value": 2}))
    both = (COMPETING, {**SURVIVAL, "censored_value": ["death", "alive"]})
    risks = [
        everyone_tested(api, rows, each)["effects"]["risk_treated"]["estimate"] for each in both
    ]
    assert risks[0] < risks[1] - 0.02


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({**COMPETING, "outcome_type": "binary"}, "competing_value"),
        ({**COMPETING, "competing_value": "dead"}, "competing_value"),
        ({**COMPETING, "competing_value": "Relapse"}, "competing_value"),
        ({**COMPETING, "horizon": 1e6}, "horizon"),
        ({"outcome_type": "survival", "outcome_column": "end"}, "time_column"),
    ],
)
def test_options_that_do_not_fit_are_refused(api, options, field):
    rows = followed()
    rows.loc[rows.days > 2000, "end"] = "alive"
    assert refused(Study(api).roster(rows.to_csv(), **options))["errors"][0]["field"] == field


def test_doubly_robust_is_refused(api):
    study = study_of(api, rows := followed(), COMPETING)
    run_wave(study, rows, 100)
    refused(study.patch(adjustment="doubly_robust"))
    refused(api.get(f"{study.path}/estimate", params={"adjustment": "doubly_robust"}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("roster", "fields", "column"),
    [
        ({"covariate_column": "site", "proxy_column": "reading"}, {"estimand": "z_effect"}, "gene"),
        ({"weight_column": "w"}, {"measure": {"name": "ferritin", "log": True}}, "ferritin"),
    ],
)
def test_a_study_goes_through_waves_history_report_and_export(api, roster, fields, column):
    rows = followed().assign(w=[1, 2, 3] * 300)
    study = study_of(api, rows, COMPETING | roster, policy="adaptive", **fields)
    for _ in range(2):
        run_wave(study, rows, 120, column)
    found = study.get("/estimate")
    assert study.get("/history")["items"][-1]["ate"] == found["ate"]
    assert study.get("/plan")["assumption"] == "results"
    assert analysis_file(api, study.id).cause.value_counts().index.tolist() == [0, 1, 2]
    page = api.get(f"/studies/{study.id}").text
    at_risk = ((rows.t == 1) & (rows.days >= 600)).sum()
    assert ("Aalen–Johansen" in page, f"<td>{at_risk}</td>" in page) == (True, True)
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)["id"]
    assert ok(api.get(f"/v1/studies/{copy}/estimate"))["curve"] == found["curve"]


@pytest.mark.slow
def test_an_amendment_moves_a_weighted_study_over_and_a_landmark_is_a_further_analysis(api):
    rows = followed()
    study = study_of(api, rows, {**SURVIVAL, "outcome_type": "binary"})
    run_wave(study, rows, 200)
    censored = study.get("/estimate")["flow"]["censored"]
    receipt = ok(study.roster(rows.to_csv(), **COMPETING, amendment="keep the censored"))
    assert receipt["changes"]["added"] == censored > 200
    assert "not_yet_sampled" in codes(study.get("/estimate"))
    run_wave(study, rows, 700)
    assert study.get("/estimate")["ate"] == pytest.approx(
        everyone_tested(api, rows, COMPETING)["ate"]
    )
    later = rows[rows.days > 100].assign(days=rows.days - 100)
    ok(api.put(f"{study.path}/analyses/landmark", content=later.to_csv(), params=COMPETING))
    expected = everyone_tested(api, later, COMPETING)["ate"]
    assert study.get("/estimate", analysis="landmark")["ate"] == pytest.approx(expected)


def test_a_capped_worker_allows_for_the_cox_models(api, monkeypatch):
    """By the manual's formula, a person takes 2,305 bytes, and 765 with another outcome."""
    monkeypatch.setattr(memory, "spare", lambda: 1_000_000)
    answer = Study(api).roster(followed().to_csv(), **COMPETING)
    assert "at most 433 people" in refused(answer)["detail"]
