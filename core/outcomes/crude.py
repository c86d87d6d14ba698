"""Each arm's mean outcome, with no model."""

from typing import NamedTuple

import numpy as np

from core.cohort.people import People
from core.inference.variance import cohort_variance, effective_size
from core.tables import Floats


class ArmMean(NamedTuple):
    """With everyone's influence on it, and Kish's effective size."""

    value: float
    influence: Floats
    size: float


def weighted_mean(people: People, arm: int) -> ArmMean:
    weight, values = people.weight * (people.treated == arm), people.outcome.values
    mean = float(np.average(values, weights=weight))
    return ArmMean(mean, weight * (values - mean) / weight.sum(), effective_size(weight))


def variance(people: People, influence: Floats) -> float:
    return cohort_variance(people, np.ones((1, len(people))), influence[None])
