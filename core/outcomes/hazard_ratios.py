"""Hazard ratios, and whether they hold throughout follow-up."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from core.cohort.follow_up import FollowUp, RiskSets
from core.cohort.people import People
from core.inference.full_data import FullData, Linearised
from core.inference.two_phase import Fitted
from core.intervals.by_level import LevelEffects
from core.intervals.effects import as_ratio
from core.models import cox
from core.models.incidence import Incidence
from core.models.layout import Layout
from core.notices import Notice
from core.tables import Floats

# Hazards are clearly not proportional if the log ratio up to the median event differs from the
# whole by this many standard errors, and by this much.
CLEAR, MATERIAL = 3.0, 0.1


def stratified_cox(
    layout: Layout, people: People, follow_up: FollowUp, start: Floats | None = None
) -> cox.Cox:
    event = follow_up.cause == 1
    strata = [RiskSets(each, follow_up.time, event) for each in people.stratum_slices]
    return cox.fit(layout, strata, event, layout.z.mass * people.weight, start)


class HazardRatios:
    """From coxph(Surv ~ T + Z + X), with a baseline for each stratum. It is cause-specific."""

    def __init__(self, full: FullData, follow_up: FollowUp, start: cox.Cox | None = None) -> None:
        """`start` is this model's fit to other times."""
        people = full.people
        self.full, self.follow_up = full, follow_up
        if start:
            layout, begin = start.layout, start.coefficients
        else:
            layout = Layout(np.vstack([people.treated, full.x]), full.z, [slice(0, len(people))])
            begin, risks = np.zeros(layout.size), full.outcome
            assert isinstance(risks, Incidence)
            begin[1 : layout.shared] = risks.periods[0][0].coefficients[: layout.shared - 1]
        self.model = stratified_cox(layout, people, follow_up, begin.clip(-4, 4))
        self.of_treatment = full.coefficient(self.model, np.eye(layout.size)[0])

    @classmethod
    def of(cls, fitted: Fitted, follow_up: FollowUp) -> "HazardRatios":
        try:
            return cls(fitted.full, follow_up)
        except np.linalg.LinAlgError:
            return cls(fitted.one_step, follow_up)

    def of_level(self, level: int) -> Linearised:
        """Against the first level."""
        layout, rows = self.model.layout, self.full.z.rows
        gradient = np.zeros(layout.size)
        gradient[layout.place(0)] = rows[level] - rows[min(rows)]
        return self.full.coefficient(self.model, gradient)

    @cached_property
    def early(self) -> "HazardRatios":
        time, cause = self.follow_up.time, self.follow_up.cause
        first_half = FollowUp.cut(time, cause, float(np.median(time[cause == 1])))
        return HazardRatios(self.full, first_half, self.model)


def by_level(fitted: Fitted, ratios: HazardRatios, found: list[LevelEffects]) -> list[LevelEffects]:
    """If no result at a level had the event, its ratio would be the prediction's alone."""
    levels = fitted.question.variable.level_of(fitted.results.z)
    had_event = fitted.people.outcome.values[fitted.results.who] == 1

    def with_ratio(level: int, entry: LevelEffects) -> LevelEffects:
        for index in (level, 0):
            if levels is not None and index not in levels[had_event]:
                return replace(entry, reason=Notice("part.no_event", level=found[index].level))
        return replace(entry, z_hazard_ratio=fitted.effect(ratios.of_level(level), as_ratio))

    return [with_ratio(at, each) if each.z_effect else each for at, each in enumerate(found)]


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
