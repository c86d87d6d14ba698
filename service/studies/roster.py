"""A roster as it is stored, the study's own or a further analysis's: a description, and arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from core.cells import OUTSIDE
from core.cohort.columns import Covariate, Kind, Role
from core.cohort.roster import Extra, Roster
from core.tables import Floats, Ints, gather
from service.analysis.inputs import GuessedStratum
from service.fields import Counts, is_none
from service.storage import blocks
from service.storage.people import Index
from service.studies.elsewhere import DrawnElsewhere
from service.studies.outcome import Outcome

NO_COHORT = {"counts": None, "probabilities": None, "strata": None}


class ColumnInfo(BaseModel):
    name: str
    role: Role
    kind: Kind
    categories: list[str]


class RosterInfo(BaseModel):
    """`repeated` of the rows `left_out` only repeat one that was kept; None is unknown.

    The study's own has each cell's mean weight, so that its shares are known without its arrays,
    and the `revision` of the study that stored it.
    """

    size: int = 0
    strata: list[str] = []
    columns: list[ColumnInfo] = []
    extras: list[Extra] = []
    outcome: Outcome | None = None
    left_out: int | None = None
    repeated: int | None = None
    drawn_elsewhere: DrawnElsewhere | None = Field(None, exclude_if=is_none)
    weights: list[float] | None = None
    revision: int = 0

    def having(self, role: Role) -> list[ColumnInfo]:
        return [each for each in self.columns if each.role == role]

    @property
    def is_survival(self) -> bool:
        return self.outcome is not None and self.outcome.type == "survival"

    @property
    def censored(self) -> int:
        return self.outcome.censored if self.outcome else 0

    def stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


@dataclass(frozen=True)
class StoredRoster:
    """Its arrays are over the study's index. They stay packed until they are needed."""

    info: RosterInfo
    arrays: blocks.Packed

    @classmethod
    def of(cls, roster: Roster, rows: Ints, **facts: Any) -> Self:
        """`rows` has each person's row in the roster, or −1. `facts` are more of its `info`."""
        named = {f"column {at}": each.values for at, each in enumerate(roster.covariates)}
        named |= {str(name): values for name, values in roster.extras.items()}
        arrays = {name: blocks.pack(name, gather(v, rows, np.nan)) for name, v in named.items()}
        arrays["cell"] = blocks.pack("cell", gather(roster.cell, rows, OUTSIDE))
        info = RosterInfo(
            size=int(roster.listed.sum()),
            strata=list(roster.strata),
            columns=[ColumnInfo.model_validate(c, from_attributes=True) for c in roster.covariates],
            extras=sorted(roster.extras),
            **facts,
        )
        return cls(info, arrays)

    @classmethod
    def read(cls, tx: Connection, study: int, info: RosterInfo, owner: str = blocks.ROSTER) -> Self:
        return cls(info, blocks.read(tx, study, owner))

    def cell(self, size: int | None = None) -> Ints:
        return blocks.unpack("cell", self.arrays.get("cell", []), size)

    def covariates(self, size: int, who: Ints | slice) -> Iterator[Covariate]:
        for at, each in enumerate(self.info.columns):
            yield Covariate(**dict(each), values=self.values(f"column {at}", size)[who])

    def extras(self, size: int, who: Ints | slice) -> dict[Extra, Floats]:
        return {name: self.values(name, size)[who] for name in self.info.extras}

    def unpacked(self, size: int, who: Ints | slice = slice(None)) -> Roster:
        """For some of the `size` people in the index."""
        covariates, extras = list(self.covariates(size, who)), self.extras(size, who)
        return Roster(self.cell(size)[who], self.info.strata, covariates, extras)

    def values(self, name: str, size: int) -> Floats:
        return blocks.unpack(name, self.arrays[name], size)


def mean_weights(index: Index, stored: StoredRoster) -> list[float] | None:
    """By cell. They are summed in an order that an export and its import share."""
    if not (weights := [each for each in stored.info.extras if each in ("weight", "censoring")]):
        return None
    cell = stored.cell(len(index))
    who = index.listed(cell)
    extras: dict[Extra, Floats] = {name: stored.values(name, len(index))[who] for name in weights}
    roster = Roster(cell[who], stored.info.strata, extras=extras)
    return list(np.ravel(roster.cohort().weights).tolist())


def tidied(tx: Connection, study: int, owner: str, info: RosterInfo) -> RosterInfo:
    """Once people are erased: without a stratum or a category that only they had, and with
    weights whose mean is 1 again."""

    def write(name: str, values: Floats | Ints) -> None:
        blocks.write(tx, study, owner, name, blocks.pack(name, values))

    roster = Roster(blocks.array(tx, study, owner, "cell"), info.strata).without_unused()
    if roster.strata != info.strata:
        write("cell", roster.cell)
    columns = list(info.columns)
    for at, each in ((at, each) for at, each in enumerate(columns) if each.categories):
        values = blocks.array(tx, study, owner, f"column {at}")
        found = Covariate(**dict(each), values=values).without_unused()
        if found.categories != each.categories:
            write(f"column {at}", found.values)
            columns[at] = each.model_copy(update={"categories": found.categories})
    if "weight" in info.extras and roster.listed.any():
        weight = blocks.array(tx, study, owner, "weight")
        write("weight", weight / np.nanmean(weight))
    facts = {"size": int(roster.listed.sum()), "strata": roster.strata, "columns": columns}
    return info.model_copy(update=facts)


def cohort_fields(sizes: Floats, strata: list[str]) -> dict[str, Any]:
    """Of a spec, for a roster's counts."""
    if not strata:
        return NO_COHORT | {"counts": Counts.of(sizes[0])}
    named = zip(strata, sizes, strict=True)
    return NO_COHORT | {"strata": [GuessedStratum(name=x, counts=Counts.of(n)) for x, n in named]}
