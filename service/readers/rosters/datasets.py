"""A roster from SPSS, Stata or SAS, as a table and its value labels."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import chain, repeat
from pathlib import Path
from tempfile import TemporaryDirectory

from service import limits
from service.errors import InvalidInput, TooLarge
from service.readers.foreign import PROGRAMS
from service.readers.rosters import dataset_to_csv
from service.readers.rosters.columns import coded_missing
from service.readers.rosters.options import OUTCOME_COLUMNS, TREATMENT_COLUMNS, RosterOptions
from service.readers.source import Source
from service.readers.tables.cells import Rows
from service.readers.tables.header import ID_COLUMNS, Header, TableOptions
from service.readers.tables.table import Lacking, Table, open_table
from service.readers.values import UNKNOWN, binary, plain

_SECONDS = 300


@dataclass(frozen=True)
class ValueLabels:
    """By column and code. A column that is only `partly` labelled is a quantity."""

    labels: dict[str, dict[str, str]]
    partly: Sequence[str]

    def shown(self, header: Header, row: list[str]) -> list[str]:
        """Each code with its label."""
        labels = (self.labels.get(name, {}) for name in chain(header.names, repeat("")))
        pairs = zip(row, labels, strict=False)
        return [f"{cell} = {own[cell]}" if cell in own else cell for cell, own in pairs]

    def applied(self, table: Table, options: RosterOptions) -> Table:
        header = table.header
        used = {
            at: self._used(header, at, options)
            for at, name in enumerate(header.names)
            if name in self.labels and at != header.find(options.id_column, ID_COLUMNS)
        }

        def rows() -> Rows:
            for number, row in table.rows:
                for at, labels in used.items():
                    row[at] = labels.get(row[at], row[at])
                yield number, row

        return replace(table, rows=rows()) if used else table

    def _used(self, header: Header, at: int, options: RosterOptions) -> dict[str, str]:
        """What replaces a column's codes. A missing value may be named by its code or its label."""
        labels, name = self.labels[header.names[at]], header.names[at]
        missing = UNKNOWN | coded_missing(options, header, at)
        gone = {c: "" for c, label in labels.items() if {plain(c), plain(label)} & missing}
        known = {code: label for code, label in labels.items() if code not in gone}
        numbers = options.time_column, options.weight_column, *options.spline_column
        coded = {
            header.find(options.unavailable_column): (),
            header.find(options.treatment_column, TREATMENT_COLUMNS): options.treatment_value,
            (
                outcome := header.find(options.outcome_column, OUTCOME_COLUMNS)
            ): options.outcome_value,
        }
        if at in map(header.find, numbers) or (at == outcome and options.outcome_type != "binary"):
            return gone
        if at not in coded:
            return gone if name in self.partly else known | gone
        if wanted := set(map(plain, coded[at])):
            by_label = not wanted.isdisjoint(map(plain, known.values()))
        else:
            # 1 = Yes and 2 = No go by their labels, and 0 = Alive and 1 = Dead by their codes.
            by_label = None not in map(binary, known.values()) or None in map(binary, known)
        return known | gone if by_label else gone


@contextmanager
def open_roster(
    source: Source, lacking: Lacking, options: TableOptions, most_rows: int = 0
) -> Iterator[tuple[Table, ValueLabels]]:
    """Any table. A data set's rows are numbered as its own program numbers them."""
    if source.dataset is None:
        with open_table(source, lacking, options) as table:
            yield table, ValueLabels({}, ())
        return
    with TemporaryDirectory() as name:
        _convert(source, source.dataset, folder := Path(name), most_rows)
        labels = ValueLabels(**json.loads((folder / "labels").read_text()))
        with (
            (folder / "csv").open("rb") as file,
            open_table(Source(file, "utf-8"), lacking, options) as table,
        ):
            rows = ((number - 1, row) for number, row in table.rows)
            kind = PROGRAMS[source.dataset].lower()
            yield replace(table, rows=rows, format=kind, header_row=None), labels


def _convert(source: Source, kind: str, folder: Path, most_rows: int) -> None:
    program = PROGRAMS[kind]
    if find_spec("pyreadstat") is None:
        raise InvalidInput.at(
            "body",
            f"This file is from {program}. Save it as CSV, or have the server installed with its "
            "datasets extra.",
        )
    source.file.seek(0)
    with (folder / "data").open("wb") as file:
        shutil.copyfileobj(source.file, file)
    arguments = kind, str(folder), source.stated_encoding or "", str(most_rows)
    try:
        status = subprocess.run(
            [sys.executable, "-P", "-m", dataset_to_csv.__name__, *arguments],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            capture_output=True,
            timeout=_SECONDS,
        ).returncode
    except subprocess.TimeoutExpired:
        status = dataset_to_csv.TOO_LARGE
    if status == dataset_to_csv.TOO_LARGE:
        raise TooLarge(
            f"A data set may have {limits.ROWS:,} rows, make "
            f"{limits.UNPACKED_BYTES // limits.MEBIBYTE} MiB as text, and take {_SECONDS} seconds "
            "to read. Keep only the rows and columns that the study needs."
        )
    if status:
        raise InvalidInput.at(
            "body",
            f"This {program} file is damaged, or its text is in another encoding than it states. "
            "Give the encoding, or save it as CSV.",
        )
