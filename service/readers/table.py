"""The one table reader: finds the header under any preamble, in CSV, TSV or xlsx."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

from core.tables import listing
from service import limits
from service.errors import Fault, InvalidInput, TooLarge
from service.readers import workbook
from service.readers.source import Source
from service.readers.values import plain
from service.readers.workbook import Rows

PREAMBLE_LINES = 2000
DELIMITERS = "\t,;|"
# In order of preference, so that a row counter named `id` loses to a real sample id.
ID_COLUMNS = (
    *("sample id", "sample name", "sample", "specimen id", "specimen", "subject id", "subject"),
    *("patient id", "patient", "participant id", "study id", "id", "row id"),
)


@dataclass(frozen=True)
class Header:
    names: list[str]

    @cached_property
    def keys(self) -> list[str]:
        return [column_key(name) for name in self.names]

    def matches(self, name: str) -> list[int]:
        """The columns of this name, or failing that, those spelt otherwise."""
        exact = [index for index, own in enumerate(self.names) if own == name]
        key = column_key(name)
        return exact or [index for index, own in enumerate(self.keys) if key and own == key]

    def find(self, given: str | None, usual: Sequence[str] = ()) -> int | None:
        for name in [given] if given else usual:
            if found := self.matches(name):
                if len(found) > 1:
                    raise InvalidInput.at(
                        "body", f"Several columns are named {name!r}. Rename one."
                    )
                return found[0]
        return None

    def has(self, given: str | None, usual: Sequence[str] = ()) -> bool:
        return any(self.matches(name) for name in ([given] if given else usual))

    @cached_property
    def _words(self) -> set[str]:
        return {name.casefold() for name in self.names if name}

    def repeated_by(self, number: int, row: list[str], id_column: int) -> bool:
        """Whether a row is this header again, as in joined files. Another header is refused."""
        if row[id_column].strip('\ufeff" ').casefold() not in self._words:
            return False
        keys = [column_key(cell.strip('\ufeff" ')) for cell in row]
        if keys[: len(self.keys)] == self.keys:
            return True
        if self.keys[id_column] in keys:
            message = "A second header with other columns starts here. Send each table by itself."
            raise InvalidInput.listing([Fault(message, row=number)])
        return False

    def index(self, given: str | None, usual: Sequence[str] = ()) -> int:
        """A column that is known to be there."""
        found = self.find(given, usual)
        assert found is not None
        return found


@dataclass(frozen=True)
class Table:
    """`rows` come with their number in the file, and may be shorter or longer than the header."""

    header: Header
    rows: Rows


# Given a possible header, the options whose columns it lacks.
Lacking = Callable[[Header], list[str]]


def column_key(name: str) -> str:
    return re.sub(r"[\s_.\-\ufeff]", "", plain(name))


@contextmanager
def open_table(source: Source, lacking: Lacking, sheet: str | None = None) -> Iterator[Table]:
    search = _HeaderSearch(lacking)
    if source.is_workbook:
        with workbook.sheets(source.file) as sheets:
            yield _in_workbook(sheets, search, sheet)
        return
    if source.lines > limits.ROWS + PREAMBLE_LINES:
        raise TooLarge(workbook.TOO_MANY_ROWS)
    source.require_short_lines()
    with source.text() as text:
        yield _in_text(text, search)


class _HeaderSearch:
    """Tries rows as the header, and remembers the nearest miss for the error message."""

    def __init__(self, lacking: Lacking) -> None:
        self._lacking = lacking
        self._nearest = Header([])
        self._lacks = lacking(self._nearest)

    def accepts(self, cells: list[str]) -> Header | None:
        header = Header([cell.strip() for cell in cells])
        width = sum(map(bool, header.names))
        if width < 2:
            return None
        lacks = self._lacking(header)
        if (len(lacks), -width) < (len(self._lacks), -sum(map(bool, self._nearest.names))):
            self._nearest, self._lacks = header, lacks
        return None if lacks else header

    def failure(self) -> InvalidInput:
        names = [repr(name[:50]) for name in self._nearest.names if name]
        seen = f"The columns seem to be {listing(names, 40)}." if names else "It has no header row."
        return InvalidInput.listing(
            [
                Fault(f"The file has no such column; name one with `{option}`. {seen}", option)
                for option in self._lacks
            ]
        )


def _in_workbook(
    sheets: dict[str, Callable[[], Rows]], search: _HeaderSearch, wanted: str | None
) -> Table:
    chosen = [name for name in sheets if wanted is None or plain(name) == plain(wanted)]
    tables = {}
    for name in chosen:
        rows = sheets[name]()
        for _, cells in islice(rows, PREAMBLE_LINES):
            if header := search.accepts(cells):
                tables[name] = Table(header, rows)
                break
    if len(tables) > 1 or not chosen:
        raise InvalidInput.at(
            "sheet", f"Choose one of {listing(list(map(repr, tables or sheets)))}."
        )
    if not tables:
        raise search.failure()
    return tables.popitem()[1]


def _in_text(text: Iterable[str], search: _HeaderSearch) -> Table:
    top, size = [], 0
    for line in text:
        top.append(line)
        size += len(line)
        if len(top) == PREAMBLE_LINES or size > limits.MEBIBYTE:
            break
    for start, line in enumerate(top):
        for delimiter in (each for each in DELIMITERS if each in line):
            # A few lines, since a quoted heading may hold line breaks.
            reader = csv.reader(top[start : start + 10], delimiter=delimiter, skipinitialspace=True)
            try:
                header = search.accepts(next(reader))
            except csv.Error:
                continue
            if header:
                before = start + reader.line_num
                return Table(header, _rows(chain(top[before:], text), delimiter, before, header))
    raise search.failure()


def _rows(lines: Iterable[str], delimiter: str, before: int, header: Header) -> Rows:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    read = 0
    try:
        for cells in reader:
            if reader.line_num > read + 1 and _swallows_rows(cells, delimiter, len(header.names)):
                raise csv.Error
            yield before + read + 1, cells
            read = reader.line_num
    except csv.Error:
        message = "A quote is opened here and not closed, or a cell is far too long."
        raise InvalidInput.listing([Fault(message, row=before + read + 1)]) from None


def _swallows_rows(cells: list[str], delimiter: str, width: int) -> bool:
    """A quoted cell may span lines, but not lines that look like the table's own rows."""
    return any(
        line.count(delimiter) >= width - 1 for cell in cells for line in cell.split("\n")[1:]
    )
