"""A risk of 0 or 1 has no variance, so it takes Clopper and Pearson's exact binomial limit."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.cells import stratum_of
from core.cohort.people import People
from core.estimate import Estimate
from core.inference.two_phase import Fitted
from core.inference.variance import effective_size
from core.intervals.effects import Effect, as_difference
from core.tables import Bools


class Leeway(NamedTuple):
    """How far below and above its estimate a risk may lie, if everyone had the same outcome."""

    below: float
    above: float

    def of_risk(self, risk: Effect) -> Effect:
        return replace(risk, low=min(risk.low, 1 - self.below), high=max(risk.high, self.above))


def leeways(people: People, event: Bools, known: Bools, delta: float) -> tuple[Leeway, Leeway]:
    """For each arm, among those whose outcome is `known`. With weights, by their effective size."""

    def of(own: Bools) -> Leeway:
        size = effective_size(people.weight[own]) if own.any() else 1
        limit = 1 - (delta / 2) ** (1 / size)
        return Leeway(limit * bool(own.any() and event[own].all()), limit * (not event[own].any()))

    untreated, treated = (people.treated == arm for arm in (0, 1))
    return of(known & untreated), of(known & treated) if treated.any() else Leeway(0, 0)


def of_difference(effect: Effect, untreated: Leeway, treated: Leeway) -> Effect:
    """The limits are combined as Newcombe's are."""
    if not any(untreated + treated):
        return effect
    below = math.hypot(effect.estimate - effect.low, untreated.above, treated.below)
    above = math.hypot(effect.high - effect.estimate, untreated.below, treated.above)
    low, high = as_difference(effect.estimate - below), as_difference(effect.estimate + above)
    return replace(effect, low=low, high=high)


def with_limits(fitted: Fitted, event: Bools, known: Bools, found: Estimate) -> Estimate:
    """For the risks, the effects and each stratum's."""
    effects, people, delta = found.effects, fitted.people, fitted.design.delta
    assert effects
    assert effects.risk_treated
    assert effects.risk_untreated
    arms, stratum = leeways(people, event, known, delta), stratum_of(people.cell)
    effects = replace(
        effects,
        ate=of_difference(effects.ate, *arms),
        att=effects.att and of_difference(effects.att, *arms),
        risk_untreated=arms[0].of_risk(effects.risk_untreated),
        risk_treated=arms[1].of_risk(effects.risk_treated),
    )
    strata = [
        each and of_difference(each, *leeways(people, event, known & np.equal(stratum, x), delta))
        for x, each in enumerate(found.strata)
    ]
    return replace(found, effects=effects, strata=strata)
