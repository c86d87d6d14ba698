from typing import Annotated

from fastapi import Query

from service.access.roles import ADMINS, READERS
from service.analysis.plans import Plan
from service.studies import findings, history, lifecycle, protocol, schemas
from service.web.routing import Called, StudyId, make_router, terms

router = make_router("studies")


@router.post(
    "/v1/studies", status_code=201, **terms(ADMINS, all_studies=True, stores=True, gate="plans")
)
def create_study(context: Called, request: schemas.StudyRequest) -> schemas.NewStudy:
    """Store a study, and plan it if it has a cohort."""
    return lifecycle.create(context, request)


@router.get("/v1/studies", **terms(READERS))
def list_studies(
    context: Called, query: Annotated[schemas.StudyQuery, Query()]
) -> schemas.StudyPage:
    """Newest first."""
    return lifecycle.listed(context, query)


@router.get("/v1/studies/{id}", **terms(READERS))
def get_study(context: Called, study_id: StudyId) -> schemas.StudyDetails:
    """The study's settings, and how much of its budget is used."""
    return lifecycle.get(context, study_id)


@router.patch("/v1/studies/{id}", **terms(ADMINS, conflicts=True))
def change_study(
    context: Called, study_id: StudyId, changes: schemas.StudyChanges
) -> schemas.StudyDetails:
    """Rename or archive a study, or change its budget, target, policy, labels or call mapping."""
    return lifecycle.patch(context, study_id, changes)


@router.get("/v1/studies/{id}/protocol", **terms(READERS))
def get_study_protocol(context: Called, study_id: StudyId) -> protocol.StudyProtocol:
    """The plan as it stood at the first wave, and each amendment of the settings or the roster."""
    return protocol.get(context, study_id)


@router.get("/v1/studies/{id}/plan", **terms(READERS, gate="plans", fits=True, conflicts=True))
def get_study_plan(
    context: Called, study_id: StudyId, query: Annotated[schemas.PlanQuery, Query()]
) -> Plan:
    """The plan for what is left of the budget, given the results so far."""
    return findings.plan(context, study_id, query.predict)


@router.get(
    "/v1/studies/{id}/estimate", **terms(READERS, gate="estimates", fits=True, conflicts=True)
)
def get_study_estimate(
    context: Called, study_id: StudyId, query: Annotated[schemas.StudyEstimateQuery, Query()]
) -> schemas.StudyEstimate:
    """The current estimate, and in `progress`, whether to go on testing."""
    return findings.estimate(context, study_id, query, query.analysis)


@router.get("/v1/studies/{id}/history", **terms(READERS, gate="plans", fits=True, conflicts=True))
def get_study_history(
    context: Called, study_id: StudyId, query: Annotated[schemas.HistoryQuery, Query()]
) -> schemas.HistoryPage:
    """The estimate after each batch of results. A page may hold fewer than `limit`."""
    return history.by_batch(context, study_id, query)


@router.delete("/v1/studies/{id}", status_code=204, **terms(ADMINS))
def delete_study(context: Called, study_id: StudyId) -> None:
    """Erase the study with its roster and results. Only the audit trail remains."""
    lifecycle.delete(context, study_id)
