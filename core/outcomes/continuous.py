"""A quantity, by linear regression."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import stdtrit

from core.checks.comparison import Figure, Looser
from core.cohort.people import People
from core.cohort.roster import Extra
from core.design import Hazards
from core.estimate import Estimate, Scale
from core.inference.coefficients import with_strata
from core.inference.full_data import FullData
from core.inference.reporting import as_effect, smoothed_risks
from core.inference.two_phase import Fitted
from core.models import glm
from core.models.fit import Fit, Linear
from core.models.layout import Layout
from core.notices import Notice
from core.outcomes import crude
from core.tables import Floats, Ints


@dataclass(frozen=True)
class Continuous:
    values: Floats

    is_risk: ClassVar[bool] = False
    is_observed: ClassVar[bool] = True
    scale: ClassVar[Scale] = "difference"

    @classmethod
    def read(
        cls, cell: Ints, extras: Mapping[Extra, Floats], horizon: float | None, hazards: Hazards
    ) -> Self:
        return cls(extras["outcome"])

    def of(self, who: Ints) -> Self:
        return type(self)(self.values[who])

    def auxiliary(self, weight: Floats) -> list[Floats]:
        return [self.values, np.log(weight)]

    def fit(self, layout: Layout, people: People, start: Fit | None) -> Fit:
        return glm.fit(layout, layout.z.target(self.values), people.weight, False)

    def main_effects(self, layout: Layout, people: People) -> Linear:
        target = layout.z.target(self.values)
        return glm.fit(with_strata(layout, people), target, people.weight, False)

    def slope_scale(self, fit: Fit, weight: Floats) -> float:
        """Half the residuals' standard deviation."""
        return math.sqrt(np.average(fit.residual[0] ** 2, weights=weight)) / 2

    def unadjusted(self, people: People, delta: float, found: Estimate) -> Estimate:
        """The range is that if nobody's other outcome lies beyond those seen."""
        arms = [crude.weighted_mean(people, arm) for arm in (0, 1)]
        treated = float(np.average(people.treated, weights=people.weight))
        seen = treated * arms[1].value - (1 - treated) * arms[0].value
        ends = float(self.values.min()), float(self.values.max())
        low, high = (seen + a * (1 - treated) - b * treated for a, b in (ends, ends[::-1]))
        return replace(
            found,
            unadjusted=arms[1].value - arms[0].value,
            unadjusted_interval=_welch(people, arms, delta),
            possible_range=(low, high),
        )

    def fit_doubts(self, full: FullData) -> Iterator[Notice]:
        return iter(())

    def figures(self, found: Estimate) -> Iterator[Figure]:
        return iter(())

    def looser(self, fitted: Fitted) -> Iterator[Looser]:
        return iter(())

    def report(self, fitted: Fitted, found: Estimate, whole: bool) -> Estimate:
        assert found.effects is not None
        design, full = fitted.design, fitted.full
        means = [fitted.assess(full.risk(arm, design.adjustment)) for arm in (0, 1)]
        smoothed = smoothed_risks(means[0], means[1], fitted.assess(full.effect(design.adjustment)))
        effects = replace(
            found.effects,
            mean_untreated=as_effect(means[0], design, float, smoothed[0]),
            mean_treated=as_effect(means[1], design, float, smoothed[1]),
        )
        return replace(found, effects=effects).noting(remarks=[Notice("not_a_risk")])


def _welch(people: People, arms: list[crude.ArmMean], delta: float) -> tuple[float, float] | None:
    """It needs two people in each arm."""
    if people.cluster is not None:
        return crude.clustered_interval(people, arms, delta)
    sizes = np.array([each.size for each in arms])
    if (freedom := sizes - 1).min() < 1e-9:
        return None
    parts = np.array([crude.variance(people, each.influence) for each in arms]) * sizes / freedom
    half, total, difference = 0.0, float(parts.sum()), arms[1].value - arms[0].value
    if total:
        satterthwaite = 1 / ((parts / total) ** 2 / freedom).sum()
        half = math.sqrt(total) * float(stdtrit(max(satterthwaite, 1), 1 - delta / 2))
    return difference - half, difference + half
