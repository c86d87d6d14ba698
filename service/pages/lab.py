"""What a lab sees. Its pages are given no outcome, treatment, covariate or estimate."""

from typing import Any

from service.context import Context
from service.fields import Paging
from service.studies.study import Study, load
from service.waves import pick_lists


def home(context: Context, study_id: str) -> str:
    return f"/{'lab' if context.caller.blind else 'studies'}/{study_id}"


def outstanding(context: Context, paging: Paging) -> dict[str, Any]:
    return {"page": pick_lists.outstanding_work(context, paging)}


def of_study(context: Context, study_id: str) -> dict[str, Any]:
    with context.database.read() as tx:
        study = load(tx, study_id)
        work = pick_lists.work_of(tx, study)
    return {
        "id": study_id,
        "work": work,
        "has_roster": study.row.has_roster,
        "archived": study.row.archived,
        **choices(study),
    }


def choices(study: Study) -> dict[str, Any]:
    """What a result may be."""
    return {"levels": study.names.levels, "measure": study.spec.measure}
