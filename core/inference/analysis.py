"""One question, answered from one sample. Z is a confounder, unless `core.roles` says otherwise."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from core import estimate as from_counts
from core.cells import tabulate
from core.checks import modifiers
from core.checks.assumptions import other_adjustment, proxies_adjusted_for, with_checks
from core.checks.comparison import Looser
from core.checks.review import Review, review
from core.cohort.people import People
from core.design import Design, Tests
from core.diagnostics.flow import lost_on_drawing
from core.diagnostics.results import doubts, empty_arm_notices
from core.estimate import Estimate
from core.inference.by_level import by_level
from core.inference.question import Question
from core.inference.reporting import as_effect, differences
from core.inference.two_phase import Fitted
from core.inference.variance import from_cohort
from core.intervals.by_level import LevelEffects
from core.intervals.effects import Effect, Effects
from core.notices import Notice, groups
from core.sampling import inclusion
from core.sampling.sample import Sample
from core.tables import Bools, Floats, Ints, by_arm
from core.variables.protocol import TestedVariable


class Analysis:
    """Nothing is fitted until it is asked for. `sample` is the question's part of the study's."""

    # What the counts would warn of in a plan, and is beside the point for this role.
    moot: ClassVar[frozenset[str]] = frozenset()

    def __init__(self, question: Question, sample: Sample) -> None:
        self.question, self.people, self.design = question, question.people, question.design
        self.sample = sample if question.places is None else sample.among(question.places)

    @classmethod
    def asking(
        cls, people: People, variable: TestedVariable, design: Design, places: Ints | None = None
    ) -> Question:
        """The question that this role of the tested variable makes of them."""
        return Question(people, variable, design, places)

    @cached_property
    def tests(self) -> Tests:
        """The sample, counted in the question's groups."""
        people, state, results = self.people, self.sample.state, self.sample.results
        column = self.question.variable.column_of(results.z)

        def table(counted: Bools) -> Floats:
            cell, levels = people.cell[results.who], range(self.design.levels)
            found = [tabulate(cell, people.strata, counted & (column == z)) for z in levels]
            return np.stack(found, axis=-1)

        failed, undrawn = state.answered.copy(), table(~results.drawn)
        failed[results.who] = False
        at_lab, failures, room = map(people.by_cell, (state.at_lab, failed, state.free))
        drawn = state.wave > 0
        unavailable = people.by_cell(drawn & state.unavailable & ~state.answered)
        lost = lost_on_drawing(unavailable, people.by_cell(drawn), self.sample.lost_undrawn)
        return Tests(table(results.drawn) + undrawn, at_lab, failures, room, undrawn, lost)

    @cached_property
    def fitted(self) -> Fitted | None:
        """None until each group has a result. The model of Z takes the strata together."""
        tested, sizes = self.tests.revealed.sum(axis=(0, 2)), self.design.cohort.sizes.sum(axis=0)
        if ((tested == 0) & (sizes > 0)).any():
            return None
        return Fitted.of(self.question, self.sample.results)

    @cached_property
    def review(self) -> Review | None:
        return review(self.fitted) if self.fitted else None

    def adjusted_for_covariates(self) -> Effect | None:
        """The effect adjusted for all but Z, which needs no test."""
        return self._without_z()

    def estimate(self, other_doubts: Sequence[Notice] = (), whole: bool = True) -> Estimate:
        """Unless it is to be `whole`, it has only what the headline and the stopping rule need."""
        people, variable = self.people, self.question.variable
        if waiting := int(self.sample.inclusion.not_yet_sampled.sum()):
            key = "not_yet_sampled.elsewhere" if self.sample.elsewhere else "not_yet_sampled"
            other_doubts = [Notice(key, people=waiting), *other_doubts]
        found = replace(self._waiting(other_doubts), strata=[None] * people.strata)
        if (fitted := self.fitted) is None:
            levels = [LevelEffects(name, reason=found.doubts[0]) for name in variable.reported]
            return replace(found, by_level=levels)
        levels = by_level(fitted) if whole or self.question.is_about_z else []
        found = self._with_effects(fitted, replace(found, by_level=levels))
        if found.effects is None:
            return variable.report(fitted, found, whole)
        ate = fitted.assess(fitted.full.effect(self.design.adjustment))
        doubts, remarks = self._of_the_fit(fitted) if whole else ([], [])
        found = replace(
            found,
            variance=(ate.cohort, ate.untested),
            strata=[self._in_stratum(fitted, x) for x in range(len(self.design.names.strata))],
            doubts=[*self._of_the_counts(), *doubts, *self._of_the_sample(other_doubts)],
            remarks=remarks,
        )
        found = variable.report(fitted, people.outcome.report(fitted, found, whole), whole)
        return with_checks(fitted, found, self._looser(fitted)) if whole else found

    def _without_z(self) -> Effect:
        full = self.question.without_z
        found = full.effect(self.design.adjustment)
        inference = from_cohort(full.people, found.value, found.influence[0])
        return as_effect(inference, self.design, differences(full.people))

    def _waiting(self, doubts: Sequence[Notice]) -> Estimate:
        """What the roster alone can tell. Its first doubt says what it waits for."""
        design, notices = self.design, [*empty_arm_notices(self.design), *doubts]
        found = from_counts.waiting(design.pooled, self.tests.pooled, notices)
        return self.people.outcome.unadjusted(self.people, design.delta, found)

    def _with_effects(self, fitted: Fitted, found: Estimate) -> Estimate:
        full, adjustment = fitted.full, self.design.adjustment
        ate = _within(fitted.effect(full.effect(adjustment)), found.possible_range)
        return replace(
            found, effects=Effects(ate, fitted.effect(full.effect_on_treated(adjustment)))
        )

    def _in_stratum(self, fitted: Fitted, stratum: int) -> Effect | None:
        if not by_arm(self.design.cohort.sizes[stratum]).all():
            return None
        return fitted.effect(fitted.full.effect_in(stratum, self.design.adjustment))

    def _looser(self, fitted: Fitted) -> Iterator[Looser]:
        yield from proxies_adjusted_for(fitted)
        yield from modifiers.of_covariates(fitted)
        yield from other_adjustment(fitted)

    def _of_the_counts(self) -> list[Notice]:
        return [*doubts(self.design.pooled, self.tests.pooled), *empty_arm_notices(self.design)]

    def _of_the_fit(self, fitted: Fitted) -> tuple[list[Notice], list[Notice]]:
        """Doubts, and remarks."""
        assert self.review
        return self.review.doubts, self.review.remarks

    def _of_the_sample(self, others: Sequence[Notice]) -> Iterator[Notice]:
        design, sample = self.design, self.sample
        out_of_reach = sample.inclusion.out_of_reach & ~sample.as_random
        yield from (*inclusion.positivity_notices(self.people, out_of_reach), *others)
        if (untested := (design.cohort.sizes > 0) & ~self.tests.revealed.any(axis=-1)).any():
            yield Notice("few_results.none", groups=groups(design.names, untested))


def _within(ate: Effect, possible: tuple[float, float]) -> Effect:
    low, high = max(ate.low, possible[0]), min(ate.high, possible[1])
    return replace(ate, low=min(low, ate.estimate), high=max(high, ate.estimate))
