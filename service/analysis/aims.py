"""What a study aims at and expects, in an epidemiologist's words."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from core.advice import targets
from core.planning.scenario import scenario_q
from core.tables import Floats
from service.errors import InvalidInput
from service.fields import Probability, Request, is_none

Assurance = Annotated[float, Field(strict=True, ge=0.5, le=0.99, allow_inf_nan=False)]
_Factor = Annotated[float, Field(strict=True, ge=1.001, le=100, allow_inf_nan=False)]
_OddsRatio = Annotated[float, Field(strict=True, ge=0.001, le=1000, allow_inf_nan=False)]


class Target(Request):
    """Give one of the two."""

    ratio: _Factor | None = Field(
        None,
        exclude_if=is_none,
        description="The risk ratio's interval lies within this factor of its estimate.",
    )
    full_cohort: _Factor | None = Field(
        None,
        exclude_if=is_none,
        description="The interval is at most this many times as wide as with everyone tested.",
    )

    @model_validator(mode="after")
    def _one(self) -> Self:
        if (self.ratio is None) == (self.full_cohort is None):
            raise ValueError('Give one of {"ratio": 1.25} and {"full_cohort": 1.1}')
        return self

    def chosen(self) -> targets.Target:
        if self.ratio:
            return targets.Target("ratio", self.ratio)
        assert self.full_cohort
        return targets.Target("full_cohort", self.full_cohort)

    def __str__(self) -> str:
        return f"{self.chosen().kind} {self.chosen().value:g}"


class Proxy(Request):
    """A yes-or-no sign of the second level, which the roster has or will have."""

    sensitivity: Probability = Field(description="The share of the second level that it marks.")
    specificity: Probability = Field(description="The share of the first level that it does not.")


class Scenario(Request):
    """A confounder with two levels. Each odds ratio is for the second, the other factor fixed.

    An exposure needs no `odds_ratio_treatment`. A checked outcome takes only `proxy`, which is then
    the outcome as recorded.
    """

    prevalence: float | None = Field(
        None,
        strict=True,
        ge=1e-6,
        le=1 - 1e-6,
        description="The second level's share of the cohort.",
    )
    odds_ratio_treatment: _OddsRatio | None = Field(None, description="Treated against untreated.")
    odds_ratio_outcome: _OddsRatio | None = Field(
        None, description="With the outcome against without."
    )
    proxy: Proxy | None = Field(None, exclude_if=is_none)

    def q(self, shares: Floats | None) -> Floats | None:
        """It is checked even while there is no cohort."""
        given = self.model_dump(exclude={"proxy"})
        for name in (name for name, value in given.items() if value is None):
            raise InvalidInput.at(f"scenario.{name}", "Field required.")
        return None if shares is None else scenario_q(shares, **given)
