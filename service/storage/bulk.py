"""Statements that both databases support, but spell differently or limit in size."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from sqlalchemy import Connection, Insert, Table, bindparam, exc, select
from sqlalchemy.dialects import postgresql, sqlite

from core.cells import OUTSIDE, cells_in
from core.tables import Floats

T = TypeVar("T")


def pieces(items: Iterable[T], size: int = 5000) -> Iterator[list[T]]:
    """Runs short enough to be the parameters of one statement."""
    remaining = iter(items)
    while piece := list(islice(remaining, size)):
        yield piece


def upsert(dialect: str, table: Table) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)


def put(tx: Connection, table: Table, rows: Iterable[Sequence[Any]]) -> None:
    """Insert whole rows, each in place of any that has its key."""
    for piece in pieces(rows):
        named = [dict(zip(table.c.keys(), row, strict=True)) for row in piece]
        tx.execute(_putting(tx.dialect.name, table), named)


def add_counts(
    tx: Connection, table: Table, study: int, changes: Mapping[tuple[int, int], int]
) -> None:
    """Add to a table of (study, cell, kind, count), where kind is a level or a state."""
    rows = [
        dict(zip(table.c.keys(), (study, *key, change), strict=True))
        for key, change in changes.items()
        if change
    ]
    if rows:
        tx.execute(_adding(tx.dialect.name, table), rows)


def read_counts(tx: Connection, table: Table, study: int, strata: int, kinds: int) -> Floats:
    """Such a table as an array of shape (strata + 1, 4, kinds). The last are outside the cohort."""
    counts = np.zeros((cells_in(strata) - OUTSIDE, kinds))
    for _, cell, kind, count in tx.execute(_reading(table), {"study": study}):
        counts[cell, kind] = count
    return counts.reshape(-1, 4, kinds)


@cache
def _putting(dialect: str, table: Table) -> Insert:
    insert = upsert(dialect, table)
    rest = {each.name: insert.excluded[each.name] for each in table.c if not each.primary_key}
    return insert.on_conflict_do_update(index_elements=table.primary_key, set_=rest)


@cache
def _adding(dialect: str, table: Table) -> Insert:
    insert = upsert(dialect, table)
    total = table.c["count"] + insert.excluded["count"]
    return insert.on_conflict_do_update(index_elements=table.primary_key, set_={"count": total})


@cache
def _reading(table: Table) -> Any:
    return select(table).where(table.c.study == bindparam("study"))


def load_rows(tx: Connection, table: Table, rows: Iterable[Sequence[int | str | None]]) -> None:
    """Insert millions of rows of plain values, by each driver's fastest way."""
    columns = ", ".join(table.c.keys())
    driver: Any = tx.connection.driver_connection
    try:
        if tx.dialect.name == "sqlite":
            marks = ", ".join("?" * len(table.c))
            driver.executemany(f"INSERT INTO {table.name} ({columns}) VALUES ({marks})", rows)
        else:
            with driver.cursor().copy(f"COPY {table.name} ({columns}) FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
    except tx.dialect.loaded_dbapi.OperationalError as error:
        raise exc.OperationalError(None, None, error) from error
