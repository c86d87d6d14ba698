"""Marks of what each lab file has said, so that one sent again undoes nothing."""

from collections.abc import Iterable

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


def add(tx: Connection, study: int, marks: set[str]) -> None:
    if marks:
        bulk.load_rows(tx, file_rows, ((study, mark) for mark in sorted(marks)))


def every(tx: Connection, study: int) -> list[str]:
    return sorted(tx.scalars(select(file_rows.c.mark).where(file_rows.c.study == study)))
