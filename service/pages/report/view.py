"""A study's page: its next step, and its report."""

from collections import Counter
from typing import Any

from markupsafe import Markup
from sqlalchemy import Connection

from core.tables import GROUPS
from service.context import Context
from service.errors import NotFound
from service.pages import lab, standing
from service.pages.parts import freshness, wording
from service.pages.parts.rendering import fragment
from service.pages.report import characteristics, figures, flow, headline, methods, survival
from service.pages.uploads import analyses
from service.storage import samples, versions, waves, withdrawals
from service.storage.tables import now
from service.studies import analysts, history, lifecycle, protocol
from service.studies.analysts.common import Snapshot
from service.studies.schemas import EstimateQuery
from service.studies.study import Study, load

MOST_NAMED = 200
_NO_FIGURE = "The study's report has no such figure."
_WAVE_FIGURES = "ordered", "reported", "cancelled", "outstanding"


def view(context: Context, study_id: str) -> dict[str, Any]:
    with context.database.read() as tx:
        study = load(tx, study_id)
        basics = _basics(study) | {"as_of": freshness.as_of(tx, context.caller, study_id)}
        basics["proxies"] = lifecycle.proxies_of(tx, study)
        if not study.spec.has_cohort:
            return {**basics, "estimate": None, "standing": None, "waves": [], "still_out": {}}
        moment = Snapshot.of(context.database, tx, study)
        estimating = analysts.of(study).estimate(moment, EstimateQuery())
        describing, stages = characteristics.tables(moment), flow.stages(moment)
        replaying = history.by_wave(moment)
        rows, followed = waves.listed(tx, study.row.key), survival.observed(tx, study)
        orders, plan = waves.every_order(tx, study.row.key), protocol.read(tx, study)
        amended, erased = versions.listed(tx, study.row.key), withdrawals.picks(tx, study.row.key)
        open_waves = {order.wave for order in orders if order.outstanding and study.row.has_roster}
        still_out = {number: _still_out(tx, study, number) for number in open_waves}
    estimate, cohort, totals = estimating(), study.design.cohort, moment.totals
    tests = totals.tests
    columns = {
        "people": cohort.sizes,
        "ordered": totals.ordered,
        "returned": tests.revealed.sum(axis=-1),
        "failed": tests.failed,
        "at_lab": tests.at_lab,
    }
    lines = _wave_lines(rows, orders, *erased)
    kept = [row for row, w in zip(rows, lines, strict=True) if w["cancelled"] < w["ordered"]]
    further = analyses.reported(context, study_id, study.spec)
    described = describing()
    facts = methods.Facts(
        study,
        estimate,
        plan,
        kept,
        totals.undrawn - (estimate.flow.drawn_elsewhere if estimate.flow else 0),
        followed,
        len(further),
        bool(described.equilibrium),
    )
    points = [point for point in replaying(estimate) if point.ate is not None]
    return {
        **basics,
        "estimate": estimate,
        "waves": lines,
        "still_out": still_out,
        "versions": amended,
        "methods": methods.write(facts),
        "protocol": methods.shown(plan),
        "stratum_choices": {
            name: f"{name}: {', '.join(map(wording.whole, at_lab))}"
            for name, at_lab in zip(study.names.strata, tests.at_lab, strict=False)
        },
        "analyses": further,
        "unlimited": cohort.unlimited,
        "tests": {
            group: {name: table[:, h].sum() for name, table in columns.items()}
            for h, group in enumerate(GROUPS)
        },
        "totals": {name: table.sum() for name, table in columns.items()},
        "followed": followed,
        "words": headline.words(study),
        "standing": standing.of(study, totals, estimate.progress.advice == "accuracy_reached"),
        "described": described,
        "charts": figures.of_report(study, estimate, points, followed)
        | {"flow": fragment("flow.svg", stages=stages)},
    }


def figure(context: Context, study_id: str, name: str) -> Markup:
    """It fits only what it shows."""
    with context.database.read() as tx:
        study = load(tx, study_id)
        if not (study.spec.has_cohort and name in ("flow", *figures.NAMES)):
            raise NotFound(_NO_FIGURE)
        moment = Snapshot.of(context.database, tx, study)
        if name == "flow":
            return fragment("flow.svg", stages=flow.stages(moment))
        estimating = analysts.of(study).estimate(moment, EstimateQuery())
        replaying = history.by_wave(moment) if name in ("history", "accuracy") else None
        followed = survival.observed(tx, study) if name == "curves" else None
    estimate = estimating()
    points = [each for each in replaying(estimate) if each.ate is not None] if replaying else []
    drawing = figures.of_report(study, estimate, points, followed).get(name)
    if not isinstance(drawing, Markup):
        raise NotFound(_NO_FIGURE)
    return drawing


def _basics(study: Study) -> dict[str, Any]:
    return {
        "choices": lab.choices(study),
        "levels": study.names.levels,
        "id": study.row.id,
        "spec": study.spec,
        "row": study.row,
        "strata": study.names.strata,
        "outcome": study.outcome,
        "continuous": study.continuous,
        "unit": wording.Unit.of(study.scale),
        "recorded_unit": wording.Unit.of(study.outcome),
        "groups": wording.groups(study.spec, study.spec.labels, study.outcome),
        "voice": wording.voice_of(study.spec, study.spec.labels, study.outcome),
        "today": now().date(),
    }


def _still_out(tx: Connection, study: Study, wave: int) -> list[str]:
    return sorted(each.sample_id for each in samples.at_lab(tx, study.row.key, wave))[:MOST_NAMED]


def _wave_lines(
    rows: list[waves.WaveRow],
    orders: list[waves.Order],
    reported: Counter[int],
    cancelled: Counter[int],
) -> list[dict[str, Any]]:
    """The counters have the picks of people who have withdrawn."""
    lines: dict[int, dict[str, Any]] = {
        row.number: {"number": row.number, "date": row.created_at.date()}
        | dict.fromkeys(_WAVE_FIGURES, 0)
        for row in rows
    }
    for order in orders:
        for name in _WAVE_FIGURES:
            lines[order.wave][name] += getattr(order, name)
    for name, erased in (
        ("ordered", reported + cancelled),
        ("reported", reported),
        ("cancelled", cancelled),
    ):
        for wave, picks in erased.items():
            lines[wave][name] += picks
    return list(lines.values())
