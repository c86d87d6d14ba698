"""From a figure of the completed cohort to an estimate that is right whatever predicted Z.

On average the `correction` turns the completed cohort into the true one, however wrong the
prediction. This is augmented inverse-probability weighting (Robins, Rotnitzky and Zhao 1994). With
π each person's inclusion probability, φ a figure's full-data influence function, and
r = φ(Z) − E φ a result's residual,

    variance = Σ φ² + max(Σ_tested (1 − π) r² / π², Σ (1/π − 1) Var φ)

The first term is the first phase's, and the other the second phase's. Its empirical form catches
what the prediction missed, and its model-based form the rare values that no result has shown.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from core.cohort.people import People
from core.design import Design
from core.inference.correction import Correction, Steps
from core.inference.full_data import FullData, Linearised
from core.inference.question import Question
from core.inference.reporting import as_effect, differences
from core.inference.variance import Inference, cohort_variance, conditional_variance, with_clusters
from core.intervals.effects import Effect
from core.models.completion import Completion
from core.sampling.sample import Results
from core.tables import Floats

if TYPE_CHECKING:
    from core.variables.protocol import Imputation

# Over the number of results: the variance left in Z's log odds ratios, per standard deviation.
# A tuning constant, held by `benchmarks.people coverage`.
LOG_ODDS_VARIANCE = 2


@dataclass(frozen=True, eq=False)
class Fitted:
    """The models of one study, given its results so far.

    The `odds` are how many untested people each tested one stands for.
    """

    question: Question
    imputation: "Imputation"
    results: Results
    z: Completion
    odds: Floats

    @classmethod
    def of(cls, question: Question, results: Results) -> Self:
        imputation = question.variable.learn(question.people, results)
        z = imputation.complete(question.people, results)
        return cls(question, imputation, results, z, 1 / results.probability - 1)

    @property
    def people(self) -> People:
        return self.question.people

    @property
    def design(self) -> Design:
        return self.question.design

    def with_people(self, **changes: Any) -> Self:
        """The same people, with other covariates or another model of the outcome."""
        return replace(
            self, question=replace(self.question, people=replace(self.people, **changes))
        )

    def thinned(self, size: int) -> Self:
        """About so many of the tested and so many of the untested, weighted to stand for all."""
        people, results = self.people, self.results
        tested = np.isin(np.arange(len(people)), results.who)
        counts = np.zeros(len(people))
        for own in map(np.flatnonzero, (tested, ~tested)):
            for cell in np.split(own, np.flatnonzero(np.diff(people.cell[own])) + 1):
                taken = cell[:: max(len(cell) * len(people.runs) // size, 1)]
                counts[taken] = len(cell) / max(len(taken), 1)
        counts = counts[kept := np.flatnonzero(counts)]
        who = np.flatnonzero(tested[kept])
        own = np.searchsorted(results.who, kept[who])
        results = Results(who, results.z[..., own], results.drawn[own], results.probability[kept])
        few = replace(people.taking(kept, counts), stands_for=None)
        question, odds = replace(self.question, people=few, places=None), self.odds[kept]
        odds = np.where(tested[kept], odds, odds / counts)
        return type(self)(question, self.imputation, results, self.z.of(kept), odds)

    @cached_property
    def _residuals(self) -> Floats:
        return self.z.mass[:, self.results.who] - self.z.predicted[:, self.results.who]

    @cached_property
    def correction(self) -> Correction:
        return Correction(self.results.who, self.odds[self.results.who] * self._residuals)

    @cached_property
    def one_step(self) -> FullData:
        return self.question.full_data(self.z, self.correction)

    @cached_property
    def full(self) -> FullData:
        """The models that the estimate reports, refitted under part of the correction."""
        correction, (left, noise) = self.correction, self._second_order
        for_additive = 1 - math.sqrt(noise) / abs(left) if left else 0.0
        if (shares := self._steps.refitted_shares(max(self._steps.share(), for_additive))) is None:
            return self.one_step
        for share in (shares, shares / 2):
            z = correction.times(share).added_to(self.z)
            full = self.question.full_data(z, correction.times(1 - share), self.one_step)
            with suppress(np.linalg.LinAlgError):
                full.fit_all()
                return full
        return self.one_step

    @cached_property
    def _steps(self) -> Steps:
        return Steps(self.people, self.one_step.outcome, self.correction)

    @cached_property
    def _second_order(self) -> tuple[float, float]:
        if self.z.additive is None:
            return 0.0, 0.0
        slope = self.question.sensitivity(self.z)
        return self._steps.second_order(-slope / self.people.weight.sum())

    @cached_property
    def estimation_variance(self) -> Floats:
        return self.question.estimation_variance(self.z)

    @cached_property
    def _estimation_share(self) -> float:
        """What φ's own uncertainty adds, relative to the cohort's part so as to suit any figure."""
        added = (
            LOG_ODDS_VARIANCE / len(self.results.who) * float(self.estimation_variance @ self.odds)
        )
        # Of the additive terms' second-order part: its noise, and the part that the refit leaves.
        left, noise = self._second_order
        added += noise + (min(left**2, noise**2 / left**2) if left else 0)
        cohort = self.cohort_variance(self.full.effect("regression"))
        return added / cohort if cohort else 0.0

    def cohort_variance(self, figure: Linearised) -> float:
        return cohort_variance(self.people, self.z.mass, figure.influence)

    def assess(self, figure: Linearised) -> Inference:
        odds, cohort = self.odds[self.results.who], self.cohort_variance(figure)
        residuals = (self._residuals * figure.influence[:, self.results.who]).sum(axis=0)
        terms = odds * (odds + 1) * residuals**2
        expected = float(self.odds @ conditional_variance(figure.influence, self.z.predicted))
        untested = max(float(terms.sum()), expected) + self._estimation_share * cohort
        moved = self.correction.of(figure.influence)
        found = Inference(figure.value, cohort, untested, terms, moved)
        if self.people.cluster is None:
            return found
        own = np.einsum("kn,kn->n", self.z.mass, figure.influence)
        own[self.results.who] += odds * residuals
        return with_clusters(self.people, found, own)

    def effect(self, figure: Linearised, back: Callable[[float], float] | None = None) -> Effect:
        """As it is reported. Without a back-transformation it is a difference of outcomes."""
        return as_effect(self.assess(figure), self.design, back or differences(self.people))
