"""Each arm's standardised risk over time."""

import math
from dataclasses import replace

from core.cohort.follow_up import FollowUp
from core.estimate import CurvePoint
from core.inference.full_data import SIGNS
from core.inference.reporting import as_effect, smoothed_risks
from core.inference.two_phase import Fitted
from core.inference.variance import effective_size
from core.intervals.effects import Effect, Effects, as_difference, as_risk
from core.models.fit import Part
from core.models.incidence import Incidence

CURVE_POINTS = 10


def points(fitted: Fitted, follow_up: FollowUp, at_horizon: Effects) -> list[CurvePoint]:
    """At even steps up to the horizon. A risk is held to no more than any later one."""
    design, model = fitted.design, fitted.full.outcome
    assert isinstance(model, Incidence)
    found = [_as_point(model.time, at_horizon)]
    for step in range(CURVE_POINTS - 1, 0, -1):
        then, later = model.until(model.time * step / CURVE_POINTS), found[-1]
        risks = [
            fitted.full.standardised([Part(SIGNS[0], then.mean(arm), arm)], model=then)
            for arm in (0, 1)
        ]
        untreated, treated, ate = map(fitted.assess, (*risks, risks[1] - risks[0]))
        smoothed = smoothed_risks(untreated, treated, ate)
        low = _at_most(as_effect(untreated, design, as_risk, smoothed[0]), later.risk_untreated)
        high = _at_most(as_effect(treated, design, as_risk, smoothed[1]), later.risk_treated)
        difference = _moved(as_effect(ate, design, as_difference), high.estimate - low.estimate)
        point = CurvePoint(then.time, high, low, difference)
        found.append(_before_first_event(point, fitted, follow_up))
    return found[::-1]


def with_exact_limits(fitted: Fitted, follow_up: FollowUp, effects: Effects) -> Effects:
    """For an arm that has no event by the horizon."""
    end = _before_first_event(_as_point(follow_up.horizon, effects), fitted, follow_up)
    return replace(
        effects, ate=end.ate, risk_treated=end.risk_treated, risk_untreated=end.risk_untreated
    )


def _as_point(time: float, effects: Effects) -> CurvePoint:
    assert effects.risk_treated is not None
    assert effects.risk_untreated is not None
    return CurvePoint(time, effects.risk_treated, effects.risk_untreated, effects.ate)


def _before_first_event(point: CurvePoint, fitted: Fitted, follow_up: FollowUp) -> CurvePoint:
    """A risk of 0 has no variance, so it takes the exact binomial limit of those still followed.

    With weights their number is Kish's effective size.
    """
    people, delta = fitted.people, fitted.design.delta
    for arm, name in enumerate(("risk_untreated", "risk_treated")):
        own = follow_up.of(people.treated == arm)
        if (own.time[own.cause == 1] <= point.time).any():
            continue
        weight = people.weight[people.treated == arm][own.time >= point.time]
        followed = effective_size(weight) if len(weight) else 1
        limit = 1 - (delta / 2) ** (1 / followed)
        risk, ate = getattr(point, name), point.ate
        if arm:
            ate = replace(ate, high=ate.estimate + math.hypot(ate.high - ate.estimate, limit))
        else:
            ate = replace(ate, low=ate.estimate - math.hypot(ate.estimate - ate.low, limit))
        ate = replace(ate, low=as_difference(ate.low), high=as_difference(ate.high))
        point = replace(point, ate=ate, **{name: replace(risk, high=max(risk.high, limit))})
    return point


def _at_most(risk: Effect, later: Effect) -> Effect:
    return _moved(risk, min(risk.estimate, later.estimate))


def _moved(effect: Effect, value: float) -> Effect:
    return replace(effect, estimate=value, low=min(effect.low, value), high=max(effect.high, value))
