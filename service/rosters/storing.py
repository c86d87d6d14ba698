"""Putting a roster in place of a study's last. People keep their index, and samples their past."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from core.cells import outside
from core.sampling.record import Status
from core.tables import Bools, Ints
from service.context import Context
from service.errors import Conflict
from service.rosters.first_wave import FirstWave
from service.rosters.intake import Intake
from service.storage import analyses, blocks, findings, people, samples, studies, versions
from service.storage.people import Index
from service.storage.recounting import recounting
from service.storage.samples import SampleRow
from service.studies import elsewhere, engine
from service.studies.roster import RosterInfo, StoredRoster, mean_weights
from service.studies.spec import StudySpec
from service.studies.study import Study

CHANGED = "The roster changed meanwhile. Nothing was stored; send this one again."


@dataclass(frozen=True)
class NewRoster:
    """`rows` has each person's row in it. The `named` have an id stored, the `alike` as it has it.

    It `builds_on` that revision of the study's roster, or on nothing if its index is a new one.
    """

    index: Index
    rows: Ints
    ids: NDArray[Any]
    named: Bools
    alike: Bools
    ranks: list[bytes]
    stored: StoredRoster
    builds_on: int | None
    first_wave: blocks.Packed = field(default_factory=dict)

    @classmethod
    def of(cls, context: Context, study: Study, intake: Intake, is_amendment: bool) -> Self:
        key, ids = study.row.key, intake.parsed.ids
        ranks = people.ranks(study.row.seed, ids)
        with context.database.read() as tx:
            shared = people.repeated(ranks)
            if kept := is_amendment or bool(analyses.listed(tx, key)):
                index, rows = Index.read(tx, key, shared).joined(ids, ranks)
                named, alike = people.spelled(tx, key, ids, rows)
            else:
                index, rows = Index.empty(shared).joined(ids, ranks)
                named = alike = np.zeros(len(rows), dtype=np.bool_)
        del ranks
        stored = intake.stored(rows)
        info = stored.info.model_copy(update={"weights": mean_weights(index, stored)})
        packed, builds_on = (
            blocks.pack("rank", index.ranks),
            study.roster.revision if kept else None,
        )
        return cls(index, rows, ids, named, alike, packed, replace(stored, info=info), builds_on)

    def after(self, first: FirstWave) -> Self:
        """Whoever it no longer lists leaves that wave too, so that an export can hold it whole."""
        if first.design is None:
            return self
        info = self.stored.info.model_copy(update={"drawn_elsewhere": first.design})
        arrays = elsewhere.packed(first.sample, self.rows)
        return replace(self, stored=replace(self.stored, info=info), first_wave=arrays)

    def require_current(self, tx: Connection, study: Study) -> None:
        if self.builds_on is None:
            if analyses.listed(tx, study.row.key):
                raise Conflict(CHANGED)
        elif self.builds_on != study.roster.revision:
            raise Conflict(CHANGED)

    def store_first(self, tx: Connection, study: Study, spec: StudySpec, lost: Ints) -> Study:
        """Before any testing. The samples at the rows `lost` are unavailable from the start."""
        self.require_current(tx, study)
        remove_roster(tx, study.row.key, self.builds_on is None)
        if self.builds_on is None:
            studies.change(tx, study.row.key, people_in_order=len(self.index))
        study, who = self.store(tx, study, spec), np.flatnonzero(np.isin(self.rows, lost))
        facts = self.stored.cell()[who].tolist(), self.ids[self.rows[who]], who.tolist()
        rows = (
            SampleRow(*each, Status.UNAVAILABLE, None, True) for each in zip(*facts, strict=True)
        )
        samples.load(tx, study.row.key, rows)
        return study

    def store(self, tx: Connection, study: Study, spec: StudySpec) -> Study:
        key, listed, cell = study.row.key, self.rows >= 0, self.stored.cell()
        touched, keeps_id = samples.touched(tx, key), self.alike.copy()
        for each in touched:
            keeps_id[each.person] = True
            cell[each.person] = cell[each.person] if listed[each.person] else outside(each.cell)
        needs_id = listed & ~keeps_id
        keeps_id[list(self.index.tied.values())] = True
        people.forget(tx, key, self.index, np.flatnonzero(self.named & ~keeps_id))
        people.add(tx, key, self.index, np.flatnonzero(needs_id), self.ids, self.rows)
        blocks.write(tx, key, blocks.PEOPLE, "rank", self.ranks)
        with recounting(tx, key, [s.sample_id for s in touched if s.cell != cell[s.person]]):
            arrays = self.stored.arrays | {"cell": blocks.pack("cell", cell)}
            blocks.replace(tx, key, blocks.ROSTER, arrays)
        blocks.replace(tx, key, elsewhere.OWNER, self.first_wave)
        left = [s.sample_id for s in touched if s.state == Status.ORDERED and not listed[s.person]]
        samples.apply(tx, key, samples.touched(tx, key, left), "cancelled")
        return describe_anew(tx, study, spec, self.stored.info, cell)


def describe_anew(
    tx: Connection, study: Study, spec: StudySpec, info: RosterInfo, cell: Ints
) -> Study:
    """The study, now that its roster's arrays have changed."""
    findings.clear(tx, study.row.key)
    row = studies.change(
        tx,
        study.row.key,
        spec=spec.stored(),
        has_roster=True,
        roster=info.model_copy(update={"revision": study.row.revision}).stored(),
        drawn_by_groups=engine.drawn_by_groups(tx, study.row.key, cell),
    )
    return Study(row)


def remove_roster(tx: Connection, study: int, with_ids: bool = True) -> None:
    """Before any testing. The index stays for as long as a further analysis needs it."""
    samples.clear(tx, study)
    versions.clear(tx, study)
    blocks.replace(tx, study, blocks.ROSTER, {})
    blocks.replace(tx, study, elsewhere.OWNER, {})
    if not analyses.listed(tx, study) and with_ids:
        people.clear(tx, study)
        blocks.replace(tx, study, blocks.PEOPLE, {})
        studies.change(tx, study, people_in_order=0)
    elif with_ids:
        index = Index.read(tx, study)
        people.forget(tx, study, index, np.flatnonzero(~np.isin(index.ranks, index.shared)))
