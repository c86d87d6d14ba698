"""A yes or no, by logistic regression."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from core.cells import outcome_of
from core.checks.comparison import Figure, Looser
from core.cohort.people import People
from core.cohort.roster import Extra
from core.design import Hazards
from core.estimate import Estimate, Scale, zero_cell_notices
from core.inference.coefficients import with_strata
from core.inference.full_data import FullData, Linearised
from core.inference.reporting import as_effect, smoothed_risks
from core.inference.two_phase import Fitted
from core.intervals.effects import EDGE, Effect, as_difference, as_ratio, as_risk
from core.intervals.unadjusted import newcombe
from core.models import glm
from core.models.fit import Fit, Linear
from core.models.layout import Layout
from core.notices import Notice
from core.outcomes import crude, exact
from core.tables import Floats, Ints

# A model's risks only tend to 0 or 1. Under this many people's worth, one is taken to be there.
NO_ONE = 1e-3
# A convention: the lower of the usual rules for events per variable.
EVENTS_PER_TERM = 5
# The share of the cohort at which separation matters.
SEPARATED = 0.02


@dataclass(frozen=True)
class Binary:
    values: Floats

    is_risk: ClassVar[bool] = True
    is_observed: ClassVar[bool] = True
    scale: ClassVar[Scale] = "odds_ratio"

    @classmethod
    def read(
        cls, cell: Ints, extras: Mapping[Extra, Floats], horizon: float | None, hazards: Hazards
    ) -> Self:
        return cls(outcome_of(cell).astype(np.float64))

    def of(self, who: Ints) -> Self:
        return type(self)(self.values[who])

    def auxiliary(self, weight: Floats) -> list[Floats]:
        return [np.log(weight)]

    def fit(self, layout: Layout, people: People, start: Fit | None) -> Fit:
        begin = start.starting_values if isinstance(start, glm.Model) else None
        return glm.fit(layout, layout.z.target(self.values), people.weight, True, begin)

    def main_effects(self, layout: Layout, people: People) -> Linear:
        target = layout.z.target(self.values)
        return glm.fit(with_strata(layout, people), target, people.weight, True)

    def slope_scale(self, fit: Fit, weight: Floats) -> float:
        return 1.0

    def unadjusted(self, people: People, delta: float, found: Estimate) -> Estimate:
        """The counts have told all but the interval."""
        return with_newcombe(found, people, [crude.weighted_mean(people, t) for t in (0, 1)], delta)

    def fit_doubts(self, full: FullData) -> Iterator[Notice]:
        events = round(float((full.z.mass * full.z.target(self.values)).sum()))
        return sparse_data_notices(full, min(events, len(self.values) - events), 1 - 1e-4)

    def figures(self, found: Estimate) -> Iterator[Figure]:
        return iter(())

    def looser(self, fitted: Fitted) -> Iterator[Looser]:
        return iter(())

    def report(self, fitted: Fitted, found: Estimate, whole: bool) -> Estimate:
        everyone = np.ones(len(self.values), dtype=np.bool_)
        may_have = (fitted.z.mass * fitted.z.target(self.values)).sum(axis=0) > 0
        return exact.with_limits(fitted, may_have, everyone, with_risks(fitted, found))


def with_newcombe(
    found: Estimate, people: People, arms: list[crude.ArmMean], delta: float
) -> Estimate:
    risks, influences, sizes = zip(*arms, strict=True)
    ends = newcombe(risks, influences, partial(crude.variance, people), sizes, delta)
    if people.cluster is not None:
        low, high = map(as_difference, crude.clustered_interval(people, arms, delta))
        ends = min(ends[0], low), max(ends[1], high)
    return replace(found, unadjusted_interval=ends)


def sparse_data_notices(
    full: FullData, events: float, certain: float, periods: int = 1
) -> Iterator[Notice]:
    """A predicted risk above `certain`, or near 0, is a sign of separation."""
    mass, layout = full.outcome.mass, full.outcome.layout
    terms = (layout.size - layout.z.terms * sum(b.start == b.stop for b in layout.blocks)) * periods
    extreme = sum(float(mass[(mean < 1e-4) | (mean > certain)].sum()) for mean in full.means)
    if (share := extreme / (2 * mass.sum())) > SEPARATED:
        yield Notice("separation", share=share)
    if events < EVENTS_PER_TERM * terms:
        yield Notice("few_events", terms=terms, events=events)


def with_risks(fitted: Fitted, found: Estimate) -> Estimate:
    """Each arm's, and their ratios."""
    assert found.effects is not None
    design, weight = fitted.design, fitted.people.weight
    risks = [fitted.full.risk(arm, design.adjustment) for arm in (0, 1)]
    untreated, treated, ate = map(fitted.assess, (*risks, fitted.full.effect(design.adjustment)))
    (r0, r1), (s0, s1) = (untreated.value, treated.value), smoothed_risks(untreated, treated, ate)
    edge = max(NO_ONE * weight.min() / weight.sum(), EDGE)

    def ratio(link: Callable[[float], float], slopes: tuple[float, float]) -> Effect:
        influence = slopes[1] * risks[1].influence - slopes[0] * risks[0].influence
        own = fitted.assess(Linearised(link(r1) - link(r0), influence))
        inside = edge < min(s0, s1) and max(s0, s1) < 1 - edge
        return as_effect(own, design, as_ratio, link(s1) - link(s0) if inside else own.value)

    risk_ratio = odds_ratio = None
    if min(r0, r1) > edge:
        risk_ratio = ratio(math.log, (1 / r0, 1 / r1))
        if max(r0, r1) < 1 - edge:
            slopes = 1 / (r0 * (1 - r0)), 1 / (r1 * (1 - r1))
            odds_ratio = ratio(lambda risk: math.log(risk / (1 - risk)), slopes)
    effects = replace(
        found.effects,
        risk_treated=as_effect(treated, design, as_risk, s1),
        risk_untreated=as_effect(untreated, design, as_risk, s0),
        risk_ratio=risk_ratio,
        odds_ratio=odds_ratio,
    )
    return replace(found, effects=effects).noting(remarks=zero_cell_notices(effects))
