"""An estimate: the effects, how sure they are, and why they might be doubted.

The cohort of `backdoor`'s example, with a tenth of each group tested:

>>> import numpy as np
>>> from core.tables import Cohort, Names
>>> design = Design(Cohort(np.array([[320.0, 200, 80, 200]])), Names(("absent", "present")))
>>> results = np.array([[[27.0, 5], [8, 12], [3, 5], [2, 18]]])
>>> found = estimate(design, Tests.of(design, results))
>>> round(found.unadjusted, 6), round(found.effects.ate.estimate, 6)
(0.3, 0.1)
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Literal, Self

from core import backdoor
from core.design import Design, Estimand, Tests
from core.diagnostics.results import (
    Level,
    describe_levels,
    doubts,
    empty_arm_notices,
    thinly_tested,
    unseen_level_notices,
)
from core.intervals import by_level, unadjusted
from core.intervals.by_level import LevelEffects
from core.intervals.effects import (
    EDGE,
    Effect,
    Effects,
    overall_effects,
    stratum_effects,
    variance_parts,
)
from core.intervals.estimators import estimate_q
from core.intervals.mover import Mover
from core.notices import Difference, Notice, groups

Status = Literal["waiting", "provisional", "ready"]
Scale = Literal["odds_ratio", "hazard_ratio", "difference"]

# In the standard errors that the interval implies.
NOTABLE_BIAS = 0.5
# A standard error under this share of the one that the interval implies misleads.
UNDERSTATED = 0.5
# Smoothing matters if it moves the risk ratio by this factor.
NOTABLE_FACTOR = 1.25


@dataclass(frozen=True)
class MarkerEffect:
    """Of a marker's last level: its share of the cohort, its results and its effect."""

    name: str
    prevalence: float
    results: int
    failed: int
    z_effect: Effect | None = None
    reason: Notice | None = None


@dataclass(frozen=True)
class CurvePoint:
    time: float
    risk_treated: Effect
    risk_untreated: Effect
    ate: Effect


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """Of a recorded outcome with the true one. The first four are for a yes or no in both."""

    sensitivity: Effect | None = None
    specificity: Effect | None = None
    positive_predictive_value: Effect | None = None
    negative_predictive_value: Effect | None = None
    mean_error: Effect | None = None
    correlation: Effect | None = None


@dataclass(frozen=True, kw_only=True)
class Validation(Agreement):
    ate_as_recorded: Effect
    untreated: Agreement = Agreement()
    treated: Agreement = Agreement()


@dataclass(frozen=True)
class Estimate:
    """Without `effects`, only what the cohort alone can tell is filled in.

    `doubts` make it provisional, and `remarks` do not.
    """

    unadjusted: float | None
    possible_range: tuple[float, float]
    strata: list[Effect | None]
    doubts: Sequence[Notice] = ()
    remarks: Sequence[Notice] = ()
    effects: Effects | None = None
    levels: list[Level] = field(default_factory=list)
    variance: tuple[float, float] | None = None  # from the cohort, and from the untested
    by_level: list[LevelEffects] = field(default_factory=list)
    by_marker: list[MarkerEffect] = field(default_factory=list)
    curve: list[CurvePoint] = field(default_factory=list)
    unadjusted_interval: tuple[float, float] | None = None
    validation: Validation | None = None

    @property
    def status(self) -> Status:
        return "waiting" if self.effects is None else "provisional" if self.doubts else "ready"

    @property
    def notices(self) -> list[Notice]:
        return [*self.doubts, *self.remarks]

    def noting(self, doubts: Iterable[Notice] = (), remarks: Iterable[Notice] = ()) -> Self:
        return replace(self, doubts=[*self.doubts, *doubts], remarks=[*self.remarks, *remarks])

    def aimed_at(self, estimand: Estimand, ratio: bool = False) -> Effect | None:
        """The estimand's figure, or its risk ratio."""
        if self.effects is None:
            return None
        if estimand == "ate":
            return self.effects.risk_ratio if ratio else self.effects.ate
        last = self.by_level[-1] if self.by_level else LevelEffects("")
        if estimand == "z_effect":
            return last.z_risk_ratio if ratio else last.z_effect
        return None if ratio else last.interaction


def estimate(design: Design, tests: Tests, other_doubts: Sequence[Notice] = ()) -> Estimate:
    """`other_doubts` are those the counts cannot show, such as how people came to be tested."""
    cohort, tested = design.cohort, tests.revealed.sum(axis=-1)
    found = waiting(design, tests, [*empty_arm_notices(design), *other_doubts])
    if ((cohort.sizes > 0) & (tested == 0)).any():
        return found

    q = estimate_q(design.estimator, cohort, tests.revealed)
    p = cohort.shares[..., None] * q
    mover = Mover(cohort, tests.revealed, design.delta)
    effects = overall_effects(mover, q)
    implied = (effects.ate.high - effects.ate.low) / (2 * -NormalDist().inv_cdf(design.delta / 2))
    parts = variance_parts(cohort, q, tested, backdoor.ate_gradient(backdoor.fit(p)))
    reasons = [*doubts(design, tests), *other_doubts]
    bias = abs(mover.refilled.ate - mover.fitted.ate)
    if bias > NOTABLE_BIAS * implied or thinly_tested(cohort, tests.revealed):
        reasons.append(Notice("thin_results"))
    remarks = [
        *unseen_level_notices(design.names, tests.revealed),
        *_standard_error_notices(effects.ate, implied),
        *_smoothing_notices(effects, mover.fitted, implied),
        *zero_cell_notices(effects),
    ]
    return replace(
        found,
        doubts=reasons,
        strata=stratum_effects(cohort, q, tests.revealed, design.delta)
        if design.names.strata
        else [],
        remarks=remarks,
        effects=effects,
        levels=describe_levels(design.names, p),
        by_level=by_level.from_counts(design.names, mover, q, tests.revealed),
        variance=None if math.isnan(parts[1]) else (float(parts[0]), float(parts[1])),
    )


def waiting(design: Design, tests: Tests, notices: Sequence[Notice]) -> Estimate:
    """What the cohort alone can tell."""
    cohort = design.cohort
    untreated, treated = backdoor.unadjusted_risks(cohort.shares)
    floor, ceiling = backdoor.possible_range(cohort.shares)
    why = untested(design, tests)
    strata: list[Effect | None] = [None] * len(cohort.sizes)
    possible, levels = (
        (float(floor), float(ceiling)),
        [LevelEffects(name, reason=why) for name in design.names.levels],
    )
    return Estimate(
        treated - untreated,
        possible,
        strata,
        [why, *notices],
        by_level=levels,
        unadjusted_interval=unadjusted.from_counts(cohort, design.delta),
    )


def untested(design: Design, tests: Tests) -> Notice:
    lacking = (design.cohort.sizes > 0) & (tests.revealed.sum(axis=-1) == 0)
    return Notice("waiting", groups=groups(design.names, lacking))


def zero_cell_notices(effects: Effects) -> Iterator[Notice]:
    if effects.odds_ratio is None:
        yield Notice("zero_cell", both=effects.risk_ratio is None)


def _standard_error_notices(ate: Effect, implied: float) -> Iterator[Notice]:
    if ate.standard_error is not None and ate.standard_error < UNDERSTATED * implied:
        yield Notice(
            "standard_error_too_small",
            given=Difference(ate.standard_error),
            implied=Difference(implied),
        )


def _smoothing_notices(effects: Effects, plugin: backdoor.Fit, implied: float) -> Iterator[Notice]:
    """Smoothing matters if it turns the sign, or moves the effect or the ratio notably."""
    untreated, treated = map(float, plugin.risks)
    ate, smoothed = treated - untreated, effects.ate.estimate
    notable = NOTABLE_BIAS * implied * (1 if ate * smoothed < 0 else 2)
    matters, risk_ratio = abs(smoothed - ate) > notable + EDGE, None
    if effects.risk_ratio and min(untreated, treated) > EDGE:
        risk_ratio = treated / untreated
        matters |= abs(math.log(effects.risk_ratio.estimate / risk_ratio)) > math.log(
            NOTABLE_FACTOR
        )
    if matters:
        yield Notice("smoothing_matters", ate=Difference(ate), ratio=risk_ratio)
