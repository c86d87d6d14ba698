"""Reading the audit trail."""

from datetime import datetime

from pydantic import BaseModel, Field

from service.context import Context
from service.fields import Name, Page, Paging
from service.storage import audit


class AuditQuery(Paging):
    study_id: Name | None = None


class AuditEvent(BaseModel):
    number: int
    at: datetime
    actor: str = Field(description="The key's name.")
    action: str
    study_id: str | None
    detail: str


class AuditPage(Page[AuditEvent]):
    pass


def events(context: Context, query: AuditQuery) -> AuditPage:
    with context.database.glance() as tx:
        found = audit.events(tx, query.study_id, query.after, query.limit + 1)
    return AuditPage.of(
        query, {event["number"]: event for event in found}, AuditEvent.model_validate
    )
