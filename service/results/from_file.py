"""A lab's file, put into the study's own terms."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from sqlalchemy import Connection

from core.notices import Listing, Notice
from core.tables import listing
from service.access.roles import Caller
from service.context import Context
from service.errors import Conflict, Fault, InvalidInput, UnknownCalls
from service.readers.formats import read_calls, read_panel
from service.readers.records import NO_CALL_GIVEN, NOT_FINAL, Call, CallOptions, Found, Who
from service.readers.source import Upload, opened
from service.results import plausibility, replicates, unlisted
from service.results.file_account import FileAccount
from service.results.interpreting import interpret, level_shown, measured, reports_of
from service.results.pending import hold_back
from service.results.reconcile import Report
from service.results.recording import NOT_IN_ROSTER, Batch, receive, why_withdrawn
from service.results.schemas import Receipt, ResultFileQuery
from service.storage import samples, withdrawals
from service.studies.calls import Interpreter, Mapped
from service.studies.study import Study, load_open
from service.wording.voices import Sentence


def report(
    context: Context,
    study_id: str,
    upload: Upload,
    query: ResultFileQuery,
    mapped: Sequence[Mapped] = (),
    not_yet: Sequence[tuple[str | None, str]] = (),
) -> Receipt:
    """`mapped` adds to the study's `calls`, for this file alone.

    `not_yet` has the calls that are no result yet, each after its confounder.
    """
    with context.database.single_query() as tx:
        study = load_open(tx, study_id, lock=False)
    if not study.row.has_roster:
        raise Conflict(
            Sentence(
                "A lab's file names samples, so the study needs a roster. Without one, "
                "{@send_counts}."
            )
        )
    interpreters = study.spec.with_calls(mapped).interpreters()
    if len(interpreters) > 1 and query.marker:
        raise InvalidInput.at(
            "marker",
            Sentence(
                (
                    "With several confounders, set each marker in `calls`.",
                    "With several confounders, the study names each marker. Leave this empty.",
                )
            ),
        )
    options = [_options(query, study, name, each) for name, each in interpreters.items()]
    with opened(upload, query.encoding) as source:
        if study.assay.in_parts:
            parts = read_panel(source, options)
        else:
            parts = [read_calls(source, each) for each in options]
    if not_yet:
        hold_back(dict(zip(interpreters, parts, strict=True)), not_yet)
    notices = list(dict.fromkeys(notice for part in parts for notice in part.notices))
    if absent := [own.marker for own, part in zip(options, parts, strict=True) if part.absent]:
        notices.append(Notice("marker_absent", markers=Listing(tuple(map(str, absent)), 10)))
    batch = Batch([], {}, upload.digest, notices=notices)
    return receive(
        context,
        study_id,
        query,
        partial(_resolve, context.caller, parts, options, batch, query, mapped),
    )


def _options(
    query: ResultFileQuery, study: Study, name: str | None, interpreter: Interpreter
) -> CallOptions:
    measure, several = study.spec.measure, len(study.spec.confounders or ()) > 1
    usual = measure.name if measure else name if several else None
    given = {"id_column", "sheet", "row_names", "value_column", "marker_column", "sample_id"}
    given |= {"ignore_column", "skip_where", "keep_where"}
    return CallOptions(
        marker=query.marker or interpreter.mapping.marker or usual,
        marker_optional=not (several or query.marker),
        unlisted=bool(query.unlisted),
        blank=bool(query.blank),
        words=interpreter.vocabulary(bool(measure), query.missing_value),
        measured=bool(measure),
        unit=measure.unit if measure else None,
        **query.model_dump(include=given),
    )


def _resolve(
    caller: Caller,
    parts: list[Found],
    options: list[CallOptions],
    batch: Batch,
    query: ResultFileQuery,
    mapped: Sequence[Mapped],
    tx: Connection,
    study: Study,
) -> Batch:
    batch.account = account = FileAccount([part for part in parts if not part.absent])
    people = {who for part in parts for who in (*part.covered, *(c.who for c in part.calls))}
    withdrawn = withdrawals.people(tx, study.row)
    gone = {who: why_withdrawn(caller) for who in people if any(n in withdrawn for n in who)}
    batch.withdrawn = len({who.sample_id for who in gone})
    names = _roster_names(tx, study, people - gone.keys(), batch, query.sample_id)
    readings, unknown = [], []
    for found, own, (name, interpreter) in zip(
        parts, options, study.spec.with_calls(mapped).interpreters().items(), strict=True
    ):
        calls = (
            [] if found.absent else _usable(found, own, names, gone, interpreter, batch, account)
        )
        if measure := study.spec.measure:
            part = measured(calls, measure, interpreter, found.decimal_marks)
            batch.notices += replicates.average(part, measure, asked=bool(query.replicates))
        else:
            try:
                part = interpret(calls, name, interpreter)
            except UnknownCalls as error:
                unknown.append(error)
                continue
            batch.notices += plausibility.of_genotypes(calls, interpreter)
        readings.append(part)
        account.values[name if len(parts) > 1 else None] = Counter(
            (call.text, level_shown(reading, interpreter))
            for read in part.values()
            for call, reading in read
            if reading
        )
    if unknown:  # all at once, so that a page asks in one round
        unknown[0].calls = [each for error in unknown for each in error.calls]
        raise unknown[0]
    if not all(part.names_everyone for part in parts):
        batch.notices += unlisted.left_at_lab(tx, study.row.key, list(batch.roster.values()))
    batch.notices = list(dict.fromkeys(batch.notices))
    # With another confounder's call beside it, a missing one makes a failed test and is stored.
    called = {who.sample_id for who, i in names.items() if any(i in part for part in readings)}
    for why, ids in batch.skipped.items():
        kept = [i for i in ids if why not in (NO_CALL_GIVEN, unlisted.NO_LINE) or i not in called]
        batch.skipped[why] = list(dict.fromkeys(kept))
    if not (any(readings) or gone) and NOT_FINAL not in batch.skipped:
        skipped = {why: list(map(repr, ids)) for why, ids in batch.skipped.items() if ids}
        seen = [f"{why}: {listing(ids, 3)}" for why, ids in skipped.items()]
        cure = Sentence(
            " Give {@`id_column`} if a table has the ids in another column, or {@`sample_id`}."
        )
        raise InvalidInput.at(
            "body",
            Sentence(
                "No call in the file can be used ({seen}).{cure}",
                seen="; ".join(seen),
                cure=None if names else cure,
            ),
        )

    conflicts: list[Fault] = []
    for sample_id in dict.fromkeys(sample_id for part in readings for sample_id in part):
        own_calls = [part.get(sample_id, []) for part in readings]
        blank = Report(Fault(""), sample_id, batch.roster[sample_id].cell, None)
        reports = reports_of(study, own_calls, blank, conflicts, account)
        batch.reports += [
            r if r.retraction else r._replace(correction=query.correction or r.correction)
            for r in reports
        ]
        batch.repeats += max(len(own_calls[0]) - len(reports), 0)
    if conflicts:
        raise Conflict.listing(conflicts)
    return batch


def _roster_names(
    tx: Connection, study: Study, people: set[Who], batch: Batch, stated: str | None
) -> dict[Who, str]:
    """The roster's id for each of the file's samples that it has."""
    found = samples.find(tx, study.row, (name for who in people for name in who if name))
    batch.roster = {sample.sample_id: sample for sample in found.values()}
    names = {}
    for who in people:
        matches = [found[name].sample_id for name in who if name in found]
        if stated and stated not in found:
            raise InvalidInput.at("sample_id", f"{stated!r} is not in the roster.")
        if stated and len(set(matches)) > 1:
            batch.notices.append(Notice("sample_renamed", name=matches[1]))
        if matches:
            names[who] = matches[0]
    return names


def _usable(
    found: Found,
    options: CallOptions,
    names: dict[Who, str],
    gone: dict[Who, str],
    interpreter: Interpreter,
    batch: Batch,
    account: FileAccount,
) -> list[Call]:
    """One confounder's calls that count, under the roster's ids. The `gone` have withdrawn."""
    listed = {names.get(call.who, call.sample_id) for call in found.calls}
    missed = [who for who in found.covered if names.get(who, who.sample_id) not in listed]
    implied = unlisted.as_reference(found, missed) if options.unlisted else []
    usable = []
    for call in (*found.calls, *implied):
        if call.who in gone:
            account.skipped.append((call, gone[call.who]))
        elif why := call.skip or (call.who not in names and NOT_IN_ROSTER):
            batch.skipped[why].append(call.sample_id)
            account.skipped.append((call, why))
        else:
            usable.append(call._replace(who=Who(names[call.who])))
    if not options.measured:
        own = [call for call in (*found.calls, *implied) if call.who in names]
        batch.notices += unlisted.blank_notices(own, interpreter)
    if options.unlisted:
        if not found.marker_seen:
            batch.notices.append(Notice("marker_not_seen", marker=options.marker))
        return usable
    batch.skipped[unlisted.NO_LINE] += (lost := [who.sample_id for who in missed if who in names])
    if not options.measured:
        batch.notices += unlisted.only_variants(found, usable, len(lost), interpreter)
    return usable
