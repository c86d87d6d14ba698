"""When to stop, and what to do until then. The rule is the same from counts and by person."""

from dataclasses import replace
from typing import Protocol

from core.advice import figures, undrawn
from core.advice.decision import Case, Outlook, Position
from core.advice.figures import Progress
from core.design import Design, Tests
from core.notices import Notice
from core.plan import USUAL_PILOT, pilot_size
from core.policies import allocate
from core.tables import Floats


class Evidence(Protocol):
    """What an analysis knows of a study's prospects."""

    @property
    def design(self) -> Design: ...

    @property
    def tests(self) -> Tests: ...

    @property
    def pools_strata(self) -> bool:
        """Whether one stratum's results can stand in for another's."""

    @property
    def by_group(self) -> bool:
        """Whether waves are placed by group, rather than person by person."""

    @property
    def meets_target(self) -> bool:
        """Whether the interval is narrow enough, taken at its face."""

    @property
    def lacks_overlap(self) -> bool:
        """Whether positivity fails for so many that no test can bring the target in reach."""

    @property
    def shortfall(self) -> undrawn.Shortfall | None: ...

    @property
    def newcomers(self) -> tuple[int, int]:
        """The people who have had no chance of a result, and the tests that they are owed."""

    @property
    def why_no_figure(self) -> Notice | None:
        """For an estimand about Z, when the estimate has none of that."""

    def outlook(self, left: int) -> Outlook: ...

    def widening(self, wave: int) -> Notice | None:
        """If more results may widen the interval."""

    def must_draw_first(self, short: undrawn.Shortfall, outlook: Outlook) -> bool:
        """Whether undrawn results would mislead the usual advice."""


def reached(study: Evidence) -> bool:
    return study.meets_target and not study.shortfall and not study.newcomers[0]


def progress(study: Evidence, provisional: bool, spent: int, budget: int) -> Progress:
    """`spent` is the number of reported tests that count against the budget."""
    advice = _next_step(study, provisional, spent, budget)
    if caution := study.widening(advice.next_wave):
        return replace(advice, message=Notice("advice.widening", first=advice.message, why=caution))
    return advice


def _next_step(study: Evidence, provisional: bool, spent: int, budget: int) -> Progress:
    design, tests, target = study.design, study.tests, study.design.aim
    position = Position(spent, int(tests.at_lab.sum()), budget, bool(tests.revealed.any()))
    whole, resolved = (design.pooled, tests.pooled) if study.pools_strata else (design, tests)
    if reached(study):
        return figures.reached(position, target, provisional)
    if study.lacks_overlap:
        return figures.blocked(position, Case.NO_OVERLAP, target)
    if ((resolved.obtainable == 0) & (whole.cohort.sizes > 0)).any():
        return figures.blocked(position, Case.NO_SAMPLES, target)
    if study.newcomers[0]:
        return figures.for_newcomers(position, *study.newcomers)
    outlook, short = study.outlook(position.left), study.shortfall
    if short and (study.meets_target or study.must_draw_first(short, outlook)):
        lacking = int(undrawn.lacking(tests, short.groups).sum())
        wave = min(max(USUAL_PILOT, short.more // 4, lacking), short.more, position.left)
        own = own_allocation(design, tests, short, wave) if study.by_group and wave else None
        return figures.undrawn(position, short, design.names, wave, own)
    pilot = pilot_size(whole, outlook)
    advice = figures.ongoing(position, outlook, target, design.assurance, pilot)
    if why := study.why_no_figure:
        return replace(advice, message=Notice("advice.no_figure", why=why, then=advice.message))
    return advice


def own_allocation(
    design: Design, tests: Tests, short: undrawn.Shortfall, wave: int
) -> Floats | None:
    """A wave to place by hand, if the policy would pass a group by for the results it has."""
    wanted, given = undrawn.drawn_allocation(design, tests, wave), allocate(design, tests, wave)
    return wanted if (short.groups & (given < wanted / 2)).any() else None
