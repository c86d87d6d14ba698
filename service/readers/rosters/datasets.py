"""A roster from SPSS, Stata or SAS, as a table and its codebook."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from service import limits
from service.errors import InvalidInput, TooLarge
from service.readers.foreign import PROGRAMS
from service.readers.rosters import dataset_to_csv
from service.readers.rosters.codebook import Codebook, Variable
from service.readers.rosters.transport import keep_one_member
from service.readers.source import Source, known_encoding
from service.readers.tables.header import TableOptions
from service.readers.tables.table import Lacking, Table, open_table

_SECONDS = 300
# Where ReadStat needs another name than Python's.
_IN_ICONV = {"utf-8-sig": "utf-8", "mac-roman": "macintosh"}


@contextmanager
def open_roster(
    source: Source, lacking: Lacking, options: TableOptions, most_rows: int = 0
) -> Iterator[tuple[Table, Codebook]]:
    """Any table. A data set's rows are numbered as its own program numbers them."""
    if source.dataset is None:
        with open_table(source, lacking, options) as table:
            yield table, Codebook()
        return
    with TemporaryDirectory() as name:
        source.file.seek(0)
        with (data := (folder := Path(name)) / "data").open("wb") as copy:
            shutil.copyfileobj(source.file, copy)
        member = (
            keep_one_member(data, lacking, options.sheet) if source.dataset == "xport" else None
        )
        _convert(source, source.dataset, folder, most_rows)
        described = json.loads((folder / "codebook").read_text())
        codebook = Codebook({name: Variable(**facts) for name, facts in described.items()})
        with (
            (folder / "csv").open("rb") as file,
            open_table(Source(file, "utf-8"), lacking, options) as table,
        ):
            rows = ((number - 1, row) for number, row in table.rows)
            kind = PROGRAMS[source.dataset].lower()
            yield replace(table, rows=rows, format=kind, header_row=None, sheet=member), codebook


def _convert(source: Source, kind: str, folder: Path, most_rows: int) -> None:
    program = PROGRAMS[kind]
    if find_spec("pyreadstat") is None:
        raise InvalidInput.at(
            "body",
            f"This file is from {program}. Save it as CSV, or have the server installed with its "
            "datasets extra.",
        )
    encoding = known_encoding(source.stated_encoding) or ""
    arguments = (
        kind,
        str(folder),
        _IN_ICONV.get(encoding, encoding.replace("_", "-")),
        str(most_rows),
    )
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
