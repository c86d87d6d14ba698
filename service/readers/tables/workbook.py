"""An xlsx workbook's sheets, as rows of text.

openpyxl's streaming mode hides formulas, merged cells and hidden rows, so its parser is used here
directly.
"""

import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import date
from functools import partial
from typing import IO, Any

from service import limits
from service.errors import DeconfoundError, InvalidInput, TooLarge
from service.readers.tables.cells import Cell, HiddenRow, Rows, formatted
from service.readers.values import ROUNDED_ID

TOO_MANY_ROWS = f"A table may have at most {limits.ROWS:,} rows."

_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_CALCULATED = re.compile(rb'<c r="([A-Z]+)\d+"[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)<v>(?!0</v>)[^<]')
_UNCALCULATED = (
    "This formula has never been calculated. Recalculate the workbook in a spreadsheet program, "
    "and save it; or paste the values."
)


@contextmanager
def sheets(file: IO[bytes]) -> Iterator[dict[str, Callable[[], Rows]]]:
    """For each visible sheet, a function that reads its numbered rows from the top."""
    import openpyxl

    with _as_refusal():
        archive = zipfile.ZipFile(file)
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        # A program that cannot calculate stores 0 for each formula, and sets this flag.
        pending = any(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
            for name in archive.namelist()
            if name.endswith("workbook.xml")
        )
    with closing(workbook):
        visible = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
        yield {sheet.title: partial(_rows, sheet, pending) for sheet in visible}


def _rows(sheet: Any, pending: bool) -> Rows:
    with _as_refusal():
        merges, calculated = _survey(sheet)
        running: dict[int, tuple[int, Cell]] = {}  # by column: a merged cell, and its last row
        for number, hidden, cells in _parsed(sheet):
            if number > limits.ROWS:
                raise TooLarge(TOO_MANY_ROWS)
            running = {at: each for at, each in running.items() if each[0] >= number}
            texts = {at: cell for at, (_, cell) in running.items()} | {
                cell["column"] - 1: _text(sheet, cell, pending and cell["column"] not in calculated)
                for cell in cells
                if cell["column"] - 1 not in running
            }
            for first, last, bottom in merges.get(number, ()):
                # Only an allele spreads sideways: a title or a note is not a row's every value.
                is_allele = re.fullmatch("[ACGT]", text := texts.get(first, ""))
                for at in range(first, last + 1 if is_allele else first + 1):
                    texts[at], running[at] = text, (bottom, Cell.continuing(text))
            row = [texts.get(at, "") for at in range(max(texts, default=-1) + 1)]
            yield number, HiddenRow(row) if hidden else row


def _survey(sheet: Any) -> tuple[dict[int, list[tuple[int, int, int]]], set[int]]:
    """Merged ranges by their top row, and the columns where some formula has a value but 0."""
    from openpyxl.utils.cell import column_index_from_string, range_boundaries

    ranges, letters, chunk = set[bytes](), set[bytes](), b""
    with sheet._get_source() as xml:
        while more := xml.read(limits.MEBIBYTE):
            chunk = chunk[-10_000:] + more
            ranges.update(_MERGED.findall(chunk))
            letters.update(_CALCULATED.findall(chunk) if b"<f" in chunk else ())
    merges = defaultdict(list)
    for each in ranges:
        left, top, right, bottom = (bound or 0 for bound in range_boundaries(each.decode()))
        merges[top].append((left - 1, right - 1, bottom))
    return merges, {column_index_from_string(each.decode()) for each in letters}


def _parsed(sheet: Any) -> Iterator[tuple[int, bool, list[dict[str, Any]]]]:
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> Any:
            found: Any = super().parse_cell(element)
            found["formula"] = element.find(FORMULA_TAG) is not None
            return found

    book = sheet.parent
    with sheet._get_source() as xml:
        dates = book.epoch, book._date_formats, book._timedelta_formats
        parser: Any = Parser(xml, sheet._shared_strings, True, *dates)
        for number, cells in parser.parse():
            hidden = parser.row_dimensions.pop(str(number), {}).get("hidden") in ("1", "true")
            yield number, hidden, cells


def _text(sheet: Any, cell: dict[str, Any], pending: bool) -> str:
    value = cell["value"]
    if cell["formula"] and (
        cell["data_type"] != "str" if value is None else pending and value in (0, "0")
    ):
        return Cell.of("=", fault=_UNCALCULATED)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # Past 15 digits, a number that a spreadsheet has held ends in zeros or in noise.
    rounded = type(value) is int and value >= 10**15 and (value % 10 == 0 or value > 2**53)
    if rounded or isinstance(value, date):
        return Cell.of(str(value), id_fault=ROUNDED_ID)
    text = "" if value is None else str(value)
    if not cell["style_id"] or type(value) not in (int, float, str):
        return text
    code = _number_format(sheet, cell["style_id"])
    if code.endswith("%") and not isinstance(value, str):
        return Cell.of(text, percent=f"{100 * value:.12g}")
    if isinstance(value, float):
        return text
    shown = formatted(value, code)
    if shown == text or re.fullmatch("0+", code):
        return shown
    return Cell.of(text, shown=shown)


def _number_format(sheet: Any, style: int) -> str:
    from openpyxl.cell.read_only import ReadOnlyCell

    return ReadOnlyCell(sheet, 1, 1, None, style_id=style).number_format or ""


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
