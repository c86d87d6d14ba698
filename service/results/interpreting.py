"""From a file's calls to levels, and from one sample's calls to what is reported of it."""

from collections import defaultdict
from dataclasses import replace
from functools import cache

from core.tables import listing
from service.errors import Fault, UnknownCalls
from service.readers import units
from service.readers.records import Call
from service.results.file_account import FileAccount
from service.results.reconcile import Report
from service.storage.ledger import Reading
from service.storage.tables import FAILED
from service.studies.calls import Interpreter
from service.studies.measure import Measure, read_measure, shown, style_of
from service.studies.study import Study
from service.wording.voices import Sentence, Text

# What the file says of one confounder: each sample's calls, with what they mean.
Read = list[tuple[Call, Reading | None]]
Readings = dict[str, Read]


def level_shown(reading: Reading, interpreter: Interpreter) -> str | float | None:
    if reading.level == FAILED:
        return None
    return shown(reading.measure) if reading.measure else interpreter.levels[reading.level]


def interpret(calls: list[Call], confounder: str | None, interpreter: Interpreter) -> Readings:
    readings: Readings = defaultdict(list)
    unknown, level_of = [], cache(interpreter.level)
    for call in calls:
        level = level_of(call.spellings, call.zygosity) if call.spellings else FAILED
        if call.action == "retraction" and not call.spellings:
            level = None
        elif level is None:
            unknown.append(call)
        readings[call.sample_id].append((call, None if level is None else Reading(level)))
    if unknown:
        values = list(dict.fromkeys(call.spellings[0] for call in unknown))
        error = UnknownCalls(
            Sentence(
                "The file has calls that the study cannot map: {calls}. Its levels are "
                "{levels}. {@map_calls}.",
                calls=listing([*map(repr, values)], 20),
                levels=listing([*map(repr, interpreter.levels)]),
            ),
            [_fault(call, f"Unknown call {call.spellings[0]!r}.") for call in unknown],
        )
        error.calls = [(confounder, value) for value in values]
        raise error
    return readings


def measured(
    calls: list[Call], measure: Measure, interpreter: Interpreter, marks: frozenset[str]
) -> Readings:
    readings: Readings = defaultdict(list)
    texts = (units.without(call.spellings[0], measure.unit or "") for call in calls)
    faults, style = [], style_of(texts, marks)
    words: dict[str, None] = {}  # which the sender may know as a failed test, or as not yet
    for call in calls:
        try:
            reading = read_measure(measure, interpreter, call.spellings[0], style)
            readings[call.sample_id].append((call, reading))
        except ValueError as error:
            faults.append(_fault(call, error.args[0]))
            if not any(map(str.isdigit, call.spellings[0])):
                words[call.spellings[0]] = None
    if faults:
        refusal = UnknownCalls.listing(faults)
        refusal.calls = [(None, word) for word in words]
        raise refusal
    return readings


def reports_of(
    study: Study, readings: list[Read], blank: Report, conflicts: list[Fault], account: FileAccount
) -> list[Report]:
    """One sample's retractions, then its result. The order of the file's rows plays no part."""
    reports, said = [], [each for part in readings for each in part]
    for call, reading in said:
        if call.action == "retraction":
            own = reading if len(readings) == 1 and not study.assay.in_parts else None
            reports.append(blank._replace(place=call.place, reading=own, retraction=call.reason))
            account.reported.append((call, reports[-1], True))
    chosen = [_standing_call(part, conflicts) for part in readings]
    if calls := [each[0] for each in chosen if each]:
        whole = study.assay.combined([each and each[1] for each in chosen])
        reason = next((call.reason for call in calls if call.action == "correction"), None)
        reports.append(blank._replace(place=calls[0].place, reading=whole, correction=reason))
        results = [call for call, _ in said if call.action != "retraction"]
        used = set(map(id, calls))
        account.reported += [(call, reports[-1], id(call) in used) for call in results]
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


def _fault(call: Call, message: Text) -> Fault:
    return replace(call.place, message=message)
