"""A plan: every policy's allocation, forecast and bounds, side by side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from core.bounds import Bounds, deconfounded_only_bounds, policy_bounds
from core.design import Design, Policy, Tests
from core.diagnostics import empty_arm_notices, guess_notices
from core.policies import SHARES, allocate
from core.prediction import FEWEST_RUNS, MOST_TESTS, MOST_WORK, NEAR_FLOOR, Forecast, Predictor
from core.tables import Floats, Notice

Assumption = Literal["guess", "results", "flat_prior"]

# Below this many tests a cell, levels are routinely missed in one arm.
TESTS_PER_CELL = 5


@dataclass(frozen=True)
class PolicyPlan:
    shares: Floats
    allocation: Floats
    tests_needed: int | None
    epsilon_at_budget: float | None
    bounds: Bounds


@dataclass(frozen=True)
class Plan:
    policies: dict[Policy, PolicyPlan]
    best_epsilon: float | None
    tests_alone: int | None
    bounds_alone: Bounds
    assumption: Assumption
    notices: list[Notice]


def make_plan(
    design: Design, tests: Tests, budget: int, beta: float | None = None, predict: bool = True
) -> Plan:
    """Plan `budget` further tests. `tests_needed` counts earlier tests too."""
    beta = min(0.1, 1 / (2 * design.levels)) if beta is None else beta
    one_stratum = len(design.cohort.sizes) == 1
    predictor = Predictor(design, tests) if predict else None
    compare = tests.revealed.size * FEWEST_RUNS <= MOST_WORK
    earlier = int(tests.committed.sum() + tests.failed.sum())
    policies = {}
    for policy, share_rule in SHARES.items():
        shares = share_rule(design, tests.revealed)
        forecast = Forecast(None, None)
        if predictor and (compare or policy == design.policy):
            forecast = predictor.forecast(policy, budget)
        bounded = one_stratum and policy != "adaptive"
        policies[policy] = PolicyPlan(
            shares,
            allocate(replace(design, policy=policy), tests, budget, shares),
            None if forecast.more_tests is None else earlier + forecast.more_tests,
            forecast.epsilon_at_budget,
            policy_bounds(design, shares, beta) if bounded else Bounds(),
        )
    chosen = policies[design.policy]
    notices = [
        *budget_notices(design, tests, budget),
        *_size_notices(design, earlier + int(chosen.allocation.sum())),
        *empty_arm_notices(design),
        *guess_notices(design, tests.revealed),
        *_forecast_notices(design, predictor, policies, earlier + budget, compare),
        _bounds_notice(design),
    ]
    best = predictor.best_epsilon if predictor else None
    return Plan(
        policies,
        best if best is not None and np.isfinite(best) else None,
        predictor.tests_alone() if predictor and compare else None,
        deconfounded_only_bounds(design, beta) if one_stratum else Bounds(),
        _assumption(design, tests),
        notices,
    )


def _assumption(design: Design, tests: Tests) -> Assumption:
    if design.guess is not None:
        return "guess"
    return "results" if tests.revealed.any() else "flat_prior"


def budget_notices(design: Design, tests: Tests, size: int) -> Iterator[Notice]:
    """What to say when `size` tests are more than there are people, or too few to go round."""
    room = int(tests.room.sum())
    if size > room:
        yield Notice(
            "budget_above_cohort",
            f"Only {room:,} people are left to test, fewer than the {size:,} tests asked for, so "
            "all of them are tested.",
        )
    lacking = np.minimum(np.maximum(design.min_per_group - tests.committed, 0), tests.room).sum()
    if size < lacking:
        yield Notice(
            "budget_below_minimum",
            f"Giving each group {design.min_per_group} tests takes {int(lacking):,}, so the "
            f"{size:,} are spread as far as they go. An estimate needs a result from every group.",
        )


def _size_notices(design: Design, tests: int) -> Iterator[Notice]:
    cells = design.cohort.sizes.size * design.levels
    if cells > 8 and tests < TESTS_PER_CELL * cells:
        yield Notice(
            "too_many_levels",
            f"{tests:,} tests are thin for {design.levels} levels in {design.cohort.sizes.size:,} "
            "groups: levels will be missed in one arm, and the estimate will stay confounded. "
            f"Merge levels or strata, or plan {TESTS_PER_CELL * cells:,} tests or more.",
        )


def _forecast_notices(
    design: Design,
    predictor: Predictor | None,
    policies: dict[Policy, PolicyPlan],
    budget: int,
    compare: bool,
) -> Iterator[Notice]:
    if predictor is None:
        yield Notice("not_predicted", "predict is false, so the simulated figures are null.")
        return
    chosen = policies[design.policy]
    if chosen.tests_needed is None:
        yield _out_of_reach(design)
    elif chosen.tests_needed > budget:
        yield Notice(
            "budget_too_small",
            f"Reaching epsilon = {design.epsilon:g} takes about {chosen.tests_needed:,} tests; "
            f"the budget allows {budget:,}.",
        )
    if NEAR_FLOOR < predictor.best_epsilon / design.epsilon < 1:
        yield Notice(
            "near_cohort_limit",
            "epsilon is barely above best_epsilon, where more tests hardly help, so tests_needed "
            "is only a rough guide. A slightly larger epsilon needs far fewer tests.",
        )
    simulated = policies if compare else {design.policy: chosen}
    if unserved := [name for name, plan in simulated.items() if plan.epsilon_at_budget is None]:
        yield Notice(
            "group_untested",
            f"epsilon_at_budget is null for {', '.join(unserved)}: a group gets no test, so there "
            "would be no estimate. Raise the budget or min_per_group.",
        )
    if not compare:
        yield Notice(
            "not_compared",
            "With this many strata and levels only the chosen policy is simulated; the others' "
            "figures are null. Choose another policy to see its own.",
        )
    if predictor.rough:
        yield Notice(
            "rough_prediction",
            f"{predictor.runs:,} simulated studies are few for delta = {design.delta:g}, so the "
            "predicted figures are rough. Leave a margin of a third or so.",
        )


def _out_of_reach(design: Design) -> Notice:
    cause = "No number of tests in this cohort reaches"
    cure = "Ask for an epsilon above best_epsilon, or enlarge the cohort."
    if design.cohort.unlimited:
        cause, cure = f"Not even {MOST_TESTS:,} tests reach", "Ask for a larger epsilon."
    elif design.guess is None:
        cure += " This averages over what is unknown of q, so more results may change it."
    message = f"{cause} epsilon = {design.epsilon:g}, so tests_needed is null. {cure}"
    return Notice("cohort_too_small", message)


def _bounds_notice(design: Design) -> Notice:
    if len(design.cohort.sizes) > 1:
        reason = "The paper's bounds do not cover covariate strata, so all are null."
    elif design.guess is None:
        reason = "The bounds upper and finite need q, and the paper has none for adaptive."
    else:
        reason = (
            "The paper has no bounds for adaptive. upper is null where an arm lacks a level, and "
            "finite where the cohort is unlimited or too small for the theorem."
        )
    return Notice("bounds_missing", f"{reason} Plan with tests_needed, not with the bounds.")
