"""Which charts a report has, and what goes into each."""

import math
from statistics import NormalDist
from typing import Any

from markupsafe import Markup

from core.design import Estimand
from core.tables import by_arm
from service.analysis.levels import aimed_at
from service.pages import charts
from service.pages.charts import Row
from service.pages.parts.wording import ESTIMANDS, Unit
from service.pages.report.survival import Observed
from service.studies.schemas import HistoryPoint, StudyEstimate
from service.studies.study import Study

MOST_IN_FOREST = 30
NAMES = "adjustments", "history", "curves", "accuracy", "overlap", "strata"


def of_report(
    study: Study, estimate: StudyEstimate, points: list[HistoryPoint], followed: Observed | None
) -> dict[str, Any]:
    if estimate.ate is None:
        return {}
    unit, overall = Unit.of(study.scale), Row("Overall", estimate.ate, estimate.interval)
    strata = [each for each in estimate.strata if each.ate is not None]
    largest = {s.name for s in sorted(strata, key=lambda s: -s.weight)[:MOST_IN_FOREST]}
    shown = [Row(s.name, s.ate or 0, s.interval) for s in strata if s.name in largest]
    steps = _before_z(study, estimate)
    last = "And for the confounder" if len(steps) > 1 else "Adjusted for the confounder"
    if study.spec.role != "confounder":
        last = "Corrected by the checks" if estimate.validation else "Adjusted"
    unadjusted = estimate.unadjusted if estimate.estimand == "ate" else None
    points = _of_estimand(points, estimate.estimand)
    return {
        "adjustments": charts.forest([*steps, overall._replace(name=last)], unit),
        "history": points
        and charts.by_wave(points, unadjusted, unit, ESTIMANDS[estimate.estimand]),
        "curves": followed
        and charts.curves(
            estimate.curve,
            followed,
            str(study.outcome and study.outcome.column),
            _sides(study, estimate),
        ),
        "accuracy": _accuracy(study, estimate, points, unit),
        "overlap": estimate.models and charts.overlap(estimate.models.overlap),
        "strata": shown and charts.forest([*shown, overall], unit),
        "strata_left_out": len(strata) - len(shown),
    }


def _sides(study: Study, estimate: StudyEstimate) -> list[str]:
    """What is compared: the reference, and then the other."""
    if study.spec.has_treatment:
        return ["Untreated", "Treated"]
    ends = (estimate.by_level[at].level for at in (0, -1))
    return [f"At {each:.4g}" if isinstance(each, float) else each for each in ends]


def _of_estimand(points: list[HistoryPoint], estimand: Estimand) -> list[HistoryPoint]:
    """With the estimand's figures in the ATE's place, where it has any."""
    if estimand == "ate":
        return points
    return [
        point.model_copy(
            update={
                "ate": effect.estimate,
                "interval": effect.interval,
                "risk_ratio": aimed_at(point.by_level, estimand, ratio=True),
            }
        )
        for point in points
        if (effect := aimed_at(point.by_level, estimand))
    ]


def _before_z(study: Study, estimate: StudyEstimate) -> list[Row]:
    rows = [Row("Unadjusted", estimate.unadjusted or 0, estimate.unadjusted_interval)]
    if study.spec.role != "confounder":
        found = estimate.validation and estimate.validation.ate_as_recorded
        alike = study.continuous == bool(study.outcome and study.outcome.type == "continuous")
        return [Row("As recorded", found.estimate, found.interval)] if found and alike else rows
    shares = study.design.cohort.shares
    adjusted = bool(study.roster.having("adjust"))
    if (found := estimate.adjusted_for_covariates) and (adjusted or estimate.strata):
        name = "covariates" if adjusted else "strata"
        rows.append(Row(f"Adjusted for the {name}", found.estimate, found.interval))
    elif estimate.strata and by_arm(shares).all():
        risks = shares[:, 2:] / by_arm(shares)
        rows.append(
            Row("Adjusted for the strata", shares.sum(axis=1) @ (risks[:, 1] - risks[:, 0]))
        )
    return rows


def _accuracy(
    study: Study, estimate: StudyEstimate, points: list[HistoryPoint], unit: Unit
) -> Markup | None:
    """On the scale of the study's target."""
    aim, name = study.design.aim, "Target"
    if aim.kind == "ratio":
        ratios = [(p.results, r) for p in points if (r := p.risk_ratio) and r.interval.low > 0]
        reach = [
            (n, max(r.interval.high / r.estimate, r.estimate / r.interval.low)) for n, r in ratios
        ]
        return (
            charts.accuracy(reach, aim.value, name, "Risk ratio within ×/÷", 1) if reach else None
        )
    ends = [
        (p.results, (p.ate or 0) - i.low, i.high - (p.ate or 0))
        for p in points
        if (i := p.interval)
    ]
    goal: float | None = aim.value
    reach = [(n, unit.scale * max(below, above)) for n, below, above in ends]
    if aim.kind == "full_cohort":
        # The width with everyone tested is itself estimated.
        variance, name = estimate.diagnostics.variance, "Target, roughly"
        variance = variance if estimate.estimand == "ate" else None  # it is the ATE's
        quantile = NormalDist().inv_cdf(1 - study.design.delta / 2)
        goal = aim.value * quantile * math.sqrt(variance.cohort) if variance else None
        reach = [(n, unit.scale * (below + above) / 2) for n, below, above in ends]
    return (
        charts.accuracy(reach, goal and unit.scale * goal, name, f"± {unit.name}", 0)
        if reach
        else None
    )
