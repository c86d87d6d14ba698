"""The plan of a study by person."""

import math
from dataclasses import replace

import numpy as np

from core.bounds import Bounds
from core.cells import tabulate
from core.inference.analysis import Analysis
from core.notices import Notice
from core.plan import Plan, make_plan, with_forecasts
from core.planning import plan_notices
from core.planning.posterior import SEED
from core.policies import SHARES
from core.steering import waves
from core.steering.prospects import Prospects

_NO_BOUNDS = Notice("bounds_missing.by_person")


def plan(analysis: Analysis, budget: int, used: int, predict: bool) -> Plan:
    design, tests, people = analysis.design, analysis.tests, analysis.people
    by_counts = make_plan(design, tests, budget, predict=False)
    policies = {name: replace(p, bounds=Bounds()) for name, p in by_counts.policies.items()}
    score = waves.scores(analysis)
    drawn, _ = waves.adaptive(analysis, score, budget, np.random.default_rng(SEED))
    policies["adaptive"] = replace(
        policies["adaptive"],
        shares=people.by_cell(score / score.sum()),
        allocation=tabulate(people.cell[drawn], people.strata),
    )
    # A model needs no results in each cell of a table, and adaptive finds the cases itself.
    moot = {"not_predicted", "bounds_missing", "too_many_levels"}
    moot |= {"cases_untested"} if design.policy == "adaptive" else set()
    moot |= set() if people.outcome.is_risk else {"loose_target", "cases_untested"}
    moot |= {"loose_target"} if analysis.question.is_about_z else set()
    moot |= analysis.moot
    notices = [notice for notice in by_counts.notices if notice.code not in moot]
    made = Plan(policies, Bounds(), by_counts.assumption, notices)
    if not predict:
        return replace(made, notices=[*notices, plan_notices.NOT_PREDICTED, _NO_BOUNDS])
    prospects = Prospects(analysis)
    forecaster, outlook = prospects.forecaster, prospects.outlook(budget)
    if prospects.reached:
        outlook = replace(outlook, more=0, hopeless=False)
    forecasts = {policy: forecaster.forecast(policy, budget) for policy in SHARES}
    made = with_forecasts(made, design.pooled, tests.pooled, forecasts, outlook, used, budget)
    if design.proxy and analysis.fitted is None:
        question = replace(analysis.question, design=replace(design, proxy=None))
        without = Prospects(type(analysis)(question, analysis.sample)).outlook(budget).more
        made = replace(made, budget_without_proxy=None if without is None else used + without)
    return replace(
        made,
        assumption=made.assumption if analysis.fitted is None else "results",
        best_epsilon=forecaster.best_epsilon if math.isfinite(forecaster.best_epsilon) else None,
        notices=[*made.notices, _NO_BOUNDS],
    )
