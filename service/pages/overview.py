"""The list of studies. It fits no model, and no one study can fail it."""

import logging
from typing import Any

from sqlalchemy import exc

from service.context import Context
from service.errors import Unavailable
from service.pages import standing
from service.pages.parts import wording
from service.storage import studies
from service.studies import analysts
from service.studies.analysts.common import Snapshot
from service.studies.schemas import StudyQuery
from service.studies.study import load

PER_PAGE = 20

log = logging.getLogger("deconfound")


def view(context: Context, query: StudyQuery) -> dict[str, Any]:
    with context.database.read() as tx:
        only = context.caller.study_id
        rows = studies.newest(tx, query.archived, only, query.after, PER_PAGE + 1)
    return {
        "studies": [_line(context, row) for row in rows[:PER_PAGE]],
        "archived": query.archived,
        "next_cursor": rows[PER_PAGE - 1].key if len(rows) > PER_PAGE else None,
    }


def _line(context: Context, row: studies.StudyRow) -> dict[str, Any]:
    line = {"id": row.id, "name": row.spec.get("name", row.id), "standing": None, "ate": None}
    try:
        return line | _figures(context, row.id)
    except (Unavailable, exc.OperationalError):
        raise  # the database's fault, not the study's
    except Exception:
        log.exception("Study %s could not be summarised", row.id)
        return line | {"status": "unreadable", "totals": None}


def _figures(context: Context, study_id: str) -> dict[str, Any]:
    with context.database.read() as tx:
        study = load(tx, study_id)
        now = Snapshot.of(context.database, tx, study)
        summarise = analysts.of(study).summary(now) if study.spec.has_cohort else None
    figures = {
        "budget": study.spec.budget,
        "totals": now.totals,
        "about_z": study.spec.has_treatment
        and study.spec.estimand != "ate"
        and wording.ESTIMANDS[study.spec.estimand],
        "unit": wording.Unit.of(study.scale),
    }
    if not study.spec.has_cohort:
        return figures | {"status": "no cohort"}
    if summarise is None:
        return figures | {"status": None, "standing": standing.of(study, now.totals, None)}
    found = summarise()
    return figures | found._asdict() | {"standing": standing.of(study, now.totals, found.reached)}
