"""API keys and page sign-ins, both stored as digests."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, bindparam, select

from service.storage.tables import api_keys, now, sign_ins


@dataclass(frozen=True)
class KeyRow:
    name: str
    digest: str
    role: str
    study_id: str | None
    created_at: datetime
    revoked_at: datetime | None


_LIVE = select(api_keys).where(api_keys.c.revoked_at.is_(None))
_BY_DIGEST = _LIVE.where(api_keys.c.digest == bindparam("digest"))
_BY_SIGN_IN = _LIVE.join(sign_ins).where(
    sign_ins.c.digest == bindparam("digest"), sign_ins.c.expires_at > bindparam("now")
)
_ANY = select(api_keys.c.name).limit(1)


def ever_made(tx: Connection) -> bool:
    return tx.scalar(_ANY) is not None


def live(tx: Connection, digest: str, signed_in: bool = False) -> KeyRow | None:
    """The unrevoked key with this digest, or behind the sign-in with this digest."""
    query = _BY_SIGN_IN if signed_in else _BY_DIGEST
    row = tx.execute(query, {"digest": digest, "now": now()}).first()
    return KeyRow(*row) if row else None


def listed(tx: Connection) -> list[KeyRow]:
    return [KeyRow(*row) for row in tx.execute(select(api_keys).order_by(api_keys.c.created_at))]


def add(tx: Connection, key: KeyRow) -> None:
    tx.execute(api_keys.insert(), vars(key))


def revoke(tx: Connection, name: str) -> bool:
    update = api_keys.update().where(api_keys.c.name == name, api_keys.c.revoked_at.is_(None))
    return tx.execute(update.values(revoked_at=now())).rowcount > 0


def add_sign_in(tx: Connection, digest: str, key_name: str, expires_at: datetime) -> None:
    tx.execute(sign_ins.delete().where(sign_ins.c.expires_at < now()))
    tx.execute(sign_ins.insert().values(digest=digest, key_name=key_name, expires_at=expires_at))


def remove_sign_in(tx: Connection, digest: str) -> None:
    tx.execute(sign_ins.delete().where(sign_ins.c.digest == digest))
