"""A model matrix over a completed cohort, without a row for each value of Z."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.models.completion import Completion
from core.tables import Floats, Ints

# People at a time, so that the work stays in the processor's cache.
CHUNK = 8192
# Too slight to move an estimate. It keeps a separated cell finite, and gives an empty one its
# block's mean, as the analysis of counts does.
RIDGE = 1e-6
# On additive log odds or hazard ratios, so that a marker found in a handful of people does no
# harm. A tuning constant, held by `benchmarks.questions`.
ADDITIVE_RIDGE = 0.1


@dataclass(frozen=True)
class Layout:
    """The model x β + additive(Z) α + terms(Z) γ_b, where each block b has a γ of its own.

    Coefficients are β, α, and then each block's γ.
    """

    x: Floats
    z: Completion
    blocks: Sequence[slice]
    penalty: float = RIDGE
    modifiers: Floats | None = None
    additive_penalty: float = ADDITIVE_RIDGE

    def modified_by(self, modifiers: Floats, treated: Floats) -> "Layout":
        """With these times the treatment as its last columns of x."""
        return replace(self, x=np.vstack([self.x, modifiers * treated]), modifiers=modifiers)

    def _moved_to(self, arm: int | None) -> tuple[slice, Floats]:
        """Those columns' place, and what they gain if everyone is put in this arm."""
        if arm is None or self.modifiers is None:
            return slice(0), self.x[:0]
        place = slice(len(self.x) - len(self.modifiers), len(self.x))
        return place, arm * self.modifiers - self.x[place]

    @property
    def shared(self) -> int:
        return len(self.x) + (len(self.z.additive.terms) if self.z.additive else 0)

    @property
    def size(self) -> int:
        return self.shared + len(self.blocks) * self.z.terms

    @property
    def additive_place(self) -> slice:
        return slice(len(self.x), self.shared)

    @property
    def ridge(self) -> Floats:
        ridge = np.full(self.size, self.penalty)
        ridge[self.additive_place] = self.additive_penalty
        return ridge

    def place(self, block: int) -> slice:
        start = self.shared + block * self.z.terms
        return slice(start, start + self.z.terms)

    def under(self, z: Completion | None) -> "Layout":
        return self if z is None else replace(self, z=z)

    def parts(self, arm: int | None = None, size: int = CHUNK) -> Iterator[tuple[slice, int]]:
        """Runs of people, each with its block: their own, or their stratum's for `arm`."""
        for block, people in enumerate(self.blocks):
            for start in range(people.start, people.stop, size):
                part = slice(start, min(start + size, people.stop))
                yield part, block if arm is None else block - block % 2 + arm

    def times(self, coefficients: Floats, arm: int | None = None) -> Floats:
        """The linear predictor of each person at each value."""
        eta, by_x = np.empty_like(self.z.mass), coefficients[: len(self.x)] @ self.x
        place, gain = self._moved_to(arm)
        by_x += coefficients[place] @ gain
        for part, block in self.parts(arm):
            by_z = self.z.evaluate(coefficients[self.place(block)], part)
            np.add(by_x[part], by_z, out=eta[:, part])
        if self.z.additive:
            eta += self.z.additive.times(coefficients[self.additive_place])
        return eta

    def sums(self, figure: Floats, arm: int | None = None) -> Floats:
        """Each model column times a figure, summed over values and people."""
        sums = np.zeros(self.size)
        sums[: len(self.x)] = self.x @ (whole := figure.sum(axis=0))
        place, gain = self._moved_to(arm)
        sums[place] += gain @ whole
        if self.z.additive:
            sums[self.additive_place] = self.z.additive.sums(figure)
        for part, block in self.parts(arm):
            sums[self.place(block)] += self.z.collect(figure[:, part], part).sum(axis=1)
        return sums

    def in_block(self, figure: Floats, who: Ints | slice) -> Iterator[Floats]:
        """Those sums by person, for people of one block: the shared columns, then the block's."""
        whole = figure.sum(axis=0)
        yield from (column[who] * whole for column in self.x)
        if self.z.additive:
            yield from self.z.additive.collect(figure, who)
        yield from self.z.collect(figure, who)

    def columns_of(self, block: int) -> Ints:
        return np.asarray(np.r_[: self.shared, self.place(block)])

    def by_person(self, figure: Floats, who: Ints) -> Floats:
        """Those sums for each of a few people, whose `figure` it is: (columns, who)."""
        sums = np.zeros((self.size, len(who)))
        for block, people in enumerate(self.blocks):
            own = np.flatnonzero((who >= people.start) & (who < people.stop))
            sums[np.ix_(self.columns_of(block), own)] = [*self.in_block(figure[:, own], who[own])]
        return sums

    def gram(self, figure: Floats) -> Floats:
        """Each product of two columns times a figure, summed over values and people."""
        gram, of_x, z = np.zeros((self.size, self.size)), slice(len(self.x)), self.z
        for part, block in self.parts():
            x, own, place = self.x[:, part], figure[:, part], self.place(block)
            # A matrix times its own transpose takes half the time.
            rooted = x * np.sqrt(np.abs(weight := own.sum(axis=0)))
            negative = rooted[:, weight < 0]
            gram[of_x, of_x] += rooted @ rooted.T - 2 * negative @ negative.T
            gram[place, of_x] += z.collect(own, part) @ x.T
            gram[place, place] += z.gram(own, part)
            if z.additive:
                of_additive, by_person = self.additive_place, z.additive.collect(own, part)
                gram[of_additive, of_x] += by_person @ x.T
                gram[of_additive, of_additive] += z.additive.gram(own, part)
                # The first term is then a constant.
                basis = (z.evaluate(row, part) for row in np.eye(z.terms)[1:])
                by_basis = (z.additive.collect(own * each, part) for each in basis)
                gram[place, of_additive] += [each.sum(axis=1) for each in (by_person, *by_basis)]
        return np.asarray(np.tril(gram) + np.tril(gram, -1).T)
