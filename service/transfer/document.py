"""The export format. Users keep these files, so every released version must stay importable."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, AwareDatetime, Field

from core.cells import cells_in
from core.cohort.columns import Kind as ColumnKind
from core.cohort.columns import Role
from core.cohort.roster import Extra
from core.learning import scores
from service import limits
from service.analysis.plans import EXAMPLE_COUNTS
from service.fields import (
    PRINTABLE,
    Binary,
    Budget,
    Count,
    Flag,
    Labels,
    Name,
    Probability,
    Request,
    compact,
    example,
)
from service.readers.numbers import LARGEST
from service.spool import AsArray
from service.storage.ledger import Kind
from service.storage.sample_events import Kind as EventKind
from service.storage.waves import WavePolicy
from service.studies.elsewhere import DrawnElsewhere
from service.studies.outcome import Outcome
from service.studies.plan_settings import PlanSettings
from service.studies.roster_versions import Changes
from service.studies.spec import StudySpec


def _in_utc(moment: datetime) -> datetime:
    if not 1970 <= moment.year < 9000:
        raise ValueError("Must be a year from 1970 on")
    return moment.astimezone(UTC)


Timestamp = Annotated[AwareDatetime, AfterValidator(_in_utc)]
Number = Annotated[int, Field(strict=True, ge=0, le=10**9)]
SampleState = Literal["free", "unavailable", "ordered", "reported", "undrawn", "known"]
Finite = Annotated[float, Field(strict=True, gt=-LARGEST, lt=LARGEST)]
Value = Name | Finite | dict[Name, Name | None] | None
# These are taken as they were stored, untrimmed.
Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]
SampleId = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH, pattern=PRINTABLE)]
Outside = Annotated[Flag, Field(description="For someone who is no longer in the cohort.")]
Chances = Annotated[list[Probability], AsArray(float)]
Extras = dict[Extra, Annotated[list[Finite], AsArray(float)]]
Scores = dict[scores.Name, Annotated[list[Finite | None], AsArray(float)]]


class InGroup(Request):
    stratum: Name | None = None
    y: Binary
    t: Binary
    outside: Outside = False


class ExportedSamples(InGroup):
    """The roster's samples that share a group, a state, and the last wave that drew them."""

    state: SampleState
    wave: Annotated[Number, Field(ge=1)] | None = None
    unavailable: Flag = False
    sample_ids: list[SampleId]


class ExportedColumn(Request):
    name: str
    role: Role
    kind: ColumnKind
    categories: list[str] = Field([])
    values: Annotated[list[Finite | None], AsArray(float)] = Field(
        description="One for each of the roster's ids that is not `outside`, in their order. A "
        "category goes by its place in `categories`, from 0."
    )


class ExportedOrder(InGroup):
    ordered: Budget
    replacements: Budget
    reported: Budget
    cancelled: Budget


class ExportedWave(Request):
    number: Number
    created_at: Timestamp
    actor: Text
    after_batch: Number = Field(description="The last batch of results before it was ordered.")
    policy: WavePolicy | None = Field(
        None,
        description="The policy that placed its tests, or `manual` if the caller did. Without it, "
        "this and `by_person` are worked out from the audit trail.",
    )
    by_person: Flag = Field(False, description="Whether people were drawn one by one.")
    software_version: Name | None = Field(None, description="Of the Deconfound that drew it.")
    orders: list[ExportedOrder]
    samples: list[SampleId]
    chances: Chances | None = Field(
        None,
        description="With covariates or a measure, if people were drawn one by one: each one's "
        "chance of being drawn if free, in the order of the roster's ids, or of the "
        "`people` of the superseded version that it drew from.",
    )
    group_chances: Chances | None = Field(
        None, description="Otherwise that chance in each group, stratum by stratum."
    )


class ExportedElsewhere(DrawnElsewhere):
    """A sample drawn elsewhere. Its lists go with the roster's ids, as a column's values do."""

    chances: Chances
    drawn: Annotated[list[Binary], AsArray(int)]


class ExportedSampleEvent(Request):
    """Samples whose tests were cancelled together, or that were marked together."""

    kind: EventKind
    at: Timestamp
    after_wave: Number = Field(description="The last wave ordered before it, or 0.")
    after_batch: Number = Field(description="The last batch of results before it, or 0.")
    sample_ids: list[SampleId] = Field(min_length=1)


@compact
class ExportedEntry:
    stratum: Name | None = None
    y: Binary
    t: Binary
    outside: Outside = False
    number: Number
    batch: Number
    at: Timestamp
    actor: Text
    source: Name | None = None
    kind: Kind
    sample_id: SampleId | None = None
    z: Value
    previous: Value = None
    count: Count = Field(description="0 only for a withdrawal.")
    undrawn: Flag = False
    reason: Text | None = None


# An entry's fields that are exported as the ledger has them.
AS_STORED = "number", "batch", "at", "actor", "source", "kind", "sample_id", "undrawn", "reason"


class ExportedFrame(Request):
    """People known by their ranks, the keyed hashes of their ids."""

    ranks: Annotated[list[Annotated[str, Field(pattern="^[0-9a-f]{16}$")]], AsArray("S16")]
    cells: Annotated[list[Annotated[Number, Field(lt=cells_in(limits.STRATA))]], AsArray(int)] = (
        Field(description="For each, 4 × stratum + 2y + t.")
    )
    tied: dict[SampleId, Number] = Field(description="The places of those who share a rank.")


class ExportedVersion(Request):
    number: Number
    at: Timestamp
    actor: Text
    reason: Text | None
    after_wave: Number = Field(description="The last wave ordered before it, or 0.")
    after_batch: Number = Field(description="The last batch of results before it, or 0.")
    changes: Changes | None
    people: ExportedFrame | None = Field(
        description="If it is superseded, and a wave drew from it."
    )


class ExportedAmendment(Request):
    """A change to the plan."""

    at: Timestamp
    actor: Text
    after_wave: Number = Field(description="The last wave ordered before it, or 0.")
    after_batch: Number = Field(description="The last batch of results before it, or 0.")
    roster_version: Number | None = Field(description="If it came with a roster.")
    before: PlanSettings = Field(description="Without a setting whose earlier value is not known.")
    after: PlanSettings


class ExportedAnalysis(Request):
    """A further analysis. Its columns and extras are in the order of its `people`."""

    name: Name
    at: Timestamp
    actor: Text
    labels: Labels
    strata: list[Text] = Field(max_length=limits.STRATA)
    outcome: Outcome | None
    left_out: Number
    repeated: Number
    people: ExportedFrame
    columns: list[ExportedColumn]
    extras: Extras
    scores: Scores = Field({})


class ExportedWithdrawal(Request):
    """What is left of the people whom one request erased."""

    number: Number
    at: Timestamp
    actor: Text
    reason: Text
    marks: list[Annotated[str, Field(pattern="^=?[0-9a-f]{32}$")]] = Field(
        description="Keyed hashes, by which a later roster or lab file is known to list them."
    )
    spent: Number = Field(description="How many of their tests were paid for.")
    reported: list[Number] = Field(description="The wave of each of their picks that was reported.")
    cancelled: list[Number] = Field(description="The wave of each of their other picks.")


class ExportedEvent(Request):
    at: Timestamp
    actor: Text
    action: Name
    detail: Text


class StudyExport(Request):
    """Everything stored of one study."""

    model_config = example(
        {
            "format_version": 1,
            "id": "glioma",
            "created_at": "2026-01-05T09:00:00Z",
            "archived": False,
            "seed": "2026",
            "study": {"name": "ATRX and glioma", "counts": EXAMPLE_COUNTS, "budget": 400},
            "roster": None,
            "waves": [],
            "results": [],
            "result_count": 0,
            "audit": [],
        }
    )

    format_version: Literal[1, 2] = Field(
        description="2 only if the study has roster versions, further analyses, withdrawals, "
        "learned scores or a sample drawn elsewhere."
    )
    id: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9-]{0,63}$")
    created_at: Timestamp
    archived: Flag
    seed: Name
    study: StudySpec
    default_epsilon: Flag = Field(False, description="Whether the study was given no `epsilon`.")
    roster: list[ExportedSamples] | None
    columns: list[ExportedColumn] = Field([], description="The covariates and proxies.")
    outcome: Outcome | None = None
    extras: Extras = Field(
        {},
        description="A continuous outcome, the follow-up, the weights and the clusters: a value "
        "for each of the roster's ids.",
    )
    scores: Scores = Field({}, description="Those of the learned adjustment, likewise.")
    left_out: Number | None = Field(None, description="The roster's rows not in the cohort.")
    repeated: Number | None = Field(None, description="Those that only repeat one that is.")
    drawn_elsewhere: ExportedElsewhere | None = None
    waves: list[ExportedWave]
    sample_events: list[ExportedSampleEvent] = Field(
        [], description="Oldest first. Without them, they are worked out from the rest."
    )
    results: list[ExportedEntry] = Field(description="The ledger.")
    result_count: Annotated[int, Field(strict=True, ge=0)] = Field(
        description="What the ledger sums to, failed tests included. The import checks it."
    )
    file_rows: list[Annotated[str, Field(pattern="^[0-9a-f]{32}$")]] = Field(
        [], description="Hashes by which the rows of a lab file are known if it is sent again."
    )
    audit: list[ExportedEvent]
    by_person: Flag = Field(False, description="It is analysed by person, even with no columns.")
    versions: list[ExportedVersion] = Field([], description="Of an amended roster, oldest first.")
    analyses: list[ExportedAnalysis] = Field([])
    withdrawals: list[ExportedWithdrawal] = Field([])
    amendments: list[ExportedAmendment] | None = Field(
        None, description="Oldest first. Without them, they are worked out from the audit trail."
    )
