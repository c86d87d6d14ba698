"""The record of an exported roster's sample: checked if the export has it, or else worked out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from core.sampling.record import Record, Wave
from core.tables import Ints
from migrations import reconstruction
from service.spool import Spool, Spooled
from service.storage import people, sample_events, samples
from service.storage.sample_events import SampleEvent
from service.storage.samples import State
from service.studies import timeline
from service.studies.person_order import OrderedColumns
from service.studies.study import Study
from service.transfer.contents import Contents
from service.transfer.document import StudyExport
from service.transfer.history import History
from service.transfer.values import require


@dataclass(frozen=True)
class SampleRecord:
    """For each wave, `chances` has whether they are by cell, and the packed probabilities."""

    events: list[SampleEvent]
    chances: list[tuple[bool, Spooled]]

    def store(self, tx: Connection, study: int) -> None:
        sample_events.append(tx, study, self.events)
        for number, (by_cell, data) in enumerate(self.chances, 1):
            people.add_chances(tx, study, number, by_cell, np.asarray(data).tobytes())


def read(
    document: StudyExport,
    study: Study,
    contents: Contents,
    arranged: OrderedColumns | None,
    history: History,
) -> SampleRecord:
    if not contents.roster:
        plain = all(w.chances is None and w.group_chances is None for w in document.waves)
        require(plain, "waves", "they have chances, and the study has no roster")
        require(not document.sample_events, "sample_events", "the study has no roster")
        return SampleRecord([], [])
    events = [SampleEvent(**dict(each)) for each in document.sample_events]
    if events or document.format_version > 1:
        _check(events, contents)
    shares: list[list[float]] = [[] for _ in document.waves]
    if document.format_version == 1:
        stored = _as_released(document, study, contents)
        events = events or [SampleEvent(*each) for each in reconstruction.sample_events(stored)]
        # A study analysed from counts is exported without chances, as its record tells them.
        shares = shares if arranged else list(reconstruction.shares_drawn(stored, events))
    spool, chances = Spool(), []
    for index, (wave, worked_out) in enumerate(zip(document.waves, shares, strict=True)):
        by_cell = wave.chances is None
        given = wave.group_chances if by_cell else wave.chances
        found = np.asarray(worked_out if given is None else given)
        if frame := history.superseded(wave.number):
            cells = frame.unpacked()[0]
            fits = len(found) > cells.max(initial=0) if by_cell else len(found) == len(cells)
        elif by_cell:
            fits = len(found) == study.design.cohort.sizes.size
        else:
            fits = arranged is not None and len(found) == len(arranged.order)
            found = found[arranged.order] if arranged and fits else found
        require(fits, f"waves[{index}]", "its chances do not match the roster")
        chances.append((by_cell, spool.keep(np.frombuffer(people.packed(found), np.uint8))))
    return SampleRecord(events, chances)


def _as_released(document: StudyExport, study: Study, contents: Contents) -> reconstruction.Study:
    reported = {entry.sample_id for entry in contents.entries}
    reported.update(i for event in document.sample_events for i in event.sample_ids)
    touched = {
        sample_id: run
        for run, ids in contents.roster
        for sample_id in ids
        if run.state != State.FREE or run.wave or sample_id in reported
    }
    ranks = samples.ranks(document.seed, touched).tolist()
    return reconstruction.Study(
        study.design.cohort.sizes.astype(np.int64).ravel().tolist(),
        {
            i: reconstruction.Sample(rank, run.cell, run.state == State.FREE, run.unavailable)
            for rank, (i, run) in zip(ranks, touched.items(), strict=True)
        },
        [reconstruction.Wave(r.created_at, r.after_batch, ids) for r, _, ids in contents.waves],
        [reconstruction.Entry(e.batch, e.at, str(e.sample_id), e.kind) for e in contents.entries],
        [(each.at, each.action, each.detail) for each in document.audit],
    )


def _check(events: list[SampleEvent], contents: Contents) -> None:
    """Replayed, they must leave every sample as the roster has it."""
    runs = [run for run, ids in contents.roster for _ in ids]
    index = {i: n for n, i in enumerate(i for _, ids in contents.roster for i in ids)}
    rows = [row for row, _, _ in contents.waves]
    results = (entry for entry in contents.entries if entry.sample_id)
    before = 0, 0
    for number, event in enumerate(events):
        at, wave, ids = f"sample_events[{number}]", event.after_wave, event.sample_ids
        fits = contents.has_moment(wave, event.after_batch)
        require(fits and before <= (wave, event.after_batch), at, "it is out of order")
        known = len(set(ids)) == len(ids) and all(each in index for each in ids)
        require(known, at, "a sample is repeated, or is not in the roster")
        before = wave, event.after_batch

    def places(ids: Sequence[str]) -> Ints:
        return np.array([index[each] for each in ids], dtype=np.int64)

    now = (i for run, ids in contents.roster if run.unavailable for i in ids)
    at_first = timeline.unavailable_at_first(events, now)
    record = Record(
        len(runs),
        [Wave(places(ids), lambda: np.zeros(0)) for _, _, ids in contents.waves],
        timeline.merged(at_first, events, results, rows, places),
    )
    for state, drawing in record.replay():
        agrees = state.free[drawing.drawn].all() if drawing else True
        require(agrees, "sample_events", "by them, a wave drew a sample that was not free")
    states = np.array([run.state for run in runs])
    agrees = (state.free == (states == State.FREE)) & (state.at_lab == (states == State.ORDERED))
    require(agrees.all(), "sample_events", "they do not lead to the roster's states")
