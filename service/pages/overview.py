"""The list of studies."""

from typing import Any

from core.estimate import estimate
from core.stopping import accuracy_reached
from service.analysis.estimates import headline
from service.context import Context
from service.storage import studies
from service.studies import standing
from service.studies.schemas import StudyQuery
from service.studies.standing import Standing
from service.studies.study import Study

PER_PAGE = 20


def view(context: Context, query: StudyQuery) -> dict[str, Any]:
    with context.database.read() as tx:
        only = context.caller.study_id
        rows = studies.newest(tx, query.archived, only, query.after, PER_PAGE + 1)
        found = [(study, standing.read(tx, study)) for study in map(Study, rows[:PER_PAGE])]
    return {
        "studies": [_line(*each) for each in found],
        "archived": query.archived,
        "next_cursor": rows[PER_PAGE - 1].key if len(rows) > PER_PAGE else None,
    }


def _line(study: Study, stands: Standing) -> dict[str, Any]:
    line = {"id": study.row.id, "spec": study.spec, "stands": stands}
    if not study.spec.has_cohort:
        return {**line, "status": "no cohort", "reached": False, "ate": None}
    found = estimate(study.design, stands.tests, stands.doubts)
    return {
        **line,
        "status": found.status,
        "reached": accuracy_reached(study.design, stands.tests),
        **headline(study.design, found.effects.ate if found.effects else None),
    }
