"""Marks of what each lab file has said, so that one sent again undoes nothing."""

from collections.abc import Iterable, Mapping

from sqlalchemy import Connection, select

from service.storage import bulk
from service.storage.tables import file_rows


def known(tx: Connection, study: int, marks: Iterable[str]) -> set[str]:
    query = select(file_rows.c.mark).where(file_rows.c.study == study)
    return {
        mark
        for piece in bulk.pieces(marks)
        for mark in tx.scalars(query.where(file_rows.c.mark.in_(piece)))
    }


def add(tx: Connection, study: int, marks: Mapping[str, str | None]) -> None:
    """Each with the sample that it is about, if that is known."""
    if marks:
        bulk.load_rows(tx, file_rows, ((study, *each) for each in sorted(marks.items())))


def every(tx: Connection, study: int) -> list[str]:
    return sorted(tx.scalars(select(file_rows.c.mark).where(file_rows.c.study == study)))
