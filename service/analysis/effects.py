"""An effect with its interval, as answered."""

from dataclasses import fields
from typing import Any, TypeVar

from pydantic import BaseModel, Field

from core.design import Design
from core.intervals import effects as core_effects

Answer = TypeVar("Answer", bound=BaseModel)


class Range(BaseModel):
    low: float
    high: float


class Interval(Range):
    level: float


class Effect(BaseModel):
    estimate: float
    standard_error: float | None = Field(description="For a ratio, that of its logarithm.")
    interval: Interval


def interval_of(design: Design, low: float, high: float) -> Interval:
    return Interval(low=low, high=high, level=round(1 - design.delta, 12))


def headline(design: Design, ate: core_effects.Effect | None) -> dict[str, Any]:
    """The fields `ate`, `standard_error` and `interval`."""
    if ate is None:
        return dict.fromkeys(("ate", "standard_error", "interval"))
    interval = interval_of(design, ate.low, ate.high)
    return {"ate": ate.estimate, "standard_error": ate.standard_error, "interval": interval}


def effect_of(design: Design, effect: core_effects.Effect) -> Effect:
    return Effect(estimate=effect.estimate, **headline(design, effect))


def answer_of(kind: type[Answer], design: Design, found: Any) -> Answer:
    """From a dataclass of `core` whose fields have the same names."""
    figures = {each.name: getattr(found, each.name) for each in fields(found)}
    for name, figure in figures.items():
        if isinstance(figure, core_effects.Effect):
            figures[name] = effect_of(design, figure)
    return kind.model_validate(figures, from_attributes=True)
