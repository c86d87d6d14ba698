"""The stopping signal: whether a study should go on testing."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from core.design import Design, Tests
from core.estimate import Estimate
from core.prediction import Predictor

Advice = Literal["go_on", "accuracy_reached", "raise_budget", "cohort_too_small"]

# Doubts under which a narrow interval is no reason to stop.
_BLOCKING = frozenset({"single_result", "positivity"})


@dataclass(frozen=True)
class Progress:
    spent: int
    at_lab: int
    left: int
    more_needed: int | None
    advice: Advice
    message: str


def accuracy_reached(design: Design, found: Estimate) -> bool:
    """The whole interval lies within epsilon of the estimate."""
    if found.effects is None or any(notice.code in _BLOCKING for notice in found.notices):
        return False
    ate = found.effects.ate
    return max(ate.high - ate.estimate, ate.estimate - ate.low) <= design.epsilon


def progress(design: Design, tests: Tests, found: Estimate, spent: int, budget: int) -> Progress:
    """`spent` is the number of reported tests that count against the budget."""
    at_lab = int(tests.at_lab.sum())
    left = max(budget - spent - at_lab, 0)
    wanted = f"±{design.epsilon:g}"
    if accuracy_reached(design, found):
        message = f"The estimate is within {wanted}. Stop, and keep the {left:,} tests left."
        return Progress(spent, at_lab, left, 0, "accuracy_reached", message)

    more = _more_needed(design, tests, found, left)
    advice: Advice
    if more is None:
        advice = "cohort_too_small"
        message = f"More tests cannot reach {wanted}: this cohort holds too little information."
    elif more > left:
        advice = "raise_budget"
        message = (
            f"Reaching {wanted} takes about {more:,} more tests and {left:,} are left: raise the "
            f"budget to about {spent + at_lab + more:,}."
        )
    elif more == 0:
        advice = "go_on"
        message = f"Wait for the {at_lab:,} tests at the lab; they should reach {wanted}."
    else:
        advice = "go_on"
        message = f"Go on: reaching {wanted} takes about {more:,} more tests."
    return Progress(spent, at_lab, left, more, advice, message)


def _more_needed(design: Design, tests: Tests, found: Estimate, left: int) -> int | None:
    if any(notice.code == "positivity" for notice in found.notices):
        return None
    # Once every group has spoken, the results decide, not the guess.
    known = design if found.status == "waiting" else replace(design, guess=None)
    predictor = Predictor(known, tests)
    more = predictor.more_tests(design.policy, left)
    if more is None or tests.at_lab.any():
        return more
    # The interval is a stricter judge than the forecast: if it is still too wide, ask for a
    # tenth more tests rather than for a handful or none.
    return min(max(more, math.ceil(tests.committed.sum() / 10)), predictor.room) or None
