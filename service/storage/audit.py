"""The audit trail: who changed what, and when."""

from datetime import datetime
from typing import Any

from sqlalchemy import Connection, select

from service.storage.tables import audit, now

_INSERT = audit.insert()


def record(
    tx: Connection,
    actor: str,
    action: str,
    study_id: str | None,
    detail: str = "",
    at: datetime | None = None,
) -> None:
    event = {"actor": actor, "action": action, "study_id": study_id, "detail": detail}
    tx.execute(_INSERT, {**event, "at": at or now()})


def events(
    tx: Connection, study_id: str | None, after: int = 0, limit: int | None = None
) -> list[dict[str, Any]]:
    query = select(audit).where(audit.c.number > after).order_by(audit.c.number).limit(limit)
    if study_id is not None:
        query = query.where(audit.c.study_id == study_id)
    return [row._asdict() for row in tx.execute(query)]
