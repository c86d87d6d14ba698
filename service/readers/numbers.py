"""Numbers as people write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Literal, Self

import numpy as np

from core.tables import Floats, Ints

Mark = Literal[".", ","]

# Squares and sums of anything smaller are still finite.
LARGEST = 1e100
AMBIGUOUS = (
    "could have a decimal comma or a thousands separator. Write numbers without separators, and "
    "with one decimal mark throughout."
)

_SEPARATORS: dict[Mark, Mark] = {".": ",", ",": "."}
_FORMS: dict[Mark, re.Pattern[str]] = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, other in _SEPARATORS.items()
}
_TO_ASCII = str.maketrans("−－０１２３４５６７８９．，", "--0123456789.,")
_WHOLE = re.compile(r"[+-]?[1-9]\d*")
# Nines, and what surveys put beside them: 77, 888, 998, and -1 to -9.
_NINES = re.compile(r"-?9+(\.9+)?")
_CODE = re.compile(r"-?(9+(\.9+)?|88+|77+|666+|555+|9+[5-8])|-[1-8]|-11+|-10+")


def readings(text: str) -> dict[Mark, float]:
    """The text's value under each decimal mark that it fits."""
    text = " ".join(text.split()).translate(_TO_ASCII)
    found = {}
    for mark, form in _FORMS.items():
        if form.fullmatch(text):
            value = float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
            if abs(value) < LARGEST:
                found[mark] = value
    return found


@dataclass(frozen=True)
class Style:
    """What a column's numbers show of how it is written: its decimal marks and its separators."""

    marks: frozenset[str] = frozenset()
    separators: frozenset[str] = frozenset()
    file_marks: frozenset[str] = frozenset()
    whole_digits: int = 0  # of the longest number that is written with no mark
    padded: bool = False  # 1.500 keeps its zeros, as it would not beside a bare 800

    @classmethod
    def of(cls, texts: Iterable[str], file_marks: frozenset[str] = frozenset()) -> Self:
        """`file_marks`, from `marks_in`, settle what the column alone leaves open."""
        marks, separators, digits, padded = set(), set(), 0, False
        for text in map(str.strip, texts):
            if len(found := readings(text)) == 1:
                [mark] = found
                marks.add(mark)
                separators |= {_SEPARATORS[mark]} & set(text)
            elif _WHOLE.fullmatch(text):
                digits = max(digits, len(text.lstrip("+-")))
            elif len(set(found.values())) > 1:
                padded |= text.endswith("0")
        padded &= digits > 1
        return cls(frozenset(marks), frozenset(separators), file_marks, digits, padded)

    def value(self, found: dict[Mark, float]) -> float | None:
        """None where the rest of the file does not tell 1,234 or 1.234 apart from 1234."""
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        mark = self.decimal_mark(min(found, key=lambda mark: abs(found[mark])))
        return mark and found[mark]

    def decimal_mark(self, written: Mark) -> Mark | None:
        """That of a number with the `written` mark before its last three digits."""
        other = _SEPARATORS[written]
        if written in self.separators:
            return None if written in self.marks else other
        if self.marks:
            return written if written in self.marks else None
        if self.file_marks == {other}:
            # Thousands stand among tens and hundreds, and not among thousands written bare.
            return other if self.whole_digits in (2, 3) else None
        if self.file_marks == {written}:
            return None if self.padded and written == "," else written
        doubtful = self.padded or (self.file_marks and self.whole_digits > 1)
        return written if written == "." and not doubtful else None


def marks_in(rows: Sequence[Sequence[str]]) -> frozenset[str]:
    """The decimal marks in a text table's columns of numbers. A workbook's numbers have none."""
    marks: set[str] = set()
    for column in zip_longest(*rows, fillvalue=""):
        texts = {cell.lstrip("<>≤≥= ") for cell in column if "." in cell or "," in cell}
        found = [readings(text) for text in texts if any(map(str.isdigit, text))]
        # Not so a list such as 1,2,3 or a date, where some cell may pass for a number.
        if sum(map(bool, found)) >= 0.9 * len(found):
            marks.update(*(each for each in found if len(each) == 1))
    return frozenset(marks)


def suspect_codes(values: Floats) -> list[float]:
    """Values that may stand for missing, such as -1 or 777 among ages. The farthest is first."""
    distinct, counts = np.unique(values, return_counts=True)
    below, above = _codes_at_start(distinct), _codes_at_start(distinct[::-1])
    # In a column such as 88, 95, 99 every value could be a code, and none stands out.
    if not len(rest := distinct[below : len(distinct) - above]):
        return []
    low, high, found = float(rest[0]), float(rest[-1]), list[float]()
    for code in distinct[len(distinct) - above :].tolist():
        if high > low and code > 2 * high - low:
            found.append(code)
        elif not found:
            high = code
    for at in reversed(range(below)):
        code = float(distinct[at])
        far = high > low and code < 2 * low - high
        if code < 0 <= low:
            far = bool(_NINES.fullmatch(f"{code:g}")) or _stands_apart(distinct, counts, at, below)
        if far or (found and found[-1] < low):
            found.append(code)
        else:
            low = code
    # By itself, a single 77 or 96 is as likely an outlier.
    if len(found) == 1 and 0 < found[0] < 99 and found[0] != 9 and (values == found[0]).sum() < 2:
        return []
    return sorted(found, key=abs, reverse=True)


def _codes_at_start(distinct: Floats) -> int:
    plain = (at for at, value in enumerate(distinct) if not _CODE.fullmatch(f"{value:.12g}"))
    return next(plain, len(distinct))


def _stands_apart(distinct: Floats, counts: Ints, at: int, start: int) -> bool:
    """Whether a negative value is no tail of those from `start` on, which are not negative."""
    rest, weights = distinct[start:], counts[start:]
    if len(rest) < 2 or np.array_equal(distinct, -distinct[::-1]):
        return False
    quartiles = rest[np.searchsorted(weights.cumsum(), np.array([0.25, 0.75]) * weights.sum())]
    gap = distinct[at + 1] - distinct[at]
    if gap >= max(2 * np.median(np.diff(rest)), np.ptp(quartiles) / 4):
        return True
    whole_among_fractions = counts[at] > 1 and (rest % 1 > 0).mean() > 0.7
    heaped = len(rest) > 10 and counts[: at + 1].max() > 5 + 3 * weights[:3].max()
    return bool(whole_among_fractions or heaped)
