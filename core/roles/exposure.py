"""Z is the exposure, and there is no treatment: the model is Y ~ stratum × Z + X.

The effect is the cohort's standardised risk with everyone at Z's last level, less that at its
first. Everyone is in the first arm, so the groups are those of the outcome alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from core import estimate as from_counts
from core.cells import stratum_of
from core.checks import modifiers, scores
from core.checks.assumptions import proxies_adjusted_for
from core.checks.comparison import Looser
from core.checks.review import doubts_of_fit
from core.cohort.people import People
from core.design import Adjustment, Design
from core.diagnostics.positivity import EVIDENCE, FEW_RESULTS, RATIO
from core.diagnostics.results import sample_doubts
from core.estimate import Estimate
from core.inference.analysis import Analysis
from core.inference.full_data import FullData, Linearised
from core.inference.leverage import leverage
from core.inference.question import Question
from core.inference.two_phase import Fitted
from core.intervals.effects import Effect, Effects
from core.learning.scores import with_terms
from core.learning.shape import missed_terms
from core.models.completion import Completion
from core.notices import Notice
from core.tables import Floats, Ints
from core.variables.protocol import TestedVariable


class ExposureData(FullData):
    @property
    def treatment_terms(self) -> list[Floats]:
        return []

    def fit_all(self) -> None:
        self.effect("regression")

    def world(self, arm: int) -> tuple[None, Completion]:
        return None, self.z.set_to(list(self.z.rows)[-arm])

    def _arms(
        self, arms: Sequence[int], adjustment: Adjustment, among: Floats | float = 1.0
    ) -> Linearised:
        """There is no propensity score, so whatever is learned enters the regression."""
        return super()._arms(arms, "regression", among)


@dataclass(frozen=True)
class ExposureQuestion(Question):
    estimators: ClassVar[type[FullData]] = ExposureData
    arms: ClassVar[int] = 1

    @property
    def is_about_z(self) -> bool:
        return True

    def opening_variance(self) -> Floats:
        return self._leverage

    def sensitivity(self, z: Completion) -> Floats:
        """As if the exposure were independent of the covariates."""
        first, *_, last = (np.asarray(z.having(level)) for level in z.rows)
        mass = z.mass * self.people.weight / self.people.weight.sum()
        inverse = [each / max(float((mass * each).sum()), 1e-9) for each in (first, last)]
        return np.asarray(self.without_z.outcome.curvature * (inverse[1] - inverse[0]))

    @cached_property
    def _leverage(self) -> Floats:
        return leverage(self.without_z, "z_effect")


class ExposureAnalysis(Analysis):
    moot = frozenset({"empty_arm", "positivity"})
    review = None  # it is of the treatment's overlap and balance

    @classmethod
    def asking(
        cls, people: People, variable: TestedVariable, design: Design, places: Ints | None = None
    ) -> Question:
        people = with_terms(people, missed_terms(people)) if people.learned else people
        return ExposureQuestion(people, variable, design, places)

    def adjusted_for_covariates(self) -> None:
        return None

    def estimate(self, other_doubts: Sequence[Notice] = (), whole: bool = True) -> Estimate:
        found = super().estimate(other_doubts, whole)
        if found.effects is None:
            return found
        last = found.by_level[-1]
        found = replace(found, effects=replace(found.effects, hazard_ratio=last.z_hazard_ratio))
        # A panel may have found by now that its focus cannot be told from another marker.
        return found.noting([Notice("separation.exposure", why=last.reason)] * (not last.z_effect))

    def _waiting(self, doubts: Sequence[Notice]) -> Estimate:
        found = from_counts.untested(self.design.pooled, self.tests.pooled)
        most = 1.0 if self.people.outcome.is_risk else float(np.ptp(self.people.outcome.values))
        return Estimate(None, (-most, most), [], [found, *doubts])

    def _with_effects(self, fitted: Fitted, found: Estimate) -> Estimate:
        if (ate := (last := found.by_level[-1]).z_effect) is None:
            return replace(
                found, doubts=[Notice("waiting.levels", why=last.reason), *found.doubts[1:]]
            )
        alone = replace(self.people, cell=self.people.group, strata=1, adjusted=0, learned=None)
        z = replace(fitted.z, additive=None)
        crude = fitted.effect(ExposureData(alone, z, fitted.correction).effect("regression"))
        return replace(
            found,
            effects=Effects(ate, None),
            unadjusted=crude.estimate,
            unadjusted_interval=(crude.low, crude.high),
        )

    def _in_stratum(self, fitted: Fitted, stratum: int) -> Effect | None:
        """Its own figure takes a few results at each of the two levels."""
        own = stratum_of(self.people.cell[fitted.results.who]) == stratum
        levels, ends = self.question.variable.level_of(fitted.results.z), list(fitted.z.rows)
        counts = (
            [own.sum()] if levels is None else [(levels[own] == ends[at]).sum() for at in (0, -1)]
        )
        if min(counts) < FEW_RESULTS:
            return None
        return fitted.effect(fitted.full.effect_in(stratum, self.design.adjustment))

    def _looser(self, fitted: Fitted) -> Iterator[Looser]:
        yield from proxies_adjusted_for(fitted)
        yield from modifiers.of_covariates(fitted)
        if not self.people.learned and len((terms := missed_terms(self.people)).shared):
            warning = Notice("covariate_shape.terms", can_learn=self.people.outcome.is_observed)
            yield Looser(warning, scores.p_value(fitted, lambda: terms.shared), _with_missed_terms)

    def _of_the_counts(self) -> list[Notice]:
        return sample_doubts(self.design.pooled, self.tests.pooled)

    def _of_the_fit(self, fitted: Fitted) -> tuple[list[Notice], list[Notice]]:
        return [*doubts_of_fit(fitted), *_positivity(fitted)], []


def _positivity(fitted: Fitted) -> Iterator[Notice]:
    """Among the tested, whether a stratum lacks a level, or the covariates all but decide it."""
    people, who, ends = fitted.people, fitted.results.who, list(fitted.z.rows)
    levels = fitted.question.variable.level_of(fitted.results.z)
    stratum = np.unique(stratum_of(people.cell[who]), return_inverse=True)[1]
    sizes = np.bincount(stratum)
    for own in [fitted.results.z] if levels is None else [levels == ends[at] for at in (0, -1)]:
        lacking = (np.bincount(stratum, own) == 0) & (sizes * own.mean() >= EVIDENCE)
        x = np.vstack([people.columns[: people.adjusted, who], own])
        x -= np.array([np.bincount(stratum, each) / sizes for each in x])[:, stratum]
        left = x[-1] - np.linalg.lstsq(x[:-1].T, x[-1], rcond=None)[0] @ x[:-1]
        freedom = len(who) - people.adjusted - len(sizes)
        if (levels is not None and lacking.any()) or left @ left < RATIO * freedom * own.var():
            yield Notice("positivity.exposure")
            return


def _with_missed_terms(strict: Fitted) -> Fitted:
    return strict.with_people(learned=missed_terms(strict.people))
