"""Each arm's standardised risk over time."""

from dataclasses import replace

from core.cohort.follow_up import FollowUp
from core.design import Adjustment
from core.estimate import CurvePoint
from core.inference.full_data import SIGNS, FullData, Linearised
from core.inference.reporting import as_effect, smoothed_risks
from core.inference.two_phase import Fitted
from core.intervals.effects import Effect, Effects, as_difference, as_risk
from core.models.incidence import Incidence
from core.outcomes import exact

CURVE_POINTS = 10


def points(fitted: Fitted, follow_up: FollowUp, at_horizon: Effects) -> list[CurvePoint]:
    """At even steps up to the horizon. A risk is held to no more than any later one."""
    design, model = fitted.design, fitted.full.outcome
    assert isinstance(model, Incidence)
    found = [_as_point(model.time, at_horizon)]
    for step in range(CURVE_POINTS - 1, 0, -1):
        then, later = model.until(model.time * step / CURVE_POINTS), found[-1]
        risks = [
            fitted.full.standardised([fitted.full.predicted(arm, then)], model=then)
            for arm in (0, 1)
        ]
        untreated, treated, ate = map(fitted.assess, (*risks, risks[1] - risks[0]))
        smoothed = smoothed_risks(untreated, treated, ate)
        low = _at_most(as_effect(untreated, design, as_risk, smoothed[0]), later.risk_untreated)
        high = _at_most(as_effect(treated, design, as_risk, smoothed[1]), later.risk_treated)
        difference = _moved(as_effect(ate, design, as_difference), high.estimate - low.estimate)
        point = CurvePoint(then.time, high, low, difference)
        found.append(_with_exact_limits(point, fitted, follow_up))
    return found[::-1]


def difference_by(time: float, full: FullData, adjustment: Adjustment) -> Linearised:
    assert isinstance(full.outcome, Incidence)
    then = full.outcome.until(time)
    parts = [full.predicted(t, then)._replace(weight=SIGNS[1 - t]) for t in (0, 1)]
    return full.standardised(parts, model=then)


def _as_point(time: float, effects: Effects) -> CurvePoint:
    assert effects.risk_treated is not None
    assert effects.risk_untreated is not None
    return CurvePoint(time, effects.risk_treated, effects.risk_untreated, effects.ate)


def _with_exact_limits(point: CurvePoint, fitted: Fitted, follow_up: FollowUp) -> CurvePoint:
    event = (follow_up.cause == 1) & (follow_up.time <= point.time)
    known = event | (follow_up.time >= point.time)
    untreated, treated = exact.leeways(fitted.people, event, known, fitted.design.delta)
    return CurvePoint(
        point.time,
        treated.of_risk(point.risk_treated),
        untreated.of_risk(point.risk_untreated),
        exact.of_difference(point.ate, untreated, treated),
    )


def _at_most(risk: Effect, later: Effect) -> Effect:
    return _moved(risk, min(risk.estimate, later.estimate))


def _moved(effect: Effect, value: float) -> Effect:
    return replace(effect, estimate=value, low=min(effect.low, value), high=max(effect.high, value))
