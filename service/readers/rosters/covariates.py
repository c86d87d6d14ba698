"""A roster's columns of covariates, read as numbers or as categories."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from core.cohort.columns import Covariate, Kind, Role
from core.tables import Floats
from service import limits
from service.errors import Fault, InvalidInput
from service.readers import numbers
from service.readers.rosters import worded
from service.readers.values import plain
from service.wording.voices import Sentence, Text

_PLAIN = -1
# Past this many distinct texts, plain numbers among them are no longer kept as text.
_MOST_TEXTS = 1000
_DECIMAL = re.compile(r"-?[0-9]{1,20}(\.[0-9]+)?")
# In cells that are each put on a line: one of each kind of plain number that shows a style.
_SURE_POINT = re.compile(r"\n *(-?(?:\d*\.(?:\d\d?|\d{4,})|(?:0\d*|\d{4,}|)\.\d+)) *(?=\n)")
_TELLING = [
    re.compile(rf"\n *(-?{form}) *(?=\n)")
    for form in (r"[1-9]", r"[1-9]\d\d?", r"[1-9]\d{3,}", r"[1-9]\d{0,2}\.\d\d0")
]


class CovariateColumn:
    """Takes a column's cells piece by piece, and decides what it is once it has seen them all.

    Plain numbers are kept as numbers. Any other text is kept once, with a code for each cell.
    """

    def __init__(
        self, name: str, role: Role, kind: Kind | None, missing: frozenset[str], cure: str = ""
    ) -> None:
        """A `cure` for a stray word marks a quantity, whose scale matters."""
        self._cure = cure
        self.name, self.role, self.kind, self._missing = name, role, kind, missing
        self._numbers: list[Floats] = []
        self._codes: list[NDArray[np.int32] | None] = []
        self._texts: dict[str, int] = {}
        self._telling: list[str] = []  # plain numbers that show how the column is written
        self._pointed: list[NDArray[np.bool_]] = []  # cells such as 1.500, which may be 1500

    def take(self, cells: Sequence[str]) -> None:
        self._note_style(cells)
        values = None if self.kind == "category" else _plain_numbers(cells)
        if values is not None:
            self._numbers.append(values)
            self._codes.append(None)
            return
        values, codes = np.zeros(len(cells)), np.full(len(cells), _PLAIN, dtype=np.int32)
        most = limits.ROWS if self.kind == "category" else _MOST_TEXTS
        for index, cell in enumerate(cells):
            code = self._texts.get(cell)
            if code is not None:
                codes[index] = code
            elif len(self._texts) > most and _DECIMAL.fullmatch(cell):
                values[index] = float(cell)
            else:
                codes[index] = self._texts[cell] = len(self._texts)
        self._numbers.append(values)
        self._codes.append(codes)

    def _note_style(self, cells: Sequence[str]) -> None:
        lines, pointed = "\n".join(("", *cells, "")), np.zeros(len(cells), dtype=np.bool_)
        if "." in lines and (sure := _SURE_POINT.search(lines)):
            self._telling.append(sure[1])
        else:
            self._telling += [found[1] for form in _TELLING if (found := form.search(lines))]
            if "." in lines:
                pointed[:] = [cell.rstrip()[-4:-3] == "." and "e" not in cell for cell in cells]
        self._pointed.append(pointed)

    def finish(self, rows: Sequence[int], file_marks: frozenset[str]) -> Covariate:
        """`rows` are the cells' row numbers."""
        values = np.concatenate(self._numbers)
        pieces = zip(self._numbers, self._codes, strict=True)
        codes = np.concatenate(
            [np.full(len(n), _PLAIN, np.int32) if c is None else c for n, c in pieces]
        )
        self._numbers.clear()
        texts = list(self._texts)
        absent = np.array([*(plain(text) in self._missing for text in texts), False])
        read = [{} if gone else numbers.readings(t) for t, gone in zip(texts, absent, strict=False)]
        is_word = ~absent & np.array([*(not each for each in read), False])
        words = is_word[codes]
        written, present = texts, int((~absent[codes]).sum())
        if self.kind != "category" and 2 * words.sum() > present:
            written = self._without_unit(texts, codes, is_word, rows, present)
            if written != texts:
                read = [
                    {} if gone else numbers.readings(t)
                    for t, gone in zip(written, absent, strict=False)
                ]
                words = (~absent & np.array([*(not each for each in read), False]))[codes]
        if self.kind == "category" or (not self.kind and 2 * words.sum() > present):
            return self._categories(values, codes, texts)
        cure = self._cure or Sentence(
            (
                "If the column holds categories, pass category_column={name}",
                "If the column holds categories, choose {@category_column}",
            ),
            name=self.name,
        )
        self._refuse(
            words,
            codes,
            rows,
            Sentence(
                "is not a number. {cure}; if it marks a missing value, {@pass_missing}.", cure=cure
            ),
        )
        pointed = np.concatenate(self._pointed) & (codes == _PLAIN)
        known = [text for text, each in zip(written, read, strict=True) if each]
        style = self._style(known, file_marks, bool((codes == _PLAIN).any()))
        if pointed.any() and (mark := style.decimal_mark(".")) != ".":
            if mark is None:
                first = int(pointed.argmax())
                cause = f"'{values[first]:.3f}' {numbers.AMBIGUOUS}"
                fault = Fault(cause, row=rows[first], column=self.name)
                raise InvalidInput.listing([fault], int(pointed.sum()))
            values[pointed] = np.round(1000 * values[pointed])
        settled = [style.value(each) if each else np.nan for each in read]
        unclear = np.array([*(each is None for each in settled), False])
        self._refuse(unclear[codes], codes, rows, numbers.AMBIGUOUS)
        values = np.where(
            codes == _PLAIN, values, np.array([*settled, 0.0], dtype=np.float64)[codes]
        )
        coded = [each["."] for each in map(numbers.readings, self._missing) if "." in each]
        values[np.isin(values, coded)] = np.nan
        return Covariate(self.name, self.role, self.kind or "number", values)

    def _style(
        self, texts: list[str], file_marks: frozenset[str], any_plain: bool
    ) -> numbers.Style:
        style = numbers.Style.of([*texts, *self._telling], file_marks)
        if self._cure or style.marks or style.whole_digits:
            return style
        # Either reading of such a covariate gives the same model: they differ by a factor.
        commas = not any_plain and all("," in text for text in texts)
        return numbers.Style(frozenset("," if commas else "."))

    def _without_unit(
        self,
        texts: list[str],
        codes: NDArray[np.int32],
        is_word: NDArray[np.bool_],
        rows: Sequence[int],
        present: int,
    ) -> list[str]:
        """Of a column that is mostly words: its texts, less their unit if it is a quantity."""
        counts = np.bincount(codes[codes != _PLAIN], minlength=len(texts))
        dates = np.array([*map(worded.is_date, texts), False]) & is_word
        mostly_dates = 2 * dates[codes].sum() > present
        if mostly_dates and not self.kind and worded.are_many(int(dates.sum()), present):
            cause = "is a date. Give a number in its place, such as the year or the days since one."
            self._refuse(dates[codes], codes, rows, cause)
        parts = {at: p for at, t in enumerate(texts) if is_word[at] and (p := worded.split_unit(t))}
        if 2 * counts[list(parts)].sum() <= present or not (
            self.kind or worded.is_quantity(list(parts.values()), present)
        ):
            return texts
        units = Counter[str]()
        for at, (_, unit) in parts.items():
            units[unit] += counts[at]
        usual = next(at for at, (_, unit) in parts.items() if unit == units.most_common(1)[0][0])
        other = [at for at, (_, unit) in parts.items() if unit != parts[usual][1]]
        # A bare number may be in any unit, but 0 is the same in all.
        other += [
            at
            for at, t in enumerate(texts)
            if plain(t) not in self._missing and any(numbers.readings(t).values())
        ]
        cause = f"lacks the unit of {texts[usual][:50]!r}. Write plain numbers in one unit."
        self._refuse(np.isin(codes, other), codes, rows, cause)
        return [parts[at][0] if at in parts else text for at, text in enumerate(texts)]

    def _categories(self, values: Floats, codes: NDArray[np.int32], texts: list[str]) -> Covariate:
        """Letter case makes no difference, and the least spelling names a category."""
        distinct, places = np.unique(values[codes == _PLAIN], return_inverse=True)
        codes[codes == _PLAIN] = len(texts) + places
        texts = [*texts, *(f"{number:.15g}" for number in distinct)]
        spellings: dict[str, str] = {}
        for text in sorted(texts, reverse=True):
            if plain(text) not in self._missing:
                spellings[plain(text)] = " ".join(text.split())
        if len(spellings) > min(limits.MODEL_COLUMNS, max(len(codes) // 2, 10)):
            raise InvalidInput.at(
                f"{self.role}_column",
                f"Column {self.name!r} holds {len(spellings):,} different values, such as "
                f"{texts[0][:50]!r}, which is too many for categories. Merge them, or write a date "
                "or a quantity as a plain number.",
            )
        keys = {key: place for place, key in enumerate(sorted(spellings))}
        names = [spellings[key][: limits.NAME_LENGTH] for key in keys]
        by_code = np.array([keys.get(plain(text), np.nan) for text in texts], dtype=np.float64)
        return Covariate(self.name, self.role, "category", by_code[codes], names)

    def _refuse(
        self, wrong: NDArray[np.bool_], codes: NDArray[np.int32], rows: Sequence[int], cause: Text
    ) -> None:
        if wrong.any():
            texts, first = list(self._texts), np.flatnonzero(wrong)[: limits.ERRORS_LISTED]
            faults = [
                Fault(
                    Sentence("{text!r} {cause}", text=texts[codes[i]].strip()[:50], cause=cause),
                    row=rows[i],
                    column=self.name,
                )
                for i in first.tolist()
            ]
            raise InvalidInput.listing(faults, int(wrong.sum()))


def _plain_numbers(cells: Sequence[str]) -> Floats | None:
    """The fast way. Python also reads nan, inf and 1_000, which are left to the slow one."""
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        return None
    return (
        values if (np.abs(values) < numbers.LARGEST).all() and "_" not in "".join(cells) else None
    )
