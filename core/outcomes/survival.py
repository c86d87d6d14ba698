"""A time to an event, perhaps with a competing one, by a Cox model of each cause."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np

from core.checks import proportionality
from core.checks.comparison import Figure, Looser
from core.cohort.follow_up import FollowUp
from core.cohort.people import People
from core.cohort.roster import Extra
from core.design import Design, Hazards
from core.estimate import Estimate, Scale
from core.inference.full_data import FullData
from core.inference.two_phase import Fitted
from core.inference.variance import effective_size
from core.intervals.effects import Effects, as_ratio
from core.models import incidence
from core.models.censoring import HARD_SHARE
from core.models.fit import Fit, Linear
from core.models.incidence import Incidence
from core.models.layout import Layout
from core.notices import Difference, Notice
from core.outcomes import binary, crude, curve, exact, hazard_ratios
from core.tables import ARMS, Floats, Ints

# A risk that ties lower by less than this, or by under half a standard error, raises no doubt.
LEAST_SHORTFALL = 0.002
# A bound on time: the points of the curve that are checked, beside the last.
CURVE_CHECKED = slice(2, 6, 3)


@dataclass(frozen=True)
class Survival:
    """Its mean is the cumulative incidence at the horizon.

    Hazards are proportional between the `cuts`, and without any, throughout.
    """

    follow_up: FollowUp
    cuts: tuple[float, ...] = ()

    is_risk: ClassVar[bool] = True
    is_observed: ClassVar[bool] = False
    scale: ClassVar[Scale] = "hazard_ratio"

    @classmethod
    def read(
        cls, cell: Ints, extras: Mapping[Extra, Floats], horizon: float | None, hazards: Hazards
    ) -> Self:
        assert horizon is not None
        follow_up = FollowUp(extras["time"], extras["cause"].astype(np.int64), horizon)
        return cls(follow_up, follow_up.cuts() if hazards == "by_period" else ())

    @cached_property
    def values(self) -> Floats:
        """1 for an event that was seen."""
        return np.where(self.follow_up.cause == 1, 1.0, 0.0)

    def of(self, who: Ints) -> Self:
        return replace(self, follow_up=self.follow_up.of(who))

    def auxiliary(self, weight: Floats) -> list[Floats]:
        """With the event, the cumulative hazard carries what a Cox model says of Z (White and
        Royston 2009). The time itself says it of censoring."""
        own = self.follow_up
        competing = np.where(own.cause == 2, 1.0, 0.0)
        return [np.log(weight), own.cumulative_hazard(weight), own.time, competing]

    def fit(self, layout: Layout, people: People, start: Fit | None) -> Fit:
        begin = start if isinstance(start, Incidence) else None
        return incidence.fit(layout, self.follow_up, self.cuts, people.weight, begin)

    def main_effects(self, layout: Layout, people: People) -> Linear:
        return hazard_ratios.stratified_cox(layout, people, self.follow_up)

    def slope_scale(self, fit: Fit, weight: Floats) -> float:
        return 1.0

    def unadjusted(self, people: People, delta: float, found: Estimate) -> Estimate:
        arms = [self._aalen_johansen(people, arm) for arm in (0, 1)]
        treated = float(np.average(people.treated, weights=people.weight))
        low = treated * (arms[1].value - 1) - (1 - treated) * arms[0].value
        found = replace(
            found, unadjusted=arms[1].value - arms[0].value, possible_range=(low, low + 1)
        )
        return binary.with_newcombe(found, people, arms, delta)

    def fit_doubts(self, full: FullData) -> Iterator[Notice]:
        """A Cox model's risk does come near to 1, given time."""
        return binary.sparse_data_notices(full, self.values.sum(), np.inf, len(self.cuts) + 1)

    def report(self, fitted: Fitted, found: Estimate, whole: bool) -> Estimate:
        people, follow_up, found = fitted.people, self.follow_up, binary.with_risks(fitted, found)
        known = (follow_up.cause == 1) | (follow_up.time >= follow_up.horizon)
        found = exact.with_limits(fitted, self.values == 1, known, found)
        effects = found.effects
        assert effects is not None
        found = found.noting(_follow_up_notices(fitted.design, people, follow_up))
        found = found.noting(_tie_notices(people, follow_up, effects))
        found = replace(found, curve=curve.points(fitted, follow_up, effects) if whole else [])
        if (
            not people.by_cell().sum(axis=0)[2:][: fitted.question.arms].all()
        ):  # an arm has no event
            return found
        ratios = hazard_ratios.HazardRatios.of(fitted, follow_up)
        remarks = list(hazard_ratios.proportion_notices(fitted, ratios)) if whole else []
        return replace(
            found.noting(remarks=remarks),
            effects=replace(effects, hazard_ratio=fitted.effect(ratios.of_treatment, as_ratio)),
            by_level=hazard_ratios.by_level(fitted, ratios, found.by_level),
        )

    def figures(self, found: Estimate) -> Iterator[Figure]:
        for point in found.curve[CURVE_CHECKED]:
            name = Notice("figure.curve", time=point.time)
            yield Figure(name, partial(curve.difference_by, point.time))

    def looser(self, fitted: Fitted) -> Iterator[Looser]:
        if not self.cuts and (cuts := self.follow_up.cuts()):

            def by_period(strict: Fitted) -> Fitted:
                own = strict.people.outcome
                assert isinstance(own, Survival)
                return strict.with_people(outcome=replace(own, cuts=cuts))

            yield Looser(Notice("hazards_misfit"), proportionality.p_value(fitted), by_period)

    def _aalen_johansen(self, people: People, arm: int) -> crude.ArmMean:
        who, influence = people.treated == arm, np.zeros(len(people))
        own, weight = self.follow_up.of(who), people.weight[who]
        influence[who], followed = own.influence(weight), weight[~own.lost]
        risk = float(own.cumulative_incidence(weight, np.array(own.horizon)))
        return crude.ArmMean(risk, influence, effective_size(followed) if len(followed) else 1.0)


def _follow_up_notices(design: Design, people: People, follow_up: FollowUp) -> Iterator[Notice]:
    """Each arm of each stratum has a baseline of its own, which ends where its follow-up does."""
    if by_arm := list(follow_up.notices(people.treated == 1)):
        yield from by_arm
        return
    horizon, lost = follow_up.horizon, follow_up.lost
    ended = np.array(
        [lost[each].any() and follow_up.time[each].max() < horizon for each in people.arms]
    )
    shares = people.by_cell(people.weight).sum(axis=1) * ended.reshape(-1, 2).any(axis=1)
    if design.names.strata and (share := shares.sum() / people.weight.sum()) > HARD_SHARE:
        name = design.names.strata[int(shares.argmax())]
        yield Notice("few_followed.baseline", share=share, name=name, horizon=horizon)


def _tie_notices(people: People, follow_up: FollowUp, effects: Effects) -> Iterator[Notice]:
    """Breslow's risks are too low where a large share of a risk set has its event at one time."""
    for arm, risk in enumerate((effects.risk_untreated, effects.risk_treated)):
        blocks = [each for each in people.arms[arm::2] if each.stop > each.start]
        if risk is None or not blocks:
            continue
        gaps = [follow_up.of(each).shortfall(people.weight[each]) for each in blocks]
        gap = float(np.average(gaps, weights=[people.weight[each].sum() for each in blocks]))
        if gap > max((risk.high - risk.low) / 8, LEAST_SHORTFALL):
            yield Notice("coarse_times", arm=ARMS[arm], gap=Difference(gap))
            return
