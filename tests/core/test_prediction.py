import numpy as np
import pytest

from core import design as core
from core.advice.progress import progress
from core.advice.stopping import FromCounts
from core.plan import make_plan
from core.planning.curves import error_curve
from service.reproduce.instances import pancancer
from service.reproduce.measure import measure
from tests.reference import ROTTERDAM_NODES
from tests.support import design_of

A = np.array([0.45, 0.15, 0.1, 0.3])
Q = np.array([[0.8, 0.2], [0.4, 0.6], [0.55, 0.45], [0.15, 0.85]])


def ate(p):
    return (
        p.sum(axis=-2)
        * (
            p[..., 3, :] / (p[..., 1, :] + p[..., 3, :])
            - p[..., 2, :] / (p[..., 0, :] + p[..., 2, :])
        )
    ).sum(axis=-1)


def brute_force_errors(allocation, runs=40_000):
    tested = np.array(allocation).astype(int)
    ones = np.random.default_rng(5).binomial(tested, Q[:, 1], (runs, 4)) / tested
    return np.abs(ate(A[:, None] * np.stack([1 - ones, ones], axis=-1)) - ate(A[:, None] * Q))


def plan(design, budget, revealed=None):
    return make_plan(design, core.Tests.of(design, revealed), budget)


@pytest.mark.parametrize("policy", ["nsp", "usp", "owsp"])
def test_tests_needed_is_enough_and_not_much_more(policy):
    design = design_of(A, unlimited=True, guess=Q[None], policy=policy)
    needed = plan(design, 100).policies[policy].tests_needed

    def miss_rate(budget):
        allocation = plan(design, budget).policies[policy].allocation[0]
        return (brute_force_errors(allocation) >= 0.05).mean()

    assert 0.03 < miss_rate(needed) < 0.065 < miss_rate(int(0.7 * needed))


def test_the_cohorts_own_error_sets_the_best_epsilon():
    p = A[:, None] * Q
    cohorts = np.random.default_rng(2).multinomial(1000, p.ravel(), 20_000).reshape(-1, 4, 2)
    floor = np.quantile(np.abs(ate(cohorts / 1000) - ate(p)), 0.95)
    made = plan(design_of(1000 * A, guess=Q[None]), 100)
    assert made.best_epsilon == pytest.approx(floor, rel=0.06)
    assert floor > 0.05
    assert made.policies["owsp"].tests_needed is None
    assert "cohort_too_small" in {notice.code for notice in made.notices}


def test_a_simulated_curve_matches_brute_force():
    design = design_of(A, unlimited=True, guess=Q[None])
    [point] = error_curve(design, "usp", [200], 20_000, seed=0)
    errors = brute_force_errors([50] * 4)
    assert point.mean_absolute_error == pytest.approx(errors.mean(), rel=0.03)
    assert point.monte_carlo_error == pytest.approx(errors.std() / 20_000**0.5, rel=0.05)
    assert point.miss_rate == pytest.approx((errors >= 0.05).mean(), abs=0.015)


def test_adaptive_and_smoothing_beat_owsp_on_the_real_tables():
    def error(**settings):
        return measure(pancancer(), settings, [(300, None)], 100).overall[0]

    owsp = error(policy="owsp")
    assert error(policy="adaptive") < 0.76 * owsp
    assert error(policy="adaptive", estimator="smoothed") < 0.70 * owsp


@pytest.mark.parametrize(
    ("people", "each", "budget", "advice"),
    [
        (10**6, 20, 5000, "go_on"),
        (10**6, 20, 100, "raise_budget"),
        (10**6, 2000, 10_000, "accuracy_reached"),
        (400, 20, 400, "cohort_too_small"),
    ],
)
def test_the_stopping_signal(people, each, budget, advice):
    design = design_of(people * A)
    tests = core.Tests.of(design, each * Q[None])
    found = progress(FromCounts(design, tests), False, 4 * each, budget)
    assert (found.advice, found.left) == (advice, budget - 4 * each)
    assert (found.more_needed == 0) == (advice == "accuracy_reached")
    assert (found.more_needed is None) == (advice == "cohort_too_small")


TCGA = np.array([[7763, 67], [293, 26], [104, 215], [11, 181]], dtype=float)


def advice(table, revealed, epsilon):
    design = design_of(np.sum(table, axis=1), epsilon=epsilon)
    tests = core.Tests.of(design, np.array([revealed], dtype=float))
    return progress(FromCounts(design, tests), False, int(np.sum(revealed)), 10**4).advice


@pytest.mark.parametrize("revealed", [[[0, 0]] * 4, [[48, 0], [29, 2], [2, 0], [2, 17]]])
def test_a_study_that_can_succeed_is_not_told_to_give_up_early(revealed):
    assert advice(TCGA, TCGA, 0.03) == "accuracy_reached"
    assert advice(TCGA, revealed, 0.03) == "go_on"


def test_a_study_whose_interval_cannot_get_there_is_told_to_give_up():
    half = np.r_[(TCGA[:1] / 2).round(), TCGA[1:]]
    assert advice(TCGA, TCGA, 0.021) == advice(TCGA, half, 0.021) == "cohort_too_small"


def test_failed_positivity_ends_a_study_only_if_it_concerns_enough_people():
    assert (
        advice(ROTTERDAM_NODES, (np.array(ROTTERDAM_NODES) / 2).round(), 0.3) == "cohort_too_small"
    )
    rare = np.array([[39_800, 200], [40_000, 0], [39_800, 200], [40_000, 0]])
    assert advice(rare, rare / 10, 0.05) == "accuracy_reached"


def test_results_that_match_the_guess_promise_no_more_than_their_number():
    design = design_of(A, unlimited=True, guess=Q[None])
    found = plan(design, 0, 20 * Q[None]).policies["owsp"].epsilon_at_budget
    assert found == pytest.approx(np.quantile(brute_force_errors([20] * 4), 0.95), rel=0.08)
