"""The ledger, which only a withdrawal takes from, and the tallies that change with it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, case, func, select

from core.cells import OUTSIDE, group_of, stratum_of
from core.tables import Floats
from service.storage import blocks, bulk
from service.storage.studies import StudyRow
from service.storage.tables import FAILED, ledger, samples, tallies, undrawn_tallies

Kind = Literal["result", "correction", "retest", "retraction", "withdrawal"]


class Reading(NamedTuple):
    """What a test found: a level or FAILED, and a measure's value or a panel's pattern."""

    level: int
    measure: str | None = None


class Entry(NamedTuple):
    """A correction or retest puts `level` in place of `previous`; a retraction removes `level`."""

    number: int
    batch: int
    at: datetime
    actor: str
    source: str | None
    kind: Kind = "result"
    sample_id: str | None = None
    cell: int = 0
    level: int = 0
    previous: int | None = None
    tests: int = 1
    reason: str | None = None
    undrawn: bool = False
    measure: str | None = None
    previous_measure: str | None = None

    @property
    def reading(self) -> Reading:
        return Reading(self.level, self.measure)


_ENTRIES = select(*list(ledger.c)[1:]).where(ledger.c.study == bindparam("study"))
_PEOPLE = select(samples.c.sample_id, samples.c.person).where(
    samples.c.study == bindparam("study"), samples.c.sample_id.in_(bindparam("ids", expanding=True))
)
_OF_SAMPLES = _ENTRIES.where(ledger.c.sample_id.in_(bindparam("ids", expanding=True)))
_LAST = (
    select(ledger.c.number, ledger.c.batch)
    .where(ledger.c.study == bindparam("study"))
    .order_by(ledger.c.number.desc())
    .limit(1)
)
_INSERT = ledger.insert()
_COLUMNS = ledger.c.keys()


def withdrawal_entry(number: int, batch: int, at: datetime, actor: str, reason: str) -> Entry:
    """Says that someone withdrew. It names nobody, counts no test and lies outside the cohort.

    It joins the last `batch`, or batch 0, so that no batch's number is ever used again.
    """
    return Entry(
        number, batch, at, actor, None, "withdrawal", None, OUTSIDE, FAILED, None, 0, reason
    )


def changes(entries: Iterable[Entry]) -> Counter[tuple[int, int]]:
    """What these entries add to the tally of each (cell, level)."""
    change: Counter[tuple[int, int]] = Counter()
    for entry in entries:
        change[entry.cell, entry.level] += (
            -entry.tests if entry.kind == "retraction" else entry.tests
        )
        if entry.previous is not None:
            change[entry.cell, entry.previous] -= entry.tests
    return change


def apply(tallies: Floats, entries: Iterable[Entry]) -> None:
    """Bring tallies held in memory up to date."""
    for (cell, level), change in changes(entries).items():
        if cell >= 0:
            tallies[stratum_of(cell), group_of(cell), level] += change


def standing(past: Sequence[Entry]) -> Entry | None:
    """The result that a sample has, given its entries in order."""
    return past[-1] if past and past[-1].kind != "retraction" else None


def fewest_people(tallies: Floats) -> Floats:
    """How many a group must have for these tallies, since a failed test may have been run again."""
    return np.asarray(np.maximum(tallies[..., :FAILED].sum(axis=-1), tallies[..., FAILED]))


def append(tx: Connection, study: StudyRow, entries: list[Entry]) -> None:
    for piece in bulk.pieces(entries):
        rows = [dict(zip(_COLUMNS, (study.key, *each), strict=True)) for each in piece]
        for row in (row for row in rows if study.has_roster and row["sample_id"]):
            row["cell"] = None
        tx.execute(_INSERT, rows)
    tally(tx, study.key, entries)


def tally(tx: Connection, study: int, entries: list[Entry], sign: int = 1) -> None:
    for table, own in ((tallies, entries), (undrawn_tallies, [e for e in entries if e.undrawn])):
        bulk.add_counts(tx, table, study, {key: sign * n for key, n in changes(own).items()})


def read_tallies(
    tx: Connection, study: int, strata: int, levels: int, undrawn: bool = False
) -> Floats:
    """Results by level, with the failed tests last, so that FAILED indexes them."""
    table = undrawn_tallies if undrawn else tallies
    return bulk.read_counts(tx, table, study, strata, levels + 1)[:-1]


def count_by_cell(tx: Connection, study: int, level: int | None = None) -> Counter[int]:
    """The tests that count, with this level or with any. Cells outside the cohort are included."""
    c, found = tallies.c, Counter[int]()
    for row in tx.execute(select(c.cell, c.level, c["count"]).where(c.study == study)):
        found[row.cell] += row[-1] if level in (None, row.level) else 0
    return found


def last(tx: Connection, study: int) -> tuple[int, int]:
    """The latest entry's number and batch; zeros if there is none."""
    number, batch = tx.execute(_LAST, {"study": study}).first() or (0, 0)
    return number, batch


def count_withdrawals(tx: Connection, study: int) -> int:
    own = ledger.c.study == study, ledger.c.sample_id.is_(None), ledger.c.kind == "withdrawal"
    return tx.scalar(select(func.count()).where(*own)) or 0


def entries(tx: Connection, study: int, after: int = 0, limit: int | None = None) -> list[Entry]:
    query = _ENTRIES.where(ledger.c.number > after).order_by(ledger.c.number).limit(limit)
    return _entries(tx, study, tx.execute(query, {"study": study}))


def pages(tx: Connection, study: int) -> Iterator[list[Entry]]:
    """The whole ledger, in runs that are short enough to hold."""
    after = 0
    while page := entries(tx, study, after, 5000):
        yield page
        after = page[-1].number


def of_samples(tx: Connection, study: int, ids: Iterable[str]) -> defaultdict[str, list[Entry]]:
    """Each sample's entries, oldest first."""
    found = defaultdict(list)
    for piece in bulk.pieces(ids):
        rows = tx.execute(_OF_SAMPLES, {"study": study, "ids": piece})
        for entry in sorted(_entries(tx, study, rows)):
            found[str(entry.sample_id)].append(entry)
    return found


def unnamed(tx: Connection, study: int) -> list[Entry]:
    """The entries that came without a sample id, oldest first."""
    rows = tx.execute(_ENTRIES.where(ledger.c.sample_id.is_(None)), {"study": study})
    return sorted(_entries(tx, study, rows))


def batches(tx: Connection, study: int, through: int) -> list[Entry]:
    """The ledger up to a batch, with each batch's like entries summed into one."""
    c = ledger.c
    named = case((c.cell.is_(None), c.sample_id))
    alike = c.batch, c.at, c.kind, named, c.cell, c.level, c.previous, c.undrawn
    query = select(*alike, func.sum(c["count"])).where(c.study == study, c.batch <= through)
    found = tx.execute(query.group_by(*alike).order_by(c.batch, c.at))
    rows = (
        (0, b, at, "", None, *what, int(n), None, undrawn) for b, at, *what, undrawn, n in found
    )
    return _entries(tx, study, rows)


def dates(tx: Connection, study: int, wanted: Collection[int]) -> list[tuple[int, datetime]]:
    """When each of these batches came, if anything is left of it."""
    c = ledger.c
    query = select(c.batch, func.min(c.at)).where(c.study == study, c.batch.in_(list(wanted)))
    return [(batch, at) for batch, at in tx.execute(query.group_by(c.batch).order_by(c.batch))]


def _entries(tx: Connection, study: int, rows: Iterable[Sequence[Any]]) -> list[Entry]:
    """Where a row has no cell, it is that of the sample's person in today's roster."""
    found = [Entry(*row) for row in rows]
    ids = {each.sample_id for each in found if each.cell is None}
    queries = ({"study": study, "ids": piece} for piece in bulk.pieces(ids))
    people = {name: person for query in queries for name, person in tx.execute(_PEOPLE, query)}
    cells = blocks.at(tx, study, blocks.ROSTER, "cell", list(people.values())).tolist()
    cell_of = dict(zip(people, cells, strict=True))
    return [e._replace(cell=cell_of[e.sample_id]) if e.cell is None else e for e in found]
