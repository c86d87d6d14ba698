"""An estimate: the effects, how sure they are, and why they might be doubted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from core import backdoor
from core.design import Design, Tests
from core.diagnostics import (
    Level,
    describe_levels,
    doubts,
    empty_arm_notices,
    unseen_level_notices,
)
from core.effects import Effect, Effects, overall_effects, stratum_effects
from core.estimators import estimate_q
from core.tables import Notice
from core.uncertainty import posterior_draws, relative_bias, variance_parts

Status = Literal["waiting", "provisional", "ready"]

# In standard deviations.
NOTABLE_BIAS = 0.5


@dataclass(frozen=True)
class Estimate:
    """While `status` is waiting, only what the cohort alone can tell is filled in."""

    status: Status
    unadjusted: float
    possible_range: tuple[float, float]
    strata: list[Effect | None]
    notices: list[Notice]
    effects: Effects | None = None
    levels: list[Level] = field(default_factory=list)
    variance: tuple[float, float] | None = None  # from the cohort, and from the untested


def estimate(design: Design, tests: Tests, other_doubts: Sequence[Notice] = ()) -> Estimate:
    """`other_doubts` are those the counts cannot show, such as how people came to be tested."""
    cohort, tested = design.cohort, tests.revealed.sum(axis=-1)
    a = cohort.shares.sum(axis=0)
    y0t0, y0t1, y1t0, y1t1 = a.tolist()
    unadjusted = y1t1 / (y0t1 + y1t1) - y1t0 / (y0t0 + y1t0)
    possible_range = -(y0t1 + y1t0), y0t0 + y1t1
    if (untested := (cohort.sizes > 0) & (tested == 0)).any():
        waiting = Notice(
            "waiting",
            f"There is no estimate until {design.names.groups(untested)} each have a result.",
        )
        notices = [waiting, *empty_arm_notices(design), *other_doubts]
        return Estimate("waiting", unadjusted, possible_range, [None] * len(tested), notices)

    q = estimate_q(design.estimator, cohort, tests.revealed)
    p = cohort.shares[..., None] * q
    draws = posterior_draws(cohort, tests.revealed, design.delta)
    effects = overall_effects(cohort, q, tested, draws, design.delta)
    parts = variance_parts(cohort, q, tested, backdoor.ate_gradient(backdoor.fit(p)))
    reasons = [*doubts(design, tests), *other_doubts]
    if abs(relative_bias(draws.ate)) > NOTABLE_BIAS:
        message = (
            "The results are spread so thinly over the strata and levels that the estimate is "
            "biased. The interval is widened for that. Merge strata or levels, or test more."
        )
        reasons.append(Notice("thin_results", message))
    notices = [*reasons, *unseen_level_notices(design.names, tests.revealed)]
    if effects.odds_ratio is None:
        undefined = "odds ratio is" if effects.risk_ratio else "ratios and the E-value are"
        notices.append(Notice("zero_cell", f"An adjusted risk is 0 or 1: the {undefined} null."))
    return Estimate(
        "provisional" if reasons else "ready",
        unadjusted,
        possible_range,
        stratum_effects(cohort, q, tested, draws, design.delta) if design.names.strata else [],
        notices,
        effects,
        describe_levels(design.names, p),
        None if math.isnan(parts[1]) else (float(parts[0]), float(parts[1])),
    )
