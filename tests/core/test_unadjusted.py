import numpy as np
import pytest
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.stats.proportion import confint_proportions_2indep
from statsmodels.stats.weightstats import CompareMeans

from core.backdoor import unadjusted_risks
from core.cohort.follow_up import FollowUp
from core.cohort.people import People
from core.estimate import Estimate
from core.intervals.unadjusted import from_counts
from core.outcomes.binary import Binary
from core.outcomes.continuous import Continuous
from core.outcomes.survival import Survival
from core.tables import Cohort


def interval(t, y, weight=None, outcome=None):
    weight, outcome = np.ones(len(t)) if weight is None else weight, outcome or Binary(y * 1.0)
    people = People(2 * (y > 0) + t, outcome, weight, np.zeros((0, len(t))), 0)
    return outcome.unadjusted(people, 0.05, Estimate(0, (-1, 1), [])).unadjusted_interval


@pytest.mark.parametrize("sizes", [(320, 200, 80, 200), (20, 10, 0, 0), (9, 0, 3, 7)])
def test_without_weights_it_is_newcombes_from_counts_by_person_and_from_times(sizes):
    a, b, c, d = sizes
    expected = pytest.approx(confint_proportions_2indep(d, b + d, c, a + c, method="newcomb"))
    y, t = np.divmod(np.repeat(np.arange(4), sizes), 2)
    times = FollowUp(np.where(y, np.arange(len(y)) % 7, 10.0), y, 10)
    assert from_counts(Cohort(np.array([sizes], dtype=float)), 0.05) == expected
    assert interval(t, y) == expected
    assert interval(t, y, outcome=Survival(times)) == expected


def test_a_quantity_has_welchs():
    t = np.repeat([0, 1], [30, 8])
    y = np.random.default_rng(0).normal(t, 1 + 2 * t)
    expected = CompareMeans.from_data(y[t == 1], y[t == 0]).tconfint_diff(usevar="unequal")
    assert interval(t, y, outcome=Continuous(y)) == pytest.approx(expected)
    assert interval(t[:31], y[:31], outcome=Continuous(y[:31])) is None


def test_the_influence_is_the_derivative_by_each_weight_and_gives_greenwoods_variance():
    rng = np.random.default_rng(0)
    time, cause, weight = rng.integers(1, 12, 60) * 1.0, rng.integers(0, 3, 60), rng.random(60) + 1
    seen, at = FollowUp.cut(time, cause, 9), np.array(9)
    moved = [seen.cumulative_incidence(weight * (1 + 1e-7 * one), at) for one in np.eye(60)]
    slopes = (np.array(moved) - seen.cumulative_incidence(weight, at)) / 1e-7
    assert seen.influence(weight) == pytest.approx(slopes, abs=1e-7)
    one_cause = FollowUp.cut(time, np.minimum(cause, 1), 9)
    greenwood = SurvfuncRight(one_cause.time, one_cause.cause).surv_prob_se[-1]
    assert np.linalg.norm(one_cause.influence(np.ones(60))) == pytest.approx(greenwood)


def test_it_covers_where_cases_and_controls_were_sampled_apart():
    rng = np.random.default_rng(0)
    low, high = unadjusted_risks(np.array([[0.9 * 0.7, 0.9 * 0.3, 0.1 * 0.5, 0.1 * 0.5]]))
    covered = []
    for controls, cases in rng.binomial(150, [0.3, 0.5], (1000, 2)):
        sizes = np.array([[150.0 - controls, controls, 150 - cases, cases]])
        ends = from_counts(Cohort(sizes, prevalence=0.1), 0.05)
        covered.append(ends[0] < high - low < ends[1])
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


def test_it_covers_with_sampling_weights():
    rng, covered = np.random.default_rng(0), []
    for _ in range(1000):
        t, heavy = rng.integers(0, 2, (2, 400))
        y = rng.random(400) < 0.1 + 0.2 * t * heavy
        low, high = interval(t, y, 1.0 + 8 * heavy)
        covered.append(low < 0.2 * 0.9 < high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)
