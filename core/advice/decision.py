"""Deciding what a study should do next."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

Advice = Literal[
    "go_on", "accuracy_reached", "raise_budget", "cohort_too_small", "further_analysis"
]

# Of the interval's width. A convention.
LITTLE = 0.05


@dataclass(frozen=True)
class Outlook:
    """How simulated studies go on from here. The chances are of being told to stop.

    `more` is the tests, beyond those at the lab, that give the chance `assurance`; None if testing
    all the `room` does not. Where `more` fits the budget, `with_left` is only a lower bound.
    Testing all of the room would make the interval `narrower` by that share, once results can tell.
    """

    more: int | None
    with_left: float
    with_everyone: float
    room: int
    hopeless: bool
    narrower: float | None = None

    @property
    def buys_little(self) -> bool:
        return self.narrower is not None and self.narrower < LITTLE


@dataclass(frozen=True)
class Position:
    """`spent` is the number of reported tests that count against the budget."""

    spent: int
    at_lab: int
    budget: int
    has_results: bool

    @property
    def used(self) -> int:
        return self.spent + self.at_lab

    @property
    def left(self) -> int:
        return max(self.budget - self.used, 0)


class Case(Enum):
    REACHED = auto()
    REACHED_PROVISIONALLY = auto()
    NO_OVERLAP = auto()
    NO_SAMPLES = auto()
    HOPELESS = auto()
    EXHAUSTED = auto()
    UNLIKELY = auto()
    FIRST_WAVE = auto()
    AT_LAB = auto()
    COVERED = auto()
    WORTH_TRYING = auto()
    DOUBTFUL = auto()
    SHORT = auto()
    LAST_CHANCE = auto()
    UNDRAWN = auto()
    UNDRAWN_AT_LAB = auto()
    UNDRAWN_SHORT = auto()
    NEWCOMERS = auto()
    NEWCOMERS_AT_LAB = auto()
    NEWCOMERS_SHORT = auto()


ADVICE: dict[Case, Advice] = {
    **dict.fromkeys(Case, "go_on"),
    Case.REACHED: "accuracy_reached",
    Case.REACHED_PROVISIONALLY: "accuracy_reached",
    Case.NO_OVERLAP: "cohort_too_small",
    Case.NO_SAMPLES: "cohort_too_small",
    Case.HOPELESS: "cohort_too_small",
    Case.EXHAUSTED: "cohort_too_small",
    Case.UNLIKELY: "cohort_too_small",
    Case.SHORT: "raise_budget",
    Case.LAST_CHANCE: "raise_budget",
    Case.UNDRAWN_SHORT: "raise_budget",
    Case.NEWCOMERS_SHORT: "raise_budget",
}


def decide(position: Position, outlook: Outlook, assurance: float) -> tuple[Case, int | None]:
    """The case, and the tests to order, for a study that has not yet reached its target.

    A budget planned for this assurance often looks short after a wave, and then proves enough.
    So more is asked for only once it is as sure that the rest will not do.
    """
    more, left, at_lab = outlook.more, position.left, position.at_lab
    affordable = None if more is None else min(more, left)
    if not position.has_results and (at_lab or (left and outlook.room)):
        return Case.AT_LAB if at_lab else Case.FIRST_WAVE, affordable
    if outlook.hopeless or not (outlook.room or at_lab):
        return Case.HOPELESS, None
    if more is None:
        return _unassured(position, outlook, 1 - assurance)
    if more <= left:
        return Case.COVERED if more else Case.AT_LAB, more
    if (left or at_lab) and outlook.with_left >= 1 - assurance:
        return Case.WORTH_TRYING, left
    return Case.SHORT, more


def _unassured(
    position: Position, outlook: Outlook, worth_trying: float
) -> tuple[Case, int | None]:
    """No number of tests is sure enough. Once results can tell, the budget is kept unless it has a
    probability `worth_trying` of reaching the target."""
    if position.at_lab or (position.left and outlook.narrower is None):
        return Case.DOUBTFUL, None
    if outlook.buys_little:
        return Case.EXHAUSTED, None
    if outlook.narrower is not None and outlook.with_everyone < worth_trying:
        return Case.UNLIKELY, None
    if position.left and outlook.with_left >= worth_trying:
        return Case.DOUBTFUL, None
    return Case.LAST_CHANCE, outlook.room
