"""A study's report."""

from typing import Any

from core.tables import GROUPS
from service.context import Context
from service.pages import charts
from service.storage.tables import now
from service.studies import findings, history

MOST_IN_FOREST = 30


def view(context: Context, study_id: str) -> dict[str, Any]:
    study, stands = findings.snapshot(context, study_id)
    basics = {"id": study_id, "spec": study.spec, "row": study.row, "today": now().date()}
    if not study.spec.has_cohort:
        return {**basics, "estimate": None}
    estimate, cohort, tests = findings.estimate(study, stands), study.design.cohort, stands.tests
    columns = {
        "people": cohort.sizes,
        "ordered": stands.ordered,
        "returned": tests.revealed.sum(axis=-1),
        "failed": tests.failed,
        "at_lab": tests.at_lab,
    }
    points = [point for point in history.by_wave(context, study) if point.ate is not None]
    strata = [each for each in estimate.strata if each.ate is not None]
    largest = {s.name for s in sorted(strata, key=lambda s: -s.weight)[:MOST_IN_FOREST]}
    return {
        **basics,
        "estimate": estimate,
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
