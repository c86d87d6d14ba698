"""An export put into storage's terms, and refused if its parts disagree with one another."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from core.sampling.record import Status
from migrations import old_exports
from service import limits
from service.storage import ledger, samples, waves
from service.storage.ledger import Entry
from service.storage.samples import SampleRow
from service.studies.study import Study
from service.transfer.document import (
    AS_STORED,
    ExportedEntry,
    ExportedSamples,
    ExportedWave,
    InGroup,
    StudyExport,
)
from service.transfer.values import Values, require

StoredWave = tuple[waves.WaveRow, list[waves.Order], list[str]]


@dataclass(frozen=True)
class Contents:
    """In `roster`, one row with no id or index describes each run of ids."""

    entries: list[Entry]
    waves: list[StoredWave]
    roster: list[tuple[SampleRow, list[str]]]

    def has_moment(self, wave: int, batch: int) -> bool:
        """Whether at some time these were the last wave and the last batch."""
        if wave > len(self.waves):
            return False
        first = self.waves[wave - 1][0].after_batch if wave else 0
        if wave < len(self.waves):
            return first <= batch <= self.waves[wave][0].after_batch
        return first <= batch <= (self.entries[-1].batch if self.entries else 0)


def unpack(document: StudyExport, study: Study) -> Contents:
    rows = document.left_out, document.repeated
    possible = document.roster is not None and (rows[0] or 0) >= (rows[1] or 0)
    require(possible or rows == (None, None), "left_out", "it does not go with the roster")
    if not study.spec.has_cohort:
        empty = document.roster is None and not (document.waves or document.results)
        require(empty and not document.result_count, "study", "it has no cohort to go with them")
        return Contents([], [], [])
    values = Values(study)
    placed = old_exports.wave_policies(document)
    contents = Contents(
        [_entry(values, each, f"results[{i}]") for i, each in enumerate(document.results)],
        [
            _wave(values, each, placed[each.number], f"waves[{i}]")
            for i, each in enumerate(document.waves)
        ],
        [_run(values, each, f"roster[{i}]") for i, each in enumerate(document.roster or [])],
    )
    _check_withdrawals(document)
    current = _check_ledger(
        study, contents.entries, document.result_count, bool(document.withdrawals)
    )
    if measure := study.spec.measure:
        suited = measure.suited_to(each.measure for each in current.values()) == measure
        require(suited, "results", "a value has no logarithm")
    erased = {wave for each in document.withdrawals for wave in (*each.reported, *each.cancelled)}
    _check_waves(contents, document.roster is not None, erased)
    if document.roster is not None:
        _check_roster(study, contents, current)
    return contents


def _entry(values: Values, entry: ExportedEntry, at: str) -> Entry:
    replaces = entry.kind in ("correction", "retest")
    level, measure = values.reading(entry.z, f"{at}.z")
    previous = values.reading(entry.previous, f"{at}.previous") if replaces else (None, None)
    return Entry(**{name: getattr(entry, name) for name in AS_STORED})._replace(
        cell=values.cell(entry, at),
        level=level,
        measure=measure,
        previous=previous[0],
        previous_measure=previous[1],
        tests=entry.count,
    )


def _wave(
    values: Values,
    wave: ExportedWave,
    placed: tuple[waves.WavePolicy | None, bool],
    at: str,
) -> StoredWave:
    orders = [
        waves.Order(
            wave.number,
            values.cell(order, at),
            **order.model_dump(exclude=set(InGroup.model_fields)),
        )
        for order in wave.orders
    ]
    return (
        waves.WaveRow(
            wave.number,
            wave.created_at,
            wave.actor,
            wave.after_batch,
            *placed,
            wave.software_version,
        ),
        orders,
        wave.samples,
    )


def _run(values: Values, run: ExportedSamples, at: str) -> tuple[SampleRow, list[str]]:
    status = Status[run.state.upper()]
    sample = SampleRow(values.cell(run, at), "", 0, status, run.wave, run.unavailable)
    agrees = samples.state_of([sample]).status[0] == status
    require(agrees, at, "its state contradicts `unavailable` or `wave`")
    return sample, run.sample_ids


def _check_withdrawals(document: StudyExport) -> None:
    for index, each in enumerate(document.withdrawals):
        drawn = all(0 < wave <= len(document.waves) for wave in (*each.reported, *each.cancelled))
        sound = each.number == index + 1 and each.spent <= len(each.marks)
        require(sound and drawn, f"withdrawals[{index}]", "it does not go with the study")
    people = sum(len(each.marks) for each in document.withdrawals)
    noted = sum(entry.kind == "withdrawal" for entry in document.results)
    require(people >= noted, "withdrawals", "they do not match the ledger")


def _check_ledger(study: Study, entries: list[Entry], total: int, gaps: bool) -> dict[str, Entry]:
    """Replay the ledger, and return each sample's standing result. A withdrawal leaves `gaps`."""
    current: dict[str, Entry] = {}
    unnamed: Counter[tuple[int, int]] = Counter()
    number = batch = 0
    for index, entry in enumerate(entries):
        at = f"results[{index}]"
        if gaps:
            in_order = entry.number > number and entry.batch >= batch
        else:
            in_order = entry.number == number + 1 and entry.batch in (max(batch, 1), batch + 1)
        require(in_order, at, "entries or batches are missing or out of order")
        number, batch = entry.number, entry.batch
        if entry.kind == "withdrawal":
            bare = ledger.withdrawal_entry(number, batch, entry.at, entry.actor, entry.reason or "")
            require(entry == bare, at, "a withdrawal has no sample or result")
            continue
        require(entry.tests and batch, at, "it has no test or no batch")
        if entry.sample_id is None:
            unnamed.update(ledger.changes([entry]))
            follows = entry.previous is None and unnamed[entry.cell, entry.level] >= 0
        else:
            before = current.pop(entry.sample_id, None)
            replaced = entry.level if entry.kind == "retraction" else entry.previous
            expected = None if entry.kind == "result" else (entry.cell, replaced)
            follows = entry.tests == 1 and expected == (before and (before.cell, before.level))
            if result := ledger.standing([entry]):
                current[entry.sample_id] = result
        require(follows, at, "it does not follow from the entries before it")
    tallies = np.zeros((*study.design.cohort.sizes.shape, study.design.levels + 1))
    ledger.apply(tallies, entries)
    capacity = study.design.cohort.capacity.clip(max=limits.COUNT)
    fits = (ledger.fewest_people(tallies) <= capacity).all()
    require(fits, "results", "a group has more results than people")
    require(
        ledger.changes(entries).total() == total, "result_count", "the ledger does not sum to it"
    )
    return current


def _check_waves(contents: Contents, has_roster: bool, erased: set[int]) -> None:
    """The `erased` waves drew someone who withdrew, and so may have no order left."""
    batches = contents.entries[-1].batch if contents.entries else 0
    for index, (row, orders, picks) in enumerate(contents.waves):
        at = f"waves[{index}]"
        require(row.number == index + 1 and row.after_batch <= batches, at, "it is out of order")
        distinct = len({order.cell for order in orders}) == len(orders)
        sound = all(o.outstanding >= 0 and o.replacements <= o.ordered for o in orders)
        require(
            distinct and sound and (orders or row.number in erased), at, "its orders do not add up"
        )
        size = sum(order.ordered for order in orders) if has_roster else 0
        require(len(picks) == len(set(picks)) == size, at, "its samples do not match its orders")


def _check_roster(study: Study, contents: Contents, current: dict[str, Entry]) -> None:
    runs = {sample_id: run for run, ids in contents.roster for sample_id in ids}
    sizes: Counter[int] = Counter()
    drawn: Counter[tuple[int | None, int, int]] = Counter()
    for run, ids in contents.roster:
        sizes[run.cell] += len(ids)
        drawn[run.wave, run.cell, run.state] += len(ids)
    require(len(runs) == sizes.total(), "roster", "an id is repeated")
    cohort = study.design.cohort
    require(cohort.sizes.sum() <= limits.ROWS, "roster", "it is longer than a roster may be")
    matches = not cohort.unlimited and np.array_equal(study.by_cell(sizes), cohort.sizes)
    require(matches, "roster", "it does not match the study's counts")

    tested = {name: run.cell for name, run in runs.items() if run.state >= Status.REPORTED}
    named = all(e.sample_id in runs or e.kind == "withdrawal" for e in contents.entries)
    agrees = tested == {name: entry.cell for name, entry in current.items()}
    require(named and agrees, "roster", "its states do not match the ledger")

    last_drawn = {name: row.number for row, _, picks in contents.waves for name in picks}
    orders = {(o.wave, o.cell): o for _, wanted, _ in contents.waves for o in wanted}
    agrees = last_drawn == {name: run.wave for name, run in runs.items() if run.wave} and all(
        (drawn[*key, Status.ORDERED], drawn[*key, Status.REPORTED]) == (o.outstanding, o.reported)
        for key, o in orders.items()
    )
    possible = all(
        (run.wave, run.cell) in orders if run.wave else run.state != Status.ORDERED
        for run, _ in contents.roster
    )
    require(agrees and possible, "roster", "its states do not match the waves")
