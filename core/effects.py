"""The effects a paper reports, each with its standard error and interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core import backdoor
from core.tables import Cohort, Floats, by_arm
from core.uncertainty import Draws, interval, variance_parts

# Risks this close to 0 or 1 are a zero cell, give or take rounding.
_EDGE = 1e-14


@dataclass(frozen=True)
class Effect:
    """A ratio's standard error is that of its logarithm."""

    estimate: float
    standard_error: float | None
    low: float
    high: float


@dataclass(frozen=True)
class Effects:
    ate: Effect
    risk_treated: Effect
    risk_untreated: Effect
    att: Effect
    risk_ratio: Effect | None
    odds_ratio: Effect | None


def overall_effects(
    cohort: Cohort, q: Floats, tested: Floats, draws: Draws, delta: float
) -> Effects:
    fitted = backdoor.fit(cohort.shares[..., None] * q)
    r0, r1 = (float(backdoor.total(fitted.prevalence * mu)) for mu in (fitted.mu0, fitted.mu1))
    g0, g1 = backdoor.risk_gradients(fitted)

    def effect(value: float, gradient: Floats, drawn: Floats, back: Callable[..., float]) -> Effect:
        variance = sum(variance_parts(cohort, q, tested, gradient))
        low, high = interval(drawn, value, delta, draws.stretch)
        return Effect(back(value), _root(float(variance)), back(low), back(high))

    d0, d1 = (np.clip(r, _EDGE, 1 - _EDGE) for r in (draws.risk_untreated, draws.risk_treated))
    risk_ratio = odds_ratio = None
    if min(r0, r1) > _EDGE:
        risk_ratio = effect(math.log(r1 / r0), g1 / r1 - g0 / r0, np.log(d1 / d0), math.exp)
        if max(r0, r1) < 1 - _EDGE:
            odds_ratio = effect(
                math.log(r1 * (1 - r0) / (r0 * (1 - r1))),
                g1 / (r1 * (1 - r1)) - g0 / (r0 * (1 - r0)),
                np.log(d1 * (1 - d0) / (d0 * (1 - d1))),
                math.exp,
            )
    on_treated = float(backdoor.att(fitted))
    return Effects(
        ate=effect(r1 - r0, g1 - g0, draws.ate, _as_difference),
        risk_treated=effect(r1, g1, draws.risk_treated, _as_risk),
        risk_untreated=effect(r0, g0, draws.risk_untreated, _as_risk),
        att=effect(on_treated, backdoor.att_gradient(fitted), draws.att, _as_difference),
        risk_ratio=risk_ratio,
        odds_ratio=odds_ratio,
    )


def stratum_effects(
    cohort: Cohort, q: Floats, tested: Floats, draws: Draws, delta: float
) -> list[Effect | None]:
    """Each stratum's own ATE; None where it has an empty arm."""
    # The strata become a batch of separate one-stratum studies.
    apart = Cohort(cohort.sizes[:, None], cohort.unlimited)
    fitted = backdoor.fit(apart.shares[..., None] * q[:, None])
    parts = variance_parts(apart, q[:, None], tested[:, None], backdoor.ate_gradient(fitted))
    columns = fitted.ate, parts[0] + parts[1], *interval(draws.strata, fitted.ate, delta)
    return [
        Effect(_as_difference(ate), _root(variance), _as_difference(low), _as_difference(high))
        if smaller_arm
        else None
        for smaller_arm, ate, variance, low, high in zip(
            by_arm(cohort.sizes).min(axis=-1), *columns, strict=True
        )
    ]


def e_value(risk_ratio: Effect) -> tuple[float, float]:
    """The E-values of a risk ratio and of its interval's limit nearer to 1.

    RR + √(RR (RR − 1)), with RR turned to be at least 1: the risk ratio that another confounder
    would need with both treatment and outcome to explain the effect away (VanderWeele and Ding).
    """

    def of(value: float) -> float:
        value = max(value, 1 / value)
        return value + math.sqrt(value * (value - 1))

    return of(risk_ratio.estimate), of(min(max(1.0, risk_ratio.low), risk_ratio.high))


def _root(variance: float) -> float | None:
    return None if math.isnan(variance) else math.sqrt(variance)


def _as_risk(value: float) -> float:
    return min(max(float(value), 0.0), 1.0)


def _as_difference(value: float) -> float:
    return min(max(float(value), -1.0), 1.0)
