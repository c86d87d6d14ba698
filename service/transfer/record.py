"""The record of an exported roster's sample: checked if the export has it, or else worked out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from sqlalchemy import Connection

from core.sampling.elsewhere import Elsewhere
from core.sampling.record import Record, Status, Wave
from core.tables import Ints, gather
from migrations import old_exports
from service.spool import Spool, Spooled
from service.storage import blocks, people, sample_events
from service.storage.sample_events import SampleEvent
from service.studies import elsewhere, timeline
from service.studies.study import Study
from service.transfer.contents import Contents
from service.transfer.document import StudyExport
from service.transfer.history import History
from service.transfer.people import ImportedPeople
from service.transfer.values import require


@dataclass(frozen=True)
class SampleRecord:
    """Each wave has its probabilities `by_cell`, or else packed `by_person`."""

    events: list[SampleEvent] = field(default_factory=list)
    by_cell: dict[int, list[float]] = field(default_factory=dict)
    by_person: dict[int, list[Spooled]] = field(default_factory=dict)
    first_wave: blocks.Packed = field(default_factory=dict)

    def store(self, tx: Connection, study: int) -> None:
        blocks.replace(tx, study, elsewhere.OWNER, self.first_wave)
        sample_events.append(tx, study, self.events)
        for number, spooled in self.by_person.items():
            parts = (np.asarray(each).tobytes() for each in spooled)
            blocks.write(tx, study, blocks.of_wave(number), "probability", parts)


def read(
    document: StudyExport,
    study: Study,
    contents: Contents,
    everyone: ImportedPeople,
    history: History,
) -> SampleRecord:
    if not contents.roster:
        bare = all(w.chances is None and w.group_chances is None for w in document.waves)
        require(bare, "waves", "they have chances, and the study has no roster")
        require(not document.sample_events, "sample_events", "the study has no roster")
        return SampleRecord()
    events, sizes = (
        [SampleEvent(**dict(e)) for e in document.sample_events],
        study.design.cohort.sizes,
    )
    if events or document.format_version > 1:
        _check(events, contents)
    shares: list[list[float]] = [[] for _ in document.waves]
    if document.format_version == 1:
        given = sizes.astype(np.int64).ravel().tolist(), partial(people.ranks, document.seed)
        told, worked_out = old_exports.sample_record(document, contents, *given)
        events = [SampleEvent(*each) for each in told]
        # Only a study analysed from counts is exported without chances.
        if not (document.columns or document.extras or study.spec.needs_people):
            shares = worked_out
    spool, found = Spool(), SampleRecord(events, first_wave=_first_wave(document, everyone))
    for index, wave in enumerate(document.waves):
        frame = history.superseded(wave.number)
        if wave.chances is None:
            own = np.asarray(shares[index] if wave.group_chances is None else wave.group_chances)
            fits = len(own) > frame.cells.max(initial=0) if frame else len(own) == sizes.size
            found.by_cell[wave.number] = own.tolist()
        elif fits := len(own := np.asarray(wave.chances)) == (
            len(frame.cells) if frame else sizes.sum()
        ):
            own = gather(own, frame.rows if frame else everyone.listed_rows, 0)
            parts = (np.frombuffer(each, np.uint8) for each in blocks.pack("probability", own))
            found.by_person[wave.number] = list(map(spool.keep, parts))
        require(fits, f"waves[{index}]", "its chances do not match the roster")
    return found


def _first_wave(document: StudyExport, everyone: ImportedPeople) -> blocks.Packed:
    if (given := document.drawn_elsewhere) is None:
        return {}
    first = Elsewhere(np.asarray(given.drawn) == 1, np.asarray(given.chances))
    fits = len(first.drawn) == len(first.probability) == (everyone.cell >= 0).sum()
    sound = fits and first.probability[first.drawn].all()
    require(sound, "drawn_elsewhere", "its chances do not match the roster")
    return elsewhere.packed(first, everyone.listed_rows)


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
    # The ledger does not say which results came with the roster.
    agrees = state.status == np.minimum([run.state for run in runs], Status.UNDRAWN)
    require(agrees.all(), "sample_events", "they do not lead to the roster's states")
