"""The outcome model for a time to an event: the cumulative incidence, by a Cox model of each cause.

With one cause the risk is 1 − exp(−Λ). With a competing one, time is cut into intervals, and within
each the two hazards h₁ and h₂ are taken to keep their ratio:

    F = Σ S(start) × (1 − exp(−H)) × h₁ / H,   where H = h₁ + h₂.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.cohort.follow_up import FollowUp
from core.models import cox
from core.models.completion import Completion
from core.models.cox import Cox
from core.models.fit import Part
from core.models.layout import CHUNK, Layout
from core.tables import Floats, Ints

# With competing events: the quantiles of the event times at which time is cut. A bound on time.
INTERVALS = 20


@dataclass(frozen=True)
class Incidence:
    """The first of the `causes` is the outcome, and the risk is that by `time`."""

    causes: Sequence[Cox]
    time: float

    @property
    def layout(self) -> Layout:
        return self.causes[0].layout

    @property
    def mass(self) -> Floats:
        return self.causes[0].mass

    def until(self, time: float) -> "Incidence":
        return replace(self, time=time)

    def mean(self, arm: int | None = None, z: Completion | None = None) -> Floats:
        risk = np.empty_like(self.mass)
        for part, _, _, hazards in self._hazards(arm, z):
            risk[:, part] = _risk(hazards)
        return risk

    def slope(self, mean: Floats) -> Floats:
        """Of the risk in the linear predictor, as it is without competing events."""
        return np.asarray((mean - 1) * np.log1p(-np.minimum(mean, 1 - 1e-12)))

    @cached_property
    def _risk_per_event(self) -> float:
        """It puts residuals, which count events, on the scale of the risk."""
        slope = np.vdot(self.mass, self.slope(self.mean()))
        return float(slope / max(float(np.vdot(self.mass, self.causes[0].curvature)), 1e-12))

    @property
    def residual(self) -> Floats:
        return self._risk_per_event * self.causes[0].residual

    @property
    def curvature(self) -> Floats:
        return self._risk_per_event * self.causes[0].curvature

    def steps(self, scores: Floats) -> Floats:
        """As in the Poisson model with this baseline, whose scores these are."""
        gram = self.layout.gram(self.mass * self.curvature) + np.diag(self.layout.ridge)
        return np.asarray(np.linalg.solve(gram, scores), dtype=np.float64)

    def linearise(self, parts: Sequence[Part]) -> tuple[Floats, float]:
        gradients = np.zeros((len(self.causes), self.layout.size))
        by_interval = np.zeros_like(self._baselines)
        for weight, _, arm, z in parts:
            by_eta = np.empty((len(self.causes), *self.mass.shape))
            for part, block, relative, hazards in self._hazards(arm, z):
                slopes = _slopes(hazards) * weight[:, part]
                by_eta[..., part] = np.einsum("cgkn,cgkn->ckn", slopes, hazards)
                by_interval[..., block] += np.einsum("cgkn,ckn->cg", slopes, relative)
            gradients += [self.layout.under(z).sums(each, arm) for each in by_eta]
        influence, last = np.zeros_like(self.mass), 0.0
        for model, gradient, own in zip(self.causes, gradients, by_interval, strict=True):
            by_step = [np.r_[own[:, b], 0][each] for b, each in enumerate(self._intervals)]
            found = model.linearise(gradient, by_step)
            influence, last = influence + found[0], last + found[1]
        return influence, last

    @cached_property
    def _ends(self) -> Floats:
        times = np.concatenate([each.times for each in self.causes[0].strata])
        if len(self.causes) == 1 or not times.size:
            return np.array([self.time])
        cuts = np.unique(np.quantile(times, np.arange(1, INTERVALS) / INTERVALS))
        return np.asarray(np.r_[cuts[cuts < self.time], self.time])

    @cached_property
    def _intervals(self) -> list[Ints]:
        """For each block, the interval that each of its event times falls in."""
        return [np.searchsorted(self._ends, each.times) for each in self.causes[0].strata]

    @cached_property
    def _baselines(self) -> Floats:
        """By cause, interval and block."""
        count = len(self._ends)
        found = [
            [
                np.bincount(*each, count + 1)[:count]
                for each in zip(self._intervals, model.steps, strict=True)
            ]
            for model in self.causes
        ]
        return np.array(found, dtype=np.float64).swapaxes(1, 2)

    def _hazards(
        self, arm: int | None, z: Completion | None
    ) -> Iterator[tuple[slice, int, Floats, Floats]]:
        """Runs of people, with their block, r by cause, and hazards by cause and interval."""
        relative = np.array([model.relative(arm, z) for model in self.causes])
        for part, block in self.layout.parts(arm, CHUNK // len(self._ends)):
            own = relative[..., part]
            yield part, block, own, self._baselines[..., block, None, None] * own[:, None]


def _exposure(total: Floats) -> tuple[Floats, Floats]:
    """By interval: S(start) × (1 − exp(−H)) / H, and its derivative in H."""
    total = np.maximum(total, 1e-7)
    start, ended = np.exp(total - total.cumsum(axis=0)), -np.expm1(-total)
    share = ended / total
    return start * share, start * (1 - ended - share) / total


def _risk(hazards: Floats) -> Floats:
    if len(hazards) == 1:
        return np.asarray(-np.expm1(-hazards[0, 0]))
    return np.asarray((hazards[0] * _exposure(hazards.sum(axis=0))[0]).sum(axis=0))


def _slopes(hazards: Floats) -> Floats:
    """The risk's derivative in each cause's hazard in each interval."""
    if len(hazards) == 1:
        return np.exp(-hazards)
    exposure, change = _exposure(hazards.sum(axis=0))
    gained = hazards[0] * exposure
    either = hazards[0] * change - (gained.sum(axis=0) - gained.cumsum(axis=0))
    return np.array([exposure + either, *[either] * (len(hazards) - 1)])


def fit(layout: Layout, follow_up: FollowUp, weight: Floats, start: Incidence | None) -> Incidence:
    """Each of the layout's blocks has baselines of its own."""
    strata, found = follow_up.risk_sets(layout.blocks), []
    for index in range(max(int(follow_up.cause.max()), 1)):
        begin = start.causes[index].coefficients if start and index < len(start.causes) else None
        begin = None if begin is None else np.clip(begin, -4, 4)
        found.append(cox.fit(layout, strata, follow_up.cause == index + 1, weight, begin))
    return Incidence(found, follow_up.horizon)
