"""A roster's columns and first rows, before anyone has said which column is what."""

from contextlib import suppress
from functools import partial
from statistics import mode
from typing import NamedTuple

from service.errors import InvalidInput
from service.readers import archive
from service.readers.account import Account
from service.readers.rosters import columns
from service.readers.rosters.datasets import open_roster
from service.readers.rosters.layout import further_header_rows
from service.readers.rosters.options import RosterOptions
from service.readers.source import Source
from service.readers.tables.header import ID_COLUMNS, Header, TableOptions
from service.readers.tables.table import Lacking


class Glimpse(NamedTuple):
    header: Header
    rows: list[list[str]]


def glimpse(source: Source, options: TableOptions) -> Glimpse:
    """The header is the row with the usual names, or else the first as wide as most rows."""
    with archive.members(source, Account()) as members:
        file = next(members)

        def under(lacking: Lacking) -> Glimpse:
            with open_roster(file, lacking, options, most_rows=20) as (table, codebook):
                ids = [at for name in ID_COLUMNS for at in table.header.matches(name)]
                rows = table.first[further_header_rows(table, ids[0] if ids else 0) :]
                return Glimpse(
                    table.header, [codebook.shown(table.header, r) for r in rows if any(r)]
                )

        if file.dataset:
            return under(lambda header: [] if header.names else ["id_column"])
        with suppress(InvalidInput):
            return under(partial(columns.lacking, RosterOptions()))
        found = under(lambda header: [] if header.names else ["id_column"])
        # R leaves the header one cell short.
        least = mode(map(_width, found.rows or [[]])) - 1
        with suppress(InvalidInput):
            return under(lambda header: ["id_column"] * (_width(header.names) < max(least, 1)))
        return found


def _width(row: list[str]) -> int:
    return max((at for at, cell in enumerate(row, 1) if cell.strip()), default=0)
