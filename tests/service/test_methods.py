import html
import re

import numpy as np
import pytest

from service import VERSION
from service.pages.report.methods.references import REFERENCES
from service.pages.report.methods.sentences import SENTENCES
from tests.people import run_wave, study_of
from tests.service.test_protocol import loosened
from tests.service.test_survival_studies import COMPETING, followed
from tests.support import Study, groups, ok

ROWS = followed(400)
ROWS = ROWS.assign(y=(ROWS.end == "relapse") * 1, w=[1, 2] * 200, A=(ROWS.ferritin > 80) * 1)
ROWS["dose"] = np.random.default_rng(0).normal(size=400).round(2)
AGE = {"adjust_column": "age"}
TIME = {"time_column": "days", "horizon": 800, "outcome_column": "y"}

ALWAYS = "cohort measured waves rule no_adjustment_for_looks newcombe assumes software"
USUAL = "owsp drawn rule_unmet aim_ate e_value"
COUNTS = f"{USUAL} standardised mover"
PEOPLE = f"{USUAL} logistic g_computation imputed augmented checked coefficients student"
COX = f"{PEOPLE} -logistic horizon follow_up cox hazard_ratio missing_covariates"
# The roster's options, the study's fields, its sentences (less those after a minus), and a phrase.
KINDS = {
    "plain": ({}, {}, COUNTS, "within ±5 percentage points"),
    "strata, smoothed": (
        {"covariate_column": "site"},
        {"estimator": "smoothed", "policy": "nsp"},
        f"{COUNTS} -owsp nsp strata smoothed_shares smoothed_interval",
        "by 3 covariate strata",
    ),
    "case-control": (
        {},
        {"outcome_prevalence": 0.05, "policy": "adaptive", "epsilon": 1},
        f"{COUNTS} -owsp adaptive case_control -rule_unmet rule_met",
        "sample of cases and of controls",
    ),
    "covariates, doubly robust": (
        AGE | {"proxy_column": "reading", "covariate_column": "site"},
        {"adjustment": "doubly_robust", "policy": "adaptive", "estimator": "smoothed"},
        f"{PEOPLE} -owsp -drawn adaptive_by_person strata per_stratum missing_covariates "
        "doubly_robust smoothed_correction smoothed_interval",
        "on outcome, treatment, the strata, the covariates and the proxy reading.",
    ),
    "weights": ({"weight_column": "w"}, {}, f"{PEOPLE} weights", "with the weights given"),
    "quantity": (
        {"outcome_column": "dose", "outcome_type": "continuous", "covariate_column": "site"},
        {"epsilon": 0.01},
        f"{PEOPLE} -logistic -e_value -newcombe welch quantity linear strata all_per_stratum",
        "±0.01 units of dose",
    ),
    "time": (TIME, {}, f"{PEOPLE} horizon ipcw_km no_competing", "independent censoring"),
    "genotypes": (
        {"weight_column": "w"},
        {"labels": {"confounder": "rs1"}},
        f"{PEOPLE} weights equilibrium",
        "continuation-ratio ridge logistic regression on outcome, treatment and the logarithm",
    ),
    "time, covariates": (
        TIME | AGE,
        {"estimand": "interaction"},
        f"{PEOPLE} horizon ipcw_cox no_competing missing_covariates -aim_ate aim_interaction "
        "within_level",
        "at level 2 against 0",
    ),
    "survival": (TIME | AGE | {"outcome_type": "survival"}, {}, COX, "by time 800 (days)"),
    "competing": (
        COMPETING,
        {"hazards": "by_period"},
        f"{COX} competing cause_specific by_period",
        "ratio is cause-specific",
    ),
    "measure": (
        {},
        {
            "measure": {"name": "ferritin", "log": True, "contrast": [50, 99]},
            "estimand": "z_effect",
        },
        f"{PEOPLE} -aim_ate aim_z_effect set_to_value",
        "treatment, the logarithm of ferritin and its interaction with treatment",
    ),
}


def report(api, study_id):
    return " ".join(html.unescape(api.get(f"/studies/{study_id}").text).split())


def assert_says(page, keys):
    wanted = {key for key in keys.split() if f"-{key}" not in keys.split() and key[0] != "-"}
    assert sorted(re.findall(r'data-sentence="(\w+)"', page)) == sorted(wanted)
    text, works = page.split("<h3>References</h3>")
    assert [cited in text for cited in REFERENCES] == [w in works for w in REFERENCES.values()]


QUICK = "plain", "covariates, doubly robust", "competing"


@pytest.mark.parametrize(
    "kind", [k if k in QUICK else pytest.param(k, marks=pytest.mark.slow) for k in KINDS]
)
def test_each_kind_of_study_has_its_sentences_and_no_others(api, kind):
    roster, fields, keys, phrase = KINDS[kind]
    study = study_of(api, ROWS, {"outcome_column": "y"} | roster, **fields)
    run_wave(study, ROWS, 120, "ferritin" if "measure" in fields else "gene")
    page = report(api, study.id)
    assert_says(page, f"{ALWAYS} {keys}")
    assert phrase in page
    assert "measured in 120 people" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "keys", "phrase"),
    [
        ({}, COUNTS, "the confounder A × gene (6 levels)"),
        (
            {"confounder_model": "additive", "focus": "A"},
            f"{PEOPLE} -imputed imputed_panel ridge",
            "each marker additively and the interaction of treatment with A",
        ),
    ],
)
def test_several_confounders(api, fields, keys, phrase):
    markers = [{"name": "A", "levels": 2}, {"name": "gene", "levels": 3}]
    study = Study(api, confounders=markers, seed="fixed", **fields)
    ok(study.roster(ROWS.to_csv(), outcome_column="y"))
    calls = ROWS.loc[ok(study.wave(120), 201)["samples"], ["A", "gene"]].astype(str)
    ok(study.send(*({"sample_id": i, "z": dict(row)} for i, row in calls.iterrows())))
    assert_says(page := report(api, study.id), f"{ALWAYS} {keys}")
    assert phrase in page


def test_with_everyone_tested_nothing_is_imputed(api):
    known = {"outcome_column": "y", "result_column": "z", "undrawn": "accept"}
    rows = ROWS.assign(z=[f"<{v}" if v < 35 else v for v in ROWS.ferritin])
    study = study_of(api, rows, known, measure={"name": "ferritin"}, epsilon=0.01)
    keys = "-waves aim_ate logistic g_computation detection_limit checked wald e_value"
    keys += " coefficients"
    assert_says(report(api, study.id), f"{ALWAYS} {keys} -rule no_waves")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("roster", "keys"),
    [
        ({}, f"{COUNTS} lost_in_group undrawn_pooled"),
        (AGE, f"{PEOPLE} missing_covariates lost_modelled undrawn_own"),
    ],
)
def test_what_befell_the_samples(api, roster, keys):
    study = study_of(api, ROWS, {"outcome_column": "y"} | roster)
    drawn = run_wave(study, ROWS, 120)
    ok(study.send({"sample_id": drawn[0], "z": None, "correction": "Swapped"}))
    ok(study.send({"sample_id": ROWS.index.difference(drawn)[0], "z": 1}, undrawn="accept"))
    ok(api.post(f"{study.path}/withdrawals", json={"sample_ids": drawn[1:2], "reason": "Asked"}))
    ok(api.put(f"{study.path}/analyses/b", content=ROWS.to_csv(), params={"outcome_column": "A"}))
    assert_says(report(api, study.id), f"{ALWAYS} {keys} withdrawn further")


def test_waves_of_other_versions_and_policies_are_named(api):
    study = Study(api, probabilities=groups(0.4, 0.3, 0.2, 0.1), policy="usp")
    for _ in range(3):
        ok(study.wave(8), 201)
    ok(api.post(f"{study.path}/waves", json={"allocation": {"y1t1": 5}}), 201)
    export = study.get("/export") | {"audit": []}
    export["waves"][0] |= {"policy": None, "software_version": None}
    export["waves"][1]["software_version"] = "0.1.7"
    page = report(api, ok(api.post("/v1/studies/import", json=export), 201)["id"])
    keys = "population to_measure waves policy_unknown usp manual not_named rule software_planned"
    assert_says(page, f"{keys} drawn_by drawn_by_unknown")
    for phrase in ("Waves 2 and 3 followed balanced", "Wave 2 came from version 0.1.7", VERSION):
        assert phrase in page


def test_the_report_has_the_first_plan_and_what_was_amended(api):
    study = loosened(api)
    page = report(api, study.id)
    assert "Target</th><td>Interval within ±3 percentage points" in page
    assert "amended 2 times after testing began (1 with results in)" in page
    assert "With results in, the amendments changed the target and the allocation policy." in page
    assert re.search("before any result.*400 → 500.*with results in.*points → Risk ratio's", page)
    assert "Not known" not in page
    export = study.get("/export") | {"amendments": None}
    page = report(api, ok(api.post("/v1/studies/import", json=export), 201)["id"])
    assert "Budget of tests</th><td>Not known" in page
    assert "may have been saved unchanged" in page


def test_every_work_that_a_sentence_cites_is_listed():
    text = " ".join(SENTENCES.values())
    assert set(re.findall(r"[(;] ?([A-Z][\w .]+ \d{4})(?=[;)])", text)) == set(REFERENCES)
