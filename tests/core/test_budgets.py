"""Plans, advice and intervals tell one story."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core import design as core
from core.advice.decision import ADVICE, Outlook, Position, decide
from core.advice.progress import progress
from core.advice.stopping import FromCounts, look_ahead
from core.advice.targets import Target
from core.diagnostics.results import guess_notices
from core.estimate import estimate
from core.plan import make_plan
from core.planning.ladder import Ladder
from core.planning.prediction import Predictor
from core.planning.scenario import scenario_q
from core.policies import allocate
from tests.support import design_of

RARE = np.array([[7920, 80], [1470, 30], [388, 12], [94, 6]], dtype=float)
TCGA = np.array([[7763, 67], [293, 26], [104, 215], [11, 181]], dtype=float)
README = TCGA.sum(axis=1)


def knowing(table, **options):
    sizes = table.sum(axis=1)
    return design_of(sizes, guess=(table / sizes[:, None])[None], **options)


def plan(design, budget=400):
    return make_plan(design, core.Tests.of(design), budget)


def codes(made):
    return {notice.code for notice in made.notices}


def share_shown(design, budget, studies=300):
    """Each study is judged by the interval that it reports, not by the stopping code."""
    rng, shown = np.random.default_rng(8), 0
    order = allocate(design, core.Tests.of(design), budget).astype(int)
    for _ in range(studies):
        tests = core.Tests.of(design, rng.multinomial(order, design.guess).astype(float))
        effects = estimate(design, tests).effects
        if design.aim.kind == "ratio":
            found = effects.risk_ratio
            reach = max(found.high / found.estimate, found.estimate / found.low)
        else:
            found = effects.ate
            reach = max(found.high - found.estimate, found.estimate - found.low)
        shown += reach <= design.aim.value
    return shown / studies


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        knowing(RARE, epsilon=0.02),
        knowing(TCGA, epsilon=0.04),
        knowing(TCGA, target=Target("ratio", 1.5)),
        knowing(TCGA, epsilon=0.04, assurance=0.95),
    ],
)
def test_budget_needed_is_enough_and_not_much_more(design):
    needed = plan(design).budget_needed
    # One more test in a small group can lift the share by several points at once.
    assert -0.06 < share_shown(design, needed) - design.assurance < 0.11
    assert share_shown(design, int(0.6 * needed)) < design.assurance - 0.05
    assert share_shown(design, 2 * needed) > design.assurance


def test_where_every_other_test_failed_twice_as_many_more_are_needed():
    design = knowing(TCGA, epsilon=0.04)
    sound = core.Tests.of(design, np.round(25 * design.guess))
    failing = replace(sound, failed=sound.committed)
    more = look_ahead(design, sound, 0).more
    assert look_ahead(design, failing, 0).more == 2 * more > 0
    assert look_ahead(design, failing, more).with_left < design.assurance


def test_any_cohort_reaches_the_full_cohort_target():
    table = np.array([[9, 3], [2, 0], [4, 4], [0, 1]], dtype=float)
    design = design_of(table.sum(axis=1), target=Target("full_cohort", 1.001))
    assert plan(design).budget_needed <= 23
    tests = core.Tests.of(design, table[None])
    assert progress(FromCounts(design, tests), False, 23, 23).advice == "accuracy_reached"


def test_the_full_cohort_target_stops_near_that_multiple_of_the_final_width():
    def width(design, revealed):
        ate = estimate(design, core.Tests.of(design, revealed)).effects.ate
        return ate.high - ate.low

    design = knowing(TCGA, target=Target("full_cohort", 1.2), policy="usp")
    order = allocate(design, core.Tests.of(design), plan(design).budget_needed)
    ratio = width(design, order[..., None] * design.guess) / width(design, TCGA[None])
    assert 1.1 < ratio < 1.2


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["owsp", "adaptive"]), st.booleans())
def test_neither_figure_rises_with_epsilon_or_depends_on_the_budget(seed, policy, knows):
    rng = np.random.default_rng(seed)
    table = np.ceil(rng.dirichlet(np.full(8, 0.7)) * 10 ** rng.uniform(3, 6)).reshape(4, 2)
    design = knowing(table, policy=policy) if knows else design_of(table.sum(1), policy=policy)
    figures = []
    for epsilon in rng.uniform(0.03, 0.08) * np.array([1, 1, 1.02, 1.3]):
        chosen, budget = replace(design, epsilon=epsilon), int(rng.integers(10, 5000))
        start = core.Tests.of(chosen)
        close = Predictor(chosen, start).forecast(policy, budget).more_tests
        shown = look_ahead(chosen, start, budget).more
        figures.append([math.inf if each is None else each for each in (close, shown)])
    assert figures[0] == figures[1]
    assert all(
        list(column) == sorted(column, reverse=True) for column in zip(*figures, strict=True)
    )


def test_the_figures_hold_still_where_the_accuracy_is_nearly_flat():
    design = design_of([2300, 1150, 290, 280], epsilon=0.03)
    assert len({plan(design, n).policies["owsp"].tests_needed for n in (100, 1000, 4000)}) == 1
    tight, loose = (plan(design_of(README, epsilon=epsilon)) for epsilon in (0.054, 0.055))
    assert tight.policies["owsp"].tests_needed >= loose.policies["owsp"].tests_needed
    assert tight.budget_needed >= loose.budget_needed


def test_a_ladder_finds_the_normal_laws_answer_past_a_lucky_dip():
    def reach(size):
        return 0.0 if 20 < size < 100 else math.sqrt(0.01**2 + 1 / max(size, 0.1))

    ladder = Ladder(reach, 0, 10**12, 4)
    assert ladder.needed(0.03) in (1250, 1251)
    assert ladder.at(1250) == pytest.approx(0.03)
    assert ladder.needed(0.01) is None


def test_the_prior_holds_confounding_over_many_strata_and_levels():
    """Half of the levels have odds ratios of 3 with treatment and with the outcome."""
    design = design_of([[440, 270, 148, 142]] * 30, levels=30)
    needed = plan(design).policies["owsp"].tests_needed
    halves = scenario_q(design.cohort.shares, 0.5, 3, 3)
    q, rng = np.repeat(halves, 15, axis=-1) / 15, np.random.default_rng(0)
    p = design.cohort.shares[..., None] * q
    truth = (p.sum(1) * (p[:, 3] / (p[:, 1] + p[:, 3]) - p[:, 2] / (p[:, 0] + p[:, 2]))).sum()

    def misses(budget):
        order = allocate(design, core.Tests.of(design), budget).astype(int)
        studies = (core.Tests.of(design, 1.0 * rng.multinomial(order, q)) for _ in range(20))
        return sum(abs(estimate(design, s).effects.ate.estimate - truth) >= 0.05 for s in studies)

    assert misses(126) > 15
    assert misses(needed) <= 1


def test_a_scenario_has_the_prevalence_and_odds_ratios_asked_for():
    a = np.array([[0.3, 0.1, 0.05, 0.05], [0.1, 0.1, 0.1, 0.2]])
    q = scenario_q(a, 0.02, 3, 0.5)
    odds = q[..., 1] / q[..., 0]
    assert (a * q[..., 1]).sum() == pytest.approx(0.02)
    np.testing.assert_allclose(odds / odds[0, 0], [[1, 3, 0.5, 1.5]] * 2)


def test_with_nothing_known_a_cohort_is_too_small_only_for_nearly_any_q():
    uncertain = plan(design_of([502, 443, 230, 139]))
    assert ("cohort_too_small" in codes(uncertain), uncertain.pilot) == (False, 100)
    assert "reach_uncertain" in codes(uncertain)
    assert "cohort_too_small" in codes(plan(design_of([502, 443, 230, 139], epsilon=0.02)))


def test_a_loose_target_and_untested_cases_are_named_with_their_cure():
    sizes = [49950, 49900, 50, 100]
    assert {"loose_target", "cases_untested"} <= codes(plan(design_of(sizes)))
    cured = design_of(sizes, target=Target("ratio", 1.6), policy="adaptive")
    assert not {"loose_target", "cases_untested"} & codes(plan(cured))
    assert not {"loose_target", "cases_untested"} & codes(plan(design_of(README)))


def test_a_budget_is_too_small_just_below_the_one_needed():
    design = knowing(TCGA, epsilon=0.04)
    needed = plan(design).budget_needed
    assert "budget_too_small" in codes(plan(design, needed - 1)) - codes(plan(design, needed))


def test_a_guess_is_doubted_if_results_contradict_it_or_it_lacks_overlap():
    design, one_armed = knowing(TCGA), knowing(TCGA * [[1, 0], [1, 1], [1, 0], [1, 1]])
    expected = np.round(100 * design.guess)
    assert not list(guess_notices(design, expected))
    assert [n.code for n in guess_notices(design, expected[..., ::-1])] == ["guess_contradicted"]
    assert [n.code for n in guess_notices(one_armed, 0 * expected)] == ["positivity"]


def test_adaptive_waves_go_to_the_arm_that_a_ratio_rests_on():
    """The untreated arm's risk is far the smaller, so its errors weigh more in a ratio."""
    revealed = np.array([[[30, 10], [20, 20], [15, 25], [10, 30]]], dtype=float)
    untreated = []
    for target in (None, Target("ratio", 1.2)):
        design = design_of([9000, 4000, 1000, 6000], policy="adaptive", target=target)
        wave = allocate(design, core.Tests.of(design, revealed), 1000)[0]
        untreated.append(wave[0] + wave[2])
    assert untreated[1] > 1.1 * untreated[0]


@pytest.mark.parametrize(
    ("position", "outlook", "advice", "more"),
    [
        ((0, 0, 50, False), (900, 0.0, 1.0, 5000, False), "go_on", 50),
        ((0, 50, 50, False), (None, 0.0, 0.0, 5000, True), "go_on", None),
        ((0, 0, 0, False), (900, 0.0, 1.0, 5000, False), "raise_budget", 900),
        ((100, 0, 400, True), (250, 0.8, 1.0, 5000, False), "go_on", 250),
        ((100, 0, 400, True), (500, 0.5, 1.0, 5000, False), "go_on", 300),
        ((100, 0, 400, True), (900, 0.1, 1.0, 5000, False), "raise_budget", 900),
        ((100, 0, 400, True), (None, 0.1, 0.4, 5000, False), "go_on", None),
        ((400, 0, 400, True), (None, 0.0, 0.4, 5000, False), "raise_budget", 5000),
        ((100, 0, 400, True), (None, 0.0, 0.0, 5000, True), "cohort_too_small", None),
    ],
)
def test_what_is_advised(position, outlook, advice, more):
    case, found = decide(Position(*position), Outlook(*outlook), 0.8)
    assert (ADVICE[case], found) == (advice, more)
