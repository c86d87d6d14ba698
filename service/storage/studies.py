"""The studies' own rows."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, bindparam, exc, select

from service.errors import Conflict
from service.storage.tables import answers, people, studies

_BY_ID = select(studies).where(studies.c.id == bindparam("study_id"))
_REVISE = (
    studies.update()
    .where(studies.c.id == bindparam("study_id"))
    .values(revision=studies.c.revision + 1)
    .returning(studies)
)


@dataclass(frozen=True)
class StudyRow:
    key: int
    id: str
    created_at: datetime
    seed: str
    archived: bool
    has_roster: bool
    spec: dict[str, Any]
    roster: dict[str, Any] | None = None
    drawn_by_groups: bool = True
    people_in_order: int = 0
    revision: int = 0


def find(tx: Connection, study_id: str, lock: bool = False) -> StudyRow | None:
    """Every write to a study starts with `lock`, which holds its row by raising its revision."""
    row = tx.execute(_REVISE if lock else _BY_ID, {"study_id": study_id}).first()
    return StudyRow(**row._asdict()) if row else None


def hold(tx: Connection, key: int) -> None:
    """Against other writers, for a write that changes no answer and so no revision."""
    tx.execute(select(studies.c.key).where(studies.c.key == key).with_for_update())


def add(tx: Connection, **columns: Any) -> StudyRow:
    try:
        return StudyRow(**tx.execute(studies.insert().returning(studies), columns).one()._asdict())
    except exc.IntegrityError:
        raise Conflict("A study with this id was stored a moment ago.") from None


def change(tx: Connection, key: int, **columns: Any) -> StudyRow:
    update = studies.update().where(studies.c.key == key).values(columns)
    return StudyRow(**tx.execute(update.returning(studies)).one()._asdict())


def newest(
    tx: Connection, archived: bool, only: str | None, before: int, limit: int
) -> list[StudyRow]:
    query = select(studies).where(studies.c.archived == archived)
    if only is not None:
        query = query.where(studies.c.id == only)
    if before:
        query = query.where(studies.c.key < before)
    return [
        StudyRow(**row._asdict())
        for row in tx.execute(query.order_by(studies.c.key.desc()).limit(limit))
    ]


def remove(tx: Connection, study: StudyRow) -> None:
    tx.execute(people.delete().where(people.c.study == study.key))
    tx.execute(answers.delete().where(answers.c.study_id == study.id))
    tx.execute(studies.delete().where(studies.c.key == study.key))
