"""The one use case in which every batch of results ends, whether it came as JSON or as a file."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from sqlalchemy import Connection

from core.diagnostics.flow import selected
from core.notices import Listing, Notice
from core.sampling.record import Status
from core.tables import Floats
from service import limits
from service.access.roles import Caller
from service.context import Context
from service.errors import Conflict, InvalidInput
from service.fields import in_role, warnings_of
from service.readers.account import WITHDRAWN, FileRead
from service.results import plausibility
from service.results.reconcile import NEVER_COUNTED, Reconciler, Report
from service.results.schemas import Change, Receipt, ResultQuery, Skipped
from service.storage import audit, file_rows, ledger, measures, samples, waves
from service.storage.ledger import Entry
from service.storage.samples import SampleRow
from service.storage.tables import FAILED, now
from service.studies import tally
from service.studies.measure import limit_notices
from service.studies.study import Study, load_open
from service.studies.suspects import suspect_notices, suspects
from service.wording.voices import Sentence, Text

PREVIEWED = 1000
NOT_DRAWN = "not drawn in any wave"
NOT_IN_ROSTER = "not in the roster"


@dataclass
class Batch:
    """`roster` holds the reports' samples, and `skipped` sample ids by the reason."""

    reports: list[Report]
    roster: dict[str, SampleRow]
    source: str | None = None
    repeats: int = 0
    with_roster: bool = False
    skipped: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    notices: list[Notice] = field(default_factory=list)
    withdrawn: int = 0  # people who are skipped, and whose ids no answer may hold
    # For a file: how it was read, given what became of each report that was not screened out.
    account: Callable[[dict[Report, str]], FileRead] | None = None


def receive(
    context: Context,
    study_id: str,
    query: ResultQuery,
    resolve: Callable[[Connection, Study], Batch],
) -> Receipt:
    def change(tx: Connection) -> Receipt:
        study = load_open(tx, study_id, lock=not query.dry_run)
        return record(tx, study, context.caller, resolve(tx, study), query)

    if query.dry_run:
        with context.database.read() as tx:
            return change(tx)
    return context.store(study_id, Receipt, change)


def record(
    tx: Connection, study: Study, caller: Caller, batch: Batch, query: ResultQuery
) -> Receipt:
    key, reports = study.row.key, _screen_undrawn(batch, query)
    number, last_batch = ledger.last(tx, key)
    takes_back = any(report.retraction and not report.sample_id for report in reports)
    marks = {report: report.mark(batch.source) for report in reports} if batch.source else {}
    seen = file_rows.known(tx, key, marks.values())
    measure = study.spec.measure
    values = measures.read(tx, key) if measure else {}
    # A file's reason covers all its rows, so it confirms none of them.
    may_confirm = not batch.source and any(report.correction for report in reports)
    reconciler = Reconciler(
        study,
        Entry(number, last_batch + 1, now(), caller.name, batch.source),
        ledger.of_samples(tx, key, {report.sample_id for report in reports if report.sample_id}),
        ledger.changes(ledger.unnamed(tx, key) if takes_back else ()),
        {report for report, mark in marks.items() if mark in seen},
        suspects(measure, values) if may_confirm else (),
    )
    reconciler.take(reports)
    entries = reconciler.entries
    batch.skipped[NEVER_COUNTED] = reconciler.never_counted

    tallies = ledger.read_tallies(tx, key, len(study.design.cohort.sizes), study.design.levels)
    doubts = list(plausibility.of_results(study, tallies, entries, caller.blind))
    named = {str(entry.sample_id) for entry in entries}
    doubts += suspect_notices(measure, measures.after(values, entries), named) if measure else ()
    ledger.apply(tallies, entries)
    if not study.row.has_roster:
        _require_room(tx, study, caller, tallies, entries, reports)
        orders = waves.totals(tx, key)
        doubts += plausibility.against_orders(study, orders, entries, caller.blind)
        if any(each.kind == "result" and not each.sample_id for each in entries):
            doubts += tally.repeat_notices(tally.repeats(tx, key, tallies, orders, entries))
    skipped = _skipped(batch, caller)
    notices = [*batch.notices, *doubts, *_notices(tx, study, tallies, entries, skipped)]
    if not any(each.code == "over_budget" for each in notices):
        notices += _overcommitted(tx, study, entries, batch)
    if reconciler.superseded:
        notices.append(Notice("superseded", samples=Listing(reconciler.superseded)))
    if reconciler.reinstated:
        notices.append(Notice("reinstated", samples=Listing(reconciler.reinstated)))
    notices += limit_notices(entry.measure for entry in entries if entry.kind != "retraction")
    if not query.dry_run:
        # A retraction that came before its result must still work when it is sent again.
        early = set(reconciler.never_counted) - {r.sample_id for r in marks if not r.retraction}
        new = {mark: r.sample_id for r, mark in marks.items() if mark not in seen}
        file_rows.add(tx, key, {mark: name for mark, name in new.items() if name not in early})
    stored = bool(entries) and not query.dry_run
    if stored:
        ledger.append(tx, study.row, entries)
        if study.row.has_roster:
            _move_samples(tx, study, entries, batch)
        else:
            _fill_orders(tx, study, entries, tallies)
        detail = f"batch {last_batch + 1}, {audit.counted(len(entries), 'entry', 'entries')}"
        audit.record(tx, caller.name, "record_results", study.row.id, detail)

    added = [entry for entry in entries if entry.kind != "retraction"]
    return Receipt(
        accepted=sum(entry.tests for entry in added if entry.level != FAILED),
        duplicates=reconciler.duplicates + batch.repeats,
        no_calls=sum(entry.tests for entry in added if entry.level == FAILED),
        corrected=sum(entry.kind == "correction" for entry in entries),
        retracted=sum(entry.tests for entry in entries if entry.kind == "retraction"),
        skipped=skipped,
        batch=last_batch + 1 if stored else None,
        dry_run=query.dry_run,
        preview=[
            Change(
                kind=e.kind, sample_id=e.sample_id, z=study.assay.value(e.reading), count=e.tests
            )
            for e in (entries[:PREVIEWED] if query.dry_run else [])
        ],
        read=batch.account(reconciler.fates) if batch.account else None,
        warnings=in_role(warnings_of(notices), study.spec.role),
    )


def why_withdrawn(caller: Caller) -> str:
    """A lab is not told that someone withdrew."""
    return NOT_IN_ROSTER if caller.blind else WITHDRAWN


def _skipped(batch: Batch, caller: Caller) -> list[Skipped]:
    counts = Counter({why: len(ids) for why, ids in batch.skipped.items()})
    counts[why_withdrawn(caller)] += batch.withdrawn
    return [
        Skipped(reason=why, count=count, sample_ids=batch.skipped[why][: limits.ERRORS_LISTED])
        for why, count in counts.items()
        if count
    ]


def _screen_undrawn(batch: Batch, query: ResultQuery) -> list[Report]:
    kept, refused = [], []
    for report in batch.reports:
        sample = batch.roster.get(report.sample_id or "")
        if sample is None or sample.wave:
            kept.append(report)
        elif query.undrawn == "accept" or report.retraction or sample.state >= Status.UNDRAWN:
            kept.append(report._replace(undrawn=True))
        elif query.undrawn == "skip":
            batch.skipped[NOT_DRAWN].append(sample.sample_id)
        else:
            message = Sentence(
                "No wave drew sample {id!r}, and results not drawn at random can bias the"
                " estimate. {@allow_undrawn}.",
                id=sample.sample_id,
            )
            refused.append(replace(report.place, message=message))
    if refused:
        raise Conflict.listing(refused)
    return kept


def _require_room(
    tx: Connection,
    study: Study,
    caller: Caller,
    tallies: Floats,
    entries: list[Entry],
    reports: list[Report],
) -> None:
    sizes = study.design.cohort.capacity.clip(max=limits.COUNT).ravel()
    by_cell = tallies.reshape(len(sizes), -1)
    crowded = (by_cell.sum(axis=-1) > sizes).nonzero()[0].tolist()
    if not crowded:
        return
    unnamed = ledger.changes(ledger.unnamed(tx, study.row.key))
    unnamed.update(ledger.changes(entry for entry in entries if entry.sample_id is None))
    for cell in crowded:
        counts = by_cell[cell]
        named = counts.sum() - sum(n for (at, _), n in unnamed.items() if at == cell)
        if (results := max(float(ledger.fewest_people(counts)), named)) > sizes[cell]:
            message: Text = "This makes more results than a group has people. Nothing was stored."
            if not caller.blind:
                message = Sentence(
                    "This makes {results:#result} in {group}, which has "
                    "{size:#person|people}. Check {@y_and_t}, and whether they were sent "
                    "before.",
                    results=results,
                    group=study.group(cell),
                    size=sizes[cell],
                )
            place = [report.place for report in reports if report.cell == cell][-1]
            raise InvalidInput.listing([replace(place, message=message)])


def _notices(
    tx: Connection, study: Study, tallies: Floats, entries: list[Entry], skipped: list[Skipped]
) -> list[Notice]:
    notices, spent = [], int(tallies.sum())
    if spent > study.spec.budget and study.row.has_roster:
        stock = samples.read_stock(tx, study.row.key, len(tallies))[:-1]
        spent -= int(stock[..., Status.KNOWN].sum())
    if entries and spent > study.spec.budget:
        notices.append(Notice("over_budget", results=spent, budget=study.spec.budget))
    if undrawn := Counter(each.cell for each in entries if each.undrawn and each.kind == "result"):
        untested = study.design.cohort.sizes - tallies.sum(axis=-1)
        notices += tally.doubts([], selected(study.by_cell(undrawn), untested))
    if reasons := [f"{each.count:,} ({each.reason})" for each in skipped]:
        notices.append(Notice("skipped", reasons="; ".join(reasons)))
    return notices


def _overcommitted(
    tx: Connection, study: Study, entries: list[Entry], batch: Batch
) -> list[Notice]:
    """A cancelled wave's budget may have gone to another, before its results came after all."""
    named = (batch.roster.get(e.sample_id or "") for e in entries if e.kind == "result")
    states = Counter(sample.state for sample in named if sample and not batch.with_roster)
    if not (late := states[Status.FREE] + states[Status.UNAVAILABLE]):
        return []
    totals, budget = tally.read(tx, study), study.spec.budget
    used, at_lab = totals.used + late, totals.at_lab - states[Status.ORDERED]
    notice = Notice("over_budget.committed", used=used, at_lab=at_lab, budget=budget)
    return [notice] if used > budget else []


def _move_samples(tx: Connection, study: Study, entries: list[Entry], batch: Batch) -> None:
    retracted = {batch.roster[str(e.sample_id)]: e.kind == "retraction" for e in entries}
    answered = [each for each in retracted if not retracted[each]]
    samples.apply(tx, study.row.key, answered, "known" if batch.with_roster else "answered")
    samples.apply(tx, study.row.key, [each for each in retracted if retracted[each]], "retracted")


def _fill_orders(tx: Connection, study: Study, entries: list[Entry], tallies: Floats) -> None:
    """New results fill a group's oldest open order; retracted ones reopen its newest."""
    gained: Counter[int] = Counter()
    for (cell, _), change in ledger.changes(entries).items():
        gained[cell] += change
    orders = waves.of_cells(tx, study.row.key, list(gained))
    spare = tallies.sum(axis=-1).ravel()
    changes = []
    for order in orders:
        filled = max(min(gained[order.cell], order.outstanding), 0)
        gained[order.cell] -= filled
        reported = min(order.reported + filled, int(spare[order.cell]))
        spare[order.cell] -= reported
        if reported != order.reported:
            changes.append((order.wave, order.cell, reported - order.reported, 0))
    waves.adjust(tx, study.row.key, changes)
