"""Skewed splines against an unpenalised fit, and answers that no unit or origin changes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.special import expit

from tests.people import cohort, everyone_tested, run_wave, study_of
from tests.support import codes, ok


def skewed(spread, seed=0, size=3000):
    rng = np.random.default_rng(seed)
    x, u = rng.normal(size=(2, size))
    t = rng.random(size) < expit(0.4 * x + 0.8 * u)
    y = rng.random(size) < expit(-1 + 0.4 * x - 0.3 * t + 0.8 * u)
    rows = {
        "y": y * 1,
        "t": t * 1,
        "x": x,
        "w": np.exp(spread * u),
        "gene": rng.integers(0, 2, size),
    }
    return pd.DataFrame(rows).rename_axis("id")


def natural(values):
    """The span of R's ns(values, df = 3) with an intercept, by scipy's interpolating splines."""
    return CubicSpline(np.quantile(values, np.arange(4) / 3), np.eye(4), bc_type="natural")


def risks(rows, columns):
    """By logistic regression on `columns(t, w)`."""
    fit = sm.GLM(rows.y, columns(rows.t.to_numpy(), rows.w), sm.families.Binomial()).fit(tol=1e-12)
    return lambda t, w: expit(columns(t + 0 * rows.t.to_numpy(), w + 0 * rows.w) @ fit.params)


@pytest.mark.parametrize("spread", [0.5, 1.5, 2])
def test_a_skewed_measures_spline_is_not_shrunk(stateless, spread):
    rows = skewed(spread)
    basis, (low, high) = natural(rows.w), rows.w.quantile([0.25, 0.75])
    risk = risks(rows, lambda t, w: np.c_[rows.x, basis(w), t[:, None] * basis(w)])
    measure = {"name": "w", "spline": True}
    found = everyone_tested(stateless, rows, {"adjust_column": "x"}, "w", measure=measure)
    assert found["ate"] == pytest.approx((risk(1, rows.w) - risk(0, rows.w)).mean(), abs=1e-4)
    z_effect = (risk(rows.t.to_numpy(), high) - risk(rows.t.to_numpy(), low)).mean()
    assert found["by_level"][1]["z_effect"]["estimate"] == pytest.approx(z_effect, abs=1e-4)


@pytest.mark.parametrize("spread", [0.5, 2, 3])
def test_a_skewed_covariates_spline_keeps_its_terms(stateless, spread):
    rows = skewed(spread)
    basis = natural(rows.w)
    risk = risks(rows, lambda t, w: np.c_[rows.x, basis(w), t, rows.gene, t * rows.gene])
    options = {"adjust_column": ["x", "w"], "spline_column": "w"}
    found = everyone_tested(stateless, rows, options, levels=2)
    assert found["ate"] == pytest.approx((risk(1, rows.w) - risk(0, rows.w)).mean(), abs=1e-4)


def test_a_covariate_that_is_mostly_zero_still_gets_a_spline(stateless):
    """Its tertiles are both 0, so the knots are those of its distinct values."""
    rows = skewed(1).assign(w=lambda r: np.maximum(r.w - r.w.quantile(0.7), 0))
    basis = natural(rows.w.unique())
    risk = risks(rows, lambda t, w: np.c_[rows.x, basis(w), t, rows.gene, t * rows.gene])
    options = {"adjust_column": ["x", "w"], "spline_column": "w"}
    found = everyone_tested(stateless, rows, options, levels=2)
    assert found["ate"] == pytest.approx((risk(1, rows.w) - risk(0, rows.w)).mean(), abs=1e-4)


ROWS = cohort(500).assign(
    days=lambda r: 20 + np.random.default_rng(1).exponential(400 / (1 + r.gene)),
    dose=lambda r: r.age + 5 * r.gene + np.random.default_rng(2).normal(0, 9, len(r)),
    weight=lambda r: 1 + r.age % 3,
    level=lambda r: r.gene + np.random.default_rng(3).normal(size=len(r)),
)
KNOWN = {"adjust_column": ["age", "ferritin"], "spline_column": "ferritin"}
KNOWN |= {"proxy_column": "reading", "weight_column": "weight"}
KINDS = {
    "binary": {},
    "continuous": {"outcome_type": "continuous", "outcome_column": "dose"},
    "survival": {"outcome_type": "survival", "time_column": "days", "horizon": 300},
}


def answer(api, rows, kind, time=1):
    options = KNOWN | KINDS[kind] | ({"horizon": 300 * time} if kind == "survival" else {})
    measure = {"name": "level", "spline": True}
    study = study_of(api, rows, options, measure=measure, target={"full_cohort": 1.1})
    run_wave(study, rows, 200, "level")
    found = ok(api.get(f"{study.path}/estimate"))
    effects = [found, found["effects"]["att"], found["by_level"][1]["z_effect"]]
    errors = [each["standard_error"] for each in effects]
    return found, [found["ate"], effects[-1]["estimate"], *errors]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3, phases=[Phase.generate])
@given(
    st.lists(st.floats(-12, 12).map(lambda power: 10**power), min_size=7, max_size=7),
    st.lists(st.floats(-1e6, 1e6), min_size=5, max_size=5),
)
def test_no_answer_depends_on_a_columns_unit_or_origin(stateless, kind, units, origins):
    names = "dose", "age", "ferritin", "reading", "level", "days", "weight"
    moved = (ROWS[list(names)] + np.r_[origins, 0, 0]) * units
    before, figures = answer(stateless, ROWS, kind)
    after, found = answer(stateless, ROWS.assign(**moved), kind, units[5])
    unit = units[0] if kind == "continuous" else 1
    assert np.divide(found, unit) == pytest.approx(figures, rel=1e-5)
    assert (after["status"], codes(after)) == (before["status"], codes(before))
    assert after["progress"] == before["progress"]
