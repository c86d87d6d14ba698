"""A guess at q, from what an epidemiologist can say of a confounder, or of a record's errors."""

import math

import numpy as np

from core.backdoor import T, Y
from core.tables import Floats, by_arm, ratio


def scenario_q(
    a: Floats, prevalence: float, odds_ratio_treatment: float, odds_ratio_outcome: float
) -> Floats:
    """logit P(second level | y, t) = c + t log OR_T + y log OR_Y, with c set by the prevalence."""
    tilt = np.exp(T * math.log(odds_ratio_treatment) + Y * math.log(odds_ratio_outcome))
    low, high = -100.0, 100.0
    for _ in range(60):
        middle = (low + high) / 2
        odds = math.exp(middle) * tilt
        too_rare = (a[..., None] * odds / (1 + odds)).sum() < prevalence
        low, high = (middle, high) if too_rare else (low, middle)
    return np.tile(np.concatenate([np.ones_like(odds), odds], axis=-1) / (1 + odds), (len(a), 1, 1))


def true_risks(a: Floats, sensitivity: float, specificity: float) -> Floats:
    """Each arm's, from its recorded risk (Rogan and Gladen 1978). It may lie outside 0 to 1."""
    return np.asarray((_recorded(a) + specificity - 1) / (sensitivity + specificity - 1))


def record_q(a: Floats, sensitivity: float, specificity: float) -> Floats:
    """P(true outcome | recorded outcome, t), if the record errs alike in both arms."""
    recorded = _recorded(a)
    risks = true_risks(a, sensitivity, specificity).clip(recorded / 10, 1 - (1 - recorded) / 10)
    with_it = np.outer([1 - sensitivity, sensitivity], risks).ravel()
    without = np.outer([specificity, 1 - specificity], 1 - risks).ravel()
    share = ratio(with_it, with_it + without, 0.5)
    return np.tile(np.column_stack([1 - share, share]), (len(a), 1, 1))


def _recorded(a: Floats) -> Floats:
    return ratio(a.sum(axis=0)[2:], by_arm(a).sum(axis=0))
