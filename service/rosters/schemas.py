"""A cohort or roster, as sent and as answered."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from service import limits
from service.analysis.inputs import CohortFields, GuessedStratum, StratumLimits
from service.analysis.plans import EXAMPLE_COUNTS
from service.fields import (
    Binary,
    Counts,
    FileQuery,
    Flag,
    Labels,
    Name,
    NameOrNumber,
    Request,
    WarningMessage,
    example,
)
from service.rosters.columns import ColumnRead

Cell = Annotated[float, Field(strict=True, allow_inf_nan=False)] | Flag | str | None
_Columns = Annotated[list[Name], Field(max_length=limits.MODEL_COLUMNS)]


class RosterSample(Request):
    sample_id: NameOrNumber
    y: Binary
    t: Binary
    stratum: NameOrNumber | None = None
    z: NameOrNumber | dict[Name, NameOrNumber] | None = Field(
        None, description="A result already known. Needs `undrawn=accept`."
    )
    unavailable: Flag = False
    covariates: dict[Name, Cell] = Field(
        {}, description="Those named by `adjust_column` and `proxy_column` are kept."
    )


class CohortRequest(CohortFields):
    """One of: a roster as `samples`, or `counts`, `strata` or `probabilities` without a roster."""

    model_config = example({"counts": EXAMPLE_COUNTS})

    strata: Annotated[list[GuessedStratum] | None, StratumLimits] = None
    samples: list[RosterSample] | None = Field(None, min_length=1)


class CohortQuery(FileQuery):
    outcome_column: Name | None = Field(None, description="By default, outcome or y.")
    treatment_column: Name | None = Field(None, description="By default, treatment or t.")
    outcome_value: list[Name] = Field([], description="The values that mean y = 1.")
    treatment_value: list[Name] = Field([], description="The values that mean t = 1.")
    covariate_column: list[Name] = Field([], max_length=20, description="These form the strata.")
    adjust_column: _Columns = Field([], description="Confounders, adjusted for by a model.")
    proxy_column: _Columns = Field(
        [], description="These help predict Z, and are not adjusted for."
    )
    category_column: _Columns = Field(
        [], description="Of those, numbers that stand for categories."
    )
    spline_column: _Columns = Field([], description="Of those, numbers that need not act linearly.")
    missing_value: list[Name] = Field([], description="Further codes for a missing value.")
    result_column: list[Name] = Field(
        [], description="Results already known: a column for each confounder, in their order."
    )
    unavailable_column: Name | None = Field(None, description="yes marks a sample never to draw.")
    undrawn: Literal["refuse", "skip", "accept"] = Field(
        "refuse",
        description="What to do with known results. Accepting puts a selection warning on the "
        "estimate.",
    )
    skip_bad_rows: bool = Field(
        False, description="Leave out rows with an empty value or a repeated id."
    )
    dry_run: bool = Field(False, description="Show what would be stored, and store nothing.")


class ValuesRead(BaseModel):
    """The values seen in the file, up to 100 a column, and what each was taken for."""

    outcome: dict[str, int]
    treatment: dict[str, int]


class CohortReceipt(BaseModel):
    counts: Counts | None = Field(description="Over all strata. Null with `probabilities`.")
    strata: list[GuessedStratum] | None
    samples: int = Field(0, description="Samples in the roster.")
    left_out: int = Field(0, description="Rows dropped by `skip_bad_rows`.")
    unavailable: int = 0
    known_results: int = 0
    values: ValuesRead | None = None
    columns: list[ColumnRead] = Field([], description="How covariates and proxies were read.")
    labels: Labels
    dry_run: bool
    warnings: list[WarningMessage]


class Availability(Request):
    model_config = example({"sample_ids": ["S17"]})

    sample_ids: list[NameOrNumber] = Field(min_length=1, max_length=limits.RESULTS_IN_BATCH)
    unavailable: Flag = Field(True, description="false lets them be drawn again.")


class AvailabilityReceipt(BaseModel):
    changed: int
    unchanged: int = Field(description="Samples that were so already.")
