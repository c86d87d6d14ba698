"""What a lab sees. Its pages are given no outcome, treatment, covariate or estimate."""

from collections.abc import Sequence
from typing import Any

from service.context import Context
from service.fields import Paging
from service.pages.parts import freshness
from service.storage import waves
from service.studies.study import Study, load
from service.waves import pick_lists


def home(context: Context, study_id: str) -> str:
    return f"/{'lab' if context.caller.blind else 'studies'}/{study_id}"


def earlier(context: Context, paging: Paging) -> dict[str, Any]:
    with context.database.read() as tx:
        rows = waves.studies_drawn(tx, context.caller.study_id, paging.after, paging.limit + 1)
    shown = rows[: paging.limit]
    return {
        "studies": [{"id": r.id, "name": r.spec["name"], "archived": r.archived} for r in shown],
        "next_cursor": shown[-1].key if len(rows) > len(shown) else None,
    }


def of_study(context: Context, study_id: str) -> dict[str, Any]:
    with context.database.read() as tx:
        study = load(tx, study_id)
        work = pick_lists.work_of(tx, study)
        as_of = freshness.as_of(tx, context.caller, study_id)
    return {
        "id": study_id,
        "as_of": as_of,
        "work": work,
        "has_roster": study.row.has_roster,
        "archived": study.row.archived,
        "choices": choices(study),
    }


def choices(study: Study) -> Sequence[str]:
    """What a result may be corrected to. A measure has none, and is typed."""
    return list(marker_choices(study)) or study.names.levels


def marker_choices(study: Study) -> dict[str, dict[str, str | None]]:
    """A panel is corrected a marker at a time: each choice, with its `z`."""
    return {
        f"{each.name} failed" if level is None else f"{each.name}={level}": {each.name: level}
        for each in (study.spec.panel and study.spec.confounders) or ()
        for level in (*each.levels, None)
    }
