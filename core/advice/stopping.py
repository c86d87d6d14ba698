"""The stopping rule applied to counts, and `budget_needed`: the tests that it takes to stop."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from core.advice import rule, undrawn
from core.advice.decision import Outlook
from core.advice.targets import Target
from core.design import Design, Tests
from core.diagnostics.positivity import FEW_RESULTS, find_gap, gap_share
from core.diagnostics.results import thinly_tested
from core.intervals.effects import EDGE
from core.intervals.mover import Mover
from core.planning.posterior import concentration
from core.planning.simulation import WAVES, SimulatedStudies, estimated
from core.tables import Floats, Names

# A bound on time. `benchmarks.advice` checks the budgets named with so many.
RUNS = 1000


@dataclass(frozen=True)
class FromCounts:
    """The evidence for `progress`."""

    design: Design
    tests: Tests

    pools_strata = False
    by_group = True
    newcomers = 0, 0
    why_no_figure = None

    @cached_property
    def meets_target(self) -> bool:
        return meets_target(self.design, self.tests.revealed, self.tests)

    @cached_property
    def shortfall(self) -> undrawn.Shortfall | None:
        return shortfall(self.design, self.tests)

    @property
    def lacks_overlap(self) -> bool:
        return self._has_gap and not self._hardly_drawn

    def outlook(self, left: int) -> Outlook:
        return held_back(_simulate(self.design, self.tests, left), self.shortfall, left)

    def widening(self, wave: int) -> None:
        """Counts pool the undrawn results with the drawn, however many those are."""

    def must_draw_first(self, short: undrawn.Shortfall, outlook: Outlook) -> bool:
        gloomy = outlook.hopeless or self._has_gap
        return short.difference is not None or (self._hardly_drawn and gloomy)

    @property
    def _hardly_drawn(self) -> bool:
        return bool(self.shortfall) and undrawn.too_few(self.tests)

    @cached_property
    def _has_gap(self) -> bool:
        target = self.design.aim
        if self.meets_target or target.kind != "epsilon":
            return False
        return find_gap(self.design, self.tests.revealed).settled_share > target.value


def accuracy_shown(design: Design, revealed: Floats, obtainable: Floats) -> Floats:
    """What these results show, on the scale of the target's goal. They may be a batch.

    `obtainable` is the results that each group would have with everyone tested.
    """
    mover, tested = Mover(design.cohort, revealed, design.delta), revealed.sum(axis=-1)
    fitted = mover.fitted if design.estimator == "plugin" else estimated(design, revealed)

    def final_width() -> Floats:
        alpha = concentration(revealed)
        likely = alpha / alpha.sum(axis=-1, keepdims=True)
        ending = revealed + (obtainable - tested)[..., None] * likely
        low, high = Mover(design.cohort, ending, design.delta).ate_span()
        return high - low

    if design.aim.kind == "ratio":
        untreated, treated = np.maximum(fitted.risks, EDGE)
        found = rule.Span(np.log(treated / untreated), *mover.span(mover.log_ratio()))
        least = np.where(np.minimum(untreated, treated) > EDGE, 0, np.inf)
    else:
        found = rule.Span(fitted.ate, *mover.ate_span())
        # Where positivity looks to fail, the effect may be anything.
        least = gap_share(design, revealed) if design.aim.kind == "epsilon" else np.zeros(())
    shown = np.maximum(rule.accuracy(design.aim, found, final_width), least)
    return np.where(rule.too_few(tested, obtainable, design.cohort.sizes), np.inf, shown)


def meets_target(design: Design, revealed: Floats, tests: Tests) -> bool:
    return bool(accuracy_shown(design, revealed, tests.obtainable) <= design.aim.goal)


def accuracy_reached(design: Design, tests: Tests) -> bool:
    return meets_target(design, tests.revealed, tests) and _borne_out(design, tests)


def _borne_out(design: Design, tests: Tests) -> bool:
    """Whether the drawn results alone meet the target, and agree with the estimate from all."""
    if not undrawn.resting(tests).any():
        return True
    if undrawn.too_few(tests) or not meets_target(
        design, undrawn.drawn_alone(design, tests), tests
    ):
        return False
    difference, error = undrawn.disagreement(design, tests)
    return abs(difference) <= undrawn.AGREES * error


def shortfall(design: Design, tests: Tests) -> undrawn.Shortfall | None:
    """None if no group rests on undrawn results, or if the drawn ones bear them out."""
    if _borne_out(design, tests):
        return None
    short = undrawn.Shortfall.of(tests, undrawn.resting(tests), _draws_needed(design, tests))
    if undrawn.too_few(tests) or (~tests.revealed.any(axis=-1) & (design.cohort.sizes > 0)).any():
        return short
    difference, error = undrawn.disagreement(design, tests)
    if abs(difference) <= undrawn.AGREES * error:
        return short
    # Only many more drawn results can outweigh the undrawn ones.
    more = max(short.more, int(tests.drawn.sum() / 2 - tests.at_lab.sum()))
    clear = abs(difference) > undrawn.DISAGREES * error
    return replace(short, more=min(more, short.room), difference=difference if clear else None)


def _draws_needed(design: Design, tests: Tests) -> int:
    """For the drawn results alone to meet the target, if they go on as they are."""
    size, room = 0, int(tests.room.sum())
    while size < room:
        further = tests.at_lab + undrawn.drawn_allocation(design, tests, size)
        if meets_target(design, undrawn.drawn_alone(design, tests, further), tests):
            break
        size = max(size + 10, int(1.25 * size))
    return min(size, room)


def look_ahead(design: Design, tests: Tests, left: int) -> Outlook:
    """Simulate the rest of a study that has `left` tests in its budget."""
    return FromCounts(design, tests).outlook(left)


def held_back(outlook: Outlook, short: undrawn.Shortfall | None, left: int) -> Outlook:
    """A simulation takes undrawn results at face value, so it may promise too early a stop."""
    if short is None or outlook.more is None or outlook.more >= short.more:
        return outlook
    return replace(outlook, more=short.more, with_left=outlook.with_left * (short.more <= left))


def _simulate(design: Design, tests: Tests, left: int) -> Outlook:
    tested = tests.revealed.sum(axis=-1)
    under_way = bool(((tested > 0) | (design.cohort.sizes == 0)).all())
    # Once every group has a result, the results decide, not the guess.
    design = replace(design, guess=None) if under_way else design
    studies, goal = SimulatedStudies(design, tests, RUNS), design.aim.goal
    room = tests.to_order(studies.room)
    if under_way and meets_target(design, tests.revealed, tests):
        return Outlook(0, 1.0, 1.0, room, hopeless=False)

    @cache
    def accuracies(size: int) -> Floats:
        # What is asked for midway is usually ordered at once, with nothing learned on the way.
        revealed = studies.run(design.policy, size, 1 if under_way else WAVES)
        if revealed is None:
            return np.array([np.inf])
        return accuracy_shown(design, revealed, tests.obtainable)

    def assured(size: int) -> float:
        return float(np.quantile(accuracies(size), design.assurance, method="higher"))

    more = studies.ladder(assured).needed(goal)
    if more is not None:
        more = tests.to_order(more)
    with_left = design.assurance
    if more is None or more > left:
        with_left = float((accuracies(min(int(left * tests.usable), studies.room)) <= goal).mean())
    with_everyone = float((accuracies(studies.room) <= goal).mean())
    hopeless = rule.is_hopeless(
        design.aim, with_everyone, _is_known(design, tests), partial(_without_z, design, tests)
    )
    known = under_way and _is_known(design, tests)
    narrower = _narrower(design, tests) if known else None
    return Outlook(more, with_left, with_everyone, room, hopeless, narrower)


def _narrower(design: Design, tests: Tests) -> float | None:
    relative = replace(design, target=Target("full_cohort", 1.0))
    times = float(accuracy_shown(relative, tests.revealed, tests.obtainable))
    return max(1 - 1 / times, 0.0) if 0 < times < np.inf and not design.cohort.unlimited else None


def _is_known(design: Design, tests: Tests) -> bool:
    """Whether the simulated tables rest on more than the prior."""
    enough = tests.revealed.sum(axis=-1) >= np.minimum(FEW_RESULTS, tests.obtainable)
    thin = thinly_tested(design.cohort, tests.revealed)
    return design.guess is not None or bool(enough.all() and not thin)


def _without_z(design: Design, tests: Tests) -> Floats:
    plain = replace(design, names=Names(("",), design.names.strata), guess=None)
    everyone = tests.obtainable
    return accuracy_shown(plain, everyone[..., None], everyone)
