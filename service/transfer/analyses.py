"""A study's further analyses, written out and read back."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from sqlalchemy import Connection

from core.cells import cells_in, in_order
from core.cohort.roster import Roster
from service.storage import blocks
from service.storage.analyses import AnalysisRow
from service.storage.people import Index
from service.studies.engine import require_within_limits
from service.studies.roster import RosterInfo, StoredRoster
from service.transfer import people
from service.transfer.document import StudyExport
from service.transfer.values import require

_FACTS = "outcome", "left_out", "repeated"


def write(
    tx: Connection, study: int, index: Index, rows: Iterable[AnalysisRow]
) -> Iterator[dict[str, Any]]:
    for row in rows:
        stored = StoredRoster.read(tx, study, RosterInfo(**row.roster), row.owner)
        who = index.listed(cell := stored.cell(len(index)))
        yield {
            **{name: getattr(row, name) for name in ("name", "at", "actor", "labels")},
            **{name: getattr(stored.info, name) for name in ("strata", *_FACTS)},
            "people": people.write_frame(index, cell, who),
            **people.write_columns(stored, len(index), who),
            **people.write_scores(stored, len(index), who),
        }


def read(
    document: StudyExport, everyone: people.ImportedPeople
) -> Iterator[tuple[AnalysisRow, blocks.Packed]]:
    names = {each.name for each in document.analyses}
    require(len(names) == len(document.analyses), "analyses", "a name is repeated")
    for number, given in enumerate(document.analyses):
        at, cell = f"analyses[{number}].", np.asarray(given.people.cells)
        rows, size = everyone.rows_in(given.people, False, f"{at}people"), len(cell)
        grouped = np.array_equal(in_order(cell), np.arange(size))
        sound = size and cell.max() < cells_in(len(given.strata)) and grouped
        require(sound, f"{at}people", "their cells are out of order, or of no stratum")
        extras = people.read_extras(given.extras, given.outcome, size, at)
        roster = Roster(cell, given.strata, people.read_columns(given.columns, size, at), extras)
        require_within_limits(document.study, given.outcome, roster)
        stored = StoredRoster.of(roster, rows, **{name: getattr(given, name) for name in _FACTS})
        about = given.labels.model_dump(exclude={"confounder"}), stored.info.stored()
        stored.arrays.update(people.read_scores(given.scores, rows, size, at))
        yield AnalysisRow(given.name, given.at, given.actor, *about), stored.arrays
