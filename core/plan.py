"""A plan: the budget to ask for, and every policy's allocation, forecast and bounds."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from core import plan_notices
from core.advice import Outlook
from core.backdoor import unadjusted_risks
from core.bounds import Bounds, deconfounded_only_bounds, policy_bounds
from core.design import Design, Policy, Tests
from core.diagnostics import TESTS_PER_CELL, empty_arm_notices, guess_notices
from core.overlap import FEW_RESULTS
from core.policies import SHARES, allocate
from core.prediction import Forecast, Predictor
from core.simulation import LARGE_TABLE
from core.stopping import look_ahead
from core.tables import Floats, Notice
from core.targets import loose_target_notices

Assumption = Literal["guess", "results", "flat_prior"]

USUAL_PILOT = 100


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
    bounds_alone: Bounds
    assumption: Assumption
    notices: list[Notice]
    budget_needed: int | None = None
    pilot: int | None = None
    best_epsilon: float | None = None
    tests_alone: int | None = None


def make_plan(
    design: Design,
    tests: Tests,
    budget: int,
    beta: float | None = None,
    predict: bool = True,
    used: int | None = None,
) -> Plan:
    """Plan `budget` further tests. The figures needed count earlier tests too.

    `used` is how many of those count against the budget, if not all do.
    """
    beta = min(0.1, 1 / (2 * design.levels)) if beta is None else beta
    one_stratum = len(design.cohort.sizes) == 1
    predictor = Predictor(design, tests) if predict else None
    compare = tests.revealed.size <= LARGE_TABLE
    earlier = int(tests.committed.sum() + tests.failed.sum())
    policies, forecasts = {}, {}
    for policy, share_rule in SHARES.items():
        shares = share_rule(design, tests.revealed)
        forecast = Forecast(None, None)
        if predictor and (compare or policy == design.policy):
            forecast = forecasts[policy] = predictor.forecast(policy, budget)
        bounded = one_stratum and policy != "adaptive"
        policies[policy] = PolicyPlan(
            shares,
            allocate(replace(design, policy=policy), tests, budget, shares),
            None if forecast.more_tests is None else earlier + forecast.more_tests,
            forecast.epsilon_at_budget,
            policy_bounds(design, shares, beta) if bounded else Bounds(),
        )
    notices = [
        *plan_notices.budget_notices(design, tests, budget),
        *plan_notices.spread_notices(design, tests, policies[design.policy].allocation),
        *empty_arm_notices(design),
        *guess_notices(design, tests.revealed),
        *loose_target_notices(design.aim, unadjusted_risks(design.cohort.shares)),
    ]
    alone = deconfounded_only_bounds(design, beta) if one_stratum else Bounds()
    plan = Plan(policies, alone, _assumption(design, tests), notices)
    if predictor is None:
        notices += [plan_notices.NOT_PREDICTED, plan_notices.bounds_notice(design)]
        return plan

    outlook, used = look_ahead(design, tests, budget), earlier if used is None else used
    notices += [
        *plan_notices.reach_notices(
            design.aim, outlook, forecasts[design.policy].more_tests, used, budget
        ),
        *plan_notices.simulation_notices(predictor, forecasts),
        plan_notices.bounds_notice(design),
    ]
    return replace(
        plan,
        budget_needed=None if outlook.more is None else used + outlook.more,
        pilot=None if tests.revealed.any() else pilot_size(design, outlook),
        best_epsilon=predictor.best_epsilon if np.isfinite(predictor.best_epsilon) else None,
        tests_alone=predictor.tests_alone() if compare else None,
    )


def pilot_size(design: Design, outlook: Outlook) -> int:
    """Enough to see the levels in each group, and a small part of what the study may need."""
    groups = int((design.cohort.sizes > 0).sum())
    size = max(USUAL_PILOT, TESTS_PER_CELL * groups * design.levels)
    if outlook.more is not None:
        size = min(size, max(outlook.more // 4, FEW_RESULTS * groups), outlook.more)
    return min(size, outlook.room)


def _assumption(design: Design, tests: Tests) -> Assumption:
    if design.guess is not None:
        return "guess"
    return "results" if tests.revealed.any() else "flat_prior"
