"""Further analyses in the pages: added by a roster's upload, and shown in the report."""

from typing import Any

from service.context import Context
from service.errors import Conflict, InvalidInput, NotFound
from service.pages.parts import wording
from service.pages.parts.forms import Form
from service.pages.uploads import roster_upload
from service.pages.uploads.keeping import Kept
from service.rosters import analyses
from service.rosters.schemas import CohortQuery, CohortReceipt, RosterQuery
from service.studies import findings
from service.studies.schemas import AnalysisQuery, EstimateQuery
from service.studies.spec import StudySpec

Receipt = CohortReceipt


def review(context: Context, kept: Kept, form: Form, store: bool) -> dict[str, Any]:
    study_id = kept.study.row.id

    def put(query: CohortQuery) -> CohortReceipt:
        own = RosterQuery(**query.model_dump(include=set(RosterQuery.model_fields)))
        return analyses.put(context, study_id, _name(form), kept.upload, own)

    view = roster_upload.review(context, kept, form, store, put)
    taken = [each.name for each in analyses.listed(context, study_id).items]
    roles = {r: name for r, name in view["roles"].items() if r not in ("result", "unavailable")}
    view |= {"roles": roles, "replaces": form["analysis"] in taken}
    if receipt := view["receipt"]:
        view["voice"] = wording.voice_of(kept.study.spec, receipt.labels, receipt.outcome)
    return view


recalled = roster_upload.recalled


def reusable(chosen: dict[str, str]) -> dict[str, str]:
    """The next analysis asks another question."""
    return {}


def remove(context: Context, study_id: str, form: Form) -> None:
    name = _name(form)
    if name in [each.name for each in analyses.listed(context, study_id).items]:
        analyses.remove(context, study_id, name)


def _name(form: Form) -> str:
    name = AnalysisQuery(**form.texts("analysis")).analysis
    # It must be able to stand in the API's path.
    if not name or "/" in name or not name.strip("."):
        raise InvalidInput.at("analysis", "Give the analysis a name, without a slash.")
    return name


def reported(context: Context, study_id: str, spec: StudySpec) -> list[dict[str, Any]]:
    """One that cannot be answered says why, and leaves the rest of the report whole."""
    shown = []
    for each in analyses.listed(context, study_id).items:
        estimate = problem = None
        try:
            estimate = findings.estimate(context, study_id, EstimateQuery(), each.name)
        except (Conflict, InvalidInput, NotFound) as error:
            problem = error.detail
        words = {
            "unit": wording.Unit.of(spec.scale(each.outcome)),
            "voice": wording.voice_of(spec, each.labels, each.outcome),
        }
        shown.append({"about": each, "estimate": estimate, "problem": problem, **words})
    return shown
