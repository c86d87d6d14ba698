"""The first answer given under each idempotency key."""

from datetime import timedelta
from functools import cache

from sqlalchemy import Connection, Insert, bindparam, select

from service.storage import bulk
from service.storage.tables import answers, now

KEPT_FOR = timedelta(days=7)

_MINE = answers.c.actor == bindparam("by"), answers.c.idempotency_key == bindparam("under")
_EARLIER = select(answers.c.fingerprint, answers.c.body).where(*_MINE)
_SAVE = answers.update().where(*_MINE)


def claim(tx: Connection, actor: str, key: str, fingerprint: str) -> tuple[str, str] | None:
    """Take the key, or return the earlier request's fingerprint and answer.

    A twin request still in flight makes the insert wait until it has committed or failed.
    """
    row = {"actor": actor, "idempotency_key": key, "fingerprint": fingerprint, "created_at": now()}
    while tx.execute(_claiming(tx.dialect.name), row).first() is None:
        if earlier := tx.execute(_EARLIER, {"by": actor, "under": key}).first():
            return earlier.fingerprint, earlier.body
    return None


def save(tx: Connection, actor: str, key: str, study_id: str, body: str) -> None:
    tx.execute(_SAVE, {"by": actor, "under": key, "study_id": study_id, "body": body})


def forget_old(tx: Connection) -> None:
    tx.execute(answers.delete().where(answers.c.created_at < now() - KEPT_FOR))


@cache
def _claiming(dialect: str) -> Insert:
    return bulk.upsert(dialect, answers).on_conflict_do_nothing().returning(answers.c.actor)
