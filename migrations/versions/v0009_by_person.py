"""Storage by person: an index for each, arrays over it in blocks, and no group beside a result."""

import zlib
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op
from numpy.typing import NDArray

from migrations import file_marks
from migrations.frames import People

revision = "0009"
down_revision = "0008"

Array = NDArray[Any]

_BLOCK, _OUTSIDE = 8192, -4
_KINDS = {"rank": ("<i8", 0), "cell": ("<i2", _OUTSIDE), "probability": ("<f8", 0)}
_JSON = dict.fromkeys(
    ("spec", "people", "outcome", "twins", "tied", "strata", "described"), sa.JSON
)


def upgrade() -> None:
    _add_tables()
    _move_rows()
    for study in _rows("SELECT * FROM studies"):
        _Study(study).convert()
    for table in ("old_samples", "old_people", "covariates", "analysis_columns", "wave_chances"):
        op.drop_table(table)
    gone = {
        "studies": "left_out repeated people outcome",
        "roster_versions": "ranks cells tied",
        "analyses": "strata described outcome size left_out repeated ranks cells tied",
    }
    for table, names in gone.items():
        for name in names.split():
            op.drop_column(table, name)
    with op.batch_alter_table("analyses") as altered:
        altered.alter_column("roster", nullable=False)
    op.execute("DELETE FROM findings")


def _add_tables() -> None:
    def whole(*names: str) -> Iterator[sa.Column[int]]:
        return (sa.Column(name, sa.Integer, nullable=False, autoincrement=False) for name in names)

    def text(*names: str) -> Iterator[sa.Column[str]]:
        return (sa.Column(name, sa.Text, nullable=False) for name in names)

    def create(name: str, key: list[str], *columns: Any, **options: Any) -> None:
        keys: list[Any] = [sa.PrimaryKeyConstraint("study", *key, name=f"pk_{name}")]
        if name != "people":
            keys.append(
                sa.ForeignKeyConstraint(
                    ["study"], ["studies.key"], name=f"fk_{name}_study", ondelete="CASCADE"
                )
            )
        op.create_table(name, *whole("study"), *columns, *keys, **options)

    for name in ("samples", "people"):
        op.rename_table(name, f"old_{name}")
        if op.get_bind().dialect.name == "postgresql":
            op.execute(f"ALTER INDEX pk_{name} RENAME TO pk_old_{name}")
    rank = sa.Column("rank", sa.BigInteger, nullable=False, autoincrement=False)
    columns = rank, *text("sample_id"), *whole("person")
    create("people", ["rank", "sample_id"], *columns, sqlite_with_rowid=False)
    create(
        "samples",
        ["sample_id"],
        *text("sample_id"),
        *whole("person"),
        sa.Column("state", sa.SmallInteger, nullable=False),
        sa.Column("wave", sa.Integer),
        sa.Column("unavailable", sa.Boolean, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_samples_study_wave", "samples", ["study", "wave"])
    data = sa.Column("data", sa.LargeBinary, nullable=False)
    create("blocks", ["owner", "name", "block"], *text("owner", "name"), *whole("block"), data)
    count = sa.Column("count", sa.BigInteger, nullable=False)
    create("undrawn_tallies", ["cell", "level"], *whole("cell", "level"), count)
    op.add_column("studies", sa.Column("roster", sa.JSON))
    op.add_column(
        "studies",
        sa.Column("drawn_by_groups", sa.Boolean, nullable=False, server_default=sa.true()),
    )
    op.add_column(
        "studies", sa.Column("people_in_order", sa.Integer, nullable=False, server_default="0")
    )
    op.add_column("analyses", sa.Column("roster", sa.JSON))
    op.add_column("waves", sa.Column("probabilities", sa.JSON))
    op.add_column("file_rows", sa.Column("sample_id", sa.Text))
    with op.batch_alter_table("ledger") as table:
        table.alter_column("cell", nullable=True)


def _move_rows() -> None:
    op.execute(
        "INSERT INTO people SELECT study, rank, sample_id, "
        "row_number() OVER (PARTITION BY study ORDER BY rank, sample_id) - 1 FROM old_samples"
    )
    # 0.2.0 could store an id twice, once a roster had lost one of two that differ in letter case.
    op.execute(
        "INSERT INTO samples SELECT study, sample_id, person, state, wave, unavailable FROM ("
        "SELECT study, sample_id, person, state, wave, unavailable, row_number() OVER ("
        "PARTITION BY study, sample_id ORDER BY state DESC, wave IS NULL) AS place "
        "FROM old_samples JOIN people USING (study, rank, sample_id) "
        "LEFT JOIN (SELECT study, sample_id, 1 AS named FROM ledger UNION "
        "SELECT study, sample_id, 1 FROM sample_events) AS past USING (study, sample_id) "
        "WHERE state > 0 OR wave IS NOT NULL OR cell < 0 OR named = 1) AS touched WHERE place = 1"
    )
    op.execute(
        "INSERT INTO undrawn_tallies SELECT study, cell, level, SUM(n) FROM ("
        "SELECT study, cell, level, CASE kind WHEN 'retraction' THEN -count ELSE count END AS n "
        "FROM ledger WHERE undrawn UNION ALL "
        "SELECT study, cell, previous, -count FROM ledger WHERE undrawn AND previous IS NOT NULL"
        ") AS changes GROUP BY study, cell, level"
    )
    op.execute(
        "UPDATE studies SET people_in_order = (SELECT count(*) FROM people WHERE study = key)"
    )
    op.execute("DELETE FROM stock WHERE state = 0")
    op.execute(
        "UPDATE ledger SET cell = NULL WHERE sample_id IS NOT NULL "
        "AND study IN (SELECT key FROM studies WHERE has_roster)"
    )


class _Study:
    def __init__(self, row: Any) -> None:
        self.row, self.key = row, row.key
        query = "SELECT rank, cell FROM old_samples WHERE study = :study ORDER BY rank, sample_id"
        pairs = op.get_bind().execute(sa.text(query), {"study": self.key})
        ranks, self.cell = np.fromiter(chain.from_iterable(pairs), np.int64).reshape(-1, 2).T
        self.people = People(ranks, self.cell >= 0, self._id_of)

    def convert(self) -> None:
        if self.row.has_roster:
            self._convert_roster()
        for each in self._own("analyses"):
            rows = self.people.rows(_ranks(each.ranks), each.tied, shares=False)
            owner, named = f"analysis {each.name}", {"name": each.name}
            self._write(owner, "cell", _floats(each.cells), rows)
            self._write_columns(owner, each.described, self._own("analysis_columns", **named), rows)
            roster = _described(each, each.size, each.strata, each.described)
            self._update("analyses", {"roster": roster}, **named)
        self._write("people", "rank", self.people.ranks)
        for sample_id, person in self.people.named.items():
            rank = int(self.people.ranks[person])
            self._insert("people", rank=rank, sample_id=sample_id, person=person)
        marks = [each.mark for each in self._own("file_rows")]
        found = file_marks.attributed(marks, self._own("ledger") if marks else ())
        if named_marks := [{"study": self.key, "mark": m, "id": i} for m, i in found.items() if i]:
            update = "UPDATE file_rows SET sample_id = :id WHERE study = :study AND mark = :mark"
            op.get_bind().execute(sa.text(update), named_marks)

    def _convert_roster(self) -> None:
        row, described = self.row, self.row.people or {}
        self._write("roster", "cell", self.cell)
        rows = np.zeros(0, np.int64)
        for each in self._own("old_people"):
            rows = self.people.rows(_ranks(each.ranks), each.twins, shares=True)
            self._write_columns("roster", described, self._own("covariates"), rows)
        by_groups = self._convert_waves(rows)
        strata = [each["name"] for each in row.spec.get("strata") or ()]
        roster = _described(row, int((self.cell >= 0).sum()), strata, described)
        weighted = {"weight", "censoring"} & set(roster["extras"])
        roster["weights"] = described.get("weights") if weighted else None
        spec = row.spec
        explained = not by_groups or roster["columns"] or roster["extras"] or spec.get("measure")
        explained = explained or spec.get("confounder_model") == "additive"
        if described and not explained and spec.get("estimand", "ate") == "ate":
            # Only its history had it analysed by person. It stays so, by a setting.
            spec = {**spec, "engine": "by_person"}
        changes = {"roster": roster, "spec": spec, "drawn_by_groups": by_groups}
        self._update("studies", changes)

    def _convert_waves(self, todays_rows: Array) -> bool:
        """Whether today's groups tell the probabilities."""
        versions, frames, by_groups = self._own("roster_versions"), {}, True
        for each in (each for each in versions if each.ranks is not None):
            frames[each.number] = rows = self.people.rows(
                _ranks(each.ranks), each.tied, shares=True
            )
            then = self._write(f"version {each.number}", "cell", _floats(each.cells), rows)
            old, new = then[: len(self.cell)][self.cell >= 0], self.cell[self.cell >= 0]
            origin = np.zeros(new.max() + 1, old.dtype)
            origin[new] = old
            by_groups &= bool((old >= 0).all() and (origin[new] == old).all())
        for wave, by_cell in self._own("wave_chances", "wave, by_cell"):
            found = _floats(self._own("wave_chances", wave=wave)[0].data)
            if by_cell:
                self._update("waves", {"probabilities": found.tolist()}, number=wave)
                continue
            version = max((v.number for v in versions if v.after_wave < wave), default=1)
            self._write(f"wave {wave}", "probability", found, frames.get(version, todays_rows))
            by_groups = False
        return by_groups

    def _write_columns(self, owner: str, described: Any, stored: list[Any], rows: Array) -> None:
        names = [f"column {position}" for position in range(len(described["columns"]))]
        names += described.get("extras", [])
        for each in stored:
            self._write(owner, names[each.position], _floats(each.data), rows)

    def _write(self, owner: str, name: str, values: Array, rows: Array | None = None) -> Array:
        kind, unknown = _KINDS.get(name, ("<f8", np.nan))
        values = (values if rows is None else np.append(values, unknown)[rows]).astype(kind)
        for block, start in enumerate(range(0, len(values), _BLOCK)):
            planes = values[start : start + _BLOCK].view(np.uint8).reshape(-1, values.itemsize).T
            data = zlib.compress(planes.tobytes(), 1)
            self._insert("blocks", owner=owner, name=name, block=block, data=data)
        return values

    def _id_of(self, person: int) -> str:
        [found] = self._own("people", rank=int(self.people.ranks[person]), person=person)
        return str(found.sample_id)

    def _own(self, table: str, columns: str = "*", **equal: Any) -> list[Any]:
        where = " AND ".join(f"{name} = :{name}" for name in ("study", *equal))
        return _rows(f"SELECT {columns} FROM {table} WHERE {where}", study=self.key, **equal)

    def _insert(self, table: str, **values: Any) -> None:
        values = {"study": self.key, **values}
        op.get_bind().execute(sa.table(table, *map(sa.column, values)).insert(), values)

    def _update(self, table: str, values: dict[str, Any], **equal: Any) -> None:
        equal["key" if table == "studies" else "study"] = self.key
        kinds = (
            sa.column(n, sa.Boolean if isinstance(v, bool) else sa.JSON) for n, v in values.items()
        )
        own = (sa.column(name) == value for name, value in equal.items())
        op.get_bind().execute(sa.table(table, *kinds).update().where(*own).values(values))


def _described(row: Any, size: int, strata: list[str], described: dict[str, Any]) -> dict[str, Any]:
    return {
        "size": size,
        "strata": strata,
        "columns": described.get("columns", []),
        "extras": described.get("extras", []),
        "outcome": row.outcome,
        "left_out": row.left_out,
        "repeated": row.repeated,
    }


def _rows(query: str, **values: Any) -> list[Any]:
    return list(op.get_bind().execute(sa.text(query).columns(**_JSON), values))


def _ranks(data: bytes) -> Array:
    return np.frombuffer(data, "<i8")


def _floats(data: bytes) -> Array:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(8, -1)
    return np.ascontiguousarray(planes.T).view("<f8").ravel()
