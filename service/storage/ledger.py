"""The ledger, which only a withdrawal takes from, and the tallies that change with it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, func, select

from core.cells import OUTSIDE, group_of, stratum_of
from core.tables import Floats
from service.storage import bulk
from service.storage.tables import FAILED, ledger, tallies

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


def append(tx: Connection, study: int, entries: list[Entry]) -> None:
    for piece in bulk.pieces(entries):
        tx.execute(_INSERT, [dict(zip(_COLUMNS, (study, *e), strict=True)) for e in piece])
    bulk.add_counts(tx, tallies, study, changes(entries))


def read_tallies(tx: Connection, study: int, strata: int, levels: int) -> Floats:
    """Results by level, with the failed tests last, so that FAILED indexes them."""
    return bulk.read_counts(tx, tallies, study, strata, levels + 1)[:-1]


def count_by_cell(tx: Connection, study: int, level: int | None = None) -> Counter[int]:
    """The tests that count, with this level or with any. Cells outside the cohort are included."""
    c, found = tallies.c, Counter[int]()
    for row in tx.execute(select(c.cell, c.level, c["count"]).where(c.study == study)):
        found[row.cell] += row[-1] if level in (None, row.level) else 0
    return found


def regroup(tx: Connection, study: int, cells: Mapping[str, int]) -> None:
    """Put these samples' entries in new cells."""
    before = [entry for own in of_samples(tx, study, cells).values() for entry in own]
    if not before:
        return
    after = [entry._replace(cell=cells[str(entry.sample_id)]) for entry in before]
    own = ledger.c.study == study, ledger.c.number == bindparam("entry")
    tx.execute(ledger.update().where(*own), [{"entry": e.number, "cell": e.cell} for e in after])
    moved = changes(after)
    moved.subtract(changes(before))
    bulk.add_counts(tx, tallies, study, moved)
    tx.execute(tallies.delete().where(tallies.c.study == study, tallies.c["count"] == 0))


def last(tx: Connection, study: int) -> tuple[int, int]:
    """The latest entry's number and batch; zeros if there is none."""
    number, batch = tx.execute(_LAST, {"study": study}).first() or (0, 0)
    return number, batch


def entries(
    tx: Connection, study: int, after: int = 0, limit: int | None = None
) -> Iterator[Entry]:
    query = _ENTRIES.where(ledger.c.number > after).order_by(ledger.c.number).limit(limit)
    return (Entry(*row) for row in tx.execute(query, {"study": study}))


def pages(tx: Connection, study: int) -> Iterator[list[Entry]]:
    """The whole ledger, in runs that are short enough to hold."""
    after = 0
    while page := list(entries(tx, study, after, 5000)):
        yield page
        after = page[-1].number


def of_samples(tx: Connection, study: int, ids: Iterable[str]) -> defaultdict[str, list[Entry]]:
    """Each sample's entries, oldest first."""
    found = defaultdict(list)
    for piece in bulk.pieces(ids):
        rows = tx.execute(_OF_SAMPLES, {"study": study, "ids": piece})
        for row in sorted(rows, key=lambda row: row.number):
            found[row.sample_id].append(Entry(*row))
    return found


def unnamed(tx: Connection, study: int) -> Counter[tuple[int, int]]:
    """The tallies of the results that came without a sample id."""
    rows = tx.execute(_ENTRIES.where(ledger.c.sample_id.is_(None)), {"study": study})
    return changes(Entry(*row) for row in rows)


def batches(tx: Connection, study: int, through: int) -> list[Entry]:
    """The ledger up to a batch, with each batch's like entries summed into one."""
    c = ledger.c
    alike = c.batch, c.at, c.kind, c.cell, c.level, c.previous, c.undrawn
    query = select(*alike, func.sum(c["count"])).where(c.study == study, c.batch <= through)
    return [
        Entry(0, batch, at, "", None, kind, None, cell, level, previous, int(tests), None, undrawn)
        for batch, at, kind, cell, level, previous, undrawn, tests in tx.execute(
            query.group_by(*alike).order_by(c.batch, c.at)
        )
    ]
