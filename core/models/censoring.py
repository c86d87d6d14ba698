"""Inverse probability of censoring weights (IPCW; Robins and Finkelstein 2000).

Those whose outcome at the horizon is known stand in for the censored. Each gets the weight
1 / P(still followed), by a Cox model of censoring within their arm. Without covariates that is
Kaplan and Meier's (1958) estimate.
"""

from dataclasses import dataclass

import numpy as np

from core.tables import Bools, Floats

# A normal prior with a standard deviation of 1 on each log hazard ratio, which keeps it finite.
PENALTY = 1.0
MOST_STEPS = 30
# A horizon is usable while each arm keeps this many people, and this probability of being followed.
FEW_FOLLOWED, LOW_PROBABILITY = 20, 0.1
# Positivity fails if over this share of the cohort has under that probability of being followed.
# Tuning constants, held by `benchmarks.alarms`.
HARD_SHARE, LEAST_FOLLOWED = 0.05, 0.05


@dataclass(frozen=True)
class CensoringWeights:
    """`weight` is 0 for the censored. `followed` is the lower arm's P(followed to the horizon).

    `hard` marks those, censored or not, who can hardly be followed to the horizon. `blame` is what
    each column adds to their log hazard of censoring, beyond their arm's mean.
    """

    outcome: Bools
    weight: Floats
    followed: float
    usable_horizon: float
    hard: Bools
    blame: Floats


def follow_up(
    time: Floats, event: Bools, treated: Bools, columns: Floats, weight: Floats, horizon: float
) -> CensoringWeights:
    """An event at the horizon counts, and one at a time of censoring comes first."""
    outcome, censored = event & (time <= horizon), ~event & (time < horizon)
    weights, followed, usable = np.ones(len(time)), 1.0, horizon
    hard, blame = np.zeros(len(time), dtype=np.bool_), np.zeros(len(columns))
    # For each person, when their probability of still being followed falls under LOW_PROBABILITY.
    last_usable = np.full(len(time), horizon, dtype=np.float64)
    for arm in (treated, ~treated):
        if not censored[arm].any():
            continue
        order = np.flatnonzero(arm)[np.lexsort((censored[arm], time[arm]))]
        risks = _RiskSets(time[order], censored[order], weight[order])
        beta = _log_hazard_ratios(own := columns[:, order], risks)
        relative = np.exp(np.clip(beta @ own, -30, 30))
        baseline = risks.baseline_hazard(relative)
        weights[order] = np.exp(np.minimum(relative * baseline, 30))
        hard[order] = relative * baseline[-1] > -np.log(LEAST_FOLLOWED)
        blame += _blame(beta, own, hard[order])
        passes = np.searchsorted(baseline, -np.log(LOW_PROBABILITY) / relative, side="right")
        last_usable[order] = np.append(time[order], horizon)[passes]
        survival = np.cumprod(1 - risks.lost / risks.sums(risks.weight))
        followed = min(followed, float(survival[-1]))
        still_there = len(order) - risks.starts - np.add.reduceat(risks.censored * 1, risks.starts)
        too_late = (survival < LOW_PROBABILITY) | (still_there < FEW_FOLLOWED)
        usable = min(usable, float(time[order][risks.starts][too_late].min(initial=horizon)))
    if np.average(hard, weights=weight) > HARD_SHARE:
        # Well inside the limit, since those who stay hard to follow still bias the risk.
        by_time = np.argsort(last_usable)
        place = np.searchsorted(weight[by_time].cumsum(), weight.sum() * HARD_SHARE / 10)
        usable = min(usable, float(last_usable[by_time[place]]))
    return CensoringWeights(
        outcome, np.where(censored, 0.0, weights), followed, usable, hard, blame
    )


def hard_to_follow(
    censoring: Floats, outcome: Bools, treated: Bools, columns: Floats
) -> tuple[Bools, Floats]:
    """`hard` and `blame` for a cohort that has kept only its weights and the uncensored.

    Those without an event were followed to the horizon, so the log of the log of their weight is
    linear in the columns, which gives the Cox model back. Someone in a category that has none of
    them cannot be placed by it, and counts as hard to follow.
    """
    hard, blame = np.zeros(len(outcome), dtype=np.bool_), np.zeros(len(columns))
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
        blame += _blame(beta[1:], x[1:], hard[arm] & ~unplaced) + np.abs(outside[1:]).sum(axis=1)
    return hard, blame


def _blame(beta: Floats, columns: Floats, hard: Bools) -> Floats:
    return np.asarray(beta * (columns @ hard - hard.sum() * columns.mean(axis=1)))


class _RiskSets:
    """People in order of time. Each time of censoring has at risk everyone from its start on."""

    def __init__(self, time: Floats, censored: Bools, weight: Floats) -> None:
        self.censored, self.weight = censored, weight
        again = np.r_[False, censored[:-1] & (np.diff(time) == 0)]
        self.starts = np.flatnonzero(censored & ~again)
        self.lost = np.add.reduceat(weight * censored, self.starts)

    def sums(self, figure: Floats) -> Floats:
        """Over each risk set."""
        return np.add.reduceat(figure, self.starts, axis=-1)[..., ::-1].cumsum(axis=-1)[..., ::-1]

    def so_far(self, steps: Floats) -> Floats:
        """For each person, the sum of the steps at the times when they were at risk."""
        at_starts = np.zeros(len(self.weight))
        at_starts[self.starts] = steps
        return at_starts.cumsum()

    def baseline_hazard(self, relative: Floats) -> Floats:
        people = self.sums(self.weight)
        steps = -np.log(np.maximum(1 - self.lost / people, 1e-12))
        return self.so_far(steps * people / self.sums(self.weight * relative))


def _log_hazard_ratios(columns: Floats, risks: _RiskSets) -> Floats:
    """Newton's method on Breslow's partial likelihood."""
    beta, observed = np.zeros(len(columns)), columns @ (risks.weight * risks.censored)
    for _ in range(MOST_STEPS if len(columns) else 0):
        mass = risks.weight * np.exp(np.clip(beta @ columns, -30, 30))
        totals = risks.sums(mass)
        means, exposure = (
            risks.sums(columns * mass) / totals,
            mass * risks.so_far(risks.lost / totals),
        )
        information = (columns * exposure) @ columns.T - (means * risks.lost) @ means.T
        score = observed - columns @ exposure - PENALTY * beta
        step = np.linalg.solve(information + PENALTY * np.eye(len(beta)), score)
        # A full step from far off can overshoot.
        beta += step / max(1.0, float(np.abs(step @ columns).max()) / 3)
        if step @ score < 1e-4:
            break
    return beta
