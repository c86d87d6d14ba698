"""The table of a regression's coefficients, as answered."""

from pydantic import BaseModel, Field

from core.design import Design
from core.estimate import Scale
from core.inference import coefficients as core_coefficients
from service.analysis.effects import Interval, headline
from service.fields import Message


class Coefficient(BaseModel):
    """A term of Y ~ T + Z + X. A number's is for one of its units, a level's against the first."""

    term: str
    scale: Scale
    estimate: float | None
    standard_error: float | None = Field(description="Robust. For a ratio, that of its logarithm.")
    interval: Interval | None
    p_value: float | None
    reason: Message | None = Field(description="Why the figures are null.")


def present(design: Design, row: core_coefficients.Coefficient) -> Coefficient:
    figures = headline(design, row.effect)
    return Coefficient(estimate=figures["ate"], **vars(row), **figures)
