"""Cox's (1972) model on a completed cohort, with Breslow's ties and a baseline for each stratum.

With r = exp(η), S₀(t) the risk set's sum of r, x̄(t) its mean of x weighted by r, and M a person's
martingale, a figure with gradient g in the coefficients and a(t) in the baseline's steps has the
influence function

    ∫ [h′(x − x̄(t)) + a(t) / S₀(t)] dM(t),   where h = I⁻¹ (g − Σ a(t) x̄(t) dΛ(t)).

Its sum of squares is the robust variance of Lin and Wei (1989).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.cohort.follow_up import RiskSets
from core.models import glm
from core.models.completion import Completion
from core.models.layout import Layout
from core.tables import Bools, Floats, ratio


@dataclass(frozen=True)
class Cox:
    """Each of the `strata` lies within one of the layout's blocks, whose index is in `blocks`."""

    layout: Layout
    strata: Sequence[RiskSets]
    blocks: Sequence[int]
    event: Floats
    mass: Floats
    coefficients: Floats
    known_inverse: Floats | None = None

    def relative(self, arm: int | None = None, z: Completion | None = None) -> Floats:
        """Each person's hazard ratio to the baseline, at each value."""
        return self.own if z is None and arm is None else self._relative(self.layout.under(z), arm)

    @cached_property
    def own(self) -> Floats:
        return self._relative(self.layout, None)

    def _relative(self, layout: Layout, arm: int | None) -> Floats:
        eta = layout.times(self.coefficients, arm)
        return np.exp(np.clip(eta, -30, 30, out=eta), out=eta)

    @cached_property
    def at_risk(self) -> list[Floats]:
        """S₀. Negative masses may leave a risk set with none: a LinAlgError."""
        by_person = np.einsum("kn,kn->n", self.mass, self.own)
        found = [each.sums(by_person[each.people]) for each in self.strata]
        if any((each <= 0).any() for each in found):
            raise np.linalg.LinAlgError
        return found

    @cached_property
    def steps(self) -> list[Floats]:
        """Breslow's estimate of each stratum's baseline hazard, at its times."""
        events = self.mass.sum(axis=0) * self.event
        pairs = zip(self.strata, self.at_risk, strict=True)
        return [each.at_each(events[each.people]) / at_risk for each, at_risk in pairs]

    @property
    def curvature(self) -> Floats:
        """Each person's cumulative hazard while they were followed."""
        return self.own * self._baseline

    @cached_property
    def _baseline(self) -> Floats:
        return self._so_far(self.steps)

    @property
    def residual(self) -> Floats:
        """The martingale residual."""
        return self.event - self.curvature

    def trend_residual(self) -> Floats:
        """The same, with each time weighted by its rank among its stratum's."""
        events = list(map(np.multiply, self.steps, self.at_risk))
        ranks = [ratio(each.cumsum() - each / 2, each.sum()) - 0.5 for each in events]
        expected = self._so_far(list(map(np.multiply, ranks, self.steps)))
        return self.event * self._latest(ranks) - self.own * expected

    @cached_property
    def score(self) -> Floats:
        return self.layout.sums(self.mass * self.residual) - self.penalty @ self.coefficients

    @cached_property
    def penalty(self) -> Floats:
        """The baseline takes up a block's constant, so this pins that to 0."""
        layout, penalty = self.layout, np.diag(self.layout.ridge)
        for block in range(len(layout.blocks)):
            place = layout.place(block)
            penalty[place, place] += np.outer(layout.z.constant, layout.z.constant)
        return penalty

    @cached_property
    def inverse(self) -> Floats:
        if self.known_inverse is not None:
            return self.known_inverse
        layout = self.layout
        information = layout.gram(self.mass * self.curvature) + self.penalty
        for each, block, at_risk, steps in zip(
            self.strata, self.blocks, self.at_risk, self.steps, strict=True
        ):
            weight, columns = (
                self.mass[:, each.people] * self.own[:, each.people],
                layout.columns_of(block),
            )
            sums = np.array([each.sums(row) for row in layout.in_block(weight, each.people)])
            information[np.ix_(columns, columns)] -= (sums * (steps / at_risk)) @ sums.T
        return glm.inverted(information, self.mass)

    def along(
        self, gradient: Floats, by_step: Sequence[Floats] | None = None
    ) -> tuple[Floats, float]:
        """A figure's influence through this fit, and what a last Newton step would add to it."""
        weight = self.mass * self.own
        direct = [0 * steps for steps in self.steps]
        if by_step is not None:
            direct = list(map(ratio, by_step, self.at_risk))
            through = self._so_far(list(map(np.multiply, direct, self.steps)))
            gradient = gradient - self.layout.sums(weight * through)
        direction = self.inverse @ gradient
        along = self.layout.times(direction)
        by_person = np.einsum("kn,kn->n", weight, along)
        by_time = [
            own - each.sums(by_person[each.people]) / at_risk
            for each, own, at_risk in zip(self.strata, direct, self.at_risk, strict=True)
        ]
        expected = self._so_far(list(map(np.multiply, by_time, self.steps)))
        influence = along * self.residual + self.event * self._latest(by_time) - self.own * expected
        return influence, float(direction @ self.score)

    def _latest(self, by_time: Sequence[Floats]) -> Floats:
        return np.concatenate([s.latest(f) for s, f in zip(self.strata, by_time, strict=True)])

    def _so_far(self, by_time: Sequence[Floats]) -> Floats:
        return self._latest([each.cumsum() for each in by_time])


def fit(
    layout: Layout, strata: Sequence[RiskSets], event: Bools, mass: Floats, start: Floats | None
) -> Cox:
    """The layout has a block for each stratum, or one for all."""
    blocks = range(len(strata)) if len(layout.blocks) == len(strata) else [0] * len(strata)
    given = layout, strata, blocks, event.astype(np.float64), mass

    def at(coefficients: Floats, inverse: Floats | None) -> Cox:
        return Cox(*given, coefficients, inverse)

    return glm.newton(at, np.zeros(layout.size) if start is None else start)
