from typing import Annotated

from fastapi import Query

from service.access.roles import ADMINS
from service.audit import trail
from service.web.routing import Called, make_router, terms

router = make_router("operations")


@router.get("/v1/audit", **terms(ADMINS))
def list_audit_events(
    context: Called, query: Annotated[trail.AuditQuery, Query()]
) -> trail.AuditPage:
    """Who changed what and when, oldest first. It outlives deleted studies.

    A key that is limited to a study gets that study's events.
    """
    return trail.events(context, query)
