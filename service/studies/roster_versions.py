"""A study's roster versions, as they are listed."""

from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from service.context import Context
from service.storage import audit, versions
from service.storage.versions import Version
from service.studies.study import Study, load

_CORRECTED = "treatment", "outcome"


class PeopleChanged(BaseModel):
    removed: int = 0
    changed: int = Field(0, description="People of both rosters, with a value that differs.")
    columns: dict[str, int] = Field(
        {},
        description="How many differ in the outcome, the treatment, the stratum and each column.",
    )


class Changes(PeopleChanged):
    added: int = 0
    withdrawn: int = Field(0, description="People erased. They are not among the `removed`.")
    withdrawn_outside: int = Field(0, description="Those of them who were not in the cohort.")
    columns_added: list[str] = []
    columns_removed: list[str] = []
    among_tested: PeopleChanged = PeopleChanged()


class RosterVersion(BaseModel):
    number: int
    at: datetime
    actor: str
    reason: str | None = Field(description="Null for the first.")
    after_wave: int = Field(description="The last wave ordered before it, or 0.")
    after_batch: int = Field(description="The last batch of results before it, or 0.")
    changes: Changes | None


class RosterVersions(BaseModel):
    items: list[RosterVersion] = Field(description="Oldest first. Empty without a roster.")


def listed(context: Context, study_id: str) -> RosterVersions:
    with context.database.read() as tx:
        found = read(tx, load(tx, study_id))
    return RosterVersions.model_validate({"items": found}, from_attributes=True)


def read(tx: Connection, study: Study) -> list[Version]:
    if (stored := versions.listed(tx, study.row.key)) or not study.row.has_roster:
        return stored
    uploads = [e for e in audit.events(tx, study.row.id) if e["action"] == "put_cohort"]
    at, actor = (uploads[-1]["at"], uploads[-1]["actor"]) if uploads else (study.row.created_at, "")
    return [Version(1, at, actor)]


def at_wave(found: list[Version], wave: int) -> int:
    """The number of the version that a wave drew from."""
    return max((each.number for each in found if each.after_wave < wave), default=1)


def at_batch(found: list[Version], batch: int) -> int:
    return max((each.number for each in found if each.after_batch < batch), default=1)


def corrected_since(found: list[Version], at: datetime) -> dict[str, list[int]]:
    """For the treatment and the outcome: in how many people each later amendment changed it."""
    later = [(each.changes or {}).get("columns", {}) for each in found if each.at > at]
    counts = {name: [each[name] for each in later if name in each] for name in _CORRECTED}
    return {name: each for name, each in counts.items() if each}
