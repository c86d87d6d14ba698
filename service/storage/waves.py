"""Waves: what was ordered in each cell, how much has come back, and the pick lists."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, bindparam, func, select

from core.design import Policy
from service.storage import bulk
from service.storage.studies import StudyRow
from service.storage.tables import orders, picks, studies, waves

# The study's policy when a wave was ordered, or "manual" if the caller placed its tests.
WavePolicy = Literal[Policy, "manual"]


@dataclass(frozen=True)
class WaveRow:
    """Of a wave from before schema 0007 the version is unknown, and the policy may be."""

    number: int
    created_at: datetime
    actor: str
    after_batch: int
    policy: WavePolicy | None
    by_person: bool
    software_version: str | None


@dataclass(frozen=True)
class Order:
    """One wave's tests in one cell. `replacements` of them stand in for failed tests."""

    wave: int
    cell: int
    ordered: int
    replacements: int
    reported: int = 0
    cancelled: int = 0

    @property
    def outstanding(self) -> int:
        return self.ordered - self.reported - self.cancelled


_ORDERS = select(*list(orders.c)[1:]).where(orders.c.study == bindparam("study"))
_TOTALS = (
    select(orders.c.cell, *(func.sum(column) for column in list(orders.c)[3:]))
    .where(orders.c.study == bindparam("study"))
    .group_by(orders.c.cell)
)
_OF_CELLS = _ORDERS.where(orders.c.cell.in_(bindparam("cells", expanding=True))).order_by(
    orders.c.wave
)
_ADJUST = (
    orders.update()
    .where(
        orders.c.study == bindparam("in_study"),
        orders.c.wave == bindparam("in_wave"),
        orders.c.cell == bindparam("in_cell"),
    )
    .values(
        reported=orders.c.reported + bindparam("more_reported"),
        cancelled=orders.c.cancelled + bindparam("more_cancelled"),
    )
)


def add(
    tx: Connection,
    study: int,
    wave: WaveRow,
    wanted: list[Order],
    sample_ids: list[str],
    by_cell: list[float] | None,
) -> None:
    tx.execute(waves.insert(), {"study": study, **vars(wave), "probabilities": by_cell})
    if wanted:
        tx.execute(orders.insert(), [{"study": study, **vars(order)} for order in wanted])
    bulk.load_rows(tx, picks, ((study, wave.number, *pick) for pick in enumerate(sample_ids)))


def replace_orders(tx: Connection, study: int, found: list[Order]) -> None:
    tx.execute(orders.delete().where(orders.c.study == study))
    for piece in bulk.pieces(found):
        tx.execute(orders.insert(), [{"study": study, **asdict(order)} for order in piece])


def last_number(tx: Connection, study: int) -> int:
    return tx.scalar(select(func.max(waves.c.number)).where(waves.c.study == study)) or 0


def listed(tx: Connection, study: int, after: int = 0, limit: int | None = None) -> list[WaveRow]:
    query = select(*list(waves.c)[1:-1]).where(waves.c.study == study, waves.c.number > after)
    return [WaveRow(*row) for row in tx.execute(query.order_by(waves.c.number).limit(limit))]


def probabilities(tx: Connection, study: int) -> dict[int, list[float] | None]:
    """By wave, those by cell. One that drew person by person has its own in `blocks`."""
    query = select(waves.c.number, waves.c.probabilities).where(waves.c.study == study)
    return {row.number: row.probabilities for row in tx.execute(query)}


def of_wave(tx: Connection, study: int, wave: int) -> list[Order]:
    query = _ORDERS.where(orders.c.wave == wave).order_by(orders.c.cell)
    return [Order(*row) for row in tx.execute(query, {"study": study})]


def of_cells(tx: Connection, study: int, cells: list[int]) -> list[Order]:
    """Oldest wave first."""
    return [Order(*row) for row in tx.execute(_OF_CELLS, {"study": study, "cells": cells})]


def every_order(tx: Connection, study: int) -> list[Order]:
    return [Order(*row) for row in tx.execute(_ORDERS, {"study": study})]


def studies_at_lab(tx: Connection, only: str | None, after: int, limit: int) -> list[StudyRow]:
    """Those with a roster and with tests outstanding, unless archived. Oldest first."""
    open_order = orders.c.ordered > orders.c.reported + orders.c.cancelled
    waiting = select(orders.c.wave).where(orders.c.study == studies.c.key, open_order).exists()
    query = select(studies).where(studies.c.has_roster, ~studies.c.archived, waiting)
    query = query.where(studies.c.key > after, *([studies.c.id == only] if only else []))
    return [
        StudyRow(**row._asdict()) for row in tx.execute(query.order_by(studies.c.key).limit(limit))
    ]


def studies_drawn(tx: Connection, only: str | None, before: int, limit: int) -> list[StudyRow]:
    """Those with a roster and a wave. Newest first."""
    drawn = select(waves.c.number).where(waves.c.study == studies.c.key).exists()
    query = select(studies).where(studies.c.has_roster, drawn)
    if only:
        query = query.where(studies.c.id == only)
    if before:
        query = query.where(studies.c.key < before)
    return [
        StudyRow(**row._asdict())
        for row in tx.execute(query.order_by(studies.c.key.desc()).limit(limit))
    ]


def every_pick(tx: Connection, study: int) -> list[tuple[int, str]]:
    """Each wave's sample ids, oldest wave first."""
    query = select(picks.c.wave, picks.c.sample_id).where(picks.c.study == study)
    return [(wave, sample_id) for wave, sample_id in tx.execute(query.order_by(picks.c.wave))]


def totals(tx: Connection, study: int) -> list[Order]:
    """Each cell's orders, summed over the waves."""
    return [Order(0, *map(int, row)) for row in tx.execute(_TOTALS, {"study": study})]


def adjust(tx: Connection, study: int, changes: Iterable[tuple[int, int, int, int]]) -> None:
    """Apply changes of the form (wave, cell, more reported, more cancelled)."""
    names = "in_wave", "in_cell", "more_reported", "more_cancelled"
    rows = [dict(zip(names, change, strict=True), in_study=study) for change in changes]
    if rows:
        tx.execute(_ADJUST, rows)


def picked(tx: Connection, study: int, wave: int) -> list[str]:
    query = select(picks.c.sample_id).where(picks.c.study == study, picks.c.wave == wave)
    return list(tx.scalars(query.order_by(picks.c.position)))
