"""What the test itself shows, and a risk over time, as answered."""

from typing import Any

from pydantic import BaseModel, Field

from core.design import Design, Estimand
from service.analysis.effects import Answer, Effect, answer_of
from service.fields import Message


class LevelEffects(BaseModel):
    """The figures that compare with the first level are null in the first."""

    level: str | float = Field(description="For a measure, a value of its `contrast`.")
    effect: Effect | None = Field(description="The treatment's, among those with this level.")
    interaction: Effect | None = Field(description="That, less the first level's.")
    z_effect: Effect | None = Field(
        description="The cohort's risk if everyone had this level, less that with the first. "
        "Treatment and covariates stay as they were."
    )
    z_risk_ratio: Effect | None
    z_hazard_ratio: Effect | None = Field(description="For a survival outcome.")
    reason: Message | None = Field(description="Why a figure is null that might have been given.")


class MarkerEffect(BaseModel):
    """Of a marker's last level, against its first. Each interval is for one marker at a time."""

    name: str
    prevalence: float
    results: int = Field(description="Results that found the level.")
    failed: int = Field(description="Results in which this marker failed, and others did not.")
    z_effect: Effect | None
    reason: Message | None = Field(description="Why `z_effect` is null.")


class CurvePoint(BaseModel):
    time: float
    risk_treated: Effect
    risk_untreated: Effect
    ate: Effect


def present(kind: type[Answer], design: Design, found: list[Any]) -> list[Answer]:
    return [answer_of(kind, design, each) for each in found]


def aimed_at(
    by_level: list[LevelEffects], estimand: Estimand, ratio: bool = False
) -> Effect | None:
    """The figure of an estimand about Z, or its risk ratio."""
    if estimand == "ate" or not by_level:
        return None
    if estimand == "z_effect":
        return by_level[-1].z_risk_ratio if ratio else by_level[-1].z_effect
    return None if ratio else by_level[-1].interaction
