"""What a reviewer asks of an estimate that rests on models, as answered."""

from pydantic import BaseModel, Field

from core.checks.review import Review
from core.design import Design
from service.analysis.effects import Effect, answer_of


class Overlap(BaseModel):
    """Of the chance of treatment, given Z and the covariates."""

    lowest: float
    highest: float
    share_extreme: float = Field(description="The cohort's share outside 0.025 to 0.975.")
    untreated: list[float] = Field(description="The arm's shares in 20 equal bins from 0 to 1.")
    treated: list[float]


class Balance(BaseModel):
    """A model column's standardised difference between the arms."""

    column: str
    before: float
    after: float = Field(description="After weighting by the inverse chance of one's own arm.")


class Models(BaseModel):
    regression: Effect
    doubly_robust: Effect | None = Field(description="Null for a survival outcome.")
    learned: Effect | None = Field(None, description="Null unless that is the adjustment.")
    overlap: Overlap
    balance: list[Balance]
    z_explained: float | None = Field(
        description="The share of Z's variance within the groups that is predicted, each result "
        "being left out in turn. Null if the results do not vary."
    )
    tests_saved: int = Field(
        description="About how many more tests it would take to be as precise if OWSP drew them, "
        "and each result stood for its group with no prediction of Z. It credits the policy and "
        "the prediction together: this service's own OWSP on the same roster needs fewer."
    )


def present(design: Design, review: Review) -> Models:
    return answer_of(Models, design, review)
