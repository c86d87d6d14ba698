"""The outcome model for a time to an event: the cumulative incidence, by a Cox model of each cause.

With one cause the risk is 1 − exp(−Λ). With a competing one, time is cut into intervals, and within
each the two hazards h₁ and h₂ are taken to keep their ratio:

    F = Σ S(start) × (1 − exp(−H)) × h₁ / H,   where H = h₁ + h₂.

If follow-up is cut into periods, each has Cox models of its own, as after R's `survSplit`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise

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
class Poisson:
    """One cause's Cox models, as the Poisson regression that has their baselines and scores."""

    periods: Sequence[Cox]

    @property
    def residual(self) -> Floats:
        return reduce(np.add, (each.residual for each in self.periods))

    @property
    def curvature(self) -> Floats:
        return reduce(np.add, (each.curvature for each in self.periods))

    def steps(self, scores: Floats) -> Floats:
        return np.asarray(self._inverse @ scores)

    @cached_property
    def _inverse(self) -> Floats:
        layout, mass = self.periods[0].layout, self.periods[0].mass
        return np.asarray(np.linalg.inv(layout.gram(mass * self.curvature) + np.diag(layout.ridge)))


@dataclass(frozen=True)
class Incidence:
    """Each of the `periods` has a model of each cause, the outcome's first. `cuts` part them.

    The risk is that by `time`.
    """

    periods: Sequence[Sequence[Cox]]
    cuts: Sequence[float]
    time: float

    @property
    def layout(self) -> Layout:
        return self.periods[0][0].layout

    @property
    def mass(self) -> Floats:
        return self.periods[0][0].mass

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
    def regressions(self) -> list[Poisson]:
        return [Poisson(each) for each in zip(*self.periods, strict=True)]

    @cached_property
    def _risk_per_event(self) -> float:
        """It puts residuals, which count events, on the scale of the risk."""
        slope = np.vdot(self.mass, self.slope(self.mean()))
        return float(slope / max(float(np.vdot(self.mass, self.regressions[0].curvature)), 1e-12))

    @property
    def residual(self) -> Floats:
        return self._risk_per_event * self.regressions[0].residual

    @property
    def curvature(self) -> Floats:
        return self._risk_per_event * self.regressions[0].curvature

    def steps(self, scores: Floats) -> Floats:
        return self.regressions[0].steps(scores) / max(self._risk_per_event, 1e-12)

    def linearise(self, parts: Sequence[Part]) -> tuple[Floats, float]:
        shape = len(self._begun), len(self.periods[0])
        gradients, by_interval = (
            np.zeros((*shape, self.layout.size)),
            np.zeros_like(self._baselines),
        )
        for weight, _, arm, z in parts:
            by_eta = np.empty((*shape, *self.mass.shape))
            for part, block, relative, hazards in self._hazards(arm, z):
                slopes = _slopes(hazards) * weight[:, part]
                for p, span in enumerate(self._spans):
                    own = slopes[:, span]
                    by_eta[p, ..., part] = np.einsum("cgkn,cgkn->ckn", own, hazards[:, span])
                    by_interval[:, span, block] += np.einsum("cgkn,ckn->cg", own, relative[p])
            for place in np.ndindex(shape):
                gradients[place] += self.layout.under(z).sums(by_eta[place], arm)
        influence, last = np.zeros_like(self.mass), 0.0
        for p, c in np.ndindex(shape):
            by_step = [
                np.r_[by_interval[c, :, b], 0][at] for b, at in enumerate(self._intervals[p])
            ]
            found = self.periods[p][c].along(gradients[p, c], by_step)
            influence, last = influence + found[0], last + found[1]
        return influence, last

    @cached_property
    def _begun(self) -> Sequence[Sequence[Cox]]:
        return self.periods[: 1 + sum(cut < self.time for cut in self.cuts)]

    @cached_property
    def _ends(self) -> Floats:
        """Of the intervals."""
        cuts = np.array(self.cuts)
        times = np.concatenate([each.times for own, *_ in self.periods for each in own.strata])
        if len(self.periods[0]) > 1 and times.size:
            cuts = np.union1d(cuts, np.quantile(times, np.arange(1, INTERVALS) / INTERVALS))
        return np.asarray(np.r_[cuts[cuts < self.time], self.time])

    @cached_property
    def _spans(self) -> list[slice]:
        """Each period's intervals."""
        starts = np.searchsorted(self._ends, self.cuts[: len(self._begun) - 1], side="right")
        return [slice(*each) for each in pairwise([0, *starts, len(self._ends)])]

    @cached_property
    def _intervals(self) -> list[list[Ints]]:
        """For each period and block, the interval that each of its event times falls in."""
        strata = (own.strata for own, *_ in self._begun)
        return [[np.searchsorted(self._ends, each.times) for each in own] for own in strata]

    @cached_property
    def _baselines(self) -> Floats:
        """By cause, interval and block."""
        found = np.zeros((len(self.periods[0]), len(self._ends) + 1, len(self.layout.blocks)))
        for causes, intervals in zip(self._begun, self._intervals, strict=True):
            for cause, block in np.ndindex(len(causes), len(intervals)):
                steps = causes[cause].steps[block]
                found[cause, :, block] += np.bincount(intervals[block], steps, found.shape[1])
        return found[:, :-1]

    def _hazards(
        self, arm: int | None, z: Completion | None
    ) -> Iterator[tuple[slice, int, Floats, Floats]]:
        """Runs of people, their block, r by period and cause, and hazards by cause and interval."""
        relative = np.array([[each.relative(arm, z) for each in own] for own in self._begun])
        for part, block in self.layout.parts(arm, CHUNK // len(self._ends)):
            own, baselines = relative[..., part], self._baselines[..., block, None, None]
            hazards = np.empty((*baselines.shape[:2], *own.shape[2:]))
            for span, each in zip(self._spans, own, strict=True):
                np.multiply(baselines[:, span], each[:, None], out=hazards[:, span])
            yield part, block, own, hazards


def _exposure(total: Floats) -> tuple[Floats, Floats]:
    """By interval: S(start) × (1 − exp(−H)) / H, and its derivative in H."""
    total = np.maximum(total, 1e-7)
    start, ended = np.exp(total - total.cumsum(axis=0)), -np.expm1(-total)
    share = ended / total
    return start * share, start * (1 - ended - share) / total


def _risk(hazards: Floats) -> Floats:
    if len(hazards) == 1:
        return np.asarray(-np.expm1(-hazards[0].sum(axis=0)))
    return np.asarray((hazards[0] * _exposure(hazards.sum(axis=0))[0]).sum(axis=0))


def _slopes(hazards: Floats) -> Floats:
    """The risk's derivative in each cause's hazard in each interval."""
    if len(hazards) == 1:
        return np.broadcast_to(np.exp(-hazards.sum(axis=1, keepdims=True)), hazards.shape)
    exposure, change = _exposure(hazards.sum(axis=0))
    gained = hazards[0] * exposure
    either = hazards[0] * change - (gained.sum(axis=0) - gained.cumsum(axis=0))
    return np.array([exposure + either, *[either] * (len(hazards) - 1)])


def fit(
    layout: Layout,
    follow_up: FollowUp,
    cuts: Sequence[float],
    weight: Floats,
    start: Incidence | None,
) -> Incidence:
    """Each of the layout's blocks has baselines of its own. `start` may have a single period."""
    periods, mass = [], layout.z.mass * weight
    for number, ends in enumerate(pairwise([-np.inf, *cuts, np.inf])):
        strata, cause = follow_up.risk_sets(layout.blocks, *ends), follow_up.causes_between(*ends)
        known = start.periods[number % len(start.periods)] if start else ()
        begin = dict(enumerate(np.clip(each.coefficients, -4, 4) for each in known))
        causes = range(max(int(follow_up.cause.max()), 1))
        periods.append(
            [cox.fit(layout, strata, cause == c + 1, mass, begin.get(c)) for c in causes]
        )
    return Incidence(periods, cuts, follow_up.horizon)
