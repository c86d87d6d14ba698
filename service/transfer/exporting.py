"""A study, written out whole. Only the roster's ids are held; the rest goes a piece at a time."""

from array import array
from collections import defaultdict
from typing import IO, Any

import numpy as np
from sqlalchemy import Connection

from core.cells import OUTSIDE
from core.sampling.record import Status
from core.tables import Ints
from service.context import Context
from service.storage import (
    amendments,
    analyses,
    audit,
    blocks,
    file_rows,
    ledger,
    sample_events,
    samples,
    versions,
    waves,
    withdrawals,
)
from service.storage import people as stored_people
from service.storage.ledger import Entry, Reading
from service.storage.people import Index
from service.studies import elsewhere, findings
from service.studies.roster import StoredRoster
from service.studies.roster_versions import at_wave
from service.studies.study import Study, load
from service.transfer import analyses as exported_analyses
from service.transfer import people
from service.transfer.document import AS_STORED, ExportedEvent
from service.transfer.json_writer import Runs, write_json
from service.transfer.values import Values

_ORDER_FIGURES = "ordered", "replacements", "reported", "cancelled"


def export(context: Context, study_id: str, file: IO[bytes]) -> None:
    findings.learn(context, study_id)
    with context.database.read() as tx:
        write_json(file, _document(tx, load(tx, study_id)))


def _document(tx: Connection, study: Study) -> dict[str, Any]:
    row, key, values = study.row, study.row.key, Values(study)
    index, stored = Index.read(tx, key), StoredRoster.read(tx, key, study.roster)
    roster, listed = _roster(tx, key, values, stored.cell(len(index)))
    amended, frames = versions.listed(tx, key), versions.superseded(tx, key)
    by_cell = waves.probabilities(tx, key)

    def frame(number: int) -> tuple[Ints, Ints]:
        cell = blocks.unpack("cell", frames[number], len(index))
        cell[index.untraceable] = OUTSIDE  # an import would take them for whoever has their rank
        return cell, index.listed(cell)

    def version(each: versions.Version) -> dict[str, Any]:
        if each.number not in frames:
            return {**vars(each), "people": None}
        return {**vars(each), "people": people.write_frame(index, *frame(each.number))}

    def wave(each: waves.WaveRow) -> dict[str, Any]:
        found = _wave(tx, key, values, each)
        # Those of an unamended study from counts are left out, as its record tells them.
        if not (row.has_roster and (later or study.by_person)):
            return found
        if by_cell[each.number] is not None:
            return found | {"group_chances": by_cell[each.number]}
        number = at_wave(amended, each.number)
        who = frame(number)[1] if number in frames else listed
        chances = blocks.array(tx, key, blocks.of_wave(each.number), "probability", len(index))
        return found | {"chances": chances[who]}

    # The parts that format 1 has no place for, if the study has any.
    later: dict[str, Any] = {"versions": map(version, amended)} if amended else {}
    if further := analyses.listed(tx, key):
        later["analyses"] = exported_analyses.write(tx, key, index, further.values())
    if withdrawn := withdrawals.listed(tx, key):
        later["withdrawals"] = withdrawn
    if design := study.roster.drawn_elsewhere:
        first = elsewhere.unpacked(blocks.read(tx, key, elsewhere.OWNER), len(index)).of(listed)
        lists = {"chances": first.probability, "drawn": first.drawn.astype(np.int64)}
        later["drawn_elsewhere"] = dict(design) | lists
    # Otherwise they were only asked about, and an import learns the same ones again.
    if later or study.spec.adjustment == "learned":
        later |= people.write_scores(stored, len(index), listed)
    if later or (study.by_person and not study.needs_people):
        later = {"by_person": study.by_person, **later}
    document = {
        "format_version": 2 if later else 1,
        "id": row.id,
        "created_at": row.created_at,
        "archived": row.archived,
        "seed": row.seed,
        "study": study.spec.exported(),
        "roster": iter(roster) if row.has_roster else None,
        "outcome": study.outcome,
        "left_out": study.roster.left_out,
        "repeated": study.roster.repeated,
        **people.write_columns(stored, len(index), listed),
        "waves": map(wave, waves.listed(tx, key)),
        "results": Runs([_entry(values, e) for e in page] for page in ledger.pages(tx, key)),
        "result_count": ledger.count_by_cell(tx, key).total(),
        "file_rows": file_rows.every(tx, key),
        "audit": [
            {name: event[name] for name in ExportedEvent.model_fields}
            for event in audit.events(tx, row.id)
        ],
    }
    # Left out only where the audit trail could not be read to say otherwise.
    changes = amendments.listed(tx, key)
    if changes or audit.count(tx, row.id, only=["change_study"], but=[]):
        document["amendments"] = [vars(each) for each in changes]
    if "epsilon" not in row.spec:
        document["default_epsilon"] = True
    if events := sample_events.every(tx, key):
        document["sample_events"] = (each._asdict() for each in events)
    return document | later


def _roster(
    tx: Connection, study: int, values: Values, cell: Ints
) -> tuple[list[dict[str, Any]], Ints]:
    """With the index of each of its ids that is not outside, in their order."""
    touched = {each.person: each for each in samples.touched(tx, study)}
    alike = defaultdict[Any, Any](lambda: ([], array("q")))
    for ids, persons in stored_people.everyone(tx, study):
        for name, person, own in zip(ids, persons.tolist(), cell[persons].tolist(), strict=True):
            each = touched.get(person)
            state = (each.state, each.wave or 0, each.unavailable) if each else (0, 0, False)
            names, indices = alike[own, *state]
            names.append(name)
            indices.append(person)
    runs = [
        {
            **values.group(own),
            "state": Status(state).name.lower(),
            "wave": wave or None,
            "unavailable": unavailable,
            "sample_ids": ids,
        }
        for (own, state, wave, unavailable), (ids, _) in sorted(alike.items())
    ]
    listed = (np.asarray(alike[key][1]) for key in sorted(alike) if key[0] >= 0)
    return runs, np.concatenate([np.zeros(0, np.int64), *listed])


def _wave(tx: Connection, study: int, values: Values, wave: waves.WaveRow) -> dict[str, Any]:
    orders = [
        values.group(order.cell) | {name: getattr(order, name) for name in _ORDER_FIGURES}
        for order in waves.of_wave(tx, study, wave.number)
    ]
    drawn = {"orders": orders, "samples": waves.picked(tx, study, wave.number)}
    return {**vars(wave), **drawn, "chances": None, "group_chances": None}


def _entry(values: Values, entry: Entry) -> dict[str, Any]:
    previous = None
    if entry.previous is not None:
        previous = values.z(Reading(entry.previous, entry.previous_measure))
    return {
        **{name: getattr(entry, name) for name in AS_STORED},
        **values.group(entry.cell),
        "z": values.z(entry.reading),
        "previous": previous,
        "count": entry.tests,
    }
