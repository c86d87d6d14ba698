import pytest

from tests.support import COUNTS, Study, codes, groups, ok, refused

SCENARIO = {"prevalence": 0.2, "odds_ratio_treatment": 3, "odds_ratio_outcome": 3}


def report(study, *rows):
    cells = [(h, z, n) for h, row in enumerate(rows) for z, n in enumerate(row) if n]
    ok(study.send(*({"y": h // 2, "t": h % 2, "z": z, "count": n} for h, z, n in cells)))


def test_a_scenario_is_planned_as_its_q(stateless):
    """With equal groups and odds ratios of 3, a prevalence of a half makes c = log(1/3)."""
    body = {"counts": groups(*[5000] * 4), "budget": 400}
    q = groups([0.75, 0.25], [0.5, 0.5], [0.5, 0.5], [0.25, 0.75])
    by_q, by_words = (
        ok(stateless.post("/v1/plans", json={**body, **known}))
        for known in ({"q": q}, {"scenario": {**SCENARIO, "prevalence": 0.5}})
    )
    assert by_words["budget_needed"] == pytest.approx(by_q["budget_needed"], rel=0.05)
    assert by_words["assumption"] == "guess"
    assert f"{by_words['budget_needed']:,} tests" in by_words["guidance"]


@pytest.mark.parametrize("route", ["plans", "studies"])
@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"target": {"ratio": 1.2}, "epsilon": 0.05}, "target"),
        ({"target": {}}, "target"),
        ({"target": {"ratio": 1.2, "full_cohort": 1.1}}, "target"),
        ({"target": {"ratio": 0.8}}, "target.ratio"),
        ({"assurance": 1}, "assurance"),
        ({"scenario": SCENARIO, "levels": 3}, "scenario"),
        ({"scenario": SCENARIO, "q": groups(*[[0.5, 0.5]] * 4)}, "scenario"),
        ({"scenario": {**SCENARIO, "prevalence": 20}}, "scenario.prevalence"),
        (
            {"counts": None, "probabilities": groups(*[0.25] * 4), "target": {"full_cohort": 1.1}},
            "target.full_cohort",
        ),
    ],
)
def test_a_contradictory_aim_is_refused(stateless, route, fields, field):
    body = {"counts": COUNTS, "budget": 400, **fields} | (
        {"name": "x"} if route == "studies" else {}
    )
    assert refused(stateless.post(f"/v1/{route}", json=body))["errors"][0]["field"] == field


def test_progress_and_the_plan_name_one_budget(api):
    study = Study(api, counts=COUNTS, scenario=SCENARIO, epsilon=0.055, budget=20, predict=True)
    first = study.get("/estimate")["progress"]
    assert first["budget_needed"] == study.created["plan"]["budget_needed"] > 20
    assert (first["advice"], "Order a first wave" in first["message"]) == ("go_on", True)
    ok(study.wave(20), 201)
    assert "Wait for the 20" in study.get("/estimate")["progress"]["message"]
    report(study, [7, 2], [3, 2], [1, 1], [1, 3])
    later = study.get("/estimate")["progress"]
    assert later["advice"] == "raise_budget"
    assert (
        later["budget_needed"]
        == 20 + later["at_lab"] + later["more_needed"]
        == study.get("/plan")["budget_needed"]
    )
    ok(study.patch(budget=later["budget_needed"]))
    assert study.get("/estimate")["progress"]["advice"] == "go_on"


def test_a_rare_outcome_stops_on_a_loose_epsilon_with_a_warning_and_not_on_a_ratio(api):
    study = Study(api, counts=groups(49950, 49900, 50, 100))
    report(study, [150, 48], [100, 98], [1, 1], [1, 1])
    found = study.get("/estimate")
    assert (found["progress"]["advice"], "loose_target" in codes(found)) == (
        "accuracy_reached",
        True,
    )
    ok(study.patch(target={"ratio": 1.6}))
    assert "cases_untested" in codes(study.get("/estimate"))
    ok(study.patch(policy="adaptive"))
    found = study.get("/estimate")
    assert (found["progress"]["advice"], "loose_target" in codes(found)) == ("raise_budget", False)


def test_the_aim_and_policy_can_change_and_are_audited_and_exported(api):
    study = Study(api, counts=COUNTS, scenario=SCENARIO)
    changes = {"policy": "usp", "min_per_group": 9, "target": {"ratio": 1.5}, "assurance": 0.9}
    assert changes.items() <= ok(study.patch(**changes)).items()
    assert ok(study.wave(40), 201)["allocation"] == groups(10, 10, 10, 10)
    export = study.get("/export")
    assert export["audit"][1]["detail"] == (
        "target = ratio 1.5, assurance = 0.9, policy = usp, min_per_group = 9"
    )
    copy = ok(api.post("/v1/studies/import", json=export), 201)
    assert {**changes, "scenario": SCENARIO}.items() <= copy.items()
    refused(study.patch(epsilon=0.1, target={"ratio": 2}))
    assert ok(study.patch(epsilon=0.1))["target"] is None


def test_a_study_with_a_whole_group_unavailable_is_not_told_to_spend(api):
    study = Study.with_roster(api, target={"full_cohort": 1.1})
    ok(api.post(f"{study.path}/unavailable", json={"sample_ids": [f"11-{n}" for n in range(10)]}))
    progress = study.get("/estimate")["progress"]
    assert (progress["advice"], "no estimate" in progress["message"]) == ("cohort_too_small", True)
