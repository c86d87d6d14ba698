"""A confounder that is measured, and how a lab's values of it are read."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Annotated, Self

from pydantic import Field

from core.intervals.by_level import LevelEffects
from core.notices import Notice
from core.variables.measure import MOST_DF, SPLINE_DF
from service.errors import InvalidInput
from service.fields import Flag, Name, Request
from service.readers import numbers, units
from service.storage.ledger import Reading
from service.storage.tables import FAILED
from service.studies.calls import Interpreter
from service.wording.voices import Sentence

_Bound = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Contrast = Annotated[
    list[_Bound],
    Field(
        min_length=2,
        max_length=2,
        description="Two values that take the place of levels in `by_level`. By default, the "
        "quartiles, or if those coincide, that value and the median of the results beyond it.",
    ),
]
SplineDf = Annotated[
    int,
    Field(strict=True, ge=SPLINE_DF, le=MOST_DF, description="With `spline`. By default, 3."),
]
_SIGNS = {"<": "<", "<=": "<", "≤": "<", ">": ">", ">=": ">", "≥": ">", "=": "", "": ""}
_SIGNED = re.compile(r"\s*(<=|>=|[<>≤≥=]|)(.*)", re.DOTALL)


class Measure(Request):
    """In place of levels: a result's `z` is a number, or text such as "<0.05"."""

    name: Name
    unit: Name | None = None
    minimum: _Bound | None = Field(None, description="A lower value is refused.")
    maximum: _Bound | None = Field(None, description="A higher value is refused.")
    log: Flag = Field(False, description="true adjusts for its logarithm.")
    spline: Flag = Field(
        False, description="true adjusts for a natural spline of it, in place of a straight line."
    )
    spline_df: SplineDf | None = Field(None, exclude_if=lambda df: df is None)
    contrast: Contrast | None = None

    @property
    def df(self) -> int:
        return (self.spline_df or SPLINE_DF) if self.spline else 1

    def check(self) -> None:
        if self.minimum is not None and self.maximum is not None and self.minimum >= self.maximum:
            raise InvalidInput.at("measure.maximum", "It must be above the minimum.")
        if self.contrast and self.contrast[0] == self.contrast[1]:
            raise InvalidInput.at("measure.contrast", "Give two values that differ.")
        if self.contrast and self.log and min(self.contrast) <= 0:
            raise InvalidInput.at("measure.contrast", "Only a value above 0 has a logarithm.")

    def read(self, text: str, style: numbers.Style) -> str:
        """The value as the ledger keeps it: a plain number, after < or > if it is a limit.

        A ValueError says what is wrong with it.
        """
        sign, number = _split(text)
        if self.unit:
            number = units.without(number, self.unit)
        if not (found := numbers.readings(number)):
            raise ValueError(
                Sentence(
                    "{text!r} is not a number. Past a detection limit, give the limit, as in "
                    "<0.05. For a failed test, {@mark_failed}.",
                    text=text[:50],
                )
            )
        if (value := style.value(found)) is None:
            raise ValueError(f"{text[:50]!r} {numbers.AMBIGUOUS}")
        if value <= 0 and (self.log or sign == "<"):
            cause = "has no logarithm" if self.log else "is no detection limit"
            raise ValueError(f"{text[:50]!r} {cause}. Give the limit, as in <0.05.")
        if self.minimum is not None and value < self.minimum:
            raise ValueError(f"{text[:50]!r} is below the minimum, {self.minimum:g}.")
        if self.maximum is not None and value > self.maximum:
            raise ValueError(f"{text[:50]!r} is above the maximum, {self.maximum:g}.")
        return f"{sign}{value + 0.0!r}"

    def modelled(self, kept: str) -> float:
        """Below a limit counts as the limit over √2, and above one as the limit itself."""
        value = float(kept.lstrip("<>")) / (math.sqrt(2) if kept[0] == "<" else 1)
        return math.log(value) if self.log else value

    @property
    def modelled_contrast(self) -> tuple[float, float] | None:
        if self.contrast is None:
            return None
        return self.modelled(str(self.contrast[0])), self.modelled(str(self.contrast[1]))

    def as_measured(self, found: list[LevelEffects]) -> list[LevelEffects]:
        """With each of the two values in the measure's own unit."""
        values = [float(each.level) for each in found]
        values = self.contrast or [math.exp(each) if self.log else each for each in values]
        return [replace(each, level=value) for each, value in zip(found, values, strict=False)]

    def suited_to(self, kept: Iterable[str | None]) -> Self:
        """Without `log` if one of these has no logarithm, as a value since replaced may not."""
        if self.log and not all(has_logarithm(each) for each in kept if each):
            return self.model_copy(update={"log": False})
        return self


class MeasureChanges(Request):
    """How the measure enters the model. One that is left out stays as it is.

    A null `contrast` returns to the quartiles.
    """

    log: Flag | None = None
    spline: Flag | None = None
    spline_df: SplineDf | None = None
    contrast: Contrast | None = None

    def given(self) -> dict[str, object]:
        named = self.model_dump(exclude_unset=True)
        return {n: value for n, value in named.items() if value is not None or n == "contrast"}

    def __str__(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in self.given().items())


def has_logarithm(kept: str) -> bool:
    return float(kept.lstrip("<>")) > 0


def read_measure(
    measure: Measure, interpreter: Interpreter, text: str, style: numbers.Style
) -> Reading:
    """The `interpreter` knows the words for a failed test."""
    if interpreter.level([text]) == FAILED:
        return Reading(FAILED)
    return Reading(0, measure.read(text, style))


def style_of(texts: Iterable[str], file_marks: frozenset[str] = frozenset()) -> numbers.Style:
    return numbers.Style.of((_split(text)[1] for text in texts), file_marks)


def shown(kept: str) -> float | str:
    return kept if kept[0] in "<>" else float(kept)


def limit_notices(kept: Iterable[str | None]) -> Iterator[Notice]:
    signs = [value[0] for value in kept if value]
    below, above = signs.count("<"), signs.count(">")
    if below or above:
        yield Notice("detection_limit", values=len(signs), below=below, above=above)


def _split(text: str) -> tuple[str, str]:
    match = _SIGNED.fullmatch(text)
    assert match
    return _SIGNS[match[1]], match[2]
