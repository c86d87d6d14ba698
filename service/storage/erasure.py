"""Taking people out of the tables that otherwise only grow."""

from collections.abc import Callable, Collection

from sqlalchemy import Connection, select

from core.tables import Ints
from migrations import file_marks
from service.storage import blocks, bulk, findings, ledger, people, tables


def delete_people(
    tx: Connection, study: int, index: people.Index, who: Ints, ids: Collection[str]
) -> None:
    """The running sums must be counted again."""
    _delete_unattributed_marks(tx, study, ids)
    by_id = tables.samples, tables.ledger, tables.picks, tables.sample_events, tables.file_rows
    for table in by_id:
        for piece in bulk.pieces(ids):
            tx.execute(table.delete().where(table.c.study == study, table.c.sample_id.in_(piece)))
    people.forget(tx, study, index, who)
    blocks.erase(tx, study, who)
    findings.clear(tx, study)
    tx.execute(tables.kept_files.delete().where(tables.kept_files.c.study == study))


def _delete_unattributed_marks(tx: Connection, study: int, ids: Collection[str]) -> None:
    """A mark is a hash, so this tries all that each of the study's files can have said of them."""
    table, c = tables.file_rows, tables.ledger.c
    own = table.c.study == study, table.c.sample_id.is_(None)
    if not (marks := set(tx.scalars(select(table.c.mark).where(*own)))):
        return
    query = select(c.source, c.reason).where(c.study == study, c.source.is_not(None)).distinct()
    sources, history = tx.execute(query).all(), ledger.of_samples(tx, study, ids)
    possible = (
        mark
        for sample_id, entries in history.items()
        for value in {None, tables.FAILED, *(each.measure or each.level for each in entries)}
        for source, reason in sources
        for mark in file_marks.possible(source, sample_id, value, reason)
    )
    for piece in bulk.pieces(marks.intersection(possible)):
        tx.execute(table.delete().where(*own, table.c.mark.in_(piece)))


def rewrite_reasons(tx: Connection, study: int, rewrite: Callable[[str], str]) -> None:
    for table in (tables.ledger, tables.roster_versions, tables.withdrawals):
        own, reason = table.c.study == study, table.c.reason
        for old in tx.scalars(select(reason).where(own, reason.is_not(None)).distinct()).all():
            if (new := rewrite(old)) != old:
                tx.execute(table.update().where(own, reason == old).values(reason=new))


def rewrite_answers(tx: Connection, study_id: str, rewrite: Callable[[str], str]) -> None:
    table = tables.answers
    keys = select(table.c.actor, table.c.idempotency_key).where(table.c.study_id == study_id)
    for actor, key in tx.execute(keys).all():
        own = table.c.actor == actor, table.c.idempotency_key == key
        if body := tx.scalar(select(table.c.body).where(*own)):
            tx.execute(table.update().where(*own), {"body": rewrite(body)})
