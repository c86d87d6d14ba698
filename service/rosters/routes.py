from typing import Annotated

from fastapi import Path, Query

from service.access.roles import ADMINS, READERS
from service.errors import InvalidInput
from service.fields import Name
from service.rosters import analyses, availability, cohorts, schemas, withdrawing
from service.studies import roster_versions
from service.web.routing import Called, StudyId, Uploaded, make_router, terms

router = make_router("cohorts")


@router.put("/v1/studies/{id}/cohort", **terms(ADMINS, file=True, gate="uploads", conflicts=True))
def put_cohort(
    context: Called,
    study_id: StudyId,
    upload: Uploaded,
    query: Annotated[schemas.CohortQuery, Query()],
    request: schemas.CohortRequest = None,  # type: ignore[assignment]  # None with a file
) -> schemas.CohortReceipt:
    """Give the cohort: a roster file (CSV, TSV or xlsx, a row for each sample), or JSON.

    After the first wave or result, replacing it takes an `amendment`. Columns not named here are
    not stored.
    """
    if upload:
        return cohorts.put_roster(context, study_id, upload, query)
    if request is None:
        raise InvalidInput.at("body", "Send a roster file, or the cohort as JSON.")
    return cohorts.put_json(context, study_id, request, query)


@router.get("/v1/studies/{id}/cohort/versions", **terms(READERS))
def list_roster_versions(context: Called, study_id: StudyId) -> roster_versions.RosterVersions:
    """The roster as first given, and each amendment with its date, author and reason."""
    return roster_versions.listed(context, study_id)


@router.post("/v1/studies/{id}/unavailable", **terms(ADMINS, stores=True, conflicts=True))
def mark_unavailable(
    context: Called, study_id: StudyId, request: schemas.Availability
) -> schemas.AvailabilityReceipt:
    """Keep a roster's samples from being drawn. One that is at the lab has its test cancelled."""
    return availability.mark(context, study_id, request)


_ANALYSIS = "/v1/studies/{id}/analyses/{name}"


@router.put(_ANALYSIS, **terms(ADMINS, file=True, gate="uploads", conflicts=True))
def put_analysis(
    context: Called,
    study_id: StudyId,
    name: Annotated[Name, Path()],
    upload: Uploaded,
    query: Annotated[schemas.RosterQuery, Query()],
    request: analyses.AnalysisRequest = None,  # type: ignore[assignment]  # None with a file
) -> schemas.CohortReceipt:
    """Ask a further question of the same results: another roster for people of the study.

    It replaces any analysis of this name, and never steers waves.
    """
    if (given := upload or request) is None:
        raise InvalidInput.at("body", "Send a roster file, or the roster as JSON.")
    return analyses.put(context, study_id, name, given, query)


@router.get("/v1/studies/{id}/analyses", **terms(READERS))
def list_analyses(context: Called, study_id: StudyId) -> analyses.FurtherAnalyses:
    """The further analyses, by name. The estimate and analysis.csv take one as `analysis`."""
    return analyses.listed(context, study_id)


@router.delete(_ANALYSIS, status_code=204, **terms(ADMINS, conflicts=True))
def delete_analysis(context: Called, study_id: StudyId, name: Annotated[Name, Path()]) -> None:
    """Remove a further analysis. The study's results stay."""
    analyses.remove(context, study_id, name)


@router.post(
    "/v1/studies/{id}/withdrawals", **terms(ADMINS, stores=True, gate="uploads", conflicts=True)
)
def withdraw(
    context: Called, study_id: StudyId, request: schemas.WithdrawalRequest
) -> schemas.WithdrawalReceipt:
    """Erase people who have withdrawn consent: their ids, results and covariates, for good.

    Their tests stay spent. A later roster or batch of results that lists them skips them.
    """
    return withdrawing.withdraw(context, study_id, request)
