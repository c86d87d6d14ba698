"""Results, as sent and as answered."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, WrapValidator

from service import limits
from service.fields import (
    Binary,
    Count,
    FileQuery,
    Name,
    NameOrNumber,
    Page,
    Reason,
    Request,
    WarningMessage,
    example,
)
from service.readers.account import FileRead
from service.storage.ledger import Kind
from service.studies.assays.base import LevelValue


def _one_message(value: Any, validate: Any) -> Any:
    """In place of a complaint for each form that z may take."""
    try:
        return validate(value)
    except ValueError:
        raise ValueError(
            "Give a level's name, a level for each confounder by name, or null"
        ) from None


class Result(Request):
    sample_id: NameOrNumber | None = None
    y: Binary | None = Field(None, description="Not needed with a roster.")
    t: Binary | None = Field(None, description="Not needed with a roster.")
    stratum: Name | None = Field(None, description="In a study with strata and no roster.")
    z: Annotated[
        NameOrNumber | dict[Name, NameOrNumber | None] | None, WrapValidator(_one_message)
    ] = Field(
        None,
        description="A level's name, a level for each confounder, or a measure's value. null, or a "
        "missing part, is a failed test; in a panel, only that marker fails. "
        "Only a retraction may leave it out.",
    )
    count: Annotated[Count, Field(ge=1)] = Field(1, description="For results without a sample id.")
    correction: Reason | None = Field(None, description="Why this replaces the sample's result.")
    retraction: Reason | None = Field(None, description="Why this result is withdrawn.")


class ResultBatch(Request):
    model_config = example(
        {
            "results": [
                {"y": 0, "t": 0, "z": "absent", "count": 40},
                {"y": 0, "t": 1, "z": "absent", "count": 25},
                {"y": 0, "t": 1, "z": "present", "count": 2},
                {"y": 1, "t": 0, "z": "present", "count": 2},
                {"y": 1, "t": 1, "z": "present", "count": 15},
                {"y": 1, "t": 1, "z": None, "sample_id": "S17"},
            ]
        }
    )

    results: list[Result] = Field(min_length=1, max_length=limits.RESULTS_IN_BATCH)


class ResultQuery(Request):
    dry_run: bool = Field(False, description="Show what would be stored, and store nothing.")
    undrawn: Literal["refuse", "skip", "accept"] = Field(
        "refuse",
        description="What to do with a roster's sample that no wave drew. Accepting puts a "
        "selection warning on the estimate.",
    )


class ResultFileQuery(ResultQuery, FileQuery):
    value_column: Name | None = Field(
        None, description="The column of calls, or for allele columns their strand, such as Top."
    )
    marker: Name | None = Field(
        None, description="The assay, column, VCF id or chrom:pos, or FHIR gene or variant."
    )
    marker_column: Name | None = Field(None, description="The column that names each row's marker.")
    unlisted: Literal["reference"] | None = Field(
        None,
        description="A sample that the file covers, with no line for the marker, has no variant.",
    )
    blank: Literal["reference"] | None = Field(
        None, description="An empty cell, or ./. in a VCF that was merged, is no variant."
    )
    sample_id: Name | None = Field(None, description="The file is one person's, and this is who.")
    missing_value: list[Name] = Field([], description="Further codes for a call that is not given.")
    ignore_column: list[Name] = Field(
        [], max_length=100, description="Columns that hold no unit, sign, status or marker."
    )
    skip_where: list[Name] = Field(
        [], max_length=100, description="Rows that do not count, such as Status=Cancelled."
    )
    replicates: Literal["mean"] | None = Field(
        None, description="A sample's rows are replicates of a measure, though no column says so."
    )
    correction: Reason | None = Field(
        None, description="Why this file's calls replace any that differ."
    )


class Skipped(BaseModel):
    reason: str
    count: int
    sample_ids: list[str] = Field(description=f"The first {limits.ERRORS_LISTED}.")


class Change(BaseModel):
    kind: Kind
    sample_id: str | None
    z: LevelValue
    count: int


class Receipt(BaseModel):
    accepted: int = Field(
        description="Results with a level that were stored, corrections included."
    )
    duplicates: int = Field(description="Results that were there already, and changed nothing.")
    no_calls: int = Field(description="Failed tests that were stored.")
    corrected: int
    retracted: int
    skipped: list[Skipped]
    batch: int | None = Field(description="Its number in the ledger; null if nothing was stored.")
    dry_run: bool
    preview: list[Change] = Field(description="In a dry run, the first 1,000 entries it would add.")
    read: FileRead | None = Field(None, description="How a file was understood.")
    warnings: list[WarningMessage]


class LedgerEntry(Change):
    """A retest fills in what failed, a correction replaces a result. A withdrawal names nobody."""

    number: int
    batch: int
    at: datetime
    actor: str
    source: str | None = Field(description="The SHA-256 of the file it came in, if any.")
    stratum: str | None
    y: int | None = Field(description="Null only for a withdrawal.")
    t: int | None = Field(description="Likewise.")
    previous: LevelValue = Field(description="What a correction replaced.")
    undrawn: bool = Field(description="Whether it is for a roster's sample that no wave drew.")
    reason: str | None


class LedgerPage(Page[LedgerEntry]):
    pass
