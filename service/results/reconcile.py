"""The rules for what a reported result does to the ledger. No I/O happens here."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import NamedTuple

from service.errors import Conflict, Fault, InvalidInput
from service.readers.account import DUPLICATE, STORED
from service.storage.ledger import Entry, Kind, Reading, standing
from service.storage.tables import FAILED
from service.studies.study import Study
from service.wording.voices import Sentence, Text

NEVER_COUNTED = "retracts a value that the sample does not have"


class Report(NamedTuple):
    """One result in the study's own terms. Only a retraction may lack the reading or the cell."""

    place: Fault  # where it stood in the request or file
    sample_id: str | None
    cell: int | None
    reading: Reading | None
    tests: int = 1
    correction: str | None = None
    retraction: str | None = None
    undrawn: bool = False

    def mark(self, source: str) -> str:
        """Stands for this report in the file of that digest. Marks are stored, so it is fixed."""
        level, measure = self.reading or (None, None)
        facts = source, self.sample_id, measure or level, self.correction, self.retraction
        return blake2b(json.dumps(facts).encode(), digest_size=16).hexdigest()


@dataclass
class Reconciler:
    """Takes reports in order.

    `stamp` has the ledger's last entry number, and this batch's number, time, actor and source.
    `resent` holds the reports that the same file has made before. A correction to the same
    value confirms a sample that is `suspect`.
    """

    study: Study
    stamp: Entry
    history: defaultdict[str, list[Entry]]
    unnamed: Counter[tuple[int, int]]
    resent: set[Report]
    suspect: Collection[str] = ()
    entries: list[Entry] = field(default_factory=list)
    fates: dict[Report, str] = field(default_factory=dict)
    duplicates: int = 0
    never_counted: list[str] = field(default_factory=list)
    superseded: list[str] = field(default_factory=list)
    reinstated: list[str] = field(default_factory=list)
    _conflicts: list[Fault] = field(default_factory=list)

    def take(self, reports: list[Report]) -> None:
        for report in reports:
            entries, duplicates = len(self.entries), self.duplicates
            if report.sample_id is None:
                self._take_unnamed(report)
            else:
                self._take_named(report, report.sample_id)
            fate = DUPLICATE if self.duplicates > duplicates else NEVER_COUNTED
            self.fates[report] = STORED if len(self.entries) > entries else fate
        if self._conflicts:
            raise Conflict.listing(self._conflicts)

    def _take_named(self, report: Report, sample_id: str) -> None:
        past = self.history[sample_id]
        current = standing(past)
        resent = report in self.resent
        if report.reading:
            replaces = bool(report.correction or report.retraction)
            merged = self.study.assay.merged(current and current.reading, report.reading, replaces)
            report = report._replace(reading=merged)
        if resent:
            # A file sent again must not undo what has been corrected since.
            self.duplicates += 1
            if not report.retraction and (current and current.reading) != report.reading:
                self.superseded.append(sample_id)
        elif report.retraction:
            self._retract(report, current, past)
        elif current is None:
            if past and past[-1].reading == report.reading and past[-1].batch != self.stamp.batch:
                self.reinstated.append(sample_id)
            self._add("result", report, reason=report.correction)
        else:
            self._replace(report, current, past)

    def _take_unnamed(self, report: Report) -> None:
        assert report.cell is not None
        assert report.reading is not None
        key = report.cell, report.reading.level
        if report.retraction and report.tests > self.unnamed[key]:
            message = "Fewer such results than that were reported without a sample id."
            raise InvalidInput.listing([replace(report.place, message=message)])
        self.unnamed[key] += -report.tests if report.retraction else report.tests
        self._add("retraction" if report.retraction else "result", report, reason=report.retraction)

    def _retract(self, report: Report, current: Entry | None, past: list[Entry]) -> None:
        if (
            current
            and report.reading in (None, current.reading)
            and report.cell in (None, current.cell)
        ):
            self._withdraw(report, current, report.retraction)
        elif any(e.kind == "retraction" and report.reading in (None, e.reading) for e in past):
            self.duplicates += 1
        else:
            self.never_counted.append(str(report.sample_id))

    def _replace(self, report: Report, current: Entry, past: list[Entry]) -> None:
        assert report.reading is not None
        same_group = report.cell == current.cell
        confirms = report.correction and report.sample_id in self.suspect
        confirms = confirms and current.previous_measure != current.measure
        if same_group and report.reading == current.reading and not confirms:
            self.duplicates += 1
        elif report.correction and same_group:
            self._add("correction", report, current.reading, report.correction)
        elif report.correction:
            self._withdraw(report, current, report.correction)
            self._add("result", report, reason=report.correction)
        elif not same_group:
            self._conflict(report, Sentence("was reported with another {@y_t} or stratum"))
        elif (held := self.study.assay.conflict(current.reading, report.reading)) is None:
            self._add("retest", report, current.reading)
        elif report.reading == Reading(FAILED) and any(entry.level == FAILED for entry in past):
            self.duplicates += 1
        else:
            where = " earlier in this batch" if current.batch == self.stamp.batch else ""
            self._conflict(report, f"already has the result {held}{where}")

    def _withdraw(self, report: Report, current: Entry, reason: str | None) -> None:
        as_stored = report._replace(cell=current.cell, reading=current.reading)
        self._add("retraction", as_stored, reason=reason)

    def _conflict(self, report: Report, cause: Text) -> None:
        message = Sentence(
            "Sample {id!r} {cause}. To replace it, give a correction's reason.",
            id=report.sample_id,
            cause=cause,
        )
        self._conflicts.append(replace(report.place, message=message))

    def _add(
        self, kind: Kind, report: Report, previous: Reading | None = None, reason: str | None = None
    ) -> None:
        assert report.cell is not None
        assert report.reading is not None
        level, measure = report.reading
        old_level, old_measure = previous or (None, None)
        _, batch, at, actor, source, *_ = self.stamp
        number = self.stamp.number + len(self.entries) + 1
        entry = Entry(
            *(number, batch, at, actor, source, kind, report.sample_id),
            *(report.cell, level, old_level, report.tests, reason, report.undrawn),
            *(measure, old_measure),
        )
        self.entries.append(entry)
        if report.sample_id is not None:
            self.history[report.sample_id].append(entry)
