"""What a study has chosen, and how far its testing has got."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from core.advice.targets import Target
from core.tables import Cohort, Floats, Names

Policy = Literal["nsp", "usp", "owsp", "adaptive"]
Estimator = Literal["plugin", "smoothed"]
Estimand = Literal["ate", "z_effect", "interaction"]
Adjustment = Literal["regression", "doubly_robust", "learned"]
Role = Literal["confounder", "exposure", "outcome"]
Hazards = Literal["proportional", "by_period"]

# How many draws the rate of losses over all groups counts for, beside a group's own.
POOLED = 20


@dataclass(frozen=True)
class Proxy:
    """A yes-or-no sign of the second of two levels."""

    sensitivity: float
    specificity: float


@dataclass(frozen=True)
class Design:
    """The accuracy wanted is `target`, or else ± `epsilon`, at the level 1 − `delta`.

    A budget is planned to reach it with probability `assurance`. `guess` is a guess at q, and
    `proxy` one at how well Z can be predicted. The accuracy is that of the `estimand`.
    """

    cohort: Cohort
    names: Names
    policy: Policy = "owsp"
    estimator: Estimator = "plugin"
    epsilon: float = 0.05
    delta: float = 0.05
    min_per_group: int = 2
    guess: Floats | None = None
    target: Target | None = None
    assurance: float = 0.8
    estimand: Estimand = "ate"
    adjustment: Adjustment = "regression"
    proxy: Proxy | None = None
    post_treatment_proxies: tuple[str, ...] = ()

    @property
    def aim(self) -> Target:
        return self.target or Target("epsilon", self.epsilon)

    @property
    def pooled(self) -> Self:
        """The strata taken together."""
        return replace(self, cohort=self.cohort.pooled, names=Names(self.names.levels))

    @property
    def levels(self) -> int:
        """The columns of a table of results: one in all, if the results have no levels."""
        return max(len(self.names.levels), 1)


@dataclass(frozen=True)
class Tests:
    """Results by level and, by group, tests at the lab, failed tests, and people left to test.

    `undrawn` are those of the results that are for a roster's people whom no wave drew. `lost`
    are the samples that proved unavailable when they were drawn.
    """

    revealed: Floats
    at_lab: Floats
    failed: Floats
    room: Floats
    undrawn: Floats = field(default_factory=lambda: np.zeros((1, 1, 1)))
    lost: Floats = field(default_factory=lambda: np.zeros((1, 1)))

    @classmethod
    def of(cls, design: Design, revealed: Floats | None = None) -> Self:
        """These results (none by default), with nothing failed or at the lab."""
        none = np.zeros_like(design.cohort.sizes)
        if revealed is None:
            revealed = np.zeros_like(none, shape=(*none.shape, design.levels))
        return cls(revealed, none, none, design.cohort.capacity - revealed.sum(axis=-1))

    @property
    def pooled(self) -> Self:
        return type(self)(*(part.sum(axis=0, keepdims=True) for part in vars(self).values()))

    @property
    def drawn(self) -> Floats:
        return self.revealed - self.undrawn

    @property
    def committed(self) -> Floats:
        """The results each group will have once the lab has reported."""
        return np.asarray(self.revealed.sum(axis=-1) + self.at_lab)

    @property
    def obtainable(self) -> Floats:
        """The results each group would have with everyone tested who can be."""
        return self.committed + self.without_losses.room

    @property
    def tried(self) -> Floats:
        """The people who were drawn, whatever came of it."""
        return np.asarray(self.drawn.sum(axis=-1) + self.failed + self.at_lab + self.lost)

    @property
    def without_losses(self) -> Self:
        """With room only for those who will give a result, if losses go on as they have."""
        if not (self.lost.any() or self.failed.any()):
            return self
        lost, tried = self.lost.sum(axis=0), self.tried.sum(axis=0)
        available = 1 - (lost + POOLED * lost.sum() / tried.sum()) / (tried + POOLED)
        room = np.ceil(self.room * available * self.usable)
        return replace(self, room=room, failed=0 * self.failed, lost=0 * self.lost)

    @property
    def usable(self) -> float:
        """The share of tests that gave a result. Further ones are taken to fail as often."""
        results = float(self.revealed.sum())
        return results / (results + float(self.failed.sum())) if results else 1.0

    def to_order(self, results: int) -> int:
        """The tests that give so many further results, as far as there are people for them."""
        return int(min(math.ceil(results / self.usable), self.room.sum()))
