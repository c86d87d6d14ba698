"""Inverse probability of censoring weights (IPCW; Robins and Finkelstein 2000).

Those whose outcome at the horizon is known stand in for the censored. Each gets the weight
1 / P(still followed), by a Cox model of censoring within their arm. Without covariates that is
Kaplan and Meier's (1958) estimate.
"""

from dataclasses import dataclass

import numpy as np

from core.cohort.follow_up import FEW_FOLLOWED, RiskSets
from core.models import cox
from core.models.completion import Factor
from core.models.layout import Layout
from core.tables import Bools, Floats

# A normal prior with a standard deviation of 1 on each log hazard ratio, which keeps it finite.
PENALTY = 1.0
# A horizon is usable while each arm keeps this probability of being followed.
LOW_PROBABILITY = 0.1
# Positivity fails if over this share of the cohort has under that probability of being followed.
# Tuning constants, held by `benchmarks.alarms`.
HARD_SHARE, LEAST_FOLLOWED = 0.05, 0.05
# In standard errors of a change, and of the figure. Held by `benchmarks.misfit`.
CLEAR, MATERIAL = 2.5, 0.5


@dataclass(frozen=True)
class CensoringWeights:
    """`weight` is 0 for the censored. `followed` is the lower arm's P(followed to the horizon).

    `hard` marks those, censored or not, who can hardly be followed to the horizon. Each column
    `contributes` so much to their log hazard of censoring, beyond their arm's mean.
    """

    outcome: Bools
    weight: Floats
    followed: float
    usable_horizon: float
    hard: Bools
    contributes: Floats


def follow_up(
    time: Floats, event: Bools, treated: Bools, columns: Floats, weight: Floats, horizon: float
) -> CensoringWeights:
    """An event at the horizon counts."""
    outcome, censored = event & (time <= horizon), ~event & (time < horizon)
    weights, followed, usable = np.ones(len(time)), 1.0, horizon
    hard, contributes = np.zeros(len(time), dtype=np.bool_), np.zeros(len(columns))
    # For each person, when their probability of still being followed falls under LOW_PROBABILITY.
    last_usable = np.full(len(time), horizon, dtype=np.float64)
    for arm in (treated, ~treated):
        if not censored[arm].any():
            continue
        model, when = _cox(time[arm], censored[arm], own := columns[:, arm], weight[arm])
        [risks], relative = model.strata, model.own[0]
        people, lost = risks.sums(weight[arm]), risks.at_each(model.mass[0] * model.event)
        survival = 1 - lost / people
        # Scaled so that, without covariates, it is the logarithm of Kaplan and Meier's estimate.
        baseline = (-np.log(np.maximum(survival, 1e-12)) * people / model.at_risk[0]).cumsum()
        weights[arm] = np.exp(np.minimum(relative * risks.latest(baseline), 30))
        hard[arm] = relative * baseline[-1] > -np.log(LEAST_FOLLOWED)
        contributes += _contributions(model.coefficients[: len(own)], own, hard[arm])
        passes = np.searchsorted(baseline, -np.log(LOW_PROBABILITY) / relative, side="right")
        last_usable[arm] = np.append(when, horizon)[passes]
        followed = min(followed, float(survival.prod()))
        still_there = risks.sums(np.ones(len(relative))) - risks.at_each(model.event)
        too_late = (survival.cumprod() < LOW_PROBABILITY) | (still_there < FEW_FOLLOWED)
        usable = min(usable, float(when[too_late].min(initial=horizon)))
    if np.average(hard, weights=weight) > HARD_SHARE:
        # Well inside the limit, since those who stay hard to follow still bias the risk.
        by_time = np.argsort(last_usable)
        place = np.searchsorted(weight[by_time].cumsum(), weight.sum() * HARD_SHARE / 10)
        usable = min(usable, float(last_usable[by_time[place]]))
    return CensoringWeights(
        outcome, np.where(censored, 0.0, weights), followed, usable, hard, contributes
    )


def depends_on_more(
    without: CensoringWeights, wider: CensoringWeights, treated: Bools, weight: Floats
) -> bool:
    """Whether the weights of a `wider` model of censoring move the arms' difference in risk.

    The change is judged as the checks of a model judge one, by its two sets of influence values.
    """

    def difference(found: CensoringWeights) -> tuple[float, Floats]:
        value, influence = 0.0, np.zeros(len(weight))
        for sign, arm in ((1, treated), (-1, ~treated)):
            share = (own := weight * found.weight * arm) / (own.sum() or 1)
            value += sign * (risk := float(share @ found.outcome))
            influence += sign * share * (found.outcome - risk)
        return value, influence

    (before, own), (after, other) = difference(without), difference(wider)
    noise, error = np.linalg.norm(other - own), np.linalg.norm(own)
    return bool(abs(after - before) > max(CLEAR * noise, MATERIAL * error))


def _cox(time: Floats, censored: Bools, x: Floats, weight: Floats) -> tuple[cox.Cox, Floats]:
    """The model of being censored, and the times at which anyone is."""
    everyone, (_, place) = slice(0, len(time)), np.unique(time, return_inverse=True)
    # An event at a time of censoring comes first.
    risks = RiskSets(everyone, 2.0 * place + censored, censored)
    layout = Layout(x, Factor.without_z(len(time)), [everyone], PENALTY)
    return cox.fit(layout, [risks], censored, weight[None], None), np.unique(time[censored])


def hard_to_follow(
    censoring: Floats, outcome: Bools, treated: Bools, columns: Floats
) -> tuple[Bools, Floats]:
    """`hard` and `contributes` for a cohort that has kept only its weights and the uncensored.

    Those without an event were followed to the horizon, so the log of the log of their weight is
    linear in the columns, which gives the Cox model back. Someone in a category that has none of
    them cannot be placed by it, and counts as hard to follow.
    """
    hard, contributes = np.zeros(len(outcome), dtype=np.bool_), np.zeros(len(columns))
    for arm in (treated, ~treated):
        x, hazard = np.vstack([np.ones(arm.sum()), columns[:, arm]]), np.log(censoring[arm])
        followed = ~outcome[arm]
        # A weight closer to 1 than this has lost its digits.
        if not (exact := followed & (hazard > 1e-9)).any():
            continue
        beta = np.linalg.lstsq(x[:, exact].T, np.log(hazard[exact]), rcond=1e-8)[0]
        gram = x[:, followed] @ x[:, followed].T
        outside = x - gram @ np.linalg.pinv(gram, 1e-10, hermitian=True) @ x
        unplaced = np.abs(outside).max(axis=0) > 1e-3
        hard[arm] = unplaced | (beta @ x > np.log(-np.log(LEAST_FOLLOWED)))
        contributes += _contributions(beta[1:], x[1:], hard[arm] & ~unplaced) + np.abs(
            outside[1:]
        ).sum(axis=1)
    return hard, contributes


def _contributions(beta: Floats, columns: Floats, hard: Bools) -> Floats:
    return np.asarray(beta * (columns @ hard - hard.sum() * columns.mean(axis=1)))
