"""The stopping signal: whether a study should go on testing."""

import math
from dataclasses import dataclass, replace
from statistics import median
from typing import Literal

from core.design import Design, Tests
from core.estimate import Estimate
from core.intervals import Moves
from core.overlap import find_gap
from core.prediction import Predictor

Advice = Literal["go_on", "accuracy_reached", "raise_budget", "cohort_too_small"]

# Once the cohort's own error is this share of epsilon, the interval may never get narrow enough.
CLOSE = 0.75
ENDINGS = 10


@dataclass(frozen=True)
class Progress:
    spent: int
    at_lab: int
    left: int
    more_needed: int | None
    advice: Advice
    message: str


def accuracy_reached(design: Design, tests: Tests, found: Estimate) -> bool:
    """The whole interval lies within epsilon of the estimate, and can be believed."""
    if found.effects is None or found.effects.ate.standard_error is None:
        return False
    ate = found.effects.ate
    narrow = max(ate.high - ate.estimate, ate.estimate - ate.low) <= design.epsilon
    return narrow and find_gap(design, tests.revealed).share <= design.epsilon


def progress(design: Design, tests: Tests, found: Estimate, spent: int, budget: int) -> Progress:
    """`spent` is the number of reported tests that count against the budget."""
    at_lab = int(tests.at_lab.sum())
    left = max(budget - spent - at_lab, 0)
    return Progress(spent, at_lab, left, *_advise(design, tests, found, spent + at_lab, left))


def _advise(
    design: Design, tests: Tests, found: Estimate, used: int, left: int
) -> tuple[int | None, Advice, str]:
    wanted, at_lab = f"±{design.epsilon:g}", int(tests.at_lab.sum())
    if accuracy_reached(design, tests, found):
        message = f"The estimate is within {wanted}. Stop, and keep the {left:,} tests left."
        if not left:
            message = f"The estimate is within {wanted}. No more tests are needed."
        if found.status == "provisional":
            message += " It is still provisional: read the warnings first."
        return 0, "accuracy_reached", message
    if find_gap(design, tests.revealed).settled_share > design.epsilon:
        return None, "cohort_too_small", f"More tests cannot reach {wanted}: positivity fails."

    # Once every group has spoken, the results decide, not the guess.
    predictor = Predictor(
        design if found.status == "waiting" else replace(design, guess=None), tests
    )
    more, widths = predictor.more_tests(design.policy, left), _final_half_widths(predictor)
    # Giving up is final, so the fewer the results, the clearer the case must be.
    hopeless = min(widths) > design.epsilon * (1 + 2 / math.sqrt(1 + tests.revealed.sum()))
    if hopeless or not (predictor.room or at_lab) or (more is None and design.cohort.unlimited):
        message = f"More tests cannot reach {wanted}: this cohort holds too little information."
        return None, "cohort_too_small", message
    if more is None or median(widths) > design.epsilon:
        step = "Go on by a small wave" if left or at_lab else "Raise the budget a little"
        message = (
            f"{wanted} may be beyond this cohort; only more results can tell. {step} and look "
            "again, or settle for a larger epsilon."
        )
        return None, "go_on" if left or at_lab else "raise_budget", message
    if not at_lab:
        # The interval is a stricter judge than the forecast: if it is still too wide, ask for a
        # tenth more tests rather than for a handful or none.
        more = min(max(more, math.ceil(tests.committed.sum() / 10)), predictor.room)
    if more > left:
        message = (
            f"Reaching {wanted} takes about {more:,} more tests and {left:,} are left: raise the "
            f"budget to about {used + more:,}."
        )
        return more, "raise_budget", message
    if more == 0:
        return 0, "go_on", f"Wait for the {at_lab:,} tests at the lab; they should reach {wanted}."
    return more, "go_on", f"Go on: reaching {wanted} takes about {more:,} more tests."


def _final_half_widths(predictor: Predictor) -> list[float]:
    """How narrow the interval gets with everyone tested, in a few likely worlds."""
    design, tests = predictor.design, predictor.tests
    if predictor.best_epsilon < CLOSE * design.epsilon:
        return [predictor.best_epsilon]
    # Large tables are slow, and their worlds differ less.
    worlds = predictor.worlds.q[: ENDINGS if tests.revealed.size <= 256 else 2]
    widths = []
    for q in worlds:
        ending = tests.revealed + (tests.at_lab + tests.room)[..., None] * q
        moves = Moves(design.cohort, ending, design.delta)
        (low, high), ate = moves.ate_span(), moves.fitted.ate
        widths.append(float(max(high - ate, ate - low)))
    return widths
