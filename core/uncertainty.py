"""Standard errors by the delta method, and intervals from posterior draws."""

from dataclasses import dataclass

import numpy as np

from core import backdoor
from core.posterior import SEED, canonical_order, chunks, concentration, draw_a, draw_q, mean_table
from core.tables import Cohort, Floats, ratio

DRAWS = 4000
FEWEST_DRAWS = 1000
# Draws × table cells; past it the draws are cut to keep the time bounded.
MOST_WORK = 4_000_000
# A bias under this many standard deviations costs no coverage.
HARMLESS_BIAS = 1 / 6
# The draws understate the bias, since they hardly see the cells that no test found.
BIAS_ALLOWANCE = 4


@dataclass(frozen=True)
class Draws:
    """Posterior draws of what a study reports. `strata` holds each stratum's own ATE.

    Row 0 of each is no draw, but the figure's value at the posterior mean of the table.
    `overlooked` is the variance of the overall ATE that the draws leave out.
    """

    risk_untreated: Floats
    risk_treated: Floats
    att: Floats
    strata: Floats
    overlooked: float

    @property
    def ate(self) -> Floats:
        return self.risk_treated - self.risk_untreated

    @property
    def stretch(self) -> float:
        """How much wider than the draws the interval of an overall effect must be."""
        return float(np.sqrt(1 + ratio(np.array(self.overlooked), self.ate.var())))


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
    mean = mean_table(cohort, alpha)
    parts = [_figures(mean[None])] + [
        _figures(draw_a(cohort, size, rng)[..., None] * draw_q(alpha, size, rng))
        for size in chunks(count, alpha.size)
    ]
    untreated, treated, att, strata = map(np.concatenate, zip(*parts, strict=True))
    return Draws(untreated, treated, att, strata, _overlooked(mean, revealed.sum(axis=-1)))


def _overlooked(p: Floats, tested: Floats) -> float:
    """A group's draws vary as if it had m + 2 results, where its estimate has only m.

    In one stratum the prior pays for that by pulling the draws in. Of S strata, all but 1/S of
    the prior is borrowed from the others' results, which tells the overall effect nothing new.
    """
    a = p.sum(axis=-1)
    within = backdoor.spread(ratio(p, a[..., None]), backdoor.ate_gradient(backdoor.fit(p)))
    missing = 1 / np.maximum(tested, 1) - 1 / (tested + 2)
    return float((1 - 1 / len(p)) * (a * a * within * missing).sum())


def _figures(p: Floats) -> tuple[Floats, ...]:
    fitted = backdoor.fit(p)
    weight = fitted.prevalence
    effects = (weight * (fitted.mu1 - fitted.mu0)).sum(axis=(-2, -1))
    return (
        backdoor.total(weight * fitted.mu0),
        backdoor.total(weight * fitted.mu1),
        backdoor.att(fitted),
        ratio(effects, weight.sum(axis=(-2, -1))),
    )


def relative_bias(draws: Floats) -> Floats:
    """How far noise in the table moves a figure one way, in standard deviations.

    The back-door formula is not linear, so each thinly tested cell biases it a little. Over many
    strata or levels those biases add up, while the noise averages out.
    """
    return ratio(np.median(draws, axis=0) - draws[0], draws.std(axis=0))


def interval(
    draws: Floats, estimate: Floats | float, delta: float, stretch: float = 1.0
) -> tuple[Floats, Floats]:
    """The central 1 − δ of the draws, joined with the same span recentred on the estimate.

    The draws and the estimate part ways when results are few, and either may be the one that is
    off; covering both is what keeps rare levels and thin strata honest. Where the estimate is
    plainly biased, the span is also moved against the bias.
    """
    low, middle, high = np.quantile(draws, [delta / 2, 0.5, 1 - delta / 2], axis=0)
    bias = relative_bias(draws)
    harmful = (bias - np.clip(bias, -HARMLESS_BIAS, HARMLESS_BIAS)) * draws.std(axis=0)
    centres = np.array([middle, estimate, estimate - BIAS_ALLOWANCE * harmful])
    below, above = stretch * (middle - low), stretch * (high - middle)
    return centres.min(axis=0) - below, centres.max(axis=0) + above
