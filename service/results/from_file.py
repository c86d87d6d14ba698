"""A lab's file, put into the study's own terms."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

from sqlalchemy import Connection

from core.tables import listing
from service.context import Context
from service.errors import Conflict, Fault, InvalidInput
from service.readers.formats import read_calls
from service.readers.records import NO_CALL_GIVEN, NOT_FINAL, Call, CallOptions
from service.readers.source import Upload, opened
from service.results.reconcile import Report
from service.results.recording import Batch, receive
from service.results.schemas import Receipt, ResultFileQuery
from service.storage import samples
from service.storage.ledger import Reading
from service.storage.tables import FAILED
from service.studies.calls import Interpreter
from service.studies.measure import Measure, read_measure, style_of
from service.studies.study import Study, load_open

# What the file says of one confounder: each sample's calls, with what they mean.
Read = list[tuple[Call, Reading | None]]
Readings = dict[str, Read]


def report(context: Context, study_id: str, upload: Upload, query: ResultFileQuery) -> Receipt:
    with context.database.glance() as tx:
        study = load_open(tx, study_id, lock=False)
    if not study.row.has_roster:
        raise Conflict(
            "A lab's file names samples, so the study needs a roster. Without one, send results "
            "as JSON, each with its y and t."
        )
    interpreters = study.spec.interpreters()
    if len(interpreters) > 1 and query.marker:
        raise InvalidInput.at("marker", "With several confounders, set each marker in `calls`.")
    with opened(upload, query.encoding) as source:
        calls = [
            read_calls(source, _options(query, study, name, each))
            for name, each in interpreters.items()
        ]
    used = (text for part in calls for call in part for text in (call.sample_id, *call.spellings))
    batch = Batch([], {}, upload.digest, notices=source.notices(used))
    return receive(context, study_id, query, partial(_resolve, calls, batch, query.correction))


def _options(
    query: ResultFileQuery, study: Study, name: str | None, interpreter: Interpreter
) -> CallOptions:
    measure, several = study.spec.measure, len(study.spec.confounders or ()) > 1
    usual = measure.name if measure else name if several else None
    marker = query.marker or interpreter.mapping.marker or usual
    columns = query.id_column, query.value_column, query.marker_column
    optional = not (several or query.marker)
    return CallOptions(marker, *columns, query.sheet, optional, interpreter.missing, bool(measure))


def _resolve(
    calls: list[list[Call]], batch: Batch, correction: str | None, tx: Connection, study: Study
) -> Batch:
    found = samples.find(tx, study.row, (call.sample_id for part in calls for call in part))
    batch.roster = {sample.sample_id: sample for sample in found.values()}
    parts = []
    for part, interpreter in zip(calls, study.spec.interpreters().values(), strict=True):
        usable = []
        for call in part:
            if why := call.skip or (call.sample_id not in found and "not in the roster"):
                batch.skipped[why].append(call.sample_id)
            else:
                usable.append(call._replace(sample_id=found[call.sample_id].sample_id))
        measure = study.spec.measure
        parts.append(
            _measured(usable, measure, interpreter) if measure else _interpret(usable, interpreter)
        )
    # With another confounder's call beside it, an empty one makes a failed test and is stored.
    called = {i for i, sample in found.items() if any(sample.sample_id in part for part in parts)}
    for why, ids in batch.skipped.items():
        kept = [i for i in ids if why != NO_CALL_GIVEN or i not in called]
        batch.skipped[why] = list(dict.fromkeys(kept))
    if not any(parts) and NOT_FINAL not in batch.skipped:
        seen = [f"{why}: {listing(list(map(repr, ids)), 3)}" for why, ids in batch.skipped.items()]
        cure = " If a table has the ids in another column, give `id_column`." * (not found)
        raise InvalidInput.at("body", f"No call in the file can be used ({'; '.join(seen)}).{cure}")

    conflicts: list[Fault] = []
    for sample_id in dict.fromkeys(sample_id for part in parts for sample_id in part):
        readings = [part.get(sample_id, []) for part in parts]
        cell = batch.roster[sample_id].cell
        reports = _reports(study, readings, Report(Fault(""), sample_id, cell, None), conflicts)
        batch.reports += [
            each if each.retraction else each._replace(correction=correction or each.correction)
            for each in reports
        ]
        batch.repeats += max(len(readings[0]) - len(reports), 0)
    if conflicts:
        raise Conflict.listing(conflicts)
    return batch


def _interpret(calls: list[Call], interpreter: Interpreter) -> Readings:
    readings: Readings = defaultdict(list)
    unknown = []
    for call in calls:
        level = interpreter.level(call.spellings, call.zygosity) if call.spellings else FAILED
        if call.action == "retraction" and not call.spellings:
            level = None
        elif level is None:
            unknown.append(call)
        readings[call.sample_id].append((call, None if level is None else Reading(level)))
    if unknown:
        values = listing(list(dict.fromkeys(repr(call.spellings[0]) for call in unknown)), 20)
        raise InvalidInput(
            f"The file has calls that the study cannot map: {values}. Its levels are "
            f"{listing(list(map(repr, interpreter.levels)))}. Set aliases or a coding in the "
            "study's `calls`.",
            [_fault(call, f"Unknown call {call.spellings[0]!r}.") for call in unknown],
        )
    return readings


def _measured(calls: list[Call], measure: Measure, interpreter: Interpreter) -> Readings:
    readings: Readings = defaultdict(list)
    faults, style = [], style_of(call.spellings[0] for call in calls)
    for call in calls:
        try:
            reading = read_measure(measure, interpreter, call.spellings[0], style)
            readings[call.sample_id].append((call, reading))
        except ValueError as error:
            faults.append(_fault(call, str(error)))
    if faults:
        raise InvalidInput.listing(faults)
    return readings


def _reports(
    study: Study,
    readings: list[Read],
    blank: Report,
    conflicts: list[Fault],
) -> list[Report]:
    """One sample's retractions, then its result. The order of the file's rows plays no part."""
    reports = [
        blank._replace(
            place=_fault(call),
            reading=reading if len(readings) == 1 else None,
            retraction=call.reason,
        )
        for part in readings
        for call, reading in part
        if call.action == "retraction"
    ]
    chosen = [_standing_call(part, conflicts) for part in readings]
    if calls := [each[0] for each in chosen if each]:
        parts = [each[1] if each else Reading(FAILED) for each in chosen]
        whole = parts[0]._replace(level=study.level_of([part.level for part in parts]))
        reason = next((call.reason for call in calls if call.action == "correction"), None)
        reports.append(blank._replace(place=_fault(calls[0]), reading=whole, correction=reason))
    return reports


def _standing_call(part: Read, conflicts: list[Fault]) -> tuple[Call, Reading] | None:
    """A sample's calls must agree, but a replicate well that failed yields to one that did not."""
    live = [(call, z) for call, z in part if call.action != "retraction" and z is not None]
    live = [each for each in live if each[1].level != FAILED] or live
    live.sort(key=lambda each: each[0].action != "correction")
    for call, reading in live[1:]:
        if reading != live[0][1]:
            both = f"{live[0][0].spellings[0]!r} and {call.spellings[0]!r}"
            conflicts.append(_fault(call, f"Sample {call.sample_id!r} has two calls, {both}."))
            break
    return live[0] if live else None


def _fault(call: Call, message: str = "") -> Fault:
    return replace(call.place, message=message)
