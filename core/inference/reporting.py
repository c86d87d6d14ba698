"""From a figure and its variance to an effect as it is reported."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from core.cohort.people import People
from core.design import Design
from core.inference.variance import Inference
from core.intervals.effects import EDGE, Effect, as_difference
from core.tables import Floats


def differences(people: People) -> Callable[[float], float]:
    """A difference of risks is kept within ±1."""
    return as_difference if people.outcome.is_risk else float


def as_effect(
    found: Inference, design: Design, back: Callable[[float], float], smoothed: float | None = None
) -> Effect:
    """`back` is the back-transformation, from the scale of the calculation to the one reported.

    A smoothed estimate keeps the default's interval, extended to hold it.
    """
    value, half_width = found.value, found.half_width(design.delta)
    if design.estimator == "smoothed":
        value = found.smoothed if smoothed is None else smoothed
    low, high = min(found.value - half_width, value), max(found.value + half_width, value)
    return Effect(back(value), found.standard_error, back(low), back(high))


def on_logit_scale(risks: Floats, shares: Floats) -> Callable[[float], float]:
    """A back-transformation for the second of two risks less the first.

    A rare level's risk is skewed, so a departure from the estimate is laid off on the two logits.
    Each risk takes the part of it that its binomial variance has, given its level's share.
    """
    if risks.min() <= EDGE or risks.max() >= 1 - EDGE or shares.min() <= 0:
        return as_difference
    steps = np.array([-1, 1]) / shares / (risks * (1 - risks) / shares).sum()

    def back(value: float) -> float:
        first, second = expit(logit(risks) + steps * (value - (risks[1] - risks[0])))
        return float(second - first)

    return back


def as_risk_difference(found: Inference, design: Design, risks: Floats, shares: Floats) -> Effect:
    """With the interval of `on_logit_scale`."""
    symmetric, back = as_effect(found, design, as_difference), on_logit_scale(risks, shares)
    low, high = (back(found.value + sign * found.half_width(design.delta)) for sign in (-1, 1))
    return replace(symmetric, low=min(low, symmetric.estimate), high=max(high, symmetric.estimate))


def smoothed_risks(untreated: Inference, treated: Inference, ate: Inference) -> tuple[float, float]:
    """Smoothed, the two risks still differ by the effect."""
    middle = (untreated.smoothed + treated.smoothed) / 2
    return middle - ate.smoothed / 2, middle + ate.smoothed / 2
