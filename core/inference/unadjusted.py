"""The interval of the unadjusted difference between the arms, with a row for each person."""

import math

import numpy as np
from scipy.special import stdtrit

from core.cohort.people import People
from core.inference.variance import cohort_variance, effective_size
from core.intervals.unadjusted import Limits, newcombe
from core.tables import Floats


def interval(people: People, delta: float) -> Limits | None:
    """Newcombe's for risks, and Welch's for means, which needs two people in each arm."""
    means, influences, sizes = zip(*(_arm(people, arm) for arm in (0, 1)), strict=True)

    def variance(influence: Floats) -> float:
        return cohort_variance(people, np.ones((1, len(people))), influence[None])

    if not people.continuous:
        return newcombe(means, influences, variance, sizes, delta)
    freedom = np.array(sizes) - 1
    if freedom.min() < 1e-9:
        return None
    parts = np.array([variance(each) for each in influences]) * sizes / freedom
    half, total = 0.0, float(parts.sum())
    if total:
        satterthwaite = 1 / ((parts / total) ** 2 / freedom).sum()
        half = math.sqrt(total) * float(stdtrit(max(satterthwaite, 1), 1 - delta / 2))
    return means[1] - means[0] - half, means[1] - means[0] + half


def _arm(people: People, arm: int) -> tuple[float, Floats, float]:
    """Its mean or risk, everyone's influence on that, and Kish's effective size."""
    who, influence = people.treated == arm, np.zeros(len(people))
    weight = people.weight[who]
    if people.follow_up:
        own = people.follow_up.of(who)
        mean = float(own.cumulative_incidence(weight, np.array(own.horizon)))
        influence[who] = own.influence(weight)
        followed = weight[~own.lost]
        weight = followed if len(followed) else weight[:1]
    else:
        mean = float(np.average(people.outcome[who], weights=weight))
        influence[who] = weight * (people.outcome[who] - mean) / weight.sum()
    return mean, influence, effective_size(weight)
