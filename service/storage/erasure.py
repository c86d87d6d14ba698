"""Taking people out of the tables that otherwise only grow."""

from collections.abc import Callable, Collection
from contextlib import suppress

from sqlalchemy import Connection, select

from core.tables import Ints
from service.errors import Unavailable
from service.storage import blocks, bulk, findings, people, tables
from service.storage.database import PASSING_FAULTS, Database

_BY_ID = tables.samples, tables.ledger, tables.picks, tables.sample_events, tables.file_rows


def delete_people(
    tx: Connection, study: int, index: people.Index, who: Ints, ids: Collection[str]
) -> None:
    """The running sums must be counted again."""
    # An export does not say whose a file's row was, and one that cannot be traced may be theirs.
    rows = tables.file_rows
    tx.execute(rows.delete().where(rows.c.study == study, rows.c.sample_id.is_(None)))
    for table in _BY_ID:
        for piece in bulk.pieces(ids):
            tx.execute(table.delete().where(table.c.study == study, table.c.sample_id.in_(piece)))
    people.forget(tx, study, index, who)
    blocks.erase(tx, study, who)
    findings.clear(tx, study)
    tx.execute(tables.kept_files.delete().where(tables.kept_files.c.study == study))


def rewrite_reasons(tx: Connection, study: int, rewrite: Callable[[str], str]) -> list[str]:
    """It gives all the study's reasons, as they then are."""
    found = []
    for table in (tables.ledger, tables.roster_versions, tables.withdrawals):
        own, reason = table.c.study == study, table.c.reason
        for old in tx.scalars(select(reason).where(own, reason.is_not(None)).distinct()).all():
            found.append(new := rewrite(old))
            if new != old:
                tx.execute(table.update().where(own, reason == old).values(reason=new))
    return sorted(set(found))


def rewrite_answers(tx: Connection, study_id: str, rewrite: Callable[[str], str]) -> None:
    table = tables.answers
    keys = select(table.c.actor, table.c.idempotency_key).where(table.c.study_id == study_id)
    for actor, key in tx.execute(keys).all():
        own = table.c.actor == actor, table.c.idempotency_key == key
        if body := tx.scalar(select(table.c.body).where(*own)):
            tx.execute(table.update().where(*own), {"body": rewrite(body)})


def scrub(database: Database) -> bool:
    """Once the erasure is committed, of the database's own copies. False if some may be left."""
    with suppress(Unavailable, *PASSING_FAULTS):
        if database.is_sqlite:
            # The log holds pages as they were, and cannot be emptied while a reader needs them.
            with database.engine.connect() as connection:
                return not connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar()
        # The planner's statistics hold samples of each column's values.
        texts = tables.people, tables.roster_versions, tables.withdrawals, tables.answers
        with database.write() as tx:
            tx.exec_driver_sql(f"ANALYZE {', '.join(each.name for each in (*_BY_ID, *texts))}")
        return True
    return False
