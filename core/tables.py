"""The arrays that every other module shares.

A figure per group has shape (..., strata, 4); a figure per level has (..., strata, 4, levels).
Group 2y + t holds the people with outcome y and treatment t. A study without covariates has one
stratum. Leading axes are batches: posterior draws, replications or instances.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

GROUPS = ("y0t0", "y0t1", "y1t0", "y1t1")
ARMS = ("untreated", "treated")

# Stands in for the size of a group that never runs out; sums of it are still exact in a float.
_ENDLESS = 2.0**48


@dataclass(frozen=True)
class Cohort:
    """Everyone's outcome and treatment: head counts, or probabilities if `unlimited`.

    `weights` is how many of the population a person in each group stands for. With `prevalence`,
    cases and controls were sampled apart, from a population with that risk.
    """

    sizes: Floats
    unlimited: bool = False
    weights: Floats | float = 1.0
    prevalence: float | None = None

    @property
    def shares(self) -> Floats:
        """The population's P(x, y, t), the paper's a."""
        if self.prevalence is None:
            weighted = self.sizes * self.weights
            return np.asarray(weighted / self.sampled_with(weighted))
        return np.asarray(self.sizes * self.each)

    @property
    def each(self) -> Floats:
        """The share of the population that one person of each group stands for."""
        each = self.weights / self.sampled_with(self.sizes * self.weights)
        if self.prevalence is None:
            return np.asarray(each)
        return np.asarray(each * np.repeat([1 - self.prevalence, self.prevalence], 2))

    def sampled_with(self, figure: Floats) -> Floats:
        """For each group, a figure's sum over the groups that were sampled together with it."""
        if self.prevalence is None:
            return np.asarray(figure.sum(axis=(-2, -1), keepdims=True))
        groups = figure.sum(axis=-2, keepdims=True)
        return np.asarray(groups + groups[..., [1, 0, 3, 2]])

    @property
    def capacity(self) -> Floats:
        """The most results each group can give."""
        return np.where(self.sizes > 0, _ENDLESS, 0.0) if self.unlimited else self.sizes

    @property
    def pooled(self) -> "Cohort":
        """The strata taken together."""
        sizes, weighted = (
            n.sum(axis=-2, keepdims=True) for n in (self.sizes, self.sizes * self.weights)
        )
        return replace(self, sizes=sizes, weights=ratio(weighted, sizes, 1.0))

    @property
    def apart(self) -> "Cohort":
        """The strata as a batch of cohorts of their own."""
        if len(self.sizes) == 1:
            return replace(self, sizes=self.sizes[None])
        weights = np.broadcast_to(self.each, self.sizes.shape)
        return Cohort(self.sizes[:, None], self.unlimited, weights[:, None])

    def tested_share(self, tested: Floats) -> Floats:
        """m / n for each group."""
        return np.zeros_like(tested) if self.unlimited else ratio(tested, self.sizes)


@dataclass(frozen=True)
class Names:
    """What the axes are called in messages. Either is empty if the study has none."""

    levels: tuple[str, ...]
    strata: tuple[str, ...] = ()

    def stratum(self, index: int | np.integer) -> str | None:
        return self.strata[index] if self.strata else None


def listing(items: list[str], most: int = 10) -> str:
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def by_arm(sizes: Floats) -> Floats:
    """Sum a figure per group over the outcome, leaving (..., strata, 2) indexed by t."""
    return sizes[..., :2] + sizes[..., 2:]


def ratio(top: Floats, bottom: Floats, otherwise: Floats | float = 0.0) -> Floats:
    """top / bottom, and `otherwise` where the bottom is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom > 0, top / bottom, otherwise)


def gather(values: NDArray[Any], rows: Ints, otherwise: float) -> NDArray[Any]:
    """The values at these rows, and `otherwise` where a row is −1."""
    found = values[rows] if len(values) else np.empty(len(rows), values.dtype)
    found[rows < 0] = otherwise
    return found


def inverse(rows: Ints, size: int) -> Ints:
    """For each of `size` numbers, its place in `rows`, or −1."""
    places = np.full(size, -1)
    places[rows] = np.arange(len(rows))
    return places


def batched(table: ArrayLike) -> Floats:
    """Lay the batch axis out contiguously.

    numpy then loops over the long axis, not over 4 groups or 2 levels, which is several times
    faster, and arithmetic preserves the layout.
    """
    return np.asfortranarray(table, dtype=np.float64)


def repeated(table: Floats, times: int) -> Floats:
    """`table` as a batch of identical copies."""
    return batched(np.broadcast_to(table, (times, *table.shape)))
