"""A further question of the same results: other outcomes, arms or covariates, or a subgroup.

The tests were drawn for the study's own question, so the inclusion probabilities are that
analysis's. Everything else is the usual pipeline.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from core.advice.decision import Position
from core.advice.figures import Progress
from core.diagnostics.positivity import FEW_RESULTS
from core.estimate import Estimate
from core.inference.analysis import Analysis
from core.inference.estimate import pooled
from core.inference.two_phase import conditional_variance
from core.notices import Notice, groups
from core.sampling import inclusion
from core.tables import Bools, Floats, Ints, ratio

# Tests suit a question badly if its variance from the untested is this many times what it could
# be, and its interval could be narrower by this share. Both are conventions.
SEVERAL_TIMES, NOTABLY_NARROWER = 3, 0.1


@dataclass(frozen=True, kw_only=True)
class Further(Analysis):
    """`source` is the study's own analysis, and `places` are these people's among its people."""

    source: Analysis
    places: Ints

    @cached_property
    def inclusion(self) -> inclusion.Inclusion:
        return self.source.inclusion.of(self.places)

    @cached_property
    def inclusion_probability(self) -> Floats:
        return self.source.inclusion_probability[self.places]

    @property
    def draw_probability(self) -> Floats:
        return self.source.draw_probability[self.places]

    def estimate(self, other_doubts: Sequence[Notice] = (), reviewed: bool = True) -> Estimate:
        found = super().estimate(other_doubts, reviewed)
        return found.noting(remarks=self._suitability_notices(found))

    def progress(self, found: Estimate, spent: int, budget: int) -> Progress:
        """The study's spending, and no advice: waves serve its own question."""
        at = Position(spent, int(self.source.tests.at_lab.sum()), budget, has_results=True)
        message = Notice("advice.further_analysis")
        return Progress(at.spent, at.at_lab, at.left, None, None, 0, "further_analysis", message)

    @cached_property
    def _taken_as_random(self) -> Bools:
        people, testing = self.source.people, self.source.testing
        by_group = inclusion.taken_as_random(people, testing.who, testing.drawn)
        return by_group[people.group[self.places]]

    def _positivity_notices(self) -> Iterator[Notice]:
        """A part of the study that no wave reached may be spread over all of these groups."""
        known, weighed = self.inclusion, ~self._taken_as_random
        lost = known.out_of_reach & weighed
        yield from inclusion.positivity_notices(self.people, lost, self.names)
        unreached = (known.result == 0) & weighed & ~lost & ~known.not_yet_sampled
        unreached[self.testing.who] = False
        share = float(np.average(unreached, weights=self.people.weight))
        if share >= inclusion.REAL_SHARE:
            yield Notice("poorly_suited.unreached", share=share)

    def _suitability_notices(self, found: Estimate) -> Iterator[Notice]:
        design, tests = pooled(self.design, self.tests)
        tested, results = tests.revealed.sum(axis=-1), len(self.source.testing.who)
        if results and (few := tested < np.minimum(design.cohort.sizes, FEW_RESULTS)).any():
            where = groups(design.names, few)
            yield Notice("poorly_suited.few_results", least=FEW_RESULTS, groups=where)
        if self.fitted is None or not found.variance or not found.variance[1]:
            return
        influence = self.fitted.full.effect(self.adjustment).influence
        variance = conditional_variance(influence, self.fitted.z.predicted)
        aimed = variance @ (1 / in_proportion(self._scores, results) - 1)
        share = float(ratio(aimed, variance @ self.fitted.odds, 1.0))
        cohort, untested = found.variance
        narrower = 1 - math.sqrt((cohort + share * untested) / (cohort + untested))
        if share * SEVERAL_TIMES <= 1 and narrower >= NOTABLY_NARROWER:
            yield Notice("poorly_suited", tests=results, narrower=narrower)


def in_proportion(scores: Floats, size: int) -> Floats:
    """Probabilities min(1, λ × score) that sum to `size`. The scores are above 0."""
    if size >= len(scores):
        return np.ones(len(scores))
    factor = brentq(lambda x: np.minimum(x * scores, 1).sum() - size, 0, 2 / scores.min())
    return np.asarray(np.minimum(factor * scores, 1))
