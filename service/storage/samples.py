"""What has become of a roster's samples. `core.sampling.record.State` has the rules."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import count, groupby, islice
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, func, select

from core.sampling.record import Event, Kind, State, Status
from core.tables import Floats, Ints
from service.storage import blocks, bulk, people, sample_events, waves
from service.storage.studies import StudyRow
from service.storage.tables import sample_events as events_table
from service.storage.tables import samples, stock


class SampleRow(NamedTuple):
    """With the `cell` that the roster gives it."""

    cell: int
    sample_id: str
    person: int
    state: int = Status.FREE
    wave: int | None = None  # the last wave that drew it
    unavailable: bool = False  # outlasts a result, in case that is retracted


_TOUCHED = select(*list(samples.c)[1:]).where(samples.c.study == bindparam("study"))
_BY_ID = _TOUCHED.where(samples.c.sample_id.in_(bindparam("ids", expanding=True)))


def find(tx: Connection, study: StudyRow, ids: Iterable[str]) -> dict[str, SampleRow]:
    """The samples with these ids, or failing that, the one that differs only in letter case."""
    wanted, alike = list(set(ids)), defaultdict(list)
    named = people.with_ranks(tx, study.key, set(people.ranks(study.seed, wanted).tolist()))
    for sample_id in named:
        alike[people.folded(sample_id)].append(sample_id)
    rows, found = _rows(tx, study.key, named), {}
    for sample_id in wanted:
        candidates = alike[people.folded(sample_id)]
        if sample := rows.get(candidates[0] if len(candidates) == 1 else sample_id):
            found[sample_id] = sample
    return found


def of_people(tx: Connection, study: int, who: Ints) -> list[SampleRow]:
    """In this order."""
    ranks = blocks.at(tx, study, blocks.PEOPLE, "rank", who)
    rows = _rows(tx, study, people.with_ranks(tx, study, set(ranks.tolist())))
    by_person = {each.person: each for each in rows.values()}
    return [by_person[person] for person in who.tolist()]


def _rows(tx: Connection, study: int, named: dict[str, int]) -> dict[str, SampleRow]:
    """Without anyone who has left the roster untouched."""
    stored = {row.sample_id: row for row in _stored(tx, study, named)}
    found = _with_cells(tx, study, [stored.get(name) or (name, at) for name, at in named.items()])
    return {each.sample_id: each for each in found if each.cell >= 0 or each.sample_id in stored}


def touched(tx: Connection, study: int, ids: Iterable[str] | None = None) -> list[SampleRow]:
    """Those that anything has befallen, of all or of some."""
    rows = tx.execute(_TOUCHED, {"study": study}).all() if ids is None else _stored(tx, study, ids)
    return _with_cells(tx, study, rows)


def at_lab(tx: Connection, study: int, wave: int) -> list[SampleRow]:
    query = _TOUCHED.where(samples.c.state == Status.ORDERED.value, samples.c.wave == wave)
    return _with_cells(tx, study, tx.execute(query, {"study": study}).all())


def lost(tx: Connection, study: int) -> tuple[list[SampleRow], int]:
    """The unavailable whom a wave drew, and how many others were marked since the first wave."""
    own, c = (samples.c.study == study, samples.c.state == Status.UNAVAILABLE.value), events_table.c
    drawn = _TOUCHED.where(own[1], samples.c.wave.is_not(None))
    late = select(c.sample_id).where(c.study == study, c.kind == "unavailable", c.after_wave > 0)
    others = select(func.count()).where(
        *own, samples.c.wave.is_(None), samples.c.sample_id.in_(late)
    )
    return _with_cells(tx, study, tx.execute(drawn, {"study": study}).all()), tx.scalar(others) or 0


def next_free(tx: Connection, study: StudyRow, wanted: dict[int, int]) -> list[SampleRow]:
    """So many of each cell's free people, those with the lowest ranks."""
    who, cell = _candidates(tx, study, wanted)
    ranks = blocks.at(tx, study.key, blocks.PEOPLE, "rank", who)
    queue = np.lexsort((ranks, cell))
    starts, ends = (np.searchsorted(cell[queue], [*wanted], side) for side in ("left", "right"))
    # One more of each, in case the last shares a rank with them.
    ends = np.minimum(ends, starts + np.array([*wanted.values()]) + 1)
    first = np.concatenate([queue[a:b] for a, b in zip(starts, ends, strict=True)])
    found = zip(ranks[first], of_people(tx, study.key, who[first]), strict=True)
    rows = [row for _, row in sorted(found, key=lambda each: (each[1].cell, *each))]
    by_cell = groupby(rows, lambda row: row.cell)
    return [row for own, together in by_cell for row in islice(together, wanted[own])]


def _candidates(tx: Connection, study: StudyRow, wanted: dict[int, int]) -> tuple[Ints, Ints]:
    """Free people, with their cells. Of those in order of rank, the first few will do."""
    parts = blocks.read(tx, study.key, blocks.ROSTER, "cell")["cell"]
    free, lacking, found = np.ones(len(parts) * blocks.BLOCK, np.bool_), Counter(wanted), []
    taken = samples.c.study == study.key, samples.c.state != Status.FREE.value
    free[np.fromiter(tx.scalars(select(samples.c.person).where(*taken)), np.int64)] = False
    for start, data in zip(count(0, blocks.BLOCK), parts):
        in_order = start + blocks.BLOCK <= study.people_in_order
        if sought := [own for own in wanted if lacking[own] >= 0 or not in_order]:
            cell = blocks.unpack("cell", [data], blocks.BLOCK)
            places = np.flatnonzero(np.isin(cell, sought) & free[start : start + blocks.BLOCK])
            found.append(np.array([start + places, cell[places]]))
            lacking.subtract(dict(zip(*np.unique(cell[places], return_counts=True), strict=True)))
    who, cell = np.hstack(found)
    return who, cell


def _stored(tx: Connection, study: int, ids: Iterable[str]) -> list[Any]:
    queries = ({"study": study, "ids": piece} for piece in bulk.pieces(ids))
    return [row for query in queries for row in tx.execute(_BY_ID, query)]


def _with_cells(tx: Connection, study: int, rows: Sequence[Sequence[Any]]) -> list[SampleRow]:
    cells = blocks.at(tx, study, blocks.ROSTER, "cell", [row[1] for row in rows])
    return [SampleRow(cell, *row) for cell, row in zip(cells.tolist(), rows, strict=True)]


def load(tx: Connection, study: int, rows: Iterable[SampleRow]) -> None:
    """Samples as a first roster or an export has them."""
    for piece in bulk.pieces(rows, 50_000):
        bulk.load_rows(tx, samples, ((study, *each[1:]) for each in piece))
        bulk.add_counts(tx, stock, study, stock_of(piece))


def clear(tx: Connection, study: int) -> None:
    for table in (samples, stock, events_table):
        tx.execute(table.delete().where(table.c.study == study))


def stock_of(rows: Iterable[SampleRow]) -> Counter[tuple[int, int]]:
    return Counter((each.cell, int(each.state)) for each in rows if each.state != Status.FREE)


def read_stock(tx: Connection, study: int, strata: int) -> Floats:
    """Each group's samples by status, the free not counted. The last stratum is outside."""
    return bulk.read_counts(tx, stock, study, strata, len(Status))


def state_of(rows: Sequence[SampleRow]) -> State:
    return State.resumed(
        np.array([each.state for each in rows], dtype=np.int64),
        np.array([each.wave or 0 for each in rows], dtype=np.int64),
        np.array([each.unavailable for each in rows], dtype=np.bool_),
    )


def draw(tx: Connection, study: int, rows: Sequence[SampleRow], wave: int) -> None:
    state = state_of(rows)
    state.draw(wave, np.arange(len(rows)))
    _store(tx, study, rows, state)


def apply(tx: Connection, study: int, rows: Sequence[SampleRow], kind: Kind) -> None:
    """Let this befall them. It is recorded as an event, unless the ledger tells it."""
    if not rows:
        return
    state, change = state_of(rows), defaultdict[tuple[int, int], list[int]](lambda: [0, 0])
    state.apply(Event(kind, np.arange(len(rows)), 0))
    for sign, then in ((-1, rows), (1, _store(tx, study, rows, state))):
        for each in (each for each in then if each.wave):
            own = change[each.wave or 0, each.cell]
            own[0] += sign * (each.state == Status.REPORTED)
            own[1] += sign * (each.state in (Status.FREE, Status.UNAVAILABLE))
    waves.adjust(tx, study, ((*order, a, b) for order, (a, b) in change.items()))
    if kind in ("cancelled", "unavailable", "available"):
        sample_events.record(tx, study, kind, (each.sample_id for each in rows))


def _store(tx: Connection, study: int, before: Sequence[SampleRow], now: State) -> list[SampleRow]:
    facts = now.status.tolist(), now.wave.tolist(), now.unavailable.tolist()
    after = [
        SampleRow(each.cell, each.sample_id, each.person, status, wave or None, unavailable)
        for each, status, wave, unavailable in zip(before, *facts, strict=True)
    ]
    bulk.put(tx, samples, ((study, *each[1:]) for each in after))
    change = stock_of(after)
    change.subtract(stock_of(before))
    bulk.add_counts(tx, stock, study, change)
    return after
