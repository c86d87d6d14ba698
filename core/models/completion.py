"""Fractional imputation: a cohort in which each untested person is spread over values of Z."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from core.tables import Floats, Ints, ratio

# A panel's indicators are most of a fit's memory, and single precision does for them.
Singles = NDArray[np.float32]


@dataclass(frozen=True)
class Markers:
    """A panel's indicators, of shape (terms, values, people). Their coefficients are shared.

    `fixed` sets some of the terms to the same row for everyone.
    """

    terms: Singles
    fixed: tuple[slice, Floats] = (slice(0), np.zeros(0))
    # The latest product of all terms, which every setting of one model's markers shares.
    _latest: dict[bytes, Singles] = field(default_factory=dict, repr=False, compare=False)

    def times(self, coefficients: Floats) -> Singles:
        (place, row), own = self.fixed, coefficients.astype(np.float32)
        if not len(row):
            return np.tensordot(own, self.terms, 1)
        if (key := own.tobytes()) not in self._latest:
            self._latest.clear()
            self._latest[key] = np.tensordot(own, self.terms, 1)
        product = self._latest[key] + np.float32(row @ coefficients[place])
        for coefficient, term in zip(own[place], self.terms[place], strict=True):
            product -= coefficient * term
        return product

    def sums(self, figure: Floats) -> Floats:
        sums = np.tensordot(self.terms, figure.astype(np.float32), 2).astype(np.float64)
        sums[self.fixed[0]] = self.fixed[1] * figure.sum()
        return sums

    def collect(self, figure: Floats, part: slice | Ints) -> Floats:
        """Each term times a figure, summed over the values: (terms, people)."""
        own = np.einsum("kn,jkn->jn", figure.astype(np.float32), self.terms[..., part])
        return np.asarray(own, dtype=np.float64)

    def gram(self, figure: Floats, part: slice) -> Floats:
        gram = np.zeros((len(self.terms), len(self.terms)))
        # A value at a time, which needs no copy and stays in the processor's cache.
        for value, weight in enumerate(figure.astype(np.float32)):
            terms = self.terms[:, value, part]
            gram += (terms * weight) @ terms.T
        return gram


@dataclass(frozen=True)
class Completion:
    """Each person's `mass` on each value sums to 1; a tested person's is all on their result.

    `predicted` is the same from the other people's results alone. The values are the `levels` in
    play, or each person's own points of a measure, or their own draws of a panel.

    In each block of people a model has a coefficient for each of its *terms* in Z: the levels, or
    an intercept and the `basis`. That has shape (columns, values, people), and holds a measure and
    its spline terms, or the indicators of a panel's focus. `contrast` has those columns at each
    level that is reported. With `fixed`, everyone has that one row of terms.
    """

    mass: Floats
    predicted: Floats
    basis: Floats | None = None
    contrast: Floats | None = None
    markers: Markers | None = None
    levels: Sequence[int] | None = None
    fixed: Floats | None = None

    @classmethod
    def without_z(cls, people: int) -> "Completion":
        return cls(np.ones((1, people)), np.ones((1, people)))

    @property
    def terms(self) -> int:
        return len(self.mass) if self.basis is None else 1 + len(self.basis)

    @property
    def constant(self) -> Floats:
        """The coefficients that give everyone 1."""
        return np.ones(self.terms) if self.basis is None else np.eye(self.terms)[0]

    @property
    def rows(self) -> dict[int, Floats]:
        """The terms at each level that is in play, in order."""
        if self.basis is None:
            return dict(zip(self.levels or range(self.terms), np.eye(self.terms), strict=True))
        found = () if self.contrast is None else self.contrast
        return {level: np.r_[1.0, row] for level, row in enumerate(found)}

    def set_to(self, level: int) -> "Completion":
        return replace(self, fixed=self.rows[level])

    def having(self, level: int) -> Floats | None:
        """1 for the values that are this level. Nobody is said to have a measure's level."""
        if self.basis is None:
            return self.rows[level][:, None]
        if self.markers is None:
            return None
        return np.asarray(self.basis[level - 1] if level else 1 - self.basis.sum(axis=0))

    def of(self, who: Ints) -> "Completion":
        return replace(
            self,
            mass=self.mass[:, who],
            predicted=self.predicted[:, who],
            basis=None if self.basis is None else self.basis[..., who],
            markers=self.markers and Markers(np.take(self.markers.terms, who, axis=-1)),
        )

    def means(self, mass: Floats) -> Floats:
        """Each person's mean of the levels' indicators, the measure, or a panel's indicators."""
        if self.basis is None:
            return mass
        if self.markers is None:
            return np.asarray(np.einsum("kn,kn->n", mass, self.basis[0])[None])
        return np.vstack(
            [self.collect(mass, slice(None))[1:], self.markers.collect(mass, slice(None))]
        )

    def unexplained(self, counts: Floats | None = None) -> Floats:
        """Each person's predicted variance of Z, as a share of Z's variance in the cohort."""
        means = self.means(self.predicted)
        # An indicator is its own square.
        squares = means.sum(axis=0)
        if self.basis is not None and self.markers is None:
            squares = np.einsum("kn,kn,kn->n", self.predicted, self.basis[0], self.basis[0])
        own = squares - np.einsum("jn,jn->n", means, means)
        overall = np.average(means, axis=1, weights=counts)
        whole = np.average(squares, weights=counts) - overall @ overall
        return ratio(np.maximum(own, 0), np.asarray(whole), 1.0)

    def evaluate(self, coefficients: Floats, part: slice) -> Floats:
        """The terms times their coefficients, for the people in `part`."""
        if self.fixed is not None:
            return np.asarray(self.fixed @ coefficients)
        if self.basis is None or not len(self.basis):
            return coefficients[:, None]
        slopes = np.einsum("j,jkn->kn", coefficients[1:], self.basis[..., part])
        return np.asarray(coefficients[0] + slopes)

    def collect(self, figure: Floats, part: slice | Ints) -> Floats:
        """Each term times a figure, summed over the values: (terms, people)."""
        if self.fixed is not None:
            return np.outer(self.fixed, figure.sum(axis=0))
        if self.basis is None:
            return figure
        if not len(self.basis):
            return np.asarray(figure.sum(axis=0, keepdims=True))
        slopes = np.einsum("kn,jkn->jn", figure, self.basis[..., part])
        return np.vstack([figure.sum(axis=0), slopes])

    def gram(self, figure: Floats, part: slice | Ints) -> Floats:
        """Each product of two terms times a figure, summed over values and people."""
        if self.basis is None:
            return np.diag(figure.sum(axis=1))
        basis = self.basis[..., part]
        first = figure * basis
        edge, inner = first.sum(axis=(1, 2)), np.einsum("ikn,jkn->ij", first, basis)
        return np.block([[figure.sum(), edge], [edge[:, None], inner]])
