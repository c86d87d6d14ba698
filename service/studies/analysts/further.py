"""A further analysis: the study's record of its sample, with another roster's people."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from core.cohort.roster import Extra
from core.design import Tests
from core.diagnostics.flow import availability_notices, left_out_notices
from core.inference.analysis import Analysis
from core.notices import Notice
from core.sampling.record import Record
from core.tables import Bools, Floats, Ints
from service.errors import Conflict, InvalidInput
from service.storage import analyses, people
from service.storage.analyses import StoredAnalysis
from service.studies import further
from service.studies.analysts import people as by_person
from service.studies.analysts.common import Deferred, Described, Snapshot
from service.studies.analysts.records import Method, Records
from service.studies.outcome import combined
from service.studies.person_order import PersonOrder
from service.studies.schemas import EstimateQuery, StudyEstimate
from service.studies.study import Study
from service.studies.tally import Totals

# The study's doubts that are about its people and their samples, whatever is asked of them.
_OF_THE_SAMPLE = {"uneven_availability", "many_unavailable", "rows_left_out", "uneven_left_out"}


def estimate(now: Snapshot, name: str, query: EstimateQuery) -> Deferred[StudyEstimate]:
    method = Method.of(now.study, query)

    def prepare() -> Deferred[StudyEstimate]:
        stored, records = further.load(now.tx, now.study, name), Records.read(now)

        def work() -> StudyEstimate:
            own = FurtherRecords.of(records, stored)
            analysis = own.analysis(method)
            found = by_person.estimate_from(own.now, own, analysis, now.totals.tests)
            warnings = [each for each in found.warnings if each.code != "now_by_person"]
            return found.model_copy(update={"analysis": name, "warnings": warnings})

        return work

    question = analyses.question(name, f"estimate {method}")
    return by_person.stored(now, question, now.study.row.revision, StudyEstimate, prepare)


def describe(
    now: Snapshot, name: str, ids: Sequence[str]
) -> Deferred[tuple[Study, Ints, Described]]:
    """The analysis as a study, each person's cell in it or −1, and those that are in it."""
    stored, records = further.load(now.tx, now.study, name), Records.read(now)

    def work() -> tuple[Study, Ints, Described]:
        own = FurtherRecords.of(records, stored)
        places = own.lookup.places(ids)
        cells = np.where(places >= 0, own.lookup.cell[places], -1)
        return own.now.study, cells, by_person.described(own, places[places >= 0])

    return work


@dataclass(frozen=True)
class FurtherRecords(Records):
    """`source` is the study's own analysis, and `places` are these people's among its people."""

    source: Analysis
    places: Ints
    own_extras: dict[Extra, Floats]

    @classmethod
    def of(cls, records: Records, stored: StoredAnalysis) -> Self:
        now, seed = records.now, records.lookup.seed
        places = further.places_in(PersonOrder(seed, *stored.frame.unpacked()), records.lookup)
        kept, gone = places >= 0, int((places < 0).sum())
        if not kept.any():
            raise Conflict("Nobody in this analysis is in the study's roster any longer.")
        stored, places = stored.only(kept), places[kept]
        lookup = PersonOrder(seed, *stored.frame.unpacked())
        extras = _extras(records, stored, places)
        try:
            weight = combined(extras, len(places))
            study = further.as_study(now.study, stored.heading, lookup.cell, weight)
        except InvalidInput as error:
            raise Conflict(error.faults[0].message) from None
        theirs = lookup.places([str(each.sample_id) for each in records.entries]) >= 0
        source = records.analysis(Method.of(now.study))
        totals = _totals(now, study, source, places, lookup.cell, gone)
        own = replace(
            records,
            now=replace(now, study=study, totals=totals),
            lookup=lookup,
            packed=stored.columns,
            entries=[each for each, is_in in zip(records.entries, theirs, strict=True) if is_in],
            frames={},
        )
        return cls(**vars(own), source=source, places=places, own_extras=extras)

    @cached_property
    def extras(self) -> dict[Extra, Floats]:
        return self.own_extras

    def analysis(self, method: Method, through: int | None = None) -> Analysis:
        question = self.question(method, self.source.question.variable)
        return Analysis(replace(question, places=self.places), self.source.sample)

    def _record(self, through: int | None) -> Record:
        """No wave drew from this roster."""
        return Record(len(self.places), [], [])


def _extras(records: Records, stored: StoredAnalysis, places: Ints) -> dict[Extra, Floats]:
    """People who were sampled by the study's outcome keep the weight that undoes that."""
    extras = people.unpack_extras(stored.heading.described, stored.columns)
    if records.people.by_outcome and "weight" not in extras:
        weight = records.people.weight[places]
        extras["weight"] = weight / weight.mean()
    return extras


def _totals(
    now: Snapshot, own: Study, source: Analysis, places: Ints, cell: Ints, gone: int
) -> Totals:
    """The tests in the analysis's own cells. What is spent and left is the study's."""
    testing, sizes, size = source.sample.results, own.design.cohort.sizes, len(source.people)
    state, level, drawn = source.sample.state, np.full(size, -1), np.zeros(size, dtype=np.bool_)
    level[testing.who] = source.question.variable.column_of(testing.z)
    drawn[testing.who] = testing.drawn

    def by_cell(marked: Bools) -> Floats:
        return np.bincount(cell, marked[places], sizes.size).reshape(-1, 4).astype(np.float64)

    def by_level(marked: Bools | bool) -> Floats:
        return np.stack([by_cell(marked & (level == z)) for z in range(own.design.levels)], -1)

    failed, lost = state.answered & (level < 0), state.unavailable & ~state.answered
    tests = Tests(
        by_level(True),
        by_cell(state.at_lab),
        by_cell(failed),
        by_cell(state.free),
        by_level(~drawn),
    )
    left_out = (own.row.left_out or 0) - (own.row.repeated or 0)
    losses = [
        *left_out_notices(left_out, len(places) + (own.outcome.censored if own.outcome else 0)),
        *availability_notices(by_cell(lost).sum(axis=0), sizes.sum(axis=0)),
        *(own.outcome.doubts() if own.outcome else ()),
        *further.sampling_doubts(now.study, own.outcome),
        *([Notice("people_removed.analysis", people=gone)] if gone else ()),
    ]
    inherited = _OF_THE_SAMPLE - {each.code for each in losses}
    losses += [each for each in now.totals.losses if each.code in inherited]
    ordered = by_cell(state.held & ~lost)
    return replace(
        now.totals, tests=tests, ordered=ordered, unavailable=by_cell(lost), losses=losses
    )
