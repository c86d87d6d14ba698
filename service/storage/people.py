"""What a study of people keeps beside its samples: whole columns, compressed, in one order."""

import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, select

from core.cohort.columns import Covariate
from core.tables import Floats, Ints
from service.storage import bulk
from service.storage.tables import covariates, findings, people, wave_chances


def add(
    tx: Connection, study: int, ranks: Ints, twins: dict[str, int], columns: Sequence[bytes]
) -> None:
    """`columns` are already `packed`, which takes too long to do inside a write."""
    tx.execute(
        people.insert(), {"study": study, "ranks": ranks.astype("<i8").tobytes(), "twins": twins}
    )
    for position, data in enumerate(columns):
        tx.execute(covariates.insert(), {"study": study, "position": position, "data": data})


def clear(tx: Connection, study: int) -> None:
    for table in (people, covariates, findings):
        tx.execute(table.delete().where(table.c.study == study))


def read_order(tx: Connection, study: int) -> tuple[Ints, dict[str, int]]:
    """Each person's rank, and the places of those whose rank another shares."""
    row = tx.execute(select(people).where(people.c.study == study)).one()
    return np.frombuffer(row.ranks, "<i8").astype(np.int64, copy=False), row.twins


def read_columns(tx: Connection, study: int) -> list[bytes]:
    query = select(covariates.c.data).where(covariates.c.study == study)
    return list(tx.scalars(query.order_by(covariates.c.position)))


def unpack(described: dict[str, Any], columns: Sequence[bytes]) -> Iterator[Covariate]:
    for each, data in zip(described.get("columns", []), columns, strict=False):
        yield Covariate(**each, values=unpacked(data))


def unpack_extras(described: dict[str, Any], columns: Sequence[bytes]) -> dict[Any, Floats]:
    """These follow the covariates."""
    rest = columns[len(described.get("columns", [])) :]
    return dict(zip(described.get("extras", []), map(unpacked, rest), strict=True))


def add_chances(tx: Connection, study: int, wave: int, by_cell: bool, data: bytes) -> None:
    row = {"study": study, "wave": wave, "by_cell": by_cell, "data": data}
    tx.execute(wave_chances.insert(), row)


def read_chances(tx: Connection, study: int) -> dict[int, tuple[bool, bytes]]:
    """By wave: whether the chances are by cell rather than by person, and the packed chances."""
    rows = tx.execute(select(wave_chances).where(wave_chances.c.study == study))
    return {row.wave: (row.by_cell, row.data) for row in rows}


def chances_of(tx: Connection, study: int, wave: int) -> tuple[bool, bytes]:
    own = wave_chances.c.study == study, wave_chances.c.wave == wave
    row = tx.execute(select(wave_chances).where(*own)).one()
    return row.by_cell, row.data


def recall(tx: Connection, study: int, question: str, basis: str) -> str | None:
    mine = findings.c.study == study, findings.c.question == question, findings.c.basis == basis
    answer: str | None = tx.scalar(select(findings.c.answer).where(*mine))
    return answer


def remember(tx: Connection, study: int, question: str, basis: str, answer: str) -> None:
    """Only the latest answer to each question is kept."""
    new = {"basis": basis, "answer": answer}
    insert = bulk.upsert(tx.dialect.name, findings).values(study=study, question=question, **new)
    tx.execute(insert.on_conflict_do_update(index_elements=findings.primary_key, set_=new))


def packed(values: NDArray[Any]) -> bytes:
    """Like bytes of the numbers go together, which compresses better and faster."""
    return zlib.compress(values.astype("<f8").ravel().view(np.uint8).reshape(-1, 8).T.tobytes(), 1)


def unpacked(data: bytes) -> Floats:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(8, -1)
    return np.ascontiguousarray(planes.T).view("<f8").ravel().astype(np.float64, copy=False)
