"""Follow-up that ends before the horizon: those whose outcome is known stand in for the censored.

Each gets the weight 1 / P(still followed), by a Cox model of censoring within their arm. Without
covariates that is Kaplan and Meier's estimate.
"""

from dataclasses import dataclass

import numpy as np

from core.tables import Bools, Floats

# A normal prior with a standard deviation of 1 on each log hazard ratio, which keeps it finite.
PENALTY = 1.0
MOST_STEPS = 30
# A horizon is usable while each arm keeps this many people, and this chance of being followed.
FEW_FOLLOWED, LOW_CHANCE = 20, 0.1


@dataclass(frozen=True)
class FollowUp:
    """`weight` is 0 for the censored. `followed` is the worse arm's chance of staying so long."""

    outcome: Bools
    weight: Floats
    followed: float
    usable_horizon: float


def follow_up(
    time: Floats, event: Bools, treated: Bools, columns: Floats, weight: Floats, horizon: float
) -> FollowUp:
    """An event at the horizon counts, and one at a time of censoring comes first."""
    outcome, censored = event & (time <= horizon), ~event & (time < horizon)
    weights, followed, usable = np.ones(len(time)), 1.0, horizon
    for arm in (treated, ~treated):
        if not censored[arm].any():
            continue
        order = np.flatnonzero(arm)[np.lexsort((censored[arm], time[arm]))]
        risks = _RiskSets(time[order], censored[order], weight[order])
        weights[order] = np.exp(
            np.minimum(risks.hazard(_relative_risks(columns[:, order], risks)), 30)
        )
        chance = np.cumprod(1 - risks.lost / risks.sums(risks.weight))
        followed = min(followed, float(chance[-1]))
        still_there = len(order) - risks.starts - np.add.reduceat(risks.censored * 1, risks.starts)
        too_late = (chance < LOW_CHANCE) | (still_there < FEW_FOLLOWED)
        usable = min(usable, float(time[order][risks.starts][too_late].min(initial=horizon)))
    return FollowUp(outcome, np.where(censored, 0.0, weights), followed, usable)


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
        spread = np.zeros(len(self.weight))
        spread[self.starts] = steps
        return spread.cumsum()

    def hazard(self, relative: Floats) -> Floats:
        people = self.sums(self.weight)
        steps = -np.log(np.maximum(1 - self.lost / people, 1e-12))
        return relative * self.so_far(steps * people / self.sums(self.weight * relative))


def _relative_risks(columns: Floats, risks: _RiskSets) -> Floats:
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
    return np.asarray(np.exp(np.clip(beta @ columns, -30, 30)))
