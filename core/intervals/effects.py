"""The effects a paper reports, each with its standard error and interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from core import backdoor
from core.intervals.mover import Mover, Span
from core.tables import Cohort, Floats, by_arm, ratio

# Risks this close to 0 or 1 are a zero cell, give or take rounding.
EDGE = 1e-14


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
    att: Effect | None
    risk_treated: Effect | None = None
    risk_untreated: Effect | None = None
    risk_ratio: Effect | None = None
    odds_ratio: Effect | None = None
    # For a continuous outcome, in place of the four above.
    mean_treated: Effect | None = None
    mean_untreated: Effect | None = None
    hazard_ratio: Effect | None = None


def variance_parts(
    cohort: Cohort, q: Floats, tested: Floats, gradient: Floats
) -> tuple[Floats, Floats]:
    """The variance from the cohort being a sample, and from its people who were not tested.

        Var_p(φ) / n   and   Σ_h a_h² (1 − m_h / n_h) s_h² / m_h

    with s_h² the sample variance of the gradient φ in group h, which has n_h people and m_h
    results. This is R's `survey::twophase`. The second part is NaN if a group that is not wholly
    tested has a single result, since one value has no sample variance. Where cases and controls
    were sampled apart, the first part is the sum of each one's own.
    """
    a = cohort.shares
    within = backdoor.conditional_variance(q, gradient)
    untested = 1 - cohort.tested_share(tested)
    per_group = ratio(a * a * untested * within, tested - 1)
    per_group = np.where((tested == 1) & (untested > 0), np.nan, per_group)
    from_tests = per_group.sum(axis=(-2, -1))
    if cohort.unlimited:
        return np.zeros_like(from_tests), from_tests
    means = (q * gradient).sum(axis=-1)
    between = (means - cohort.sampled_with(a * means) / cohort.sampled_with(a)) ** 2
    return (a * cohort.each * (within + between)).sum(axis=(-2, -1)), from_tests


def overall_effects(mover: Mover, q: Floats) -> Effects:
    """The effects at the estimator's q. The intervals are the plug-in's, whatever the estimator."""
    fitted, effect = backdoor.fit(mover.a * q), partial(linearised_effect, mover, q)
    r0, r1 = map(float, fitted.risks)
    g0, g1 = backdoor.risk_gradients(fitted)

    risk_ratio = odds_ratio = None
    if min(r0, r1) > EDGE:
        span = mover.span(mover.log_ratio())
        risk_ratio = effect(math.log(r1 / r0), g1 / r1 - g0 / r0, span, as_ratio)
        if max(r0, r1) < 1 - EDGE:
            odds_ratio = effect(
                math.log(r1 * (1 - r0) / (r0 * (1 - r1))),
                g1 / (r1 * (1 - r1)) - g0 / (r0 * (1 - r0)),
                mover.span(mover.log_ratio(odds=True)),
                as_ratio,
            )
    att, att_gradient = float(backdoor.att(fitted)), backdoor.att_gradient(fitted)
    return Effects(
        ate=effect(r1 - r0, g1 - g0, mover.ate_span(), as_difference),
        risk_treated=effect(r1, g1, mover.span(mover.risks[1]), as_risk),
        risk_untreated=effect(r0, g0, mover.span(mover.risks[0]), as_risk),
        att=effect(att, att_gradient, mover.span(mover.att), as_difference),
        risk_ratio=risk_ratio,
        odds_ratio=odds_ratio,
    )


def linearised_effect(
    mover: Mover, q: Floats, value: float, gradient: Floats, span: Span, back: Callable[..., float]
) -> Effect:
    variance = sum(variance_parts(mover.cohort, q, mover.tested[..., 0], gradient))
    return _effect(value, float(variance), float(span[0]), float(span[1]), back)


def stratum_effects(
    cohort: Cohort, q: Floats, revealed: Floats, delta: float
) -> list[Effect | None]:
    """Each stratum's own ATE; None where it has an empty arm."""
    # The strata become a batch of separate one-stratum studies.
    apart, q, revealed = cohort.apart, q[:, None], revealed[:, None]
    fitted = backdoor.fit(apart.shares[..., None] * q)
    parts = variance_parts(apart, q, revealed.sum(axis=-1), backdoor.ate_gradient(fitted))
    columns = fitted.ate, parts[0] + parts[1], *Mover(apart, revealed, delta).ate_span()
    return [
        _effect(ate, variance, low, high, as_difference) if smaller_arm else None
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


def _effect(
    value: float, variance: float, low: float, high: float, back: Callable[[float], float]
) -> Effect:
    """`back` leads from the scale of the calculation to the one reported."""
    error = None if math.isnan(variance) else math.sqrt(variance)
    return Effect(back(value), error, back(min(low, value)), back(max(high, value)))


def as_ratio(logarithm: float) -> float:
    return math.exp(min(max(logarithm, -700), 700))


def as_risk(value: float) -> float:
    return min(max(float(value), 0.0), 1.0)


def as_difference(value: float) -> float:
    return min(max(float(value), -1.0), 1.0)
