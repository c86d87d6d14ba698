"""A measured confounder's distribution, as a few points for each person, and its spline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from core.models.splines import orthonormalising, spline_terms, spread_knots
from core.tables import Bools, Floats, Ints

Curve = Callable[[Floats], list[Floats]]

# A value that this share of the results have, such as 0 or a detection limit, is a point mass.
POINT_MASS = 0.2
# How many results the pooled residuals count for, beside a group's own.
POOLED = 20
# In standard deviations: how far a predicted logarithm may lie from the mean.
FARTHEST = 6.0


@dataclass(frozen=True)
class Transform:
    """The scale on which a measure is predicted: the logarithm's, if it is right-skewed."""

    logarithmic: bool
    centre: float
    width: float

    @classmethod
    def of(cls, z: Floats) -> "Transform":
        logarithmic = is_log_normal(z)
        scaled = np.log(z) if logarithmic else z
        return cls(logarithmic, float(scaled.mean()), float(scaled.std()) or 1.0)

    def forward(self, z: Floats) -> Floats:
        return ((np.log(z) if self.logarithmic else z) - self.centre) / self.width

    def back(self, scaled: Floats) -> Floats:
        if self.logarithmic:
            return np.exp(self.centre + self.width * np.clip(scaled, -FARTHEST, FARTHEST))
        return self.centre + self.width * scaled


@dataclass(frozen=True)
class Residuals:
    """Each group's residuals as `points` of shape (points, 4), with their `probabilities`."""

    points: Floats
    probabilities: Floats

    @classmethod
    def of(cls, residuals: Floats, group: Ints, transform: Transform, count: int) -> "Residuals":
        """The groups may differ in spread and in their tails, as well as in their means."""
        grid = (np.arange(200) + 0.5) / 200
        residuals = residuals - residuals.mean()
        pooled = np.quantile(residuals, grid)
        starts = _quantised(transform.back(pooled), count)
        sizes, points = np.diff(starts, append=len(grid)), []
        for own in (residuals[group == h] for h in range(4)):
            own_weight = len(own) / (len(own) + POOLED)
            quantiles = np.quantile(own - own.mean(), grid) if len(own) else pooled
            values = transform.back(own_weight * quantiles + (1 - own_weight) * pooled)
            means = np.add.reduceat(values, starts) / sizes - values.mean()
            # The points keep the variance that lies within their ranges.
            stretch = values.std() / (np.sqrt(np.average(means**2, weights=sizes)) or 1)
            stretched = np.maximum(values.mean() + stretch * means, values.min())
            points.append(transform.forward(stretched))
        return cls(np.transpose(points), sizes / len(grid))


@dataclass(frozen=True)
class Basis:
    """A measure's model columns: itself, and then the terms of any `curves`.

    They are orthonormal over the results, so that no ridge or tolerance can tell their scale.
    """

    curves: Sequence[Curve]
    centre: Floats
    rotation: Floats

    @classmethod
    def of(cls, z: Floats, *curves: Curve) -> "Basis":
        terms = _terms(z, curves)
        rotation = orthonormalising(terms - (centre := terms.mean(axis=1))[:, None])
        return cls(curves, centre, rotation if len(rotation) else np.eye(1, len(terms)))

    def __call__(self, z: Floats) -> Floats:
        centred = (_terms(z, self.curves).T - self.centre).T
        return np.asarray(np.tensordot(self.rotation, centred, 1))

    def values(self, line: Floats) -> Floats:
        """The measure, from its first column."""
        return np.asarray(line / self.rotation[0, 0] + self.centre[0])


def _terms(z: Floats, curves: Sequence[Curve]) -> Floats:
    return np.array([z, *(term for curve in curves for term in curve(z))])


def spline(z: Floats, weight: Floats, df: int) -> Curve:
    """Its knots are the cohort's quantiles."""
    knots = spread_knots(quantiles(z, weight, np.linspace(0, 1, df + 1)), z)
    return partial(spline_terms, knots=knots)


def quantiles(z: Floats, weight: Floats, shares: ArrayLike) -> Floats:
    """With equal weights, these are R's and numpy's default."""
    order = np.argsort(z)
    middles = weight[order].cumsum() - weight[order] / 2
    wanted = middles[0] + np.asarray(shares) * (middles[-1] - middles[0])
    return np.asarray(np.interp(wanted, middles, z[order]))


def default_contrast(z: Floats, weight: Floats) -> Floats:
    """The cohort's quartiles, or where those coincide, that value and the median beyond it."""
    quartiles = quantiles(z, weight, [0.25, 0.75])
    if np.ptp(quartiles) or not np.ptp(z):
        return quartiles
    # The rest may lie on both sides, and their median at the value itself.
    rest = max(z > quartiles[0], z < quartiles[0], key=lambda side: weight @ side)
    return np.sort(np.r_[quartiles[0], quantiles(z[rest], weight[rest], [0.5])])


def point_mass(z: Floats) -> Bools:
    """Which results are at the point mass, if there is one."""
    values, counts = np.unique(z, return_counts=True)
    common = counts.max() >= max(POINT_MASS * len(z), 3) and len(values) > 1
    return np.asarray((z == values[counts.argmax()]) & common)


def origin(z: Floats) -> float:
    """What to subtract before taking logarithms: if any is 0 or less, half a step below it."""
    least, *rest = np.unique(z)[:2].tolist()
    return 0.0 if least > 0 else least - (rest[0] - least if rest else 1) / 2


def is_log_normal(z: Floats) -> bool:
    return bool(z.min() > 0 and abs(_skewness(np.log(z))) < _skewness(z) / 2)


def _quantised(values: Floats, count: int) -> Ints:
    """Where sorted values split into runs of least variance (Lloyd's algorithm)."""
    starts = np.arange(count) * len(values) // count
    for _ in range(10):
        means = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
        moved = np.r_[0, np.searchsorted(values, (means[1:] + means[:-1]) / 2)]
        if (np.diff(moved, append=len(values)) < 2).any():
            break
        starts = moved
    return starts


def _skewness(values: Floats) -> float:
    return float((((values - values.mean()) / (values.std() or 1)) ** 3).mean())
