"""How well a recorded outcome agrees with the checked one, as answered."""

from pydantic import BaseModel, Field

from core import estimate as core_estimate
from core.design import Design
from service.analysis.effects import Effect, effect_of


class Agreement(BaseModel):
    """Of the cohort, and not of the checked. A figure is null until the checks can tell it."""

    sensitivity: Effect | None = Field(description="The first four need a yes or no in both.")
    specificity: Effect | None
    positive_predictive_value: Effect | None
    negative_predictive_value: Effect | None
    mean_error: Effect | None = Field(description="Recorded less true, if both are quantities.")
    correlation: Effect | None = Field(description="If either is a quantity.")


class Validation(Agreement):
    ate_as_recorded: Effect = Field(description="Adjusted like `ate`. It takes no check.")
    treated: Agreement
    untreated: Agreement


def present(design: Design, found: core_estimate.Validation) -> Validation:
    def figures(own: core_estimate.Agreement) -> dict[str, Effect | None]:
        named = {name: getattr(own, name) for name in Agreement.model_fields}
        return {name: each and effect_of(design, each) for name, each in named.items()}

    return Validation(
        **figures(found),
        ate_as_recorded=effect_of(design, found.ate_as_recorded),
        treated=Agreement(**figures(found.treated)),
        untreated=Agreement(**figures(found.untreated)),
    )
