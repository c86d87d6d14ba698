"""Numbers as people write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Self

from core.tables import Floats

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


def readings(text: str) -> dict[Mark, float]:
    """The text's value under each decimal mark that it fits."""
    text = " ".join(text.split()).replace("−", "-")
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

    @classmethod
    def of(cls, texts: Iterable[str]) -> Self:
        marks, separators = set(), set()
        for text in texts:
            if len(found := readings(text)) == 1:
                [mark] = found
                marks.add(mark)
                separators |= {_SEPARATORS[mark]} & set(text)
        return cls(frozenset(marks), frozenset(separators))

    def value(self, found: dict[Mark, float]) -> float | None:
        """None where the rest of the column does not tell 1,234 or 1.234 apart from 1234."""
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        own = min(found, key=lambda mark: abs(found[mark]))
        if own in self.separators:
            return None if own in self.marks else found[_SEPARATORS[own]]
        return found[own] if own in (self.marks or ".") else None


def suspect_code(values: Floats) -> float | None:
    """Such as -9 among positive numbers, or 999 among ages."""
    for code in (values.min(), values.max()) if len(values) else ():
        if re.fullmatch(r"-?9+(\.9+)?", f"{code:g}") and len(others := values[values != code]):
            low, high = others.min(), others.max()
            if code < 0 <= low or (high > low and not 2 * low - high <= code <= 2 * high - low):
                return float(code)
    return None
