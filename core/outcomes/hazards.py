"""What a time to an event adds to an estimate: hazard ratios, the curve, and their doubts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from core.cohort.follow_up import FollowUp, RiskSets
from core.cohort.people import People
from core.design import Design
from core.estimate import CurvePoint
from core.inference.full_data import SIGNS, FullData, Linearised
from core.inference.reporting import as_effect, smoothed_risks
from core.inference.two_phase import Fitted
from core.inference.variance import effective_size
from core.intervals.effects import Effect, Effects, as_difference, as_risk
from core.models import cox, incidence
from core.models.censoring import HARD_SHARE
from core.models.glm import Part
from core.models.incidence import Incidence
from core.models.layout import Layout
from core.notices import Difference, Notice
from core.tables import ARMS, Floats

CURVE_POINTS = 10
# Hazards are clearly not proportional if the log ratio up to the median event differs from the
# whole by this many standard errors, and by this much.
CLEAR, MATERIAL = 3.0, 0.1
# A risk that ties lower by less than this, or by under half a standard error, raises no doubt.
LEAST_SHORTFALL = 0.002


class HazardRatios:
    """From coxph(Surv ~ T + Z + X), with a baseline for each stratum. It is cause-specific."""

    def __init__(self, full: FullData, follow_up: FollowUp, near: cox.Cox | None = None) -> None:
        """`near` is this model's fit to other times."""
        people, (time, cause) = full.people, (follow_up.time, follow_up.cause)
        self.full, self.follow_up = full, follow_up
        if near:
            layout, start = near.layout, near.coefficients
        else:
            layout = Layout(np.vstack([people.treated, full.x]), full.z, [slice(0, len(people))])
            start, risks = np.zeros(layout.size), full.outcome
            assert isinstance(risks, Incidence)
            start[1 : layout.shared] = risks.causes[0].coefficients[: layout.shared - 1]
        strata = [RiskSets(each, time, cause == 1) for each in people.stratum_slices]
        self.model = cox.fit(layout, strata, cause == 1, people.weight, start.clip(-4, 4))
        self.of_treatment = self._logarithm(np.eye(layout.size)[0])

    @classmethod
    def of(cls, fitted: Fitted) -> "HazardRatios | None":
        """None without times, or if an arm has no event."""
        people = fitted.people
        if people.follow_up is None or not people.by_cell().sum(axis=0)[2:].all():
            return None
        try:
            return cls(fitted.full, people.follow_up)
        except np.linalg.LinAlgError:
            return cls(fitted.one_step, people.follow_up)

    def of_level(self, level: int) -> Linearised:
        """Against the first level."""
        layout, rows = self.model.layout, self.full.z.rows
        gradient = np.zeros(layout.size)
        gradient[layout.place(0)] = rows[level] - rows[min(rows)]
        return self._logarithm(gradient)

    def _logarithm(self, gradient: Floats) -> Linearised:
        influence, last_step = self.model.linearise(gradient)
        return self.full.corrected(float(gradient @ self.model.coefficients) + last_step, influence)

    @cached_property
    def early(self) -> "HazardRatios":
        time, cause = self.follow_up.time, self.follow_up.cause
        first_half = FollowUp.cut(time, cause, float(np.median(time[cause == 1])))
        return HazardRatios(self.full, first_half, self.model)


def proportion_notices(fitted: Fitted, whole: HazardRatios) -> Iterator[Notice]:
    try:
        pairs = {"treatment": (whole.early.of_treatment, whole.of_treatment)}
    except np.linalg.LinAlgError:
        return
    if len(levels := list(fitted.z.rows)) > 1:
        pairs["confounder"] = whole.early.of_level(levels[-1]), whole.of_level(levels[-1])
    for name, (early, overall) in pairs.items():
        change = fitted.assess(early - overall)
        # An early ratio near 0 or infinity comes of a handful of events, and has no real error.
        if max(CLEAR * change.standard_error, MATERIAL) < abs(change.value) < 3:
            ratios = {"early": math.exp(early.value), "overall": math.exp(overall.value)}
            yield Notice(f"not_proportional.{name}", time=whole.early.follow_up.horizon, **ratios)


def follow_up_notices(design: Design, people: People) -> Iterator[Notice]:
    """Each arm of each stratum has a baseline of its own, which ends where its follow-up does."""
    if (follow_up := people.follow_up) is None:
        return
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


def tie_notices(people: People, effects: Effects) -> Iterator[Notice]:
    """Breslow's risks are too low where a large share of a risk set has its event at one time."""
    if (follow_up := people.follow_up) is None:
        return
    for arm, risk in enumerate((effects.risk_untreated, effects.risk_treated)):
        blocks = [each for each in people.arms[arm::2] if each.stop > each.start]
        if risk is None or not blocks:
            continue
        gaps = [follow_up.of(np.r_[each]).shortfall(people.weight[each]) for each in blocks]
        gap = float(np.average(gaps, weights=[people.weight[each].sum() for each in blocks]))
        if gap > max((risk.high - risk.low) / 8, LEAST_SHORTFALL):
            yield Notice("coarse_times", arm=ARMS[arm], gap=Difference(gap))
            return


def misfit_notices(fitted: Fitted, remarks: Sequence[Notice]) -> Iterator[Notice]:
    """Whether Z's changing hazard ratio moves the risk difference, by a refit to the early half."""
    times = [each.facts["time"] for each in remarks if each.key == "not_proportional.confounder"]
    full, follow_up = fitted.full, fitted.people.follow_up
    if not times or follow_up is None or not isinstance(model := full.outcome, Incidence):
        return
    time = times[0]
    assert isinstance(time, float)
    early = replace(full.people, follow_up=FollowUp.cut(follow_up.time, follow_up.cause, time))
    try:
        refitted = incidence.fit(model.layout, early, model)
        whole, own = (
            full.standardised([Part(SIGNS[1 - t], m.mean(t), t) for t in (0, 1)], model=m)
            for m in (model.until(time), refitted)
        )
    except np.linalg.LinAlgError:
        return
    if abs(whole.value - own.value) > fitted.assess(own).standard_error:
        yield Notice(
            "hazards_misfit", time=time, whole=Difference(whole.value), own=Difference(own.value)
        )


def curve(design: Design, fitted: Fitted, at_horizon: Effects) -> list[CurvePoint]:
    """At even steps up to the horizon. A risk is held to no more than any later one."""
    if not isinstance(model := fitted.full.outcome, Incidence):
        return []
    points = [_as_point(model.time, at_horizon)]
    for step in range(CURVE_POINTS - 1, 0, -1):
        then, later = model.until(model.time * step / CURVE_POINTS), points[-1]
        risks = [
            fitted.full.standardised([Part(SIGNS[0], then.mean(arm), arm)], model=then)
            for arm in (0, 1)
        ]
        untreated, treated, ate = map(fitted.assess, (*risks, risks[1] - risks[0]))
        smoothed = smoothed_risks(untreated, treated, ate)
        low = _at_most(as_effect(untreated, design, as_risk, smoothed[0]), later.risk_untreated)
        high = _at_most(as_effect(treated, design, as_risk, smoothed[1]), later.risk_treated)
        difference = _moved(as_effect(ate, design, as_difference), high.estimate - low.estimate)
        point = CurvePoint(then.time, high, low, difference)
        points.append(_before_first_event(point, fitted.people, design.delta))
    return points[::-1]


def with_exact_limits(effects: Effects, people: People, delta: float) -> Effects:
    """For an arm that has no event by the horizon."""
    if people.follow_up is None:
        return effects
    end = _before_first_event(_as_point(people.follow_up.horizon, effects), people, delta)
    return replace(
        effects, ate=end.ate, risk_treated=end.risk_treated, risk_untreated=end.risk_untreated
    )


def _as_point(time: float, effects: Effects) -> CurvePoint:
    assert effects.risk_treated is not None
    assert effects.risk_untreated is not None
    return CurvePoint(time, effects.risk_treated, effects.risk_untreated, effects.ate)


def _before_first_event(point: CurvePoint, people: People, delta: float) -> CurvePoint:
    """A risk of 0 has no variance, so it takes the exact binomial limit of those still followed.

    With weights their number is Kish's effective size.
    """
    assert people.follow_up is not None
    for arm, name in enumerate(("risk_untreated", "risk_treated")):
        own = people.follow_up.of(people.treated == arm)
        if (own.time[own.cause == 1] <= point.time).any():
            continue
        weight = people.weight[people.treated == arm][own.time >= point.time]
        followed = effective_size(weight) if len(weight) else 1
        limit = 1 - (delta / 2) ** (1 / followed)
        risk, ate = getattr(point, name), point.ate
        if arm:
            ate = replace(ate, high=ate.estimate + math.hypot(ate.high - ate.estimate, limit))
        else:
            ate = replace(ate, low=ate.estimate - math.hypot(ate.estimate - ate.low, limit))
        ate = replace(ate, low=as_difference(ate.low), high=as_difference(ate.high))
        point = replace(point, ate=ate, **{name: replace(risk, high=max(risk.high, limit))})
    return point


def _at_most(risk: Effect, later: Effect) -> Effect:
    return _moved(risk, min(risk.estimate, later.estimate))


def _moved(effect: Effect, value: float) -> Effect:
    return replace(effect, estimate=value, low=min(effect.low, value), high=max(effect.high, value))
