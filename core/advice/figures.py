"""A study's progress: the decision of `decision`, with its figures."""

from dataclasses import dataclass

import numpy as np

from core.advice.decision import ADVICE, Advice, Case, Outlook, Position, decide
from core.advice.targets import Target
from core.advice.undrawn import Shortfall
from core.notices import Difference, Fact, Group, Listing, Notice, count_in, groups
from core.tables import Floats, Names


@dataclass(frozen=True)
class Progress:
    spent: int
    at_lab: int
    left: int
    budget_needed: int | None
    more_needed: int | None
    next_wave: int
    advice: Advice
    message: Notice


def reached(position: Position, target: Target, provisional: bool) -> Progress:
    case = Case.REACHED_PROVISIONALLY if provisional else Case.REACHED
    facts: dict[str, Fact] = {"target": target, "left": position.left or None}
    return _progress(position, case, position.used, 0, facts)


def blocked(position: Position, case: Case, target: Target) -> Progress:
    return _progress(position, case, None, None, {"target": target})


def undrawn(
    position: Position, short: Shortfall, names: Names, wave: int, own: Floats | None
) -> Progress:
    """`own` is the wave to place by hand, where the policy's would not do."""
    difference = None if short.difference is None else Difference(short.difference)
    why = Notice("undrawn.why", groups=groups(names, short.groups), difference=difference)
    case = Case.UNDRAWN if wave else Case.UNDRAWN_AT_LAB if position.at_lab else Case.UNDRAWN_SHORT
    needed, placing = position.used + short.more, None
    if own is not None:
        parts = [count_in(own[x, h], Group(int(h), names.stratum(x))) for x, h in np.argwhere(own)]
        placing = Notice("undrawn.placing", by_stratum=bool(names.strata), parts=Listing(parts, 12))
    facts: dict[str, Fact] = {"why": why, "wave": wave, "total": needed, "placing": placing}
    more = short.more if case == Case.UNDRAWN_SHORT else min(short.more, position.left)
    return _progress(position, case, needed, more, facts, wave)


def for_newcomers(position: Position, people: int, owed: int) -> Progress:
    """So many `people` have had no chance of a result, and `owed` tests would even that out."""
    wave = min(owed, position.left)
    case = Case.NEWCOMERS if wave else Case.NEWCOMERS_SHORT if owed else Case.NEWCOMERS_AT_LAB
    facts: dict[str, Fact] = {"people": people, "wave": wave, "total": position.used + owed}
    return _progress(position, case, position.used + owed, wave or owed, facts, wave)


def for_further_question(spent: int, at_lab: int, budget: int) -> Progress:
    """The study's spending, and no advice: waves serve its own question."""
    left, message = Position(spent, at_lab, budget, True).left, Notice("advice.further_analysis")
    return Progress(spent, at_lab, left, None, None, 0, "further_analysis", message)


def ongoing(
    position: Position, outlook: Outlook, target: Target, assurance: float, pilot: int
) -> Progress:
    case, more = decide(position, outlook, assurance)
    needed = None if outlook.more is None else position.used + outlook.more
    little = outlook.narrower if outlook.buys_little else None
    plan = Notice("plan.budget", target=target, needed=needed, assurance=assurance, little=little)
    if needed is None:
        plan = Notice("plan.unlikely", target=target, with_everyone=outlook.with_everyone)
    facts: dict[str, Fact] = {
        "target": target,
        "plan": plan,
        "more": more,
        "total": position.used + (more or 0),
        "left": position.left,
        "pilot": min(pilot, position.left),
        "with_left": outlook.with_left,
        "with_everyone": outlook.with_everyone,
        "narrower": outlook.narrower,
    }
    # Looking after each quarter of the budget lets a study stop early, and adaptive waves learn.
    usual = pilot if case == Case.FIRST_WAVE else max(pilot, (needed or 0) // 4)
    goes_on = ADVICE[case] == "go_on" and case != Case.AT_LAB
    wave = min(usual, more or usual, position.left, outlook.room) if goes_on else 0
    return _progress(position, case, needed, more, facts, wave)


def _progress(
    position: Position,
    case: Case,
    needed: int | None,
    more: int | None,
    facts: dict[str, Fact],
    wave: int = 0,
) -> Progress:
    message = Notice(f"advice.{case.name.lower()}", at_lab=position.at_lab, **facts)
    spending = position.spent, position.at_lab, position.left
    return Progress(*spending, needed, more, wave, ADVICE[case], message)
