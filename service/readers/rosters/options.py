"""What the sender says of a roster. `columns` finds what these options name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from service.readers.records import Vocabulary
from service.readers.tables.header import TableOptions

OUTCOME_COLUMNS = ("outcome", "y")
TREATMENT_COLUMNS = ("treatment", "t", "treated", "exposure")
COLUMN_OPTIONS = "adjust_column", "proxy_column", "category_column", "spline_column"

VALUE_OPTIONS = "time_column", "weight_column", "cluster_column", "probability_column"
OutcomeType = Literal["binary", "continuous", "survival"]


class Ids(Protocol):
    """Ids that can be recognised and counted, though not listed."""

    def __contains__(self, sample_id: object, /) -> bool: ...
    def __len__(self) -> int: ...


@dataclass(frozen=True)
class RosterOptions(TableOptions):
    outcome_column: str | None = None
    treatment_column: str | None = None
    outcome_value: Sequence[str] = ()
    treatment_value: Sequence[str] = ()
    outcome_type: OutcomeType = "binary"
    competing_value: Sequence[str] = ()
    censored_value: Sequence[str] = ()
    time_column: str | None = None
    weight_column: str | None = None
    cluster_column: str | None = None
    covariate_column: Sequence[str] = ()
    adjust_column: Sequence[str] = ()
    proxy_column: Sequence[str] = ()
    category_column: Sequence[str] = ()
    spline_column: Sequence[str] = ()
    missing_value: Sequence[str] = ()
    result_column: Sequence[str] = ()
    drawn_within_column: Sequence[str] = ()
    probability_column: str | None = None
    unavailable_column: str | None = None
    skip_bad_rows: bool = False
    has_treatment: bool = True
    flags: Sequence[str] = ()  # of outcome and treatment, those for which a blank is 0
    words: Sequence[Vocabulary] = ()  # for each result column
    withdrawn: Ids = ()  # ids whose rows are not read at all
