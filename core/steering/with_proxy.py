"""A plan from counts for a study whose roster will have a proxy, and so be analysed by person."""

import math
from dataclasses import replace

import numpy as np

from core.advice import figures
from core.advice.decision import Position
from core.advice.stopping import look_ahead
from core.design import Design, Tests
from core.inference.question import Question
from core.plan import Plan, make_plan, pilot_size, with_forecasts
from core.planning import plan_notices
from core.policies import SHARES
from core.steering.forecast import Forecaster
from core.steering.proxy import UNLIMITED, stand_ins
from core.variables.levels import Levels


def is_credited(design: Design, tests: Tests) -> bool:
    """Once testing has begun without a roster, no proxy can be added."""
    return design.proxy is not None and not (tests.committed + tests.failed).any()


def forecaster(design: Design) -> Forecaster:
    if (cohort := design.cohort).unlimited:
        cohort = replace(cohort, sizes=np.ceil(cohort.sizes * UNLIMITED), unlimited=False)
    design, people = replace(design, cohort=cohort, adjustment="regression"), stand_ins(cohort)
    question = Question(people, Levels(design.names.levels), design)
    return Forecaster(question, Tests.of(design), np.zeros(len(people)), None)


def plan(design: Design, tests: Tests, budget: int, beta: float | None) -> Plan:
    made, ahead = make_plan(design, tests, budget, beta, predict=False), forecaster(design)
    notices = [each for each in made.notices if each != plan_notices.NOT_PREDICTED]
    made = replace(
        made,
        notices=notices,
        best_epsilon=ahead.best_epsilon if math.isfinite(ahead.best_epsilon) else None,
        budget_without_proxy=look_ahead(design, tests, budget).more,
    )
    forecasts = {policy: ahead.forecast(policy, budget) for policy in SHARES}
    return with_forecasts(made, design, tests, forecasts, ahead.outlook(budget), 0, budget)


def progress(design: Design, budget: int) -> figures.Progress:
    outlook, position = forecaster(design).outlook(budget), Position(0, 0, budget, False)
    pilot = pilot_size(design, outlook)
    return figures.ongoing(position, outlook, design.aim, design.assurance, pilot)
