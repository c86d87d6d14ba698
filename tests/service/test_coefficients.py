"""With everyone tested, the table is statsmodels' with robust errors."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from tests.people import cohort, everyone_tested, run_wave, study_of

ROWS, _rng = cohort(), np.random.default_rng(1)
ROWS["years"], ROWS["flag"] = (
    _rng.exponential(3 / (1 + ROWS.gene)),
    _rng.integers(2, size=len(ROWS)),
)
ADJUSTED = {"outcome_column": "y", "adjust_column": ["age", "site"], "proxy_column": "reading"}
PANEL = [{"name": "flag", "levels": 2}, {"name": "gene", "levels": 3}]
SITES = ["site = south", "site = west"]


def table(found):
    return {row["term"]: row for row in found["coefficients"]}


def by_statsmodels(formula, family):
    fit = smf.glm(formula, ROWS, family=family).fit(cov_type="HC0")
    return sorted(zip(fit.params[1:], fit.bse[1:], fit.pvalues[1:], strict=True))


@pytest.mark.parametrize(
    ("roster", "column", "fields", "formula", "terms"),
    [
        ({}, "gene", {}, "y ~ C(gene)", ["z = 1", "z = 2", "age", *SITES]),
        (
            {"adjust_column": "age", "covariate_column": "site"},
            "ferritin",
            {"measure": {"name": "f", "log": True}},
            "y ~ np.log(ferritin)",
            ["log(f)", "age", "stratum = south", "stratum = west"],
        ),
        (
            {"outcome_column": "years", "outcome_type": "continuous"},
            ["flag", "gene"],
            {"levels": None, "confounders": PANEL, "confounder_model": "additive", "focus": "flag"},
            "years ~ flag + C(gene)",
            ["flag = 1", "gene = 1", "gene = 2", "age", *SITES],
        ),
    ],
)
def test_each_term_has_its_row(api, roster, column, fields, formula, terms):
    found = table(everyone_tested(api, ROWS, ADJUSTED | roster, column, **fields))
    is_ratio = formula.startswith("y ")
    assert list(found) == ["t = 1", *terms]
    link, family = (np.log, sm.families.Binomial()) if is_ratio else (float, sm.families.Gaussian())
    own = sorted((link(r["estimate"]), r["standard_error"], r["p_value"]) for r in found.values())
    assert np.array(own) == pytest.approx(
        np.array(by_statsmodels(f"{formula} + t + age + site", family)), rel=2e-3
    )


def test_hazard_ratios_are_those_of_a_cox_model_cut_at_the_horizon(api):
    timed = {
        "outcome_type": "survival",
        "time_column": "years",
        "horizon": 4,
        "adjust_column": "age",
    }
    found = table(everyone_tested(api, ROWS, ADJUSTED | timed))
    status = ROWS.y * (ROWS.years <= 4)
    fit = smf.phreg(
        "years ~ t + C(gene) + age", ROWS, status=status.to_numpy(), ties="breslow"
    ).fit()
    own = [np.log(found[term]["estimate"]) for term in ("z = 1", "z = 2", "t = 1", "age")]
    assert own == pytest.approx(fit.params, rel=1e-3)
    assert found["age"]["scale"] == "hazard_ratio"


def test_a_ratio_that_cannot_be_told_has_a_reason_and_a_curve_has_no_row(api):
    rows = ROWS.assign(gene=np.minimum(ROWS.gene, 1), y=ROWS.y * (ROWS.site != "west"))
    study = study_of(api, rows, ADJUSTED | {"spline_column": "age"})
    assert study.get("/estimate")["coefficients"] == []
    run_wave(study, rows, 200)
    found = table(study.get("/estimate"))
    assert {term: row["estimate"] is None for term, row in found.items()} == {
        **dict.fromkeys(["t = 1", "z = 1", "site = south"], False),
        **dict.fromkeys(["z = 2", "site = west"], True),
    }
    assert found["site = west"]["reason"] in api.get(f"/studies/{study.id}").text
