"""What the readers of lab files take and yield."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from core.tables import listing
from service.errors import Fault, InvalidInput
from service.readers.values import MISSING

Zygosity = Literal["absent", "present", "heterozygous", "homozygous"]
Action = Literal["result", "correction", "retraction"]

NOT_FINAL = "not final"
NO_CALL_GIVEN = "no call given"


@dataclass(frozen=True)
class CallOptions:
    """`marker_optional`: the marker is the study's default, and a file that names none will do."""

    marker: str | None = None
    id_column: str | None = None
    value_column: str | None = None
    marker_column: str | None = None
    sheet: str | None = None
    marker_optional: bool = False
    missing: frozenset[str] = MISSING
    measured: bool = False


class Call(NamedTuple):
    """`spellings` are the ways to say the call, most exact first; none for a failed test."""

    place: Fault
    sample_id: str
    spellings: tuple[str, ...]
    zygosity: Zygosity | None = None  # where the format itself states it
    action: Action = "result"
    reason: str | None = None  # for a correction or retraction
    skip: str | None = None  # why it does not count


def marker_error(marker: str | None, seen: list[str]) -> InvalidInput:
    cause = f"The file has no marker {marker!r}" if marker else "The file has several markers"
    choices = f" It has {listing([repr(name) for name in seen], 20)}." if seen else ""
    return InvalidInput.at("marker", f"{cause}. Choose one with `marker`.{choices}")
