"""A cohort or roster, as sent and as answered."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from service import limits
from service.analysis.inputs import CohortFields, GuessedStratum, StratumLimits
from service.analysis.plans import EXAMPLE_COUNTS
from service.errors import InvalidInput
from service.fields import (
    Binary,
    Counts,
    FileQuery,
    Flag,
    Labels,
    Name,
    NameOrNumber,
    Reason,
    Request,
    WarningMessage,
    compact,
    example,
)
from service.readers.account import FileRead
from service.readers.rosters.options import COLUMN_OPTIONS, VALUE_OPTIONS, OutcomeType
from service.readers.values import plain
from service.rosters.columns import ColumnRead
from service.studies.elsewhere import DrawnElsewhere
from service.studies.outcome import Outcome
from service.studies.roster_versions import Changes
from service.wording.voices import Sentence

Cell = Annotated[float, Field(strict=True, allow_inf_nan=False)] | Flag | str | None
_Columns = Annotated[list[Name], Field(max_length=limits.MODEL_COLUMNS)]
_OF_ANY_SOURCE = {"undrawn", "skip_bad_rows", "dry_run", "missing_value", "amendment"}
_OF_SAMPLES = {*COLUMN_OPTIONS, *VALUE_OPTIONS, "horizon", "drawn_within_column"}
_OF_SAMPLES |= {"outcome_type", "competing_value", "censored_value"}


@compact
class RosterSample:
    sample_id: NameOrNumber
    y: Annotated[
        float,
        Field(strict=True, allow_inf_nan=False, description="0 or 1, unless it is continuous."),
    ]
    t: Annotated[Binary | None, Field(description="Needed, unless the role is exposure.")] = None
    stratum: NameOrNumber | None = None
    z: Annotated[
        NameOrNumber | dict[Name, NameOrNumber | None] | None,
        Field(description="A result already known. Needs its design, or `undrawn=accept`."),
    ] = None
    unavailable: Flag = False
    covariates: Annotated[
        dict[Name, Cell] | None,
        Field(description="Those named in the query are kept, whatever their role."),
    ] = None


class CohortRequest(CohortFields):
    """One of: a roster as `samples`, or `counts`, `strata` or `probabilities` without a roster."""

    model_config = example({"counts": EXAMPLE_COUNTS})

    strata: Annotated[list[GuessedStratum] | None, StratumLimits] = None
    samples: list[RosterSample] | None = Field(None, min_length=1)


class RosterQuery(FileQuery):
    """How to read a roster, the study's own or a further analysis's."""

    outcome_column: Name | None = Field(None, description="By default, outcome or y.")
    treatment_column: Name | None = Field(None, description="By default, treatment or t.")
    outcome_value: list[Name] = Field([], description="The values that mean y = 1.")
    treatment_value: list[Name] = Field([], description="The values that mean t = 1.")
    outcome_type: OutcomeType = Field(
        "binary",
        description="With continuous, the effect is a difference of means. survival takes "
        "`time_column` and `horizon`, keeps everyone in the cohort, and fits Cox models.",
    )
    competing_value: list[Name] = Field(
        [], description="With survival: the values that mean an event that rules the outcome out."
    )
    censored_value: list[Name] = Field(
        [], description="With survival: the values that mean censored, if there are several."
    )
    time_column: Name | None = Field(
        None, description="How long each was followed. The outcome says if it ended in the event."
    )
    horizon: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="The effect is on the risk by this time."
    )
    weight_column: Name | None = Field(None, description="Each person's sampling weight.")
    cluster_column: Name | None = Field(
        None, description="People with the same value are not independent, as in a family."
    )
    covariate_column: list[Name] = Field([], max_length=20, description="These form the strata.")
    adjust_column: _Columns = Field([], description="Confounders, adjusted for by a model.")
    proxy_column: _Columns = Field(
        [], description="These help predict Z, and are not adjusted for."
    )
    category_column: _Columns = Field(
        [], description="Of those, numbers that stand for categories."
    )
    spline_column: _Columns = Field([], description="Of those, numbers that need not act linearly.")
    missing_value: list[Name] = Field(
        [], description="Further codes for a missing value. `age=99` is for that column alone."
    )
    skip_bad_rows: bool = Field(
        False,
        description="Leave out rows with a missing or impossible value, or a repeated id.",
    )
    dry_run: bool = Field(False, description="Show what would be stored, and store nothing.")

    def check(self, source: Literal["file", "samples", "counts"]) -> None:
        """Refuse options that contradict one another, or that this source has no use for."""
        given = self.model_dump(exclude_defaults=True).keys() - _OF_ANY_SOURCE
        for option in sorted(given - _OF_SAMPLES) if source != "file" else ():
            raise InvalidInput.at(option, "This option is for a file. Drop it when sending JSON.")
        for option in sorted(given) if source == "counts" else ():
            raise InvalidInput.at(option, "This needs a roster: give `samples`, or a file.")
        if (self.time_column is None) != (self.horizon is None):
            missing = "horizon" if self.horizon is None else "time_column"
            raise InvalidInput.at(missing, Sentence("Give {@time_column} and {@horizon} together."))
        if self.outcome_type == "survival" and not self.time_column:
            raise InvalidInput.at(
                "time_column", Sentence("A time to an event needs {@time_column} and {@horizon}.")
            )
        named = {"outcome_value": self.outcome_value or ["1"]}
        for option in ("competing_value", "censored_value"):
            if (values := getattr(self, option)) and self.outcome_type != "survival":
                raise InvalidInput.at(option, Sentence("This is for {@survival_type}."))
            if any(
                plain(a) == plain(b) for a in values for others in named.values() for b in others
            ):
                raise InvalidInput.at(
                    option, "A value can mean only one way in which follow-up ends."
                )
            named[option] = values
        if self.outcome_type == "continuous" and (self.time_column or self.outcome_value):
            raise InvalidInput.at(
                "outcome_type", Sentence("A quantity takes no {@time_column} or {@outcome_value}.")
            )


class CohortQuery(RosterQuery):
    result_column: list[Name] = Field(
        [], description="Results already known: a column for each confounder, in their order."
    )
    drawn_within_column: list[Name] = Field(
        [],
        max_length=20,
        description="The known results are a simple random sample within each combination of "
        "these columns, which need have no other role.",
    )
    probability_column: Name | None = Field(
        None, description="Instead, each person's known probability of having been tested."
    )
    unavailable_column: Name | None = Field(None, description="yes marks a sample never to draw.")
    undrawn: Literal["refuse", "skip", "accept"] = Field(
        "refuse",
        description="What to do with known results whose design is not given. Accepting puts a "
        "selection warning on the estimate.",
    )
    amendment: Reason | None = Field(
        None, description="Why the roster is replaced. It is needed once testing has begun."
    )

    @property
    def design(self) -> DrawnElsewhere | None:
        given = self.model_dump(include=set(DrawnElsewhere.model_fields))
        return DrawnElsewhere(**given) if any(given.values()) else None

    def check(self, source: Literal["file", "samples", "counts"]) -> None:
        super().check(source)
        if self.drawn_within_column and self.probability_column:
            message = Sentence("Give {@drawn_within_column} or {@probability_column}, not both.")
            raise InvalidInput.at("probability_column", message)
        if self.design and self.undrawn == "skip":
            raise InvalidInput.at("undrawn", "This would skip the results whose design is given.")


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
    drawn_elsewhere: DrawnElsewhere | None = Field(None, description="Their design, if known.")
    values: ValuesRead | None = None
    read: FileRead | None = Field(None, description="How a file was understood.")
    columns: list[ColumnRead] = Field([], description="How covariates and proxies were read.")
    outcome: Outcome | None = Field(
        None, description="Null for a plain yes or no, with no weights, clusters or uneven losses."
    )
    changes: Changes | None = Field(None, description="For an amendment.")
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


class WithdrawalRequest(Request):
    model_config = example({"sample_ids": ["S19"], "reason": "Consent withdrawn by letter"})

    sample_ids: list[NameOrNumber] = Field(min_length=1, max_length=limits.RESULTS_IN_BATCH)
    reason: Reason = Field(description="It is kept, but for these ids. Name nobody in it.")


class WithdrawalReceipt(BaseModel):
    withdrawn: int = Field(description="People erased. An id that no roster had is not one.")
    already_withdrawn: int
    tested: int = Field(
        description="Of the withdrawn, those whose result or failed test is erased."
    )
    cancelled: int = Field(description="Their tests that were at the lab.")
    warnings: list[WarningMessage]
