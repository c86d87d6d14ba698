"""Fractional imputation: a cohort in which each untested person is spread over values of Z."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from core.tables import Floats, Ints, ratio

# Additive terms are most of a fit's memory, and single precision does for them.
Singles = NDArray[np.float32]


@dataclass(frozen=True)
class Additive:
    """Terms in Z whose coefficients all blocks share, of shape (terms, values, people).

    `fixed` sets some of the terms to the same row for everyone.
    """

    terms: Singles
    fixed: tuple[slice, Floats] = (slice(0), np.zeros(0))
    # The latest product of all terms, which every setting of them in one model shares.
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
class Completion(ABC):
    """Each person's `mass` on each value of Z sums to 1; a tested person's is all on their result.

    `predicted` is the same from the other people's results alone. In each block of people a model
    has a coefficient for each of Z's *terms*. With `fixed`, everyone has that one row of terms.
    If what is tested is the `outcome`, that has the values themselves.
    """

    mass: Floats
    predicted: Floats
    _: KW_ONLY
    additive: Additive | None = None
    fixed: Floats | None = None
    outcome: Floats | None = None

    @property
    @abstractmethod
    def constant(self) -> Floats:
        """The coefficients that give everyone 1."""

    @property
    @abstractmethod
    def rows(self) -> dict[int, Floats]:
        """The terms at each level that is reported, in order."""

    @abstractmethod
    def having(self, level: int) -> Floats | None:
        """1 for the values that are this level, if people can be said to have it."""

    @abstractmethod
    def means(self, mass: Floats) -> Floats:
        """Each person's mean of each of Z's components."""

    @abstractmethod
    def gram(self, figure: Floats, part: slice | Ints) -> Floats:
        """Each product of two terms times a figure, summed over values and people."""

    @abstractmethod
    def _evaluate(self, coefficients: Floats, part: slice) -> Floats: ...

    @abstractmethod
    def _collect(self, figure: Floats, part: slice | Ints) -> Floats: ...

    def _mean_square(self, means: Floats) -> Floats:
        """An indicator is its own square."""
        return np.asarray(means.sum(axis=0))

    @property
    def terms(self) -> int:
        return len(self.constant)

    def target(self, known: Floats) -> Floats:
        """What the outcome's model is fitted to, given what is `known` of everyone."""
        return known if self.outcome is None else self.outcome

    def set_to(self, level: int) -> Self:
        return replace(self, fixed=self.rows[level])

    def with_additive(self, place: slice, row: Floats) -> Self:
        """Everyone has this row of some of the additive terms."""
        assert self.additive
        return replace(self, additive=replace(self.additive, fixed=(place, row)))

    def of(self, who: Ints) -> Self:
        additive = self.additive and Additive(np.take(self.additive.terms, who, axis=-1))
        outcome = None if self.outcome is None else self.outcome[:, who]
        mass, predicted = self.mass[:, who], self.predicted[:, who]
        return replace(self, mass=mass, predicted=predicted, additive=additive, outcome=outcome)

    def unexplained(self, counts: Floats | None = None) -> Floats:
        """Each person's predicted variance of Z, as a share of Z's variance in the cohort."""
        squares = self._mean_square(means := self.means(self.predicted))
        own = squares - np.einsum("jn,jn->n", means, means)
        overall = np.average(means, axis=1, weights=counts)
        whole = np.average(squares, weights=counts) - overall @ overall
        return ratio(np.maximum(own, 0), np.asarray(whole), 1.0)

    def evaluate(self, coefficients: Floats, part: slice) -> Floats:
        """The terms times their coefficients, for the people in `part`."""
        if self.fixed is not None:
            return np.asarray(self.fixed @ coefficients)
        return self._evaluate(coefficients, part)

    def collect(self, figure: Floats, part: slice | Ints) -> Floats:
        """Each term times a figure, summed over the values: (terms, people)."""
        if self.fixed is not None:
            return np.outer(self.fixed, figure.sum(axis=0))
        return self._collect(figure, part)


@dataclass(frozen=True)
class Factor(Completion):
    """The values are the `levels` in play, the same for everyone, and each is a term."""

    levels: Sequence[int] | None = None

    @classmethod
    def without_z(cls, people: int) -> Self:
        return cls(np.ones((1, people)), np.ones((1, people)))

    @property
    def constant(self) -> Floats:
        return np.ones(len(self.mass))

    @property
    def rows(self) -> dict[int, Floats]:
        return dict(zip(self.levels or range(self.terms), np.eye(self.terms), strict=True))

    def having(self, level: int) -> Floats:
        return self.rows[level][:, None]

    def means(self, mass: Floats) -> Floats:
        return mass

    def gram(self, figure: Floats, part: slice | Ints) -> Floats:
        return np.diag(figure.sum(axis=1))

    def _evaluate(self, coefficients: Floats, part: slice) -> Floats:
        return coefficients[:, None]

    def _collect(self, figure: Floats, part: slice | Ints) -> Floats:
        return figure


@dataclass(frozen=True)
class Regressors(Completion):
    """Each person has values of their own. The terms are an intercept and the `basis`.

    That has shape (columns, values, people), and `contrast` has its columns at each reported level.
    """

    basis: Floats
    contrast: Floats | tuple[()] = ()

    @property
    def constant(self) -> Floats:
        return np.eye(1 + len(self.basis))[0, :]

    @property
    def rows(self) -> dict[int, Floats]:
        return {level: np.r_[1.0, row] for level, row in enumerate(self.contrast)}

    def of(self, who: Ints) -> Self:
        return replace(super().of(who), basis=self.basis[..., who])

    def gram(self, figure: Floats, part: slice | Ints) -> Floats:
        basis = self.basis[..., part]
        first = figure * basis
        edge, inner = first.sum(axis=(1, 2)), np.einsum("ikn,jkn->ij", first, basis)
        return np.block([[figure.sum(), edge], [edge[:, None], inner]])

    def _evaluate(self, coefficients: Floats, part: slice) -> Floats:
        if not len(self.basis):
            return coefficients[:, None]
        slopes = np.einsum("j,jkn->kn", coefficients[1:], self.basis[..., part])
        return np.asarray(coefficients[0] + slopes)

    def _collect(self, figure: Floats, part: slice | Ints) -> Floats:
        slopes = np.einsum("kn,jkn->jn", figure, self.basis[..., part])
        return np.vstack([figure.sum(axis=0), slopes])
