"""The one table reader: finds the header under any preamble, in text or xlsx."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import TYPE_CHECKING

from core.notices import Option
from core.tables import listing
from service import limits
from service.errors import Fault, InvalidInput, TooLarge
from service.readers.account import Account
from service.readers.source import Source
from service.readers.tables import cells, workbook
from service.readers.tables.cells import Rows
from service.readers.tables.header import ROW_NAMES, Header, TableOptions, with_first_column
from service.readers.values import plain
from service.wording.voices import Sentence

if TYPE_CHECKING:
    from _csv import Reader

PREAMBLE_LINES = 2000
# A layout is decided from this much of the table.
FIRST_ROWS, FIRST_CELLS = 1000, 200_000
FORMATS = {"\t": "tsv", ",": "csv", ";": "csv", "|": "csv", " ": "text"}

# Given a possible header, the options whose columns it lacks.
Lacking = Callable[[Header], list[str]]


@dataclass(frozen=True)
class Table:
    """`rows` come with their number in the file, and may be shorter or longer than the header."""

    header: Header
    rows: Rows
    first: list[list[str]] = field(default_factory=list)
    format: str = "json"
    header_row: int | None = None
    sheet: str | None = None
    preamble: Sequence[str] = ()
    unusable: Mapping[int, str] = field(default_factory=dict)  # columns, each with the cause

    def read(self, used: Mapping[str, Sequence[int]], account: Account) -> Rows:
        """The rows, once it is known which columns are used for what."""
        names, places = self.header.names, {at for each in used.values() for at in each}
        for at in places & self.unusable.keys():
            raise InvalidInput.listing([Fault(self.unusable[at], column=names[at])])
        account.format, account.header_row, account.sheet = self.format, self.header_row, self.sheet
        account.columns = {
            use: [names[at] or f"column {at + 1}" for at in each]
            for use, each in used.items()
            if each
        }
        account.ignored_columns = [n for at, n in enumerate(names) if n and at not in places]
        if self.format != "xlsx":
            return self.rows
        return cells.checked(self.rows, names, places, next(iter(used["id"]), None), account)

    def following(self, header: Header, number: int) -> "Table":
        """The table further down the file, whose header is the row just read."""
        top = _first_rows(self.rows, len(header.names))
        first = [list(row) for _, row in top]
        return Table(header, chain(top, self.rows), first, self.format, number, self.sheet)


def _first_rows(rows: Rows, width: int) -> list[tuple[int, list[str]]]:
    return list(islice(rows, max(min(FIRST_ROWS, FIRST_CELLS // width), 5)))


@contextmanager
def open_table(source: Source, lacking: Lacking, options: TableOptions) -> Iterator[Table]:
    search = _HeaderSearch(lacking, options)
    if source.is_workbook:
        with workbook.sheets(source.file) as sheets:
            yield _in_workbook(sheets, search)
        return
    if source.lines > limits.ROWS + PREAMBLE_LINES:
        raise TooLarge(workbook.TOO_MANY_ROWS)
    source.require_short_lines()
    with source.text() as text:
        yield _in_text(text, search)


class _HeaderSearch:
    """Tries rows as the header, and remembers the nearest miss for the error message."""

    def __init__(self, lacking: Lacking, options: TableOptions) -> None:
        self._lacking, self.options = lacking, options
        self._nearest = Header([])
        self._lacks = lacking(self._nearest)

    def accepts(self, row: list[str], below: Callable[[], list[list[str]]] | None = None) -> bool:
        """Given the rows `below`, a first column without a heading may supply the ids."""
        header = Header([cell.strip() for cell in row])
        if below:
            named = Header([self.options.id_column or ROW_NAMES, *header.names])
            if not any(header.names) or self._lacking(named):
                return False
            header = with_first_column(header, below(), self.options, quoted=False)
        width = sum(map(bool, header.names))
        if width < 2:
            return False
        lacks = self._lacking(header)
        if (len(lacks), -width) < (len(self._lacks), -sum(map(bool, self._nearest.names))):
            self._nearest, self._lacks = header, lacks
        return not lacks

    def table(
        self, row: list[str], rows: Rows, quoted: bool, kind: str, number: int, sheet: str | None
    ) -> Table:
        top = _first_rows(rows, len(row))
        first = [list(each) for _, each in top]
        if kind == "xlsx":
            # A sheet's rows have no length of their own, so a blank heading may end the header.
            row = row + [""] * (max(map(len, first), default=0) - len(row))
        header = with_first_column(Header([c.strip() for c in row]), first, self.options, quoted)
        if lacks := self._lacking(header):
            self._nearest, self._lacks = header, lacks
            raise self.failure()
        return Table(header, chain(top, rows), first, kind, number, sheet)

    def failure(self) -> InvalidInput:
        names = [repr(name[:50]) for name in self._nearest.names if name]
        seen = f"The columns seem to be {listing(names, 40)}." if names else "It has no header row."
        return InvalidInput.listing(
            [
                Fault(
                    Sentence(
                        "The file has no such column; name one with {option}. {seen}",
                        option=Option(f"`{option}`"),
                        seen=seen,
                    ),
                    option,
                )
                for option in self._lacks
            ]
        )


def _in_workbook(sheets: dict[str, Callable[[], Rows]], search: _HeaderSearch) -> Table:
    wanted = search.options.sheet
    chosen = [name for name in sheets if wanted is None or plain(name) == plain(wanted)]
    found: dict[str, tuple[int, list[str], Rows]] = {}
    for unnamed in (False, True):
        for name in chosen if not found else ():
            rows = sheets[name]()
            top = list(islice(rows, PREAMBLE_LINES))
            for index, (number, row) in enumerate(top):
                below = [each for _, each in top[index + 1 : index + 21]]
                if search.accepts(row, below.copy if unnamed and row and not row[0] else None):
                    found[name] = number, row, chain(top[index + 1 :], rows)
                    break
    if len(found) > 1 or not chosen:
        raise InvalidInput.at(
            "sheet", f"Choose one of {listing(list(map(repr, found or sheets)))}."
        )
    if not found:
        raise search.failure()
    name, (number, row, rows) = found.popitem()
    return search.table(row, rows, False, "xlsx", number, name)


def _in_text(text: Iterable[str], search: _HeaderSearch) -> Table:
    top, size = [], 0
    for line in text:
        top.append(line)
        size += len(line)
        if len(top) == PREAMBLE_LINES or size > limits.MEBIBYTE:
            break
    # The likeliest reading first: ids under a heading, and anything but spaces between columns.
    for delimiters, unnamed in (("\t,;|", False), ("\t,;|", True), (" ", False), (" ", True)):
        for start, line in enumerate(top):
            for delimiter in (each for each in delimiters if each in line):
                if candidate := _header_at(top[start : start + 21], delimiter, unnamed, search):
                    row, before = candidate[0], start + candidate[1]
                    rows = _split(chain(top[before:], text), delimiter, before, len(row))
                    if delimiter == " ":
                        rows = _all_as_wide(rows, len(row))
                    quoted = line.startswith('"')
                    table = search.table(row, rows, quoted, FORMATS[delimiter], start + 1, None)
                    return replace(table, preamble=top[:start])
    raise search.failure()


def _header_at(
    lines: list[str], delimiter: str, unnamed: bool, search: _HeaderSearch
) -> tuple[list[str], int] | None:
    """The header that these lines start with, and how many of them it takes."""
    with suppress(csv.Error):
        reader = _reader(lines, delimiter)
        row = next(reader)
        taken = reader.line_num

        def below() -> list[list[str]]:
            return [each for each in _reader(lines[taken:], delimiter) if each]

        if delimiter == " ":
            widths = {len(each) for each in below()[:3]}
            # Otherwise any sentence above the table could pass for its header.
            if re.search("[,;|]", lines[0]) or widths not in ({len(row)}, {len(row) + 1}):
                return None
        if search.accepts(row, below if unnamed else None):
            return row, taken
    return None


def _reader(lines: Iterable[str], delimiter: str) -> "Reader":
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(lines: Iterable[str], delimiter: str, before: int, width: int) -> Rows:
    reader = _reader(lines, delimiter)
    read = 0
    try:
        for row in reader:
            if reader.line_num > read + 1 and _swallows_rows(row, delimiter, width):
                raise csv.Error
            yield before + read + 1, row
            read = reader.line_num
    except csv.Error:
        message = "A quote is opened here and not closed, or a cell is far too long."
        raise InvalidInput.listing([Fault(message, row=before + read + 1)]) from None


def _all_as_wide(rows: Rows, headings: int) -> Rows:
    """Between spaces, an empty cell or one of two words would shift the rest."""
    width = 0
    for number, row in rows:
        width = width or len(row)
        if row and len(row) != width:
            message = Sentence(
                "This row has {cells:#cell} between spaces, under {headings:#heading}. "
                "Use tabs or commas.",
                cells=len(row),
                headings=headings,
            )
            raise InvalidInput.listing([Fault(message, row=number)])
        yield number, row


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """A quoted cell may span lines, but not lines that look like the table's own rows."""
    return any(line.count(delimiter) >= width - 1 for cell in row for line in cell.split("\n")[1:])
