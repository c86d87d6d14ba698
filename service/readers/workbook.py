"""An xlsx workbook's sheets, as rows of text."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import IO, Any

from service import limits
from service.errors import DeconfoundError, InvalidInput, TooLarge
from service.readers.source import require_unpacked_size

Rows = Iterator[tuple[int, list[str]]]
TOO_MANY_ROWS = f"A table may have at most {limits.ROWS:,} rows."


@contextmanager
def sheets(file: IO[bytes]) -> Iterator[dict[str, Callable[[], Rows]]]:
    """For each visible sheet, a function that reads its numbered rows from the top."""
    import openpyxl

    with _as_refusal():
        require_unpacked_size(sum(part.file_size for part in zipfile.ZipFile(file).infolist()))
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with closing(workbook):
        visible = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
        yield {sheet.title: partial(_rows, sheet) for sheet in visible}


def _rows(sheet: Any) -> Rows:
    with _as_refusal():
        # Some programs write a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > limits.ROWS:
                raise TooLarge(TOO_MANY_ROWS)
            yield number, [_shown(cell) for cell in row]


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("0+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)


@contextmanager
def _as_refusal() -> Iterator[None]:
    try:
        yield
    except DeconfoundError:
        raise
    # A damaged workbook surfaces as almost any exception of zipfile, the XML parser or openpyxl.
    except Exception:
        raise InvalidInput.at(
            "body", "This zip file is not a readable xlsx workbook. Save it as xlsx or CSV."
        ) from None
