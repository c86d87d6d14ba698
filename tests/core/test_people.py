from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from core.checks.review import review
from core.cohort.columns import Covariate, model_columns
from core.inference.full_data import FullData
from core.inference.variance import Inference
from core.models.ridge import fit_ridge
from core.sampling.record import Wave
from core.steering.forecast import Forecaster
from core.steering.plan import plan
from tests.simulated.lab import Lab
from tests.simulated.populations import Population


def cohort_of(size=2000, seed=0, **options):
    return Population(**options).cohort(size, np.random.default_rng(seed))


FIGURES = {
    "effect": lambda full, how: full.effect(how),
    "risk": lambda full, how: full.risk(0, how),
    "on the treated": lambda full, how: full.effect_on_treated(how),
    "log ratio": lambda full, how: full.risk(1, how).log() - full.risk(0, how).log(),
}


@pytest.mark.parametrize("figure", FIGURES.values(), ids=FIGURES)
@pytest.mark.parametrize("adjustment", ["regression", "doubly_robust"])
@pytest.mark.parametrize("prevalence", [0.3, None])
def test_influence_values_are_what_a_little_more_weight_does(figure, adjustment, prevalence):
    full = cohort_of(400, prevalence=prevalence).full_data()
    found = figure(full, adjustment)
    for person in (3, 150, 280, 399):
        moved = []
        for step in (-0.05, 0.05):
            weight = full.people.weight + step * (np.arange(400) == person)
            moved.append(figure(FullData(replace(full.people, weight=weight), full.z), adjustment))
        own = (full.z.mass * found.influence)[:, person].sum()
        assert (moved[1].value - moved[0].value) / 0.1 == pytest.approx(own, rel=0.01, abs=1e-6)


def test_the_doubly_robust_effect_at_a_level_is_aipw_among_its_own_people():
    cohort = cohort_of(600)
    people, z, t = cohort.people, cohort.z, cohort.people.treated
    x, y = people.columns[:2].T, people.outcome.values
    outcome = sm.Logit(y, np.c_[z * 0 + 1, t, z, t * z, x]).fit(disp=0)
    m0, m1 = (outcome.predict(np.c_[z * 0 + 1, z * 0 + arm, z, arm * z, x]) for arm in (0, 1))
    e = sm.Logit(t, np.c_[z * 0 + 1, z, x]).fit(disp=0).predict()
    terms = m1 - m0 + t * (y - m1) / np.maximum(e, 0.025) - (1 - t) * (y - m0) / (1 - e)
    found = [cohort.full_data().effect_at(level, "doubly_robust").value for level in (0, 1)]
    assert found == pytest.approx([terms[z == level].mean() for level in (0, 1)], abs=1e-6)


def test_a_large_cohort_fits_as_statsmodels_does():
    cohort = cohort_of(40_000)
    people, z = cohort.people, cohort.z

    def columns(t):
        return np.c_[np.ones(len(z)), t + 0 * z, z, t * z, people.columns[:2].T]

    model = sm.Logit(people.outcome.values, columns(people.treated)).fit(disp=0)
    expected = (model.predict(columns(1)) - model.predict(columns(0))).mean()
    assert cohort.full_data().effect("regression").value == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("logistic", [True, False])
def test_left_out_predictions_match_fitting_again_without_the_case(logistic):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(4, 80))
    y = 1.0 * (rng.random(80) < expit(x[0])) if logistic else x[0] + rng.normal(size=80)
    prior = np.full(4, 3.0), np.zeros(4, dtype=int)
    again = [
        fit_ridge(np.delete(x, i, 1), np.delete(y, i), logistic, *prior).coefficients @ x[:, i]
        for i in range(80)
    ]
    assert fit_ridge(x, y, logistic, *prior).left_out == pytest.approx(again, abs=0.03, rel=0.03)


def errors(cohort, policy, studies, **options):
    truth, found = cohort.full_data().effect("regression").value, []
    for seed in range(studies):
        lab = Lab(cohort, np.random.default_rng(seed), policy=policy, **options)
        fitted = [lab.test(100) for _ in range(2)][-1].fitted
        both = fitted.full, FullData(cohort.people, fitted.z)
        found.append([each.effect("regression").value - truth for each in both])
    return np.transpose(found)


@pytest.mark.slow
def test_the_estimate_is_right_on_average_where_the_prediction_is_not():
    """Z depends on the square of age, and with the opposite sign among the treated."""
    cohort = cohort_of(1500)
    people, rng = cohort.people, np.random.default_rng(3)
    odds = (
        2.5
        * (people.columns[0] ** 2 - 0.7)
        * (1 - 2 * people.treated)
        * (2 * people.outcome.values - 1)
    )
    z = 1.0 * (
        rng.random(1500) < expit(odds + 1.5 * people.treated + 1.5 * people.outcome.values - 1.5)
    )
    corrected, uncorrected = errors(replace(cohort, z=z), "adaptive", 300)
    assert abs(corrected.mean()) < 0.3 * corrected.std()
    assert abs(uncorrected.mean()) > 2 * abs(corrected.mean())


def test_adaptive_waves_beat_drawing_by_group():
    cohort = cohort_of(1500)
    adaptive, by_group = (errors(cohort, policy, 60)[0] for policy in ("adaptive", "owsp"))
    assert (adaptive**2).mean() < 0.8 * (by_group**2).mean()


def test_a_plan_names_the_tests_that_the_error_bears_out():
    """The scenario is the cohort's own q, and the proxy is dropped so that it saves nothing."""
    cohort = cohort_of(3000)
    cohort = replace(
        cohort, people=replace(cohort.people, columns=cohort.people.columns[:2], names=())
    )
    carriers = cohort.people.by_cell(cohort.z) / cohort.people.by_cell()
    guess = np.stack([1 - carriers, carriers], axis=-1)
    lab = Lab(cohort, np.random.default_rng(0), policy="owsp", guess=guess)
    made = plan(lab.analysis, 200, 0, True)
    from_tests = np.sqrt(made.policies["owsp"].epsilon_at_budget ** 2 - made.best_epsilon**2) / 1.96
    assert errors(cohort, "owsp", 100)[0].std() == pytest.approx(from_tests, rel=0.2)


@pytest.mark.parametrize(("probability", "doubted"), [(0.005, True), (0.5, False)])
def test_a_few_surprising_results_that_stand_for_hundreds_are_doubted(probability, doubted):
    cohort = cohort_of()
    cohort.z[:1000:200] = 1 - cohort.z[:1000:200]
    lab = Lab(cohort, np.random.default_rng(0))
    probabilities = np.where(np.arange(2000) < 1000, probability, 1)
    drawn = np.r_[: 1000 : round(1 / probability), 1000:2000]
    lab.report(lab.add(Wave(drawn, lambda: probabilities)))
    doubts = {each.code for each in review(lab.analysis.fitted).doubts}
    assert ("few_people_carry" in doubts) == doubted


def test_where_every_other_test_failed_a_forecast_asks_for_twice_as_many():
    lab = Lab(cohort_of(6000), np.random.default_rng(0), epsilon=0.028)
    found = lab.test(150)
    committed = 1 / (1 + found.fitted.odds)
    sound, failing = (
        Forecaster(found.question, tests, committed, found.fitted).outlook(0).more
        for tests in (found.tests, replace(found.tests, failed=found.tests.committed))
    )
    assert failing == pytest.approx(2 * sound, rel=0.01)
    assert sound > 100


def test_equal_terms_give_students_t_with_as_many_degrees_of_freedom():
    """R: qt(0.975, 10), and qt(0.975, 40) where they make up half of the variance."""
    assert Inference(0, 0, 1, np.ones(10)).half_width(0.05) == pytest.approx(2.228139)
    assert Inference(0, 0.5, 0.5, np.ones(10)).half_width(0.05) == pytest.approx(2.021075)


def test_redundant_columns_are_left_out_in_order():
    rng = np.random.default_rng(0)
    cell, (a, b) = np.repeat([0, 2, 1, 3], 25), rng.normal(size=(2, 100))
    given = {
        "a": a,
        "flat": 0 * a,
        "b": b,
        "sum": 2 * a - b + 7,
        "arm": cell % 2.0,
        "huge": 1e90 * a**2,
    }
    covariates = [Covariate(name, "adjust", "number", values) for name, values in given.items()]
    assert model_columns(covariates, cell).names == ["a", "b", "huge"]
