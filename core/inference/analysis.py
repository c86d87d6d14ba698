"""One question, answered from one sample."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from core import estimate as from_counts
from core.cells import tabulate
from core.checks.assumptions import with_checks
from core.checks.review import Review, review
from core.design import Tests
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
from core.tables import Bools, Floats, by_arm


class Analysis:
    """Nothing is fitted until it is asked for. `sample` is the question's part of the study's."""

    def __init__(self, question: Question, sample: Sample) -> None:
        self.question, self.people, self.design = question, question.people, question.design
        self.sample = sample if question.places is None else sample.among(question.places)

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

    def adjusted_for_covariates(self) -> Effect:
        """The effect adjusted for all but Z, which needs no test."""
        found = self.question.without_z.effect(self.design.adjustment)
        inference = from_cohort(self.people, found.value, found.influence[0])
        return as_effect(inference, self.design, differences(self.people))

    def estimate(self, other_doubts: Sequence[Notice] = (), whole: bool = True) -> Estimate:
        """Unless it is to be `whole`, it has only what the headline and the stopping rule need."""
        design, people, variable = self.design, self.people, self.question.variable
        if waiting := int(self.sample.inclusion.not_yet_sampled.sum()):
            key = "not_yet_sampled.elsewhere" if self.sample.elsewhere else "not_yet_sampled"
            other_doubts = [Notice(key, people=waiting), *other_doubts]
        notices = [*empty_arm_notices(design), *other_doubts]
        found = from_counts.waiting(design.pooled, self.tests.pooled, notices)
        found = people.outcome.unadjusted(people, design.delta, found)
        if (fitted := self.fitted) is None:
            levels = [LevelEffects(name, reason=found.doubts[0]) for name in variable.reported]
            return replace(found, strata=[None] * people.strata, by_level=levels)

        reviewed = self.review if whole else None
        ate = fitted.assess(fitted.full.effect(design.adjustment))
        found = replace(
            found,
            effects=Effects(
                _within(as_effect(ate, design, differences(people)), found.possible_range),
                fitted.effect(fitted.full.effect_on_treated(design.adjustment)),
            ),
            variance=(ate.cohort, ate.untested),
            strata=list(_by_stratum(fitted)),
            by_level=by_level(fitted) if whole or design.estimand != "ate" else [],
            doubts=list(self._doubts(reviewed, other_doubts)),
            remarks=reviewed.remarks if reviewed else [],
        )
        found = variable.report(fitted, people.outcome.report(fitted, found, whole), whole)
        return with_checks(fitted, found) if whole else found

    def _doubts(self, reviewed: Review | None, others: Sequence[Notice]) -> Iterator[Notice]:
        design, sample = self.design, self.sample
        yield from (*doubts(design.pooled, self.tests.pooled), *empty_arm_notices(design))
        yield from reviewed.doubts if reviewed else ()
        out_of_reach = sample.inclusion.out_of_reach & ~sample.as_random
        yield from (*inclusion.positivity_notices(self.people, out_of_reach), *others)
        if (untested := (design.cohort.sizes > 0) & ~self.tests.revealed.any(axis=-1)).any():
            yield Notice("few_results.none", groups=groups(design.names, untested))


def _by_stratum(fitted: Fitted) -> Iterator[Effect | None]:
    design = fitted.design
    for stratum, arms in enumerate(by_arm(design.cohort.sizes) if design.names.strata else ()):
        own = fitted.full.effect_in(stratum, design.adjustment) if arms.all() else None
        yield fitted.effect(own) if own else None


def _within(ate: Effect, possible: tuple[float, float]) -> Effect:
    low, high = max(ate.low, possible[0]), min(ate.high, possible[1])
    return replace(ate, low=min(low, ate.estimate), high=max(high, ate.estimate))
