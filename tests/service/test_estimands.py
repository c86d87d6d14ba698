"""Studies aimed at what the test itself shows, and budgets that count a proxy."""

import pytest

from tests.people import cohort, run_wave, study_of
from tests.support import COUNTS, Study, codes, groups, ok, refused

ROWS = cohort(900).assign(carrier=lambda rows: (rows.gene > 0) * 1)
PLAIN = {"id_column": "id", "outcome_column": "y", "treatment_column": "t"}
SCENARIO = {"prevalence": 0.3, "odds_ratio_treatment": 4, "odds_ratio_outcome": 4}
WITH_PROXY = SCENARIO | {"proxy": {"sensitivity": 0.9, "specificity": 0.95}}


def carriers(api, roster=PLAIN, **fields):
    return study_of(api, ROWS, roster, **{"levels": 2, "policy": "adaptive", **fields})


def page(api, path, **query):
    answer = api.get(path, params=query)
    assert answer.status_code == 200, answer.text
    return " ".join(answer.text.split())


def test_after_a_wave_drawn_by_person_a_roster_stays_by_person(api):
    study = carriers(api)
    run_wave(study, ROWS, 200, "carrier")
    before = study.get("/estimate")
    assert ok(study.patch(estimand="z_effect"))["estimand"] == "z_effect"
    after = study.get("/estimate")
    assert (before["adjustment"], after["adjustment"]) == (None, "regression")
    old, new = (each["by_level"][1]["z_effect"] for each in (before, after))
    assert new["estimate"] == pytest.approx(old["estimate"], abs=old["standard_error"] / 4)
    run_wave(study, ROWS, 50, "carrier")
    ok(study.patch(estimand="ate"))
    back, export = study.get("/estimate"), study.get("/export")
    assert back["adjustment"] == "regression"
    assert "now_by_person" not in codes(back)
    copy = ok(api.post("/v1/studies/import", json=export), 201)
    assert ok(api.get(f"/v1/studies/{copy['id']}/estimate"))["by_level"] == back["by_level"]


def test_counts_cannot_be_aimed_at_z(api):
    study = Study(api, counts=COUNTS)
    assert "needs a roster" in refused(study.patch(estimand="interaction"))["detail"]
    assert study.get()["estimand"] == "ate"


@pytest.mark.parametrize(
    ("estimand", "target"),
    [
        ("z_effect", {"epsilon": 0.1}),
        pytest.param("z_effect", {"target": {"ratio": 1.5}}, marks=pytest.mark.slow),
        ("interaction", {"target": {"full_cohort": 1.3}}),
    ],
)
def test_a_study_stops_on_its_estimand(api, estimand, target):
    study = carriers(api, estimand=estimand, **target)
    assert "many more tests than the ATE" in study.get("/plan", predict=True)["guidance"]
    while (found := study.get("/estimate"))["progress"]["advice"] == "go_on":
        run_wave(study, ROWS, found["progress"]["next_wave"], "carrier")
    assert found["progress"]["advice"] == "accuracy_reached"
    last = found["by_level"][1]
    assert study.get("/history")["items"][-1]["by_level"][1] == last
    if "epsilon" in target:
        assert last["z_effect"]["interval"]["high"] - last["z_effect"]["estimate"] <= 0.1
        figure = f"{100 * last['z_effect']['estimate']:.1f} percentage points"
        assert f"<strong>{figure} higher" in page(api, f"/studies/{study.id}")
        assert figure in page(api, "/")


@pytest.mark.parametrize("every", [30, 1000])
def test_the_advice_while_a_level_is_too_rare(api, every):
    rows = ROWS.assign(rare=[int(n % every == every - 1) for n in range(len(ROWS))])
    study = carriers(api, estimand="z_effect", epsilon=0.9)
    run_wave(study, rows, 100, "rare")
    progress = study.get("/estimate")["progress"]
    assert progress["advice"] == "go_on"
    assert "has no figure yet. Level '1'" in progress["message"]
    assert progress["budget_needed"] == study.get("/plan", predict=True)["budget_needed"] > 120
    assert "has no figure yet" in page(api, f"/studies/{study.id}")


def test_a_contrast_is_in_the_measures_unit(api):
    measure = {"name": "ferritin", "log": True}
    study = study_of(api, ROWS, PLAIN, measure=measure, estimand="z_effect")
    run_wave(study, ROWS, 200, "ferritin")

    def values():
        answers = study.get("/estimate"), study.get("/history")["items"][-1]
        now, then = ([each["level"] for each in answer["by_level"]] for answer in answers)
        assert now == then
        return now

    quartiles = values()
    assert quartiles == pytest.approx(ROWS.ferritin.quantile([0.25, 0.75]).tolist(), rel=0.15)
    ok(study.patch(measure={"contrast": [50, 100]}))
    assert values() == [50, 100]
    assert "With ferritin at 100," in page(api, f"/studies/{study.id}")
    refused(study.patch(measure={"contrast": [0, 100]}))
    ok(study.patch(measure={"contrast": None}))
    assert values() == quartiles


def test_a_further_analysis_has_the_levels(api):
    study = carriers(api, estimand="interaction")
    run_wave(study, ROWS, 200, "carrier")
    ok(api.put(f"{study.path}/analyses/same", content=ROWS.to_csv(), params=PLAIN))
    own, same = (study.get("/estimate", **query) for query in ({}, {"analysis": "same"}))
    assert same["progress"]["advice"] == "further_analysis"
    assert "no figure" not in same["progress"]["message"]
    assert same["by_level"][1]["interaction"]["estimate"] == pytest.approx(
        own["by_level"][1]["interaction"]["estimate"], abs=0.01
    )


@pytest.mark.parametrize(
    "given", [{"counts": COUNTS}, {"probabilities": groups(0.4, 0.2, 0.2, 0.2)}]
)
def test_a_plan_from_counts_has_both_budgets(api, given):
    body = {**given, "budget": 400, "epsilon": 0.05 if "counts" in given else 0.02}
    plain, helped = (
        ok(api.post("/v1/plans", json=body | {"scenario": each})) for each in (SCENARIO, WITH_PROXY)
    )
    assert plain["budget_without_proxy"] is None
    assert helped["budget_needed"] < helped["budget_without_proxy"] == plain["budget_needed"]


def test_a_study_counts_the_proxy_that_it_has_or_may_get(api):
    fields = {"scenario": WITH_PROXY, "target": {"full_cohort": 1.1}}
    early = Study(api, counts=COUNTS, predict=True, **fields)
    assert early.get()["scenario"] == WITH_PROXY
    needed = early.created["plan"]["budget_needed"]
    assert early.get("/estimate")["progress"]["budget_needed"] == needed
    roster = PLAIN | {"proxy_column": "reading"}
    plan = carriers(api, roster, **fields).get("/plan", predict=True)
    assert plan["budget_needed"] < plan["budget_without_proxy"]
    assert "proxy_not_counted" not in codes(plan)
    plan = carriers(api, **fields).get("/plan", predict=True)
    assert plan["budget_without_proxy"] is None
    assert "proxy_not_counted" in codes(plan)
    plan = carriers(api, roster).get("/plan", predict=True)
    assert any(f"pilot of {plan['pilot']} " in each["message"] for each in plan["warnings"])


def test_the_planner_shows_both_budgets(api):
    shown = page(api, "/planner", **SCENARIO, **WITH_PROXY["proxy"])
    assert "That counts the proxy. Without it the budget is" in shown
