"""A study's report."""

from typing import Any

from core.tables import GROUPS
from service.context import Context
from service.pages import charts, wording
from service.storage import audit
from service.storage.tables import now
from service.studies import analysts, history
from service.studies.analysts.common import Moment
from service.studies.schemas import EstimateQuery
from service.studies.study import Study, load

MOST_IN_FOREST = 30


def view(context: Context, study_id: str) -> dict[str, Any]:
    with context.database.read() as tx:
        study = load(tx, study_id)
        basics = {"id": study_id, "spec": study.spec, "row": study.row, "today": now().date()}
        if not study.spec.has_cohort:
            return {**basics, "estimate": None}
        moment = Moment.of(context.database, tx, study)
        estimating = analysts.of(study).estimate(moment, EstimateQuery())
        replaying = history.by_wave(moment)
        ordered = [e["detail"] for e in audit.events(tx, study_id) if e["action"] == "order_wave"]
    estimate, cohort, stands = estimating(), study.design.cohort, moment.stands
    tests = stands.tests
    columns = {
        "people": cohort.sizes,
        "ordered": stands.ordered,
        "returned": tests.revealed.sum(axis=-1),
        "failed": tests.failed,
        "at_lab": tests.at_lab,
    }
    points = [point for point in replaying() if point.ate is not None]
    strata = [each for each in estimate.strata if each.ate is not None]
    largest = {s.name for s in sorted(strata, key=lambda s: -s.weight)[:MOST_IN_FOREST]}
    return {
        **basics,
        "estimate": estimate,
        "columns": (study.row.people or {}).get("columns", []),
        "waves": _waves(ordered, study) if ordered else None,
        "outcome": study.outcome,
        "continuous": study.continuous,
        "unlimited": cohort.unlimited,
        "groups": {
            group: {name: table[:, h].sum() for name, table in columns.items()}
            for h, group in enumerate(GROUPS)
        },
        "totals": {name: table.sum() for name, table in columns.items()},
        "history_chart": charts.by_wave(points, estimate.unadjusted) if points else None,
        "forest": charts.forest([s for s in strata if s.name in largest], estimate)
        if strata
        else None,
        "forest_cut": len(strata) - len(largest),
    }


def _waves(details: list[str], study: Study) -> dict[str, Any]:
    """The policy may have changed, so each wave's is read from the audit trail."""

    def way(detail: str) -> str:
        if "placed by the caller" in detail:
            return "in numbers set by the investigators"
        policy = next((p for p in wording.POLICIES if f", {p}" in detail), study.spec.policy)
        by_person = policy == "adaptive" and "person by person" in detail
        return f"by the {wording.POLICIES[policy]} policy" + by_person * ", person by person"

    return {"count": len(details), "ways": list(dict.fromkeys(map(way, details)))}
