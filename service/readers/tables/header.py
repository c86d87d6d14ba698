"""A table's header: finding columns by name, and the first column that has none."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from service.errors import Fault, InvalidInput
from service.readers.tables.cells import Cell
from service.readers.values import plain
from service.wording.voices import Sentence

# What a first column without a heading is called. Mere numbering is no id unless it is named so.
ROW_NAMES, ROW_NUMBERS = "row names", "row numbers"
# In order of preference, so that a row counter named `id` loses to a real sample id.
ID_COLUMNS = (
    *("sample id", "sample name", "sample", "specimen id", "specimen", "subject id", "subject"),
    *("patient id", "patient", "participant id", "study id", "id", "row id", "iid", "#iid"),
    *("tumor sample barcode", "bcr patient barcode", ROW_NAMES, "usubjid", "subjid", "record id"),
)


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    id_column: str | None = None
    sheet: str | None = None
    row_names: bool | None = None
    keep_where: Sequence[str] = ()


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

    def named(self, name: str, option: str) -> list[int]:
        """For an option that may name a column without a heading, as `read` does."""
        unnamed = [
            at for at, own in enumerate(self.names) if not own and name == f"column {at + 1}"
        ]
        if found := self.matches(name) or unnamed:
            return found
        raise InvalidInput.at(option, f"The file has no column {name!r}.")

    def find(self, given: str | None, usual: Sequence[str] = ()) -> int | None:
        for name in [given] if given else usual:
            if found := self.matches(name):
                if len(found) > 1:
                    raise InvalidInput.at(
                        "body", f"Several columns are named {name!r}. Rename one."
                    )
                return found[0]
        return None

    @property
    def usual_ids(self) -> list[str]:
        """In CDISC's tables, STUDYID names the trial."""
        is_cdisc = self.has("usubjid") or self.has("subjid")
        return [name for name in ID_COLUMNS if not (is_cdisc and name == "study id")]

    def has(self, given: str | None, usual: Sequence[str] = ()) -> bool:
        return any(self.matches(name) for name in ([given] if given else usual))

    @cached_property
    def _words(self) -> set[str]:
        return {name.casefold() for name in self.names if name}

    def repeated_by(self, number: int, row: list[str], id_column: int) -> bool:
        """Whether a row is this header again, as in joined files. Another header is refused."""
        if row[id_column].strip('\ufeff" ').casefold() not in self._words:
            return False
        if isinstance(cell := row[id_column], Cell) and cell.continued:
            return True
        keys = [column_key(cell.strip('\ufeff" ')) for cell in row]
        own = self.keys[self.names[0] in (ROW_NAMES, ROW_NUMBERS) :]
        if own in (keys[: len(own)], keys[len(self.keys) - len(own) : len(self.keys)]):
            return True
        if self.keys[id_column] in keys:
            raise second_table(number)
        return False

    def differs_from(self, other: "Header") -> bool:
        """Whether that shares a heading with this, and is not this again."""
        own = self.keys[self.names[0] in (ROW_NAMES, ROW_NUMBERS) :]
        again = own in (other.keys[: len(own)], other.keys[len(self.keys) - len(own) :][: len(own)])
        return not again and bool({*own} & {*other.keys} - {""})

    def index(self, given: str | None, usual: Sequence[str] = ()) -> int:
        """A column that is known to be there."""
        found = self.find(given, usual)
        assert found is not None
        return found


def second_table(row: int | None) -> InvalidInput:
    message = "A second header with other columns starts here. Send each table by itself."
    return InvalidInput.listing([Fault(message, row=row)])


def column_key(name: str) -> str:
    return re.sub(r"[\s_.\-\ufeff]", "", plain(name))


def with_first_column(
    header: Header, first: Sequence[list[str]], options: TableOptions, quoted: bool
) -> Header:
    """R and pandas leave the first heading blank, or out. `first` are the rows below it."""
    rows = [row for row in first if any(row) and row != header.names]
    starts = [row[0].strip() for row in rows]
    counting = any(starts == [str(n + one) for n in range(len(starts))] for one in (0, 1))
    name = ROW_NUMBERS if counting else ROW_NAMES
    if not header.names[0]:
        return Header([name, *header.names[1:]]) if any(starts) else header
    short = options.row_names
    if short is None:
        short = _is_short(header, rows, options, quoted)
    return Header([name, *header.names]) if short else header


def _is_short(header: Header, rows: list[list[str]], options: TableOptions, quoted: bool) -> bool:
    """Rows with one cell too many have a name in front, or something unnamed behind."""
    starts = {row[0].strip() for row in rows}
    if not rows or len(starts) < len(rows) or {len(row) for row in rows} != {len(header.names) + 1}:
        return False
    numbered = all(map(str.isdecimal, starts))
    if not any(row[-1].strip() for row in rows):
        return False
    if (sample := header.find(options.id_column, header.usual_ids)) is None:
        return True
    twice = all(row[0] == row[sample + 1] for row in rows)
    two_ids = Header(header.names[sample + 1 : sample + 2]).has(None, ID_COLUMNS)
    if (twice and not two_ids) or (numbered and quoted):
        return True
    if numbered and sample == 0:
        raise InvalidInput.at(
            "row_names",
            Sentence(
                "Each row has one cell more than the header. If the first is a row name, as R"
                " writes, {@pass_row_names}. If the last is spare, {@pass_spare}."
            ),
        )
    return False
