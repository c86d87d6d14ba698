"""A study's sample, from what is stored to what `core` takes."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from core import outcomes
from core.cohort.columns import model_columns
from core.cohort.people import People, assemble
from core.cohort.roster import Roster
from core.design import Hazards
from core.notices import Notice
from core.sampling.elsewhere import Elsewhere
from core.sampling.record import Record, Wave
from core.sampling.sample import Sample
from core.tables import Cohort, Floats, Ints, inverse
from core.variables.protocol import TestedVariable
from service.storage import blocks, ledger, sample_events, samples, versions, waves
from service.storage.people import Index
from service.storage.tables import FAILED
from service.studies import elsewhere, roster_versions, timeline
from service.studies.analysts.common import Snapshot
from service.studies.outcome import Outcome, weight_notices
from service.studies.roster import StoredRoster


class Modelled(NamedTuple):
    """A roster as the models take it, with the doubts that its weights raise."""

    people: People
    doubts: list[Notice]

    @classmethod
    def of(
        cls,
        roster: Roster,
        about: Outcome | None,
        hazards: Hazards,
        cohort: Cohort,
        entry: Ints | None = None,
        first: Elsewhere | None = None,
    ) -> Self:
        cell, extras, kind = roster.cell.astype(np.int64), roster.extras, about or Outcome()
        columns, doubts = model_columns(roster.covariates, cell), list[Notice]()
        if about:
            doubts += weight_notices(roster, about.horizon)
            doubts += about.doubts_from_weights(roster, columns)
        outcome = outcomes.KINDS[kind.type].read(cell, extras, kind.horizon, hazards)
        weights = roster.weight, extras.get("censoring")
        del roster  # its covariates are as large as the columns
        return cls(
            assemble(
                cell,
                columns,
                outcome,
                cohort,
                *weights,
                entry,
                extras.get("cluster"),
                first.predictors() if first else (),
            ),
            doubts,
        )


@dataclass(frozen=True)
class Records:
    """Still packed, so that reading them keeps a transaction short."""

    now: Snapshot
    index: Index
    roster: StoredRoster
    touched: dict[str, samples.SampleRow]
    entries: list[ledger.Entry]
    rows: list[waves.WaveRow]
    events: list[sample_events.SampleEvent]
    picks: list[tuple[int, str]]
    by_cell: dict[int, list[float] | None]
    by_person: dict[int, blocks.Packed]
    versions: list[versions.Version]
    superseded: dict[int, list[bytes]]
    first_wave: blocks.Packed

    @classmethod
    def read(cls, now: Snapshot) -> Self:
        tx, key = now.tx, now.study.row.key
        by_cell = waves.probabilities(tx, key)
        return cls(
            now,
            Index.read(tx, key),
            StoredRoster.read(tx, key, now.study.roster),
            {each.sample_id: each for each in samples.touched(tx, key)},
            [entry for entry in ledger.entries(tx, key) if entry.cell >= 0],
            waves.listed(tx, key),
            sample_events.every(tx, key),
            waves.every_pick(tx, key),
            by_cell,
            {n: blocks.read(tx, key, blocks.of_wave(n)) for n in by_cell if by_cell[n] is None},
            versions.listed(tx, key),
            versions.superseded(tx, key),
            blocks.read(tx, key, elsewhere.OWNER),
        )

    @cached_property
    def members(self) -> Ints:
        """The cohort's people, in the order of the sample's arrays."""
        return self.index.listed(self.roster.cell(len(self.index)))

    @cached_property
    def places(self) -> Ints:
        """Each person's place among the `members`, or −1."""
        return inverse(self.members, len(self.index))

    @cached_property
    def drawn_elsewhere(self) -> Elsewhere | None:
        if not self.first_wave:
            return None
        return elsewhere.unpacked(self.first_wave, len(self.index)).of(self.members)

    @cached_property
    def cohort(self) -> Modelled:
        study, size = self.now.study, len(self.index)
        entry = self._own_record(None).entry() if self.superseded else None
        return Modelled.of(
            self.roster.unpacked(size, self.members),
            study.outcome,
            study.spec.hazards,
            study.design.cohort,
            entry,
            self.drawn_elsewhere,
        )

    def until(self, batch: int | None) -> list[ledger.Entry]:
        """The cohort's ledger, now or just after a batch."""
        return [each for each in self.entries if batch is None or each.batch <= batch]

    def sample(self, batch: int | None = None) -> tuple[TestedVariable, Sample]:
        """Now, or just after a batch."""
        results = standing(self.until(batch))
        variable, z = self.now.study.assay.modelled([each.reading for each in results])
        who = self.places_of([str(each.sample_id) for each in results])
        drawn = np.array([not each.undrawn for each in results], dtype=np.bool_)
        drawn |= self.drawn_elsewhere.drawn[who] if self.drawn_elsewhere else False
        return variable, Sample.of(self.cohort.people, self.record(batch), who, z, drawn)

    def places_of(self, ids: Sequence[str]) -> Ints:
        return self.places[np.array([self.touched[each].person for each in ids], dtype=np.int64)]

    def record(self, batch: int | None) -> Record:
        own, first = self._own_record(batch), self.drawn_elsewhere
        return own.preceded_by(first) if first else own

    def _own_record(self, batch: int | None) -> Record:
        last = math.inf if batch is None else batch
        rows, picks = [row for row in self.rows if row.after_batch < last], defaultdict(list)
        for wave, sample_id in self.picks:
            picks[wave].append(sample_id)
        ordered = [self._wave(row.number, self.places_of(picks[row.number])) for row in rows]
        unavailable = (each.sample_id for each in self.touched.values() if each.unavailable)
        events = timeline.merged(
            timeline.unavailable_at_first(self.events, unavailable),
            (each for each in self.events if each.after_batch < last),
            self.until(batch),
            rows,
            self.places_of,
        )
        return Record(len(self.members), ordered, events)

    def _wave(self, number: int, drawn: Ints) -> Wave:
        version = roster_versions.at_wave(self.versions, number)
        cell, by_cell = (
            self._cells[version if version in self._cells else None],
            self.by_cell[number],
        )
        present = cell >= 0 if version in self._cells else None

        def probability() -> Floats:
            if by_cell is not None:
                return np.where(cell >= 0, np.array(by_cell)[cell], 0.0)
            parts = self.by_person[number].get("probability", [])
            return blocks.unpack("probability", parts, len(self.index))[self.members]

        drawn = np.sort(drawn[drawn >= 0])
        return Wave(drawn, probability, None if by_cell is None else cell, present)

    @cached_property
    def _cells(self) -> dict[int | None, Ints]:
        """The cohort's, in each superseded version and today."""
        packed: dict[int | None, list[bytes]] = {None: self.roster.arrays["cell"]}
        packed.update(self.superseded.items())
        size = len(self.index)
        return {n: blocks.unpack("cell", parts, size)[self.members] for n, parts in packed.items()}


def standing(entries: list[ledger.Entry]) -> list[ledger.Entry]:
    """Each sample's result that counts."""
    latest = {each.sample_id: each for each in entries}
    return [e for e in latest.values() if e.kind != "retraction" and e.level != FAILED]
