"""The versions of an amended roster. A roster that was never amended has no row here."""

from dataclasses import asdict, dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

from sqlalchemy import Connection, func, select

from service.storage import blocks
from service.storage.tables import roster_versions as versions


@dataclass(frozen=True)
class Version:
    """It came after that wave was ordered and that batch stored, and before the next of each."""

    number: int
    at: datetime
    actor: str
    reason: str | None = None
    after_wave: int = 0
    after_batch: int = 0
    changes: dict[str, Any] | None = None


def add(tx: Connection, study: int, version: Version) -> None:
    tx.execute(versions.insert(), {"study": study, **asdict(version)})


def clear(tx: Connection, study: int) -> None:
    tx.execute(versions.delete().where(versions.c.study == study))


def listed(tx: Connection, study: int) -> list[Version]:
    columns = (versions.c[name] for name in Version.__dataclass_fields__)
    query = select(*columns).where(versions.c.study == study).order_by(versions.c.number)
    return [Version(*row) for row in tx.execute(query)]


def last_number(tx: Connection, study: int) -> int:
    return tx.scalar(select(func.max(versions.c.number)).where(versions.c.study == study)) or 1


def superseded(tx: Connection, study: int) -> dict[int, list[bytes]]:
    """By number, the packed cells of each earlier version that a wave drew from."""
    found = listed(tx, study)
    drawn_from = [old.number for old, new in pairwise(found) if new.after_wave > old.after_wave]
    return {n: blocks.read(tx, study, blocks.of_version(n)).get("cell", []) for n in drawn_from}
