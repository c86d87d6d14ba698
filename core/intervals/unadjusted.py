"""The interval of the unadjusted difference of risks, by Newcombe's (1998) hybrid score method.

Each arm has Wilson's interval at its effective size r (1 − r) / Var r, which without weights or
censoring is its number of people. Newcombe's first example:

>>> import numpy as np
>>> [round(end, 4) for end in from_counts(Cohort(np.array([[32.0, 14, 48, 56]])), 0.05)]
[0.0524, 0.3339]
"""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from core.backdoor import unadjusted_risks
from core.intervals.effects import variance_parts
from core.tables import Cohort, Floats, by_arm

Limits = tuple[float, float]

# A risk this near to 0 or 1 has no variance that could tell its effective size.
_EDGE = 1e-12


def from_counts(cohort: Cohort, delta: float) -> Limits | None:
    """None for probabilities, which are taken as known."""
    if cohort.unlimited:
        return None
    risks, arms = unadjusted_risks(cohort.shares), by_arm(cohort.shares).sum(axis=0)
    y, t = np.divmod(np.arange(4), 2)
    gradients = [(t == arm) * (y - risks[arm]) / arms[arm] for arm in (0, 1)]
    one_level = np.ones((*cohort.sizes.shape, 1))

    def variance(gradient: Floats) -> float:
        by_cell = one_level * gradient[:, None]
        return float(variance_parts(cohort, one_level, cohort.sizes, by_cell)[0])

    return newcombe(risks, gradients, variance, by_arm(cohort.sizes).sum(axis=0).tolist(), delta)


def newcombe(
    risks: Sequence[float],
    influences: Sequence[Floats],
    variance: Callable[[Floats], float],
    sizes: Sequence[float],
    delta: float,
) -> Limits:
    """Each pair is the untreated's, then the treated's. `sizes` serve where a risk is 0 or 1.

    The two risks are correlated if cases and controls were sampled apart (Zou and Donner 2008).
    """
    z, own = NormalDist().inv_cdf(1 - delta / 2), [variance(each) for each in influences]
    (below0, above0), (below1, above1) = (
        wilson_margins(r, r * (1 - r) / v if v > 0 and _EDGE < r < 1 - _EDGE else n, z)
        for r, v, n in zip(np.clip(risks, 0, 1).tolist(), own, sizes, strict=True)
    )
    scale = 2 * math.sqrt(own[0] * own[1])
    correlation = (
        (sum(own) - variance(influences[1] - influences[0])) / scale if scale > _EDGE**2 else 0
    )

    def margin(a: float, b: float) -> float:
        return math.sqrt(max(a * a + b * b - 2 * correlation * a * b, 0))

    difference = risks[1] - risks[0]
    low, high = difference - margin(below1, above0), difference + margin(above1, below0)
    return max(low, -1.0), min(high, 1.0)


def wilson_margins(risk: float, size: float, z: float) -> Limits:
    """How far the interval runs below the risk, and above it."""
    centre = (size * risk + z * z / 2) / (size + z * z)
    half = z * math.sqrt(size * risk * (1 - risk) + z * z / 4) / (size + z * z)
    return risk - centre + half, centre + half - risk
