"""What the test itself shows: the treatment's effect at each level, and the level's own.

    effect_k = Σ_x P(x | Z = k) (μ₁ − μ₀)(x, k)          risk_k = Σ_{x,t} P(x, t) μ_t(x, k)

`interaction` is effect_k − effect_0, and `z_effect` is risk_k − risk_0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core import backdoor
from core.backdoor import Fit, T, Y, total
from core.diagnostics.positivity import FEW_RESULTS
from core.intervals.effects import EDGE, Effect, as_difference, as_ratio, linearised_effect
from core.intervals.mover import Figure, Mover
from core.notices import Notice
from core.tables import ARMS, Floats, Names, by_arm, ratio

# A bias of half a standard error is about this share of a 95% interval's width.
NOTABLE_SHARE_OF_WIDTH = 1 / 8


@dataclass(frozen=True)
class LevelEffects:
    """The figures that compare with the first level are None in the first. `reason` says why any
    other is.
    """

    level: str | float
    effect: Effect | None = None
    interaction: Effect | None = None
    z_effect: Effect | None = None
    z_risk_ratio: Effect | None = None
    z_hazard_ratio: Effect | None = None
    reason: Notice | None = None


def too_thin(level: str, results: Floats, arms: int = 2) -> Notice | None:
    """Why a level with these results in each group can have no figures, if it cannot."""
    for arm, found in zip(ARMS[:arms], by_arm(results), strict=False):
        if found < FEW_RESULTS:
            return Notice("part.thin_level", level=level, results=found, arm=arm, least=FEW_RESULTS)
    return None


def if_supported(entry: LevelEffects, lacking: float) -> LevelEffects:
    """`lacking` is the cohort's share in arms of strata that lack this level or the first.

    The level counts there as having no effect, which pulls `z_effect` toward 0 by that share.
    """
    assert entry.z_effect is not None
    allowed = NOTABLE_SHARE_OF_WIDTH * (entry.z_effect.high - entry.z_effect.low)
    if lacking < 0.5 and lacking * abs(entry.z_effect.estimate) <= (1 - lacking) * allowed:
        return entry
    reason = Notice("part.level_lacking", percent=max(100 * lacking, 1))
    return LevelEffects(entry.level, entry.effect, entry.interaction, reason=reason)


def as_contrast(value: float) -> float:
    """A difference of two differences of risks."""
    return min(max(float(value), -2.0), 2.0)


class _Found(NamedTuple):
    """A figure at the estimator's table with its gradient, and the plug-in's with its shifts."""

    value: float
    gradient: Floats
    figure: Figure

    def less(self, other: "_Found") -> "_Found":
        parts = Figure(*map(np.subtract, self.figure, other.figure))
        return _Found(self.value - other.value, self.gradient - other.gradient, parts)


def from_counts(names: Names, mover: Mover, q: Floats, revealed: Floats) -> list[LevelEffects]:
    fitted, found = backdoor.fit(mover.a * q), []

    def at(level: int, make: "_Formula") -> _Found:
        value, gradient, _ = make(fitted, level)
        centre, plugin_gradient, terms = make(mover.fitted, level)
        around = mover.figure(terms, plugin_gradient)
        shift = centre - around.centre
        return _Found(value, gradient, Figure(*(part + shift for part in around)))

    def risk_at(level: int) -> _Found:
        risk = at(level, _risk)
        unbiased = risk.figure.centre - _ratio_bias(mover, level)
        return risk._replace(figure=risk.figure._replace(straightened=unbiased))

    def logarithm(risk: _Found) -> _Found:
        figure = Figure(*(mover.log(part, risk.figure.centre) for part in risk.figure))
        return _Found(math.log(risk.value), risk.gradient / risk.value, figure)

    def effect(each: _Found, back: Callable[[float], float]) -> Effect:
        return linearised_effect(mover, q, each.value, each.gradient, mover.span(each.figure), back)

    reasons = list(map(too_thin, names.levels, revealed.sum(axis=0).T))
    first = None if reasons[0] else (at(0, _effect), risk_at(0))
    for level, (name, reason) in enumerate(zip(names.levels, reasons, strict=True)):
        if reason:
            found.append(LevelEffects(name, reason=reason))
            continue
        own = first[0] if first and not level else at(level, _effect)
        if not (level and first):
            found.append(LevelEffects(name, effect(own, as_difference), reason=reasons[0]))
            continue
        risk, relative = risk_at(level), None
        if min(risk.value, first[1].value) > EDGE:
            relative = effect(logarithm(risk).less(logarithm(first[1])), as_ratio)
        entry = LevelEffects(
            name,
            effect(own, as_difference),
            effect(own.less(first[0]), as_contrast),
            effect(risk.less(first[1]), as_difference),
            relative,
        )
        arms = mover.p[:, :2] + mover.p[:, 2:]
        lacking = arms[(arms[..., [0, level]] == 0).any(axis=-1)].sum()
        found.append(if_supported(entry, float(lacking)))
    return found


def _ratio_bias(mover: Mover, level: int) -> float:
    """The plug-in's bias in a level's risk, which adds up over strata while its noise does not.

    A cell's risk μ is a ratio. Where a result stands for w₁ cases or w₀ > w₁ others, adding
    (1 − μ)(w₀ − w₁) to its denominator leaves it nearly unbiased; if w₀ < w₁ the outcomes swap.
    That μ is taken from all strata, since a thin cell's own is often 0 or 1.
    """
    p, tested, shares = mover.p[..., level], mover.tested[..., 0], mover.cohort.shares
    w = ratio(shares * (1 - mover.cohort.tested_share(tested)), tested)
    people, gap = by_arm(p), w[:, :2] - w[:, 2:]
    risk = ratio(p[:, 2:].sum(axis=0), people.sum(axis=0))
    light, added = np.where(gap > 0, [p[:, 2:], (1 - risk) * gap], [p[:, :2], -risk * gap])
    bias = np.sign(gap) * (ratio(light, people) - ratio(light, people + added))
    return float(np.vdot(by_arm(shares), bias))


# A figure's value and gradient, and its terms by stratum and level up to a constant.
_Linear = tuple[float, Floats, Callable[[Fit], Floats]]
_Formula = Callable[[Fit, int], _Linear]


def _effect(fitted: Fit, level: int) -> _Linear:
    own = np.arange(fitted.mu0.shape[-1]) == level
    share = float(total(fitted.prevalence * own))
    value = float(total(fitted.prevalence * (fitted.mu1 - fitted.mu0) * own)) / share
    gradient = own * (backdoor.ate_gradient(fitted) - value) / share
    return value, gradient, lambda f: own * f.prevalence * (f.mu1 - f.mu0 - value) / share


def _risk(fitted: Fit, level: int) -> _Linear:
    own = np.arange(fitted.mu0.shape[-1]) == level
    arms = fitted.prevalence - fitted.treated, fitted.treated
    (w0, w1), (mu0, mu1) = (
        [each.sum(axis=-1, keepdims=True) for each in arms],
        [each[..., level, None] for each in (fitted.mu0, fitted.mu1)],
    )
    mu, inverse = np.where(T, mu1, mu0), np.where(T, ratio(w1, arms[1]), ratio(w0, arms[0]))

    def terms(f: Fit) -> Floats:
        by_arms = (f.prevalence - f.treated) * mu0 + f.treated * mu1
        return np.asarray(own * (w0 * f.mu0 + w1 * f.mu1) + by_arms)

    return float(total(w0 * mu0 + w1 * mu1)), mu + own * inverse * (Y - mu), terms
