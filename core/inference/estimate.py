"""The estimate of a study with a row for each person, in the same terms as one from counts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from core.cohort.people import People
from core.design import Design, Tests
from core.diagnostics.results import (
    describe_levels,
    doubts,
    empty_arm_notices,
    unseen_level_notices,
)
from core.estimate import Estimate, waiting, zero_cell_notices
from core.inference import by_level, unadjusted
from core.inference.full_data import Adjustment, Linearised
from core.inference.reporting import as_effect, differences, smoothed_risks
from core.inference.two_phase import Fitted, Inference
from core.intervals.effects import EDGE, Effect, Effects, as_ratio, as_risk
from core.notices import Notice, groups
from core.outcomes import hazards
from core.tables import Names, by_arm
from core.variables.predictor import Prediction

# A model's risks only tend to 0 or 1. Under this many people's worth, one is taken to be there.
NO_ONE = 1e-3
_NOT_A_RISK = Notice("not_a_risk")


def pooled(design: Design, tests: Tests) -> tuple[Design, Tests]:
    """The strata taken together, as the model of Z takes them."""
    whole = replace(design, cohort=design.cohort.pooled, names=Names(design.names.levels))
    return whole, Tests(*(part.sum(axis=0, keepdims=True) for part in vars(tests).values()))


def can_be_fitted(design: Design, tests: Tests) -> bool:
    whole, together = pooled(design, tests)
    return bool(((together.revealed.sum(axis=-1) > 0) | (whole.cohort.sizes == 0)).all())


def without_results(
    design: Design, tests: Tests, people: People, other_doubts: Sequence[Notice]
) -> Estimate:
    found = waiting(*pooled(design, tests), [*empty_arm_notices(design), *other_doubts])
    found = replace(
        found,
        strata=[None] * len(design.cohort.sizes),
        unadjusted_interval=unadjusted.interval(people, design.delta),
    )
    if design.panel:
        focus = design.panel.focus
        names = () if focus is None else design.panel.levels[focus]
        found = replace(found, by_level=[replace(found.by_level[0], level=name) for name in names])
    elif design.levels == 1:
        found = replace(found, by_level=[])
    if follow_up := people.follow_up:
        arms, horizon = [people.treated == arm for arm in (0, 1)], np.array(follow_up.horizon)
        r0, r1 = (
            float(follow_up.of(each).cumulative_incidence(people.weight[each], horizon))
            for each in arms
        )
        treated = float(np.average(people.treated, weights=people.weight))
        low = treated * (r1 - 1) - (1 - treated) * r0
        return replace(found, unadjusted=r1 - r0, possible_range=(low, low + 1))
    if not people.continuous:
        return found
    sums, sizes = (
        by_arm(people.by_cell(n).sum(axis=0))
        for n in (people.weight * people.outcome, people.weight)
    )
    # The range if nobody's other outcome lies beyond those seen.
    seen, shares = float(np.diff(sums)[0] / sizes.sum()), sizes / sizes.sum()
    low, high = float(people.outcome.min()), float(people.outcome.max())
    possible = seen + low * shares[0] - high * shares[1], seen + high * shares[0] - low * shares[1]
    return replace(found, unadjusted=float(np.diff(sums / sizes)[0]), possible_range=possible)


def estimate(
    design: Design,
    tests: Tests,
    fitted: Fitted,
    adjustment: Adjustment,
    other_doubts: Sequence[Notice],
    remarks: Sequence[Notice] = (),
    whole: bool = True,
) -> Estimate:
    """`other_doubts` make it provisional, and `remarks` do not.

    Unless it is to be `whole`, it has only what the headline and the stopping rule need.
    """
    people, found = fitted.people, without_results(design, tests, fitted.people, ())
    ate = fitted.assess(fitted.full.effect(adjustment))
    effects = _effects(design, fitted, adjustment, ate, found.possible_range)
    effects = hazards.with_exact_limits(effects, people, design.delta)
    reasons = [*doubts(*pooled(design, tests)), *empty_arm_notices(design), *other_doubts]
    if (untested := (design.cohort.sizes > 0) & ~tests.revealed.any(axis=-1)).any():
        reasons.append(Notice("few_results.none", groups=groups(design.names, untested)))
    strata: list[Effect | None] = []
    for stratum, smaller_arm in enumerate(by_arm(design.cohort.sizes).min(axis=-1)):
        if design.names.strata and smaller_arm:
            own = fitted.assess(fitted.full.effect_in(stratum, adjustment))
            strata.append(as_effect(own, design, differences(people)))
        elif design.names.strata:
            strata.append(None)
    levels = []
    if fitted.results.levels and isinstance(fitted.prediction, Prediction):
        table = np.zeros_like(tests.revealed)
        masses = [people.by_cell(mass * people.weight) for mass in fitted.z.mass]
        table[..., fitted.prediction.levels] = np.stack(masses, axis=-1)
        levels = describe_levels(design.names, table / table.sum())
        if people.continuous or people.follow_up:
            levels = [replace(each, risk_treated=None, risk_untreated=None) for each in levels]
    nulls = [_NOT_A_RISK] if people.continuous else zero_cell_notices(effects)
    unseen = unseen_level_notices(design.names, tests.revealed)
    reasons += [*hazards.follow_up_notices(design, people), *by_level.marker_doubts(fitted)]
    reasons += hazards.tie_notices(people, effects)
    remarks = [*remarks, *by_level.marker_remarks(fitted)]
    if ratios := hazards.HazardRatios.of(fitted):
        effects = replace(
            effects, hazard_ratio=as_effect(fitted.assess(ratios.of_treatment), design, as_ratio)
        )
        remarks += hazards.proportion_notices(fitted, ratios) if whole else ()
        reasons += hazards.misfit_notices(fitted, remarks)
    wanted = whole or design.estimand != "ate"
    each_level = by_level.by_level(design, fitted, adjustment, ratios) if wanted else []
    return replace(
        found,
        by_level=each_level,
        by_marker=by_level.by_marker(design, fitted, each_level) if whole else [],
        curve=hazards.curve(design, fitted, effects) if whole else [],
        doubts=reasons,
        strata=strata,
        remarks=[*remarks, *unseen, *nulls],
        effects=effects,
        levels=levels,
        variance=(ate.cohort, ate.untested),
    )


def within(ate: Effect, possible: tuple[float, float]) -> Effect:
    low, high = max(ate.low, possible[0]), min(ate.high, possible[1])
    return replace(ate, low=min(low, ate.estimate), high=max(high, ate.estimate))


def _effects(
    design: Design,
    fitted: Fitted,
    adjustment: Adjustment,
    ate: Inference,
    possible: tuple[float, float],
) -> Effects:
    risks = [fitted.full.risk(arm, adjustment) for arm in (0, 1)]
    untreated, treated = (fitted.assess(risk) for risk in risks)
    r0, r1, back = untreated.value, treated.value, differences(fitted.people)
    s0, s1 = smoothed_risks(untreated, treated, ate)
    on_treated = fitted.assess(fitted.full.effect_on_treated(adjustment))
    effects = Effects(
        within(as_effect(ate, design, back), possible), as_effect(on_treated, design, back)
    )
    if fitted.people.continuous:
        return replace(
            effects,
            mean_untreated=as_effect(untreated, design, float, s0),
            mean_treated=as_effect(treated, design, float, s1),
        )
    edge = max(NO_ONE * fitted.people.weight.min() / fitted.people.weight.sum(), EDGE)

    def ratio(link: Callable[[float], float], slopes: tuple[float, float]) -> Effect:
        influence = slopes[1] * risks[1].influence - slopes[0] * risks[0].influence
        found = fitted.assess(Linearised(link(r1) - link(r0), influence))
        inside = edge < min(s0, s1) and max(s0, s1) < 1 - edge
        return as_effect(found, design, as_ratio, link(s1) - link(s0) if inside else found.value)

    risk_ratio = odds_ratio = None
    if min(r0, r1) > edge:
        risk_ratio = ratio(math.log, (1 / r0, 1 / r1))
        if max(r0, r1) < 1 - edge:
            slopes = 1 / (r0 * (1 - r0)), 1 / (r1 * (1 - r1))
            odds_ratio = ratio(lambda risk: math.log(risk / (1 - risk)), slopes)
    return replace(
        effects,
        risk_treated=as_effect(treated, design, as_risk, s1),
        risk_untreated=as_effect(untreated, design, as_risk, s0),
        risk_ratio=risk_ratio,
        odds_ratio=odds_ratio,
    )
