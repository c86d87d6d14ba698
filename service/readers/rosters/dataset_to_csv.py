"""Writes an SPSS, Stata or SAS data set as CSV, and what else it says of its columns as JSON.

It runs in a process of its own, so that a damaged file cannot bring the server down with
ReadStat, which is written in C. Its arguments are the format and a folder that holds `data`.
"""

import csv
import json
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from service import limits

TOO_LARGE = 3
_CELLS_AT_ONCE = 1_000_000
_BYTES_AT_ONCE = 64 * limits.MEBIBYTE
# SPSS's N6, SAS's Z6. and Stata's %06.0f.
_WITH_ZEROS = re.compile(r"(?:N|Z|%0)(\d\d?)(?:\.0?[fg]?)?")


class _Column:
    """Its `facts` are those of a `codebook.Variable`."""

    def __init__(self, kind: str, name: str, about: Any) -> None:
        stored_as = about.readstat_variable_types[name]
        self.is_single, self.is_number = stored_as == "float", stored_as in ("float", "double")
        # SAS may keep only the first bytes of a double.
        size = about.variable_storage_width[name] if kind in ("sas7bdat", "xport") else 8
        self.exact_below = 2.0 ** (24 if self.is_single else 8 * min(size, 8) - 11)
        padded = _WITH_ZEROS.fullmatch(about.original_variable_types[name] or "")
        given = about.variable_value_labels.get(name, {})
        self.labels = {self._text(code): self._text(label) for code, label in given.items()}
        self.seen = set[str]()
        self.facts: dict[str, Any] = {"digits": int(padded[1]) if padded else 0}

    def texts(self, values: list[Any]) -> list[str]:
        found = list(map(self._text, values))
        if self.is_number and any(
            isinstance(each, float) and abs(each) >= self.exact_below for each in values
        ):
            self.facts["is_rounded"] = True
        if self.labels:
            self.seen |= self.labels.keys() & found
            if set(found) - {"", *self.labels}:
                self.facts["is_partly_labelled"] = True
        return found

    def _text(self, value: object) -> str:
        if not isinstance(value, float):
            return "" if value is None else " ".join(str(value).split())
        # In single precision, 99.9 is held as 99.90000153.
        shown = np.float32(value) if self.is_single and not value.is_integer() else value
        return "" if value != value else str(shown).removesuffix(".0")


def convert(kind: str, folder: Path, encoding: str | None, most_rows: int | None) -> int:
    """The exit status. Values that the file declares missing are left empty."""
    import pyreadstat

    def read(**options: Any) -> Any:
        options |= {"encoding": encoding} if encoding and kind != "por" else {}
        return getattr(pyreadstat, f"read_{kind}")(folder / "data", output_format="dict", **options)

    about = read(metadataonly=True)[1]
    if (about.number_rows or 0) > limits.ROWS:
        return TOO_LARGE
    names, width = about.column_names, sum(about.variable_storage_width.values()) or 1
    step = most_rows or max(min(_CELLS_AT_ONCE // len(names), _BYTES_AT_ONCE // width), 1)
    columns, done = {name: _Column(kind, name, about) for name in names}, 0
    piece = {name: list[Any]() for name in names}
    with (folder / "csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(names)
        while True:
            piece = _readable(partial(read, row_offset=done, row_limit=step), list(piece))
            rows = len(next(iter(piece.values())))
            texts = [columns[n].texts(piece[n]) if n in piece else [""] * rows for n in names]
            writer.writerows(zip(*texts, strict=True))
            done += rows
            if done > limits.ROWS or file.tell() > limits.UNPACKED_BYTES:
                return TOO_LARGE
            if rows < step or done in (about.number_rows, most_rows):
                break
    codebook = {
        name: {"labels": c.labels, "seen": sorted(c.seen), "is_read": name in piece, **c.facts}
        for name, c in columns.items()
    }
    (folder / "codebook").write_text(json.dumps(codebook))
    return 0


def _readable(read: Callable[..., Any], names: list[str]) -> dict[str, list[Any]]:
    """One impossible date or stray byte stops the reading of all, so its column is sought out."""
    try:
        return dict(read(usecols=names)[0])
    except (OverflowError, ValueError):
        if not (half := len(names) // 2):
            return {}
        return _readable(read, names[:half]) | _readable(read, names[half:])


if __name__ == "__main__":
    kind, folder, encoding, most_rows = sys.argv[1:]
    sys.exit(convert(kind, Path(folder), encoding or None, int(most_rows) or None))
