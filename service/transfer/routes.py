from functools import partial
from typing import Annotated, Any

from fastapi import Query, Response

from service import limits
from service.access.roles import ADMINS, READERS
from service.studies.schemas import AnalysisQuery, NewStudy
from service.transfer import exporting, importing, r_script, sheets
from service.transfer.document import StudyExport
from service.web.downloads import download
from service.web.routing import Called, StudyId, make_router, terms

router = make_router("transfer")

_CSV: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
}


@router.get("/v1/studies/{id}/export", response_model=StudyExport, **terms(READERS, gate="uploads"))
def export_study(context: Called, study_id: StudyId) -> Response:
    """Everything stored of the study, its secret seed included, in one document."""
    return download(partial(exporting.export, context, study_id), "application/json")


@router.get("/v1/studies/{id}/ledger.csv", **_CSV, **terms(READERS, gate="uploads"))
def get_ledger_csv(context: Called, study_id: StudyId) -> Response:
    """The ledger, with a row for each entry."""
    return download(partial(sheets.write_ledger, context, study_id), "text/csv", "ledger.csv")


@router.get(
    "/v1/studies/{id}/analysis.csv", **_CSV, **terms(READERS, gate="uploads", conflicts=True)
)
def get_analysis_csv(
    context: Called, study_id: StudyId, query: Annotated[AnalysisQuery, Query()]
) -> Response:
    """A row for each person, with their result and their chance of being drawn."""
    write = partial(sheets.write_analysis, context, study_id, query.analysis)
    return download(write, "text/csv", "analysis.csv")


@router.get(
    "/v1/studies/{id}/analysis.R",
    response_class=Response,
    responses={200: {"content": {"text/x-r": {"schema": {"type": "string"}}}}},
    **terms(READERS, gate="estimates", fits=True, conflicts=True),
)
def get_analysis_r(
    context: Called, study_id: StudyId, query: Annotated[AnalysisQuery, Query()]
) -> Response:
    """An R script that reads analysis.csv, and prints its own estimate beside the service's."""
    headers = {"Content-Disposition": 'attachment; filename="analysis.R"'}
    text = r_script.script(context, study_id, query.analysis)
    return Response(text, media_type="text/x-r", headers=headers)


@router.post(
    "/v1/studies/import",
    status_code=201,
    **terms(
        ADMINS,
        all_studies=True,
        stores=True,
        gate="uploads",
        json_bytes=limits.IMPORT_BYTES,
        conflicts=True,
    ),
)
def import_study(context: Called, document: StudyExport) -> NewStudy:
    """Store a study from its export, under the same id if that is free. `plan` is null."""
    return importing.restore(context, document)
