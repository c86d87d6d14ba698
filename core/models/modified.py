"""A completion whose terms also interact with effect modifiers."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from core.models.completion import Completion
from core.tables import Floats, Ints


@dataclass(frozen=True)
class Modified(Completion):
    """The terms of the `inner` one, and those again times each of the `modifiers`.

    Their shape is (modifiers, values or 1, people). `place` is theirs among the additive terms.
    """

    inner: Completion
    modifiers: Floats
    place: slice | None = None

    @classmethod
    def by(cls, z: Completion, modifiers: Floats, place: slice | None = None) -> Self:
        return cls(z.mass, z.predicted, z, modifiers, place, additive=z.additive, outcome=z.outcome)

    @property
    def constant(self) -> Floats:
        return np.kron(np.eye(1 + len(self.modifiers))[0], self.inner.constant).astype(np.float64)

    @property
    def rows(self) -> dict[int, Floats]:
        return self.inner.rows

    def having(self, level: int) -> Floats | None:
        return self.inner.having(level)

    def means(self, mass: Floats) -> Floats:
        return self.inner.means(mass)

    def set_to(self, level: int) -> Self:
        return replace(self, inner=self.inner.set_to(level))

    def with_additive(self, place: slice, row: Floats) -> Self:
        fixed = super().with_additive(place, row)
        everyone = np.broadcast_to(row[:, None, None], (len(row), 1, self.mass.shape[1]))
        return replace(fixed, modifiers=everyone) if place == self.place else fixed

    def of(self, who: Ints) -> Self:
        return self.by(self.inner.of(who), self.modifiers[..., who], self.place)

    def gram(self, figure: Floats, part: slice | Ints) -> Floats:
        factors = self._factors(part)
        return np.block([[self.inner.gram(figure * a * b, part) for a in factors] for b in factors])

    def _evaluate(self, coefficients: Floats, part: slice) -> Floats:
        pairs = zip(coefficients.reshape(-1, self.inner.terms), self._factors(part), strict=True)
        return np.asarray(sum(self.inner.evaluate(own, part) * factor for own, factor in pairs))

    def _collect(self, figure: Floats, part: slice | Ints) -> Floats:
        return np.vstack([self.inner.collect(figure * each, part) for each in self._factors(part)])

    def _factors(self, part: slice | Ints) -> list[Floats]:
        return [np.ones((1, 1)), *self.modifiers[..., part]]
