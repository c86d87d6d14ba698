"""A roster's samples. Every change of state goes through `move`, which keeps the counts in step."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from enum import IntEnum
from hashlib import blake2b
from itertools import chain, repeat
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, or_, select

from core.sampling.record import Kind
from core.tables import Floats
from service.storage import bulk, sample_events, waves
from service.storage.studies import StudyRow
from service.storage.tables import ledger, samples, stock
from service.storage.tables import sample_events as events_table


class State(IntEnum):
    FREE = 0
    UNAVAILABLE = 1
    ORDERED = 2
    REPORTED = 3
    UNDRAWN = 4  # has a result, though no wave drew it
    KNOWN = 5  # its result came with the roster


class Sample(NamedTuple):
    rank: int
    sample_id: str
    cell: int
    state: int
    wave: int | None  # the last wave that drew it
    unavailable: bool = False  # outlasts a result, in case that is retracted

    def after(self, event: Kind) -> State:
        """The rule for a stored sample's state, which an import is held to as well.

        `core.people.record.State` replays the same events for the statistics.
        """
        match event:
            case "answered" if self.wave:
                return State.REPORTED
            case "answered" if self.state != State.KNOWN:
                return State.UNDRAWN
            case "retracted" if self.unavailable:
                return State.UNAVAILABLE
            case "retracted":
                return State.ORDERED if self.wave else State.FREE
            case "cancelled" if self.state == State.ORDERED:
                return State.FREE
            case "unavailable" if self.state in (State.FREE, State.ORDERED):
                return State.UNAVAILABLE
            case "available" if self.state == State.UNAVAILABLE:
                return State.FREE
        return State(self.state)


_SAMPLES = select(*list(samples.c)[1:]).where(samples.c.study == bindparam("study"))
_BY_RANK = _SAMPLES.where(samples.c.rank.in_(bindparam("ranks", expanding=True)))
_NEXT_FREE = (
    _SAMPLES.where(samples.c.state == State.FREE.value, samples.c.cell == bindparam("cell"))
    .order_by(samples.c.rank, samples.c.sample_id)
    .limit(bindparam("size"))
)
_MOVE = samples.update().where(
    samples.c.study == bindparam("in_study"),
    samples.c.rank == bindparam("at_rank"),
    samples.c.sample_id == bindparam("with_id"),
)


def ranks(seed: str, ids: Iterable[str], purpose: bytes = b"draw") -> NDArray[np.int64]:
    """A random order that depends only on the seed and each id, in any letter case.

    Stored rosters are keyed by this hash, so it can never change.
    """
    fresh = blake2b(key=blake2b(seed.encode()).digest(), person=purpose, digest_size=8).copy
    digests = bytearray()
    for sample_id in ids:
        hasher = fresh()
        hasher.update(folded(sample_id).encode())
        digests += hasher.digest()
    return np.frombuffer(digests, ">i8").astype(np.int64)


def folded(sample_id: str) -> str:
    return normalize("NFC", sample_id.casefold())


def replace_all(
    tx: Connection,
    study: int,
    ids: NDArray[Any],
    rank: NDArray[np.int64],
    cells: NDArray[Any],
    states: NDArray[Any],
    unavailable: NDArray[np.bool_],
    drawn_in: NDArray[Any] | None = None,
) -> None:
    def rows() -> Iterator[tuple[Any, ...]]:
        order = np.argsort(rank)
        for part in np.array_split(order, len(order) // 50_000 + 1):
            columns = [column[part].tolist() for column in (rank, ids, cells, states)]
            wave = repeat(None) if drawn_in is None else drawn_in[part].tolist()
            # As numbers, which the SQLite driver binds much faster than bools.
            marked = unavailable[part].astype(np.int8).tolist()
            yield from zip(repeat(study), *columns, wave, marked, strict=False)

    for table in (samples, stock):
        tx.execute(table.delete().where(table.c.study == study))
    bulk.load_rows(tx, samples, rows())
    if tx.dialect.name == "postgresql" and len(ids) > 5000:
        # Without fresh statistics the planner sorts a whole group to draw a few samples.
        tx.exec_driver_sql("ANALYZE (SKIP_LOCKED) samples")
    kinds, counts = np.unique(cells.astype(np.int64) * len(State) + states, return_counts=True)
    found = zip(kinds.tolist(), counts.tolist(), strict=True)
    bulk.add_counts(tx, stock, study, {divmod(kind, len(State)): n for kind, n in found})


def clear(tx: Connection, study: int) -> None:
    for table in (samples, stock, events_table):
        tx.execute(table.delete().where(table.c.study == study))


def find(tx: Connection, study: StudyRow, ids: Iterable[str]) -> dict[str, Sample]:
    """The samples with these ids, or failing that, the one that differs only in letter case."""
    wanted = list(set(ids))
    alike = defaultdict(list)
    for sample in with_ranks(tx, study.key, set(ranks(study.seed, wanted).tolist())):
        alike[folded(sample.sample_id)].append(sample)
    found = {}
    for sample_id in wanted:
        candidates = alike[folded(sample_id)]
        if len(candidates) > 1:
            candidates = [sample for sample in candidates if sample.sample_id == sample_id]
        if candidates:
            found[sample_id] = candidates[0]
    return found


def with_ranks(tx: Connection, study: int, wanted: set[int]) -> list[Sample]:
    queries = ({"study": study, "ranks": piece} for piece in bulk.pieces(wanted))
    return [Sample(*row) for query in queries for row in tx.execute(_BY_RANK, query)]


def unavailable_ids(tx: Connection, study: int) -> list[str]:
    # None of them is free, and saying so lets the index skip most of the roster.
    marked = samples.c.state > State.FREE.value, samples.c.unavailable
    return list(tx.scalars(select(samples.c.sample_id).where(samples.c.study == study, *marked)))


def next_free(tx: Connection, study: int, cell: int, size: int) -> list[Sample]:
    rows = tx.execute(_NEXT_FREE, {"study": study, "cell": cell, "size": size})
    return [Sample(*row) for row in rows]


def at_lab(tx: Connection, study: int, wave: int) -> list[Sample]:
    query = _SAMPLES.where(samples.c.state == State.ORDERED.value, samples.c.wave == wave)
    return [Sample(*row) for row in tx.execute(query, {"study": study})]


def release(tx: Connection, study: int, waiting: list[Sample]) -> None:
    """Cancel the tests of samples that are at the lab."""
    move(tx, study, [(each, each.after("cancelled")) for each in waiting])
    sample_events.record(tx, study, "cancelled", (each.sample_id for each in waiting))


def touched(tx: Connection, study: int) -> list[Sample]:
    """Those that anything has befallen."""
    c = samples.c
    named = (select(t.c.sample_id).where(t.c.study == study) for t in (ledger, events_table))
    query = _SAMPLES.where(
        or_(c.state > State.FREE.value, c.wave.is_not(None), *map(c.sample_id.in_, named))
    )
    return [Sample(*row) for row in tx.execute(query, {"study": study})]


def in_cohort(tx: Connection, study: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Everyone's cell and rank, by rank."""
    c = samples.c
    query = select(c.cell, c.rank).where(c.study == study, c.cell >= 0)
    rows = tx.execute(query.order_by(c.rank))
    cells, ranks = np.fromiter(chain.from_iterable(rows), np.int64).reshape(-1, 2).T
    return cells, ranks


def everyone(tx: Connection, study: int) -> Iterator[Sample]:
    query = _SAMPLES.where(samples.c.cell >= 0).order_by(samples.c.rank, samples.c.sample_id)
    return (Sample(*row) for row in tx.execute(query, {"study": study}))


def outside(tx: Connection, study: int) -> list[Sample]:
    """Those who are no longer in the cohort."""
    query = _SAMPLES.where(samples.c.cell < 0).order_by(samples.c.rank, samples.c.sample_id)
    return [Sample(*row) for row in tx.execute(query, {"study": study})]


def read_stock(tx: Connection, study: int, strata: int) -> Floats:
    """Samples in each group, by state. The last stratum is outside the cohort."""
    return bulk.read_counts(tx, stock, study, strata, len(State))


def set_unavailable(tx: Connection, study: int, chosen: list[Sample], unavailable: bool) -> None:
    if chosen:
        tx.execute(_MOVE, [{**_where(study, each), "unavailable": unavailable} for each in chosen])
    event: sample_events.Kind = "unavailable" if unavailable else "available"
    move(tx, study, [(sample, sample.after(event)) for sample in chosen])
    sample_events.record(tx, study, event, (sample.sample_id for sample in chosen))


def _where(study: int, sample: Sample) -> dict[str, Any]:
    return {"in_study": study, "at_rank": sample.rank, "with_id": sample.sample_id}


def move(
    tx: Connection, study: int, moves: Iterable[tuple[Sample, State]], wave: int | None = None
) -> None:
    """Change samples' states. `wave` is given when a new wave draws them."""
    in_stock: Counter[tuple[int, int]] = Counter()
    reported: Counter[tuple[int, int]] = Counter()
    cancelled: Counter[tuple[int, int]] = Counter()
    rows = []
    for sample, state in moves:
        if state == sample.state:
            continue
        for each, sign in ((sample.state, -1), (state.value, 1)):
            in_stock[sample.cell, each] += sign
            if sample.wave and not wave:
                order = sample.wave, sample.cell
                reported[order] += sign * (each == State.REPORTED)
                cancelled[order] += sign * (each in (State.FREE, State.UNAVAILABLE))
        rows.append({**_where(study, sample), "state": state.value, "wave": wave or sample.wave})
    if rows:
        tx.execute(_MOVE, rows)
    bulk.add_counts(tx, stock, study, in_stock)
    waves.adjust(tx, study, ((*order, reported[order], cancelled[order]) for order in reported))
