"""Who is in a study. A person gets an index on joining, and keeps it whatever rosters follow.

They are known by their rank, a keyed hash of their id. Ids that differ only in letter case share a
rank, and are then told apart as written. The id of someone who has left the roster is kept only
if it is needed for that, or if anything has befallen their sample.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from itertools import repeat
from typing import Any, Self
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, select

from core.cells import in_order
from core.tables import Bools, Ints, inverse
from service.storage import blocks, bulk
from service.storage.tables import people

Ids = Sequence[str] | NDArray[Any]

_ERASED = 0
_NUMBER = re.compile(r"0*([0-9]+)(?:[.,]0+)?")
_NAMED = select(people.c.sample_id, people.c.person).where(people.c.study == bindparam("study"))
_BY_RANK = _NAMED.where(people.c.rank.in_(bindparam("ranks", expanding=True)))
_RUN = 50_000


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


def as_number(sample_id: str) -> str | None:
    """The same for 19, 019 and 19.0, as spreadsheets and statistics programs write an id."""
    found = _NUMBER.fullmatch(sample_id)
    return found and found[1]


def spellings(number: str) -> list[str]:
    """The likely ids that are this number."""
    return [*(number.zfill(width) for width in range(len(number), 25)), f"{number}.0"]


def repeated(ranks: Ints) -> Ints:
    in_turn = np.sort(ranks, kind="stable")
    return np.setdiff1d(in_turn[1:][in_turn[1:] == in_turn[:-1]], [_ERASED])


@dataclass(frozen=True)
class Index:
    """Each person's rank. Those with one of the `shared` ranks go by their ids, in `tied`."""

    ranks: Ints
    shared: Ints
    tied: dict[str, int] = field(default_factory=dict)

    @classmethod
    def read(cls, tx: Connection, study: int, shared: Collection[int] = ()) -> Self:
        """`shared` are ranks that newcomers are about to share."""
        ranks = blocks.array(tx, study, blocks.PEOPLE, "rank")
        both = np.union1d(repeated(ranks), np.fromiter(shared, np.int64))
        return cls(ranks, both, with_ranks(tx, study, both.tolist()))

    @classmethod
    def empty(cls, shared: Ints) -> Self:
        return cls(np.zeros(0, np.int64), shared)

    def __len__(self) -> int:
        return len(self.ranks)

    @cached_property
    def order(self) -> Ints:
        """Everyone, in the random order that waves by group draw in. The index plays no part."""
        order = np.argsort(self.ranks, kind="stable")
        if self.tied:
            names = {person: sample_id for sample_id, person in self.tied.items()}
            at = np.flatnonzero(np.isin(self.ranks[order], self.shared))
            order[at] = sorted(order[at].tolist(), key=lambda p: (self.ranks[p], names.get(p, "")))
        return order

    @cached_property
    def untraceable(self) -> Ints:
        """Those whose id was dropped before others came to share their rank. They never return."""
        sharing = np.flatnonzero(np.isin(self.ranks, self.shared))
        return np.setdiff1d(sharing, list(self.tied.values()))

    def listed(self, cell: Ints) -> Ints:
        """A roster's people, in the order that the models need: by cell, and then at random."""
        own = self.order[cell[self.order] >= 0]
        return own[in_order(cell[own])]

    def find(self, ids: Ids, ranks: Ints) -> Ints:
        """Each one's index, or −1."""
        found = np.full(len(ranks), -1)
        # In order of rank, which spares the processor's cache.
        for rows in _runs(np.argsort(ranks)) if len(self) else ():
            at = np.searchsorted(self.ranks, ranks[rows], sorter=self.order)
            nearest = self.order[at.clip(max=len(self) - 1)]
            found[rows] = np.where(self.ranks[nearest] == ranks[rows], nearest, -1)
        for row in np.flatnonzero(np.isin(ranks, self.shared)).tolist():
            found[row] = self.tied.get(ids[row], -1)
        return found

    def joined(self, ids: Ids, ranks: Ints) -> tuple["Index", Ints]:
        """With a roster's newcomers; and each person's row in that roster, or −1."""
        found = self.find(ids, ranks)
        new = np.flatnonzero(found < 0)
        new = new[np.argsort(ranks[new])]
        found[new] = np.arange(len(self), len(self) + len(new))
        sharing = np.flatnonzero(np.isin(ranks, self.shared)).tolist()
        tied = {str(ids[row]): int(found[row]) for row in sharing}
        index = Index(np.r_[self.ranks, ranks[new]], self.shared, self.tied | tied)
        return index, inverse(found, len(index))


def with_ranks(tx: Connection, study: int, wanted: Iterable[int]) -> dict[str, int]:
    """The index of each id that has one of these ranks."""
    queries = ({"study": study, "ranks": piece} for piece in bulk.pieces(wanted))
    return {name: person for query in queries for name, person in tx.execute(_BY_RANK, query)}


def everyone(tx: Connection, study: int) -> Iterator[tuple[tuple[str, ...], Ints]]:
    """The stored ids and their indices, a run at a time, in order of rank."""
    # Without `yield_per`, PostgreSQL's driver holds every row at once.
    query = _NAMED.order_by(people.c.rank, people.c.sample_id).execution_options(yield_per=500)
    for run in tx.execute(query, {"study": study}).partitions(500):
        ids, persons = zip(*run, strict=True)
        yield ids, np.array(persons)


def spelled(tx: Connection, study: int, ids: NDArray[Any], rows: Ints) -> tuple[Bools, Bools]:
    """Who has a stored id, and whose is as a roster has it. `rows` are as `joined` gives them."""
    named, alike = np.zeros((2, len(rows)), dtype=np.bool_)
    for stored, persons in everyone(tx, study):
        named[persons] = True
        alike[persons] = (rows[persons] >= 0) & (ids[rows[persons]] == np.array(stored, ids.dtype))
    return named, alike


def add(tx: Connection, study: int, index: Index, who: Ints, ids: NDArray[Any], rows: Ints) -> None:
    """Store the ids of those `who` are at these `rows` of a roster."""
    runs = (
        zip(repeat(study), index.ranks[run].tolist(), ids[rows[run]].tolist(), run.tolist())
        for run in _runs(who)
    )
    bulk.load_rows(tx, people, (row for run in runs for row in run))
    if tx.dialect.name == "postgresql" and len(who) > 5000:
        # Without fresh statistics the planner reads a whole roster to find a few ids.
        tx.exec_driver_sql("ANALYZE (SKIP_LOCKED) people")


def forget(tx: Connection, study: int, index: Index, who: Ints) -> None:
    """Their ids."""
    c = people.c
    own = c.study == study, c.rank == bindparam("at"), c.person == bindparam("who")
    for run in _runs(who):
        pairs = zip(index.ranks[run].tolist(), run.tolist(), strict=True)
        tx.execute(people.delete().where(*own), [{"at": rank, "who": p} for rank, p in pairs])


def clear(tx: Connection, study: int) -> None:
    """All of the ids."""
    tx.execute(people.delete().where(people.c.study == study))


def _runs(values: Ints) -> Iterator[Ints]:
    return (values[at : at + _RUN] for at in range(0, len(values), _RUN))
