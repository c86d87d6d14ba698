"""A study of people, from what is stored to what `core.people` takes."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from core import outcomes
from core.cohort.columns import Columns, model_columns
from core.cohort.people import People, assemble
from core.cohort.roster import Extra
from core.design import Adjustment, Estimator
from core.diagnostics.flow import availability_notices
from core.inference.analysis import Analysis
from core.inference.question import Question
from core.notices import Notice
from core.sampling.record import Record, Wave
from core.sampling.sample import Sample
from core.tables import Bools, Floats, Ints
from core.variables.levels import Levels
from core.variables.measure import Measure
from core.variables.protocol import TestedVariable
from service.storage import ledger, measures, people, sample_events, samples, versions, waves
from service.storage.tables import FAILED
from service.storage.versions import Frame, Version
from service.studies import patterns, roster_versions, timeline
from service.studies.analysts.common import Snapshot
from service.studies.outcome import Outcome, combined, weight_notices
from service.studies.person_order import PersonOrder
from service.studies.schemas import EstimateQuery
from service.studies.spec import require_suited
from service.studies.study import Study
from service.studies.suspects import suspect_notices


class Method(NamedTuple):
    adjustment: Adjustment
    estimator: Estimator

    @classmethod
    def of(cls, study: Study, query: EstimateQuery | None = None) -> "Method":
        query, spec = query or EstimateQuery(), study.spec
        return cls(query.adjustment or spec.adjustment, query.estimator or spec.estimator)

    def __str__(self) -> str:
        return " ".join(self)


@dataclass(frozen=True)
class Records:
    """Still packed, so that reading them keeps a transaction short."""

    now: Snapshot
    lookup: PersonOrder
    packed: list[bytes]
    entries: list[ledger.Entry]
    rows: list[waves.WaveRow]
    events: list[sample_events.SampleEvent]
    unavailable: list[str]
    picks: list[tuple[int, str]]
    chances: dict[int, tuple[bool, bytes]]
    versions: list[Version]
    frames: dict[int, Frame]

    @classmethod
    def read(cls, now: Snapshot) -> Self:
        tx, key = now.tx, now.study.row.key
        return cls(
            now,
            PersonOrder.read(tx, now.study),
            people.read_columns(tx, key),
            [entry for entry in ledger.entries(tx, key) if entry.cell >= 0],
            waves.listed(tx, key),
            sample_events.every(tx, key),
            samples.unavailable_ids(tx, key),
            waves.every_pick(tx, key),
            people.read_chances(tx, key),
            versions.listed(tx, key),
            versions.frames(tx, key),
        )

    @cached_property
    def columns(self) -> Columns:
        described = self.now.study.row.people or {}
        return model_columns(list(people.unpack(described, self.packed)), self.lookup.cell)

    @cached_property
    def extras(self) -> dict[Extra, Floats]:
        return people.unpack_extras(self.now.study.row.people or {}, self.packed)

    @cached_property
    def people(self) -> People:
        cell, extras = self.lookup.cell, self.extras
        about, cohort = self.now.study.outcome or Outcome(), self.now.study.design.cohort
        outcome = outcomes.KINDS[about.type].read(cell, extras, about.horizon)
        entry = self._record(None).entry() if self.frames else None
        weight, censoring = combined(extras, len(cell)), extras.get("censoring")
        return assemble(cell, self.columns, outcome, cohort, weight, censoring, entry)

    def doubts(self, through: int | None = None) -> list[Notice]:
        entries = [each for each in self.entries if through is None or each.batch <= through]
        values = measures.after({}, entries) if self.now.study.spec.measure else {}
        return [*self._roster_doubts, *suspect_notices(self.now.study.spec.measure, values)]

    @cached_property
    def _roster_doubts(self) -> list[Notice]:
        if (outcome := self.now.study.outcome) is None:
            return []
        cell, strata = self.lookup.cell, self.now.study.names.strata
        return [
            *weight_notices(cell, self.extras, outcome.horizon),
            *outcome.doubts_from_weights(self.columns, cell, strata, self.extras),
        ]

    def results(self, through: int | None = None) -> list[ledger.Entry]:
        """Each sample's result that counts, now or just after a batch."""
        latest = {e.sample_id: e for e in self.entries if through is None or e.batch <= through}
        return [e for e in latest.values() if e.kind != "retraction" and e.level != FAILED]

    def analysis(self, method: Method, through: int | None = None) -> Analysis:
        study, results = self.now.study, self.results(through)
        ids, measure = [str(each.sample_id) for each in results], study.spec.measure
        measure = measure and measure.suited_to(each.measure for each in results)
        if study.panel:
            z = patterns.matrix(study.panel, [each.reading for each in results])
        else:
            values = [measure.modelled(str(e.measure)) if measure else e.level for e in results]
            z = np.array(values, dtype=np.float64)
        drawn = np.array([not each.undrawn for each in results], dtype=np.bool_)
        sample = Sample.of(self.people, self._record(through), self.lookup.places(ids), z, drawn)
        variable: TestedVariable = study.panel or Levels(study.names.levels)
        if measure:
            variable = Measure(measure.spline, measure.modelled_contrast)
        return Analysis(self.question(method, variable), sample)

    def question(self, method: Method, variable: TestedVariable) -> Question:
        require_suited(method.adjustment, self.now.study.outcome)
        design = replace(self.now.study.design, **method._asdict())
        return Question(self.people, variable, design)

    def as_then(self, doubts: list[Notice], analysis: Analysis) -> list[Notice]:
        """With the doubts about unavailable samples that stood at the time of the analysis."""
        state, sizes = analysis.sample.state, self.people.by_cell().sum(axis=0)
        lost = (state.unavailable & ~state.answered).astype(np.float64)
        then = self.people.by_cell(lost).sum(axis=0)
        today = list(availability_notices(self.now.totals.unavailable.sum(axis=0), sizes))
        return [*(each for each in doubts if each not in today), *availability_notices(then, sizes)]

    def _record(self, through: int | None) -> Record:
        """Now, or just after a batch."""
        last, places = math.inf if through is None else through, self.lookup.places
        rows, picks = [row for row in self.rows if row.after_batch < last], defaultdict(list)
        for wave, sample_id in self.picks:
            picks[wave].append(sample_id)
        ordered = [self._wave(row.number, places(picks[row.number])) for row in rows]
        events = timeline.merged(
            timeline.unavailable_at_first(self.events, self.unavailable),
            (each for each in self.events if each.after_batch < last),
            (each for each in self.entries if each.batch <= last),
            rows,
            places,
        )
        return Record(len(self.lookup.cell), ordered, events)

    def _wave(self, number: int, drawn: Ints) -> Wave:
        by_cell, data = self.chances[number]
        then = self._superseded.get(roster_versions.at_wave(self.versions, number))
        cell, places, present = then or (self.lookup.cell, slice(None), None)

        def probability() -> Floats:
            stored = people.unpacked(data)
            found = stored[cell] if by_cell else stored[places]
            return found if present is None else found * present

        return Wave(np.sort(drawn[drawn >= 0]), probability, cell if by_cell else None, present)

    @cached_property
    def _superseded(self) -> dict[int, tuple[Ints, Ints, Bools]]:
        """By version: the cell and the place that today's people had in it, and who was in it."""
        found = {}
        for number, frame in self.frames.items():
            then = PersonOrder(self.lookup.seed, *frame.unpacked())
            places = self.lookup.places_in(then)
            found[number] = then.cell[places], places, places >= 0
        return found
