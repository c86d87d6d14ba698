"""Arrays over a study's people, compressed in blocks, so that one person is cheap to read or erase.

An array has an owner and a name. It ends with the last person who had joined when it was written.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, literal, select

from core.cells import OUTSIDE
from core.tables import Ints
from service.storage import bulk
from service.storage.tables import blocks

BLOCK = 8192
PEOPLE, ROSTER = "people", "roster"
# By name: an array's type, and what it holds for someone of whom it knows nothing.
_KINDS = {
    "rank": ("<i8", 0),
    "cell": ("<i2", OUTSIDE),
    "probability": ("<f8", 0),
    "drawn": ("<i1", 0),
}
_NUMBERS = "<f8", np.nan

Packed = dict[str, list[bytes]]

_OWNED = blocks.c.study == bindparam("of"), blocks.c.owner == bindparam("by")
_SOME = select(blocks.c.block, blocks.c.data).where(
    *_OWNED,
    blocks.c.name == bindparam("name"),
    blocks.c.block.in_(bindparam("wanted", expanding=True)),
)


def of_version(number: int) -> str:
    """It owns the cells of a superseded roster that a wave drew from."""
    return f"version {number}"


def of_wave(number: int) -> str:
    """Drawn person by person, it owns each one's probability of being drawn if free.

    Wave 0 is a sample drawn elsewhere. It has no pick list, so it also owns who was drawn.
    """
    return f"wave {number}"


def of_analysis(name: str) -> str:
    return f"analysis {name}"


def pack(name: str, values: NDArray[Any]) -> list[bytes]:
    """Like bytes of the numbers go together, which compresses better and faster."""
    parts = (values[at : at + BLOCK].astype(_kind(name)[0]) for at in range(0, len(values), BLOCK))
    return [zlib.compress(p.view(np.uint8).reshape(len(p), -1).T.tobytes(), 1) for p in parts]


def unpack(name: str, parts: list[bytes], size: int | None = None) -> NDArray[Any]:
    """For `size` people, if others may have joined since."""
    kind, unknown = _kind(name)
    values, end = np.empty(max(len(parts) * BLOCK, size or 0), kind), 0
    rows = values.view(np.uint8).reshape(-1, kind.itemsize)
    for data in parts:
        planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(kind.itemsize, -1)
        start, end = end, end + planes.shape[1]
        rows[start:end] = planes.T
    values[end:] = unknown
    return values[: end if size is None else size]


def read(tx: Connection, study: int, owner: str, *names: str) -> Packed:
    """The arrays with these names, or all of the owner's."""
    query = select(blocks.c.name, blocks.c.data).where(*_OWNED).order_by(blocks.c.block)
    query, found = query.where(blocks.c.name.in_(names)) if names else query, Packed()
    for name, data in tx.execute(query, {"of": study, "by": owner}):
        found.setdefault(name, []).append(data)
    return found


def array(
    tx: Connection, study: int, owner: str, name: str, size: int | None = None
) -> NDArray[Any]:
    return unpack(name, read(tx, study, owner, name).get(name, []), size)


def at(
    tx: Connection, study: int, owner: str, name: str, people: Sequence[int] | Ints
) -> NDArray[Any]:
    block, place = np.divmod(np.asarray(people, np.int64), BLOCK)
    found = unpack(name, [], len(people))
    asked = {"of": study, "by": owner, "name": name, "wanted": np.unique(block).tolist()}
    for number, data in tx.execute(_SOME, asked) if len(people) else ():
        own = block == number
        found[own] = unpack(name, [data], BLOCK)[place[own]]
    return found


def write(tx: Connection, study: int, owner: str, name: str, parts: Iterable[bytes]) -> None:
    """Only the blocks that differ are written."""
    rows = (
        {"study": study, "owner": owner, "name": name, "block": number, "data": data}
        for number, data in enumerate(parts)
    )
    _put(tx, rows)


def replace(tx: Connection, study: int, owner: str, arrays: Packed) -> None:
    """All of the owner's."""
    others = blocks.delete().where(*_OWNED, blocks.c.name.not_in(arrays))
    tx.execute(others, {"of": study, "by": owner})
    for name, parts in arrays.items():
        write(tx, study, owner, name, parts)


def copy(tx: Connection, study: int, owner: str, name: str, to: str) -> None:
    c = blocks.c
    rows = select(c.study, literal(to), c.name, c.block, c.data)
    rows = rows.where(c.study == study, c.owner == owner, c.name == name)
    tx.execute(blocks.insert().from_select(c.keys(), rows))


def erase(tx: Connection, study: int, people: Ints) -> None:
    """From every array of the study."""
    block, place = np.divmod(people, BLOCK)

    def erased(number: int) -> Iterator[dict[str, Any]]:
        query = select(blocks).where(blocks.c.study == study, blocks.c.block == number)
        for row in tx.execute(query).all():
            values, own = unpack(row.name, [row.data]), place[block == number]
            values[own[own < len(values)]] = _kind(row.name)[1]
            yield row._asdict() | {"data": pack(row.name, values)[0]}

    for number in np.unique(block).tolist():
        _put(tx, erased(number))


def _kind(name: str) -> tuple[np.dtype[Any], float]:
    kind, unknown = _KINDS.get(name, _NUMBERS)
    return np.dtype(kind), unknown


def _put(tx: Connection, rows: Iterable[dict[str, Any]]) -> None:
    insert = bulk.upsert(tx.dialect.name, blocks)
    new = insert.excluded.data
    put = insert.on_conflict_do_update(
        index_elements=blocks.primary_key, set_={"data": new}, where=blocks.c.data != new
    )
    for piece in bulk.pieces(rows, 100):
        tx.execute(put, piece)
