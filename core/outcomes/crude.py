"""Each arm's mean outcome, with no model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.cohort.people import People
from core.inference.variance import effective_size, from_cohort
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
    return from_cohort(people, 0, influence).cohort


def clustered_interval(people: People, arms: list[ArmMean], delta: float) -> tuple[float, float]:
    """Of the difference. Newcombe's and Welch's take the people's number for its freedom."""
    untreated, treated = arms
    found = from_cohort(
        people, treated.value - untreated.value, treated.influence - untreated.influence
    )
    half = replace(found, leverage=0).half_width(delta)
    return found.value - half, found.value + half
