"""A cohort in which everyone has a value of Z, the untested being spread over several."""

from dataclasses import dataclass

import numpy as np

from core.tables import Floats, Ints, ratio


@dataclass(frozen=True)
class Completion:
    """Each person's `mass` on each value sums to 1; a tested person's is all on their result.

    `predicted` is the same from the other people's results alone. The values are Z's levels, or
    for a measure each person's own `points`. A model has a coefficient for each level, or an
    intercept and a slope: its *terms* in Z.
    """

    mass: Floats
    predicted: Floats
    points: Floats | None = None

    @classmethod
    def without_z(cls, people: int) -> "Completion":
        return cls(np.ones((1, people)), np.ones((1, people)))

    @property
    def terms(self) -> int:
        return len(self.mass) if self.points is None else 2

    def of(self, who: Ints) -> "Completion":
        points = None if self.points is None else self.points[:, who]
        return Completion(self.mass[:, who], self.predicted[:, who], points)

    def unexplained(self, counts: Floats | None = None) -> Floats:
        """Each person's predicted variance of Z, as a share of Z's variance in the cohort."""
        chances = self.predicted
        if self.points is None:
            own = 1 - np.einsum("kn,kn->n", chances, chances)
            whole = 1 - (np.average(chances, axis=1, weights=counts) ** 2).sum()
        else:
            means = np.einsum("kn,kn->n", chances, self.points)
            own = np.einsum("kn,kn,kn->n", chances, self.points, self.points) - means**2
            whole = (
                np.average(own + means**2, weights=counts) - np.average(means, weights=counts) ** 2
            )
        return ratio(np.maximum(own, 0), np.asarray(whole), 1.0)

    def evaluate(self, coefficients: Floats, part: slice) -> Floats:
        """The terms times their coefficients, for the people in `part`."""
        if self.points is None:
            return coefficients[:, None]
        return np.asarray(coefficients[0] + coefficients[1] * self.points[:, part])

    def collect(self, figure: Floats, part: slice) -> Floats:
        """Each term times a figure, summed over the values: (terms, people)."""
        if self.points is None:
            return figure
        return np.array([figure.sum(axis=0), np.einsum("kn,kn->n", figure, self.points[:, part])])

    def gram(self, figure: Floats, part: slice) -> Floats:
        """Each product of two terms times a figure, summed over values and people."""
        if self.points is None:
            return np.diag(figure.sum(axis=1))
        first = figure * self.points[:, part]
        second = np.einsum("kn,kn->", first, self.points[:, part])
        return np.array([[figure.sum(), first.sum()], [first.sum(), second]])
