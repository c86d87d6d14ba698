"""The two-phase estimator against every draw that a tiny cohort allows, and against hand sums."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from core.inference.analysis import Analysis
from core.inference.full_data import FullData
from core.inference.question import Question
from core.inference.two_phase import Fitted
from core.sampling.sample import Results
from core.variables.panel import Panel
from tests.simulated.lab import Lab
from tests.simulated.settings import Setting


def cohort_of(seed=0, **options):
    return Setting(**options).cohort(np.random.default_rng(seed))[0]


def fit(cohort, tested, probability):
    who, design = np.flatnonzero(tested), Lab(cohort, np.random.default_rng(0)).design
    results = Results(who, cohort.z[..., who], np.ones(len(who), bool), probability)
    return Fitted.of(Question(cohort.people, cohort.variable, design), results)


@pytest.fixture(scope="module")
def every_draw():
    """Seven people of 400 may go untested. The prediction is wrong about each of them."""
    cohort = cohort_of(size=400, proxy=0.8)
    carriers = np.flatnonzero((cohort.z == 1) & (cohort.people.group == 2))
    open_to_chance = carriers[np.argsort(-cohort.people.columns[1, carriers])[:7]]
    z, probability = cohort.z.copy(), np.ones(400)
    z[open_to_chance], probability[open_to_chance] = 0, np.linspace(0.35, 0.7, 7)
    cohort, weights, found = replace(cohort, z=z), [], []
    for drawn in product((False, True), repeat=7):
        tested = np.ones(400, bool)
        tested[open_to_chance] = drawn
        fitted = fit(cohort, tested, probability)
        weights.append(np.where(tested, probability, 1 - probability).prod())
        found.append(fitted.assess(fitted.full.effect("regression")))
    return np.array(weights), found, cohort.full_data().effect("regression").value


def test_over_every_draw_the_estimate_averages_to_that_with_everyone_tested(every_draw):
    weights, found, truth = every_draw
    bias = weights @ [each.value for each in found] - truth
    uncorrected = bias - weights @ [each.correction for each in found]
    assert abs(bias) < 0.1 * abs(uncorrected)


def test_over_every_draw_the_variance_from_the_untested_is_the_real_one(every_draw):
    weights, found, truth = every_draw
    real = weights @ [(each.value - truth) ** 2 for each in found]
    assert weights @ [each.untested for each in found] == pytest.approx(real, rel=0.15)


def test_a_result_does_not_predict_itself():
    """Among twenty columns of noise, a fit that saw the result would follow it."""
    cohort, rng = cohort_of(size=80), np.random.default_rng(1)
    people = replace(cohort.people, columns=rng.normal(size=(20, 80)), adjusted=0)
    cohort, everyone, moves = replace(cohort, people=people), np.ones(80), []
    for person in range(0, 80, 8):
        both = (np.where(np.arange(80) == person, z, cohort.z) for z in (0.0, 1.0))
        low, high = (fit(replace(cohort, z=z), everyone, everyone).z.predicted for z in both)
        moves.append(high[1, person] - low[1, person])
    assert abs(np.mean(moves)) < 0.03


def test_a_panels_result_does_not_predict_itself():
    cohort, rng = cohort_of(size=80), np.random.default_rng(1)
    people = replace(cohort.people, columns=rng.normal(size=(20, 80)), adjusted=0)
    cohort = replace(cohort, people=people, variable=Panel(("a",), (("0", "1"),)))
    everyone, moves = np.ones(80), []
    for person in range(0, 80, 8):
        both = (np.where(np.arange(80) == person, z, cohort.z)[None] for z in (0.0, 1.0))
        low, high = (fit(replace(cohort, z=z), everyone, everyone).z for z in both)
        moves.append((high.means(high.predicted) - low.means(low.predicted))[0, person])
    assert abs(np.mean(moves)) < 0.03


def test_a_prediction_that_is_far_off_is_refitted_rather_than_stepped_from(monkeypatch):
    """The strata are confounded differently, and the predictor is kept from seeing that."""
    monkeypatch.setattr("core.models.features.MOST_BY_GROUP", 0)
    cohort = cohort_of(size=20_000, sites=2, by_site="both", strength=1.6)
    fitted = fit(cohort, np.arange(20_000) % 2 == 0, np.full(20_000, 0.5))
    truth = cohort.full_data().effect("regression").value
    stepped, refitted = (each.effect("regression") for each in (fitted.one_step, fitted.full))
    noise = np.sqrt(fitted.assess(refitted).untested)
    assert abs(refitted.value - truth) < 2 * noise < abs(stepped.value - truth)


def test_a_measure_that_is_mostly_zero_is_predicted_so():
    cohort = cohort_of(shape="mostly zero", size=6000)
    z = fit(cohort, np.arange(6000) % 3 == 0, np.full(6000, 1 / 3)).z
    points, zero = z.basis[0, :-1], z.basis[0, -1, ::3].min()
    assert points.min() == pytest.approx(zero)
    share = (z.predicted[:-1] * np.isclose(points, zero)).sum(axis=0).mean()
    assert share == pytest.approx((cohort.z == 0).mean(), abs=0.015)


def test_a_measures_contrast_is_the_cohorts_quartiles_though_cases_are_tested_more():
    cohort = cohort_of(shape="normal", strength=1.6, size=6000)
    every = np.where(cohort.people.group == 3, 1, 6)
    fitted = fit(cohort, np.arange(6000) % every == 0, 1 / every)
    contrast = [value for value, _ in cohort.variable.levels(fitted)]
    quartiles, of_tested = (np.quantile(z, [0.25, 0.75]) for z in (cohort.z, fitted.results.z))
    assert np.abs(contrast - quartiles).max() < 0.2 * np.abs(of_tested - quartiles).max()


def test_with_everyone_tested_a_spline_is_the_natural_spline_at_the_tertiles():
    cohort, everyone = cohort_of(shape="U-shaped", spline=True, size=900), np.ones(900)
    people = cohort.people
    rows = pd.DataFrame(
        {"y": people.outcome.values, "t": people.treated, "age": people.columns[0], "z": cohort.z}
    )
    knots = np.quantile(cohort.z, [1 / 3, 2 / 3]).tolist()
    model = smf.logit(f"y ~ t * cr(z, knots={knots}, constraints='center') + age", rows).fit(disp=0)
    expected = (model.predict(rows.assign(t=1)) - model.predict(rows.assign(t=0))).mean()
    found = fit(cohort, everyone, everyone).full.effect("regression")
    assert found.value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "code", "raised"),
    [
        ({"shape": "U-shaped"}, "measure_shape", True),
        ({"shape": "U-shaped", "spline": True}, "measure_shape", False),
        ({"shape": "log-normal"}, "measure_shape", False),
        ({"sites": 10, "by_site": "both", "strength": 1.6}, "thin_results", True),
        ({"sites": 10}, "thin_results", False),
    ],
)
def test_a_model_that_misleads_makes_the_estimate_provisional(options, code, raised):
    found = Setting(**options, waves=(500,)).run(np.random.default_rng(0)).estimate()
    assert (code in {notice.code for notice in found.notices}) == raised
    assert found.status == ("provisional" if raised else "ready")


def test_smoothing_shrinks_the_correction_and_keeps_the_interval():
    analysis = Lab(cohort_of(size=2000), np.random.default_rng(0)).test(150)
    design = replace(analysis.design, estimator="smoothed")
    smoothing = Analysis(replace(analysis.question, design=design), analysis.sample)
    default, smoothed = analysis.estimate(), smoothing.estimate().effects
    completed = FullData(analysis.people, analysis.fitted.z).effect("regression").value
    c, noise = default.effects.ate.estimate - completed, default.variance[1]
    assert smoothed.ate.estimate == pytest.approx(completed + c**3 / (c**2 + noise))
    assert (smoothed.ate.low, smoothed.ate.high) == (
        default.effects.ate.low,
        default.effects.ate.high,
    )
    treated, untreated = smoothed.risk_treated.estimate, smoothed.risk_untreated.estimate
    assert treated - untreated == pytest.approx(smoothed.ate.estimate)
    assert treated / untreated == pytest.approx(smoothed.risk_ratio.estimate)
