"""Standard errors by the delta method, and intervals from posterior draws."""

from dataclasses import dataclass

import numpy as np

from core import backdoor
from core.posterior import SEED, canonical_order, chunks, concentration, draw_a, draw_q
from core.tables import Cohort, Floats, ratio

DRAWS = 4000
FEWEST_DRAWS = 1000
# Draws × table cells; past it the draws are cut to keep the time bounded.
MOST_WORK = 4_000_000


@dataclass(frozen=True)
class Draws:
    """Posterior draws of what a study reports. `strata` holds each stratum's own ATE."""

    risk_untreated: Floats
    risk_treated: Floats
    att: Floats
    strata: Floats

    @property
    def ate(self) -> Floats:
        return self.risk_treated - self.risk_untreated


def variance_parts(
    cohort: Cohort, q: Floats, tested: Floats, gradient: Floats
) -> tuple[Floats, Floats]:
    """The variance from the cohort being a sample, and from its people who were not tested.

        Var_p(φ) / n   and   Σ_h a_h² (1 − m_h / n_h) s_h² / m_h

    with s_h² the sample variance of the gradient φ in group h, which has n_h people and m_h
    results. This is R's `survey::twophase`. The second part is NaN if a group that is not wholly
    tested has a single result, since one value has no sample variance.
    """
    a = cohort.shares
    within = backdoor.spread(q, gradient)
    untested = 1 - cohort.tested_share(tested)
    per_group = ratio(a * a * untested * within, tested - 1)
    per_group = np.where((tested == 1) & (untested > 0), np.nan, per_group)
    from_tests = per_group.sum(axis=(-2, -1))
    if cohort.unlimited:
        return np.zeros_like(from_tests), from_tests
    p = a[..., None] * q
    centred = gradient - backdoor.total(p * gradient)[..., None, None, None]
    return backdoor.total(p * centred**2) / cohort.sizes.sum(axis=(-2, -1)), from_tests


def posterior_draws(cohort: Cohort, revealed: Floats, delta: float) -> Draws:
    alpha = concentration(revealed[..., canonical_order(revealed)])
    wanted = min(max(DRAWS, round(100 / delta)), 25 * DRAWS)
    count = max(min(wanted, MOST_WORK // alpha.size), FEWEST_DRAWS)
    rng = np.random.default_rng(SEED)
    parts = []
    for size in chunks(count, alpha.size):
        fitted = backdoor.fit(draw_a(cohort, size, rng)[..., None] * draw_q(alpha, size, rng))
        weight = fitted.prevalence
        effects = (weight * (fitted.mu1 - fitted.mu0)).sum(axis=(-2, -1))
        parts.append(
            (
                backdoor.total(weight * fitted.mu0),
                backdoor.total(weight * fitted.mu1),
                backdoor.att(fitted),
                ratio(effects, weight.sum(axis=(-2, -1))),
            )
        )
    return Draws(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def interval(draws: Floats, estimate: Floats | float, delta: float) -> tuple[Floats, Floats]:
    """The central 1 − δ of the draws, joined with the same span recentred on the estimate.

    The draws and the estimate part ways when results are few, and either may be the one that is
    off; covering both is what keeps rare levels and thin strata honest.
    """
    low, middle, high = np.quantile(draws, [delta / 2, 0.5, 1 - delta / 2], axis=0)
    shift = estimate - middle
    return low + np.minimum(shift, 0), high + np.maximum(shift, 0)
