from typing import Annotated

from fastapi import Query

from service.access.roles import READERS, REPORTERS
from service.fields import Paging
from service.results import entries, from_file, from_json, schemas
from service.web.routing import Called, StudyId, Uploaded, make_router, terms

router = make_router("results")


@router.post("/v1/studies/{id}/results", **terms(REPORTERS, stores=True, conflicts=True))
def report_results(
    context: Called,
    study_id: StudyId,
    batch: schemas.ResultBatch,
    query: Annotated[schemas.ResultQuery, Query()],
) -> schemas.Receipt:
    """Store a batch, whole or not at all.

    A sample's result sent again is a duplicate; another value is a 409 unless it carries
    `correction`. Results without a sample id count each time: retry those under an Idempotency-Key.
    """
    return from_json.report(context, study_id, batch.results, query)


@router.post(
    "/v1/studies/{id}/results/file",
    **terms(REPORTERS, stores=True, file=True, gate="uploads", conflicts=True),
)
def report_results_file(
    context: Called,
    study_id: StudyId,
    upload: Uploaded,
    query: Annotated[schemas.ResultFileQuery, Query()],
) -> schemas.Receipt:
    """Store a lab's file: a table, MAF, VCF or FHIR R4, or a zip of them. Needs a roster."""
    return from_file.report(context, study_id, upload, query)


@router.get("/v1/studies/{id}/results", **terms(READERS))
def list_results(
    context: Called, study_id: StudyId, paging: Annotated[Paging, Query()]
) -> schemas.LedgerPage:
    """The ledger, oldest first: every result, correction and retraction, with who and when."""
    return entries.listed(context, study_id, paging)
