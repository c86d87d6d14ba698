"""What the test itself shows, by person: the figures at each level that is reported.

`core.intervals.by_level` defines the figures. Here they standardise the outcome's model.
"""

from dataclasses import replace

import numpy as np

from core.inference.full_data import Linearised
from core.inference.reporting import as_risk_difference
from core.inference.two_phase import Fitted
from core.intervals.by_level import LevelEffects, as_contrast, if_supported
from core.intervals.effects import EDGE, Effect, as_ratio
from core.tables import Floats, by_arm


def by_level(fitted: Fitted) -> list[LevelEffects]:
    levels, found = list(fitted.question.variable.levels(fitted)), []
    for level, (name, reason) in enumerate(levels):
        entry = LevelEffects(name, reason=reason or levels[0][1])
        if fitted.question.arms > 1 and not reason:
            entry = _with_treatment(fitted, entry, level)
        found.append(_against_first(fitted, entry, level) if level and not entry.reason else entry)
    return found


def _with_treatment(fitted: Fitted, entry: LevelEffects, level: int) -> LevelEffects:
    own = fitted.full.effect_at(level, fitted.design.adjustment)
    if level and not entry.reason:
        interaction = own - fitted.full.effect_at(0, fitted.design.adjustment)
        back = as_contrast if fitted.people.outcome.is_risk else float
        entry = replace(entry, interaction=fitted.effect(interaction, back))
    return replace(entry, effect=fitted.effect(own))


def _against_first(fitted: Fitted, entry: LevelEffects, level: int) -> LevelEffects:
    full, is_risk = fitted.full, fitted.people.outcome.is_risk
    risk, first, people = full.risk_at(level), full.risk_at(0), _people_by_arm(fitted, level)
    risks = np.array([first.value, risk.value])
    has_ratio = is_risk and risks.min() > EDGE
    entry = replace(
        entry,
        z_effect=z_effect(fitted, risk - first, risks, people.sum(axis=1)),
        z_risk_ratio=fitted.effect(risk.log() - first.log(), as_ratio) if has_ratio else None,
    )
    sizes = by_arm(fitted.people.by_cell(fitted.people.weight)).ravel()
    return if_supported(entry, float(sizes @ (people.min(axis=0) < 1) / sizes.sum()))


def z_effect(fitted: Fitted, figure: Linearised, risks: Floats, shares: Floats) -> Effect:
    """The two levels' `risks` and `shares` shape its interval."""
    if not fitted.people.outcome.is_risk:
        return fitted.effect(figure)
    return as_risk_difference(fitted.assess(figure), fitted.design, risks, shares)


def _people_by_arm(fitted: Fitted, level: int) -> Floats:
    """How many have the first level, and this one, in each arm of each stratum.

    Everyone counts for a level that nobody is said to have.
    """
    found = []
    for having in map(fitted.z.having, (0, level)):
        each = None if having is None else (fitted.z.mass * having).sum(axis=0)
        found.append(by_arm(fitted.people.by_cell(each)).ravel())
    return np.array(found)
