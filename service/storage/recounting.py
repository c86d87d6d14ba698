"""Keeping the running sums by group true, when a roster changes some people's groups."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np
from sqlalchemy import Connection

from core.planning.apportion import apportion
from core.sampling.record import Status
from service.storage import bulk, ledger, samples, waves
from service.storage.tables import FAILED, stock, tallies, undrawn_tallies
from service.storage.waves import Order

# By wave and then by cell: the tests ordered, reported and cancelled.
_Orders = defaultdict[int, defaultdict[int, Counter[str]]]


@contextmanager
def recounting(tx: Connection, study: int, ids: Collection[str]) -> Iterator[None]:
    """These samples leave the sums, and after the block rejoin them as they then are."""
    orders, replacements = _Orders(lambda: defaultdict(Counter)), Counter[int]()
    for each in waves.every_order(tx, study):
        orders[each.wave][each.cell].update(
            ordered=each.ordered, reported=each.reported, cancelled=each.cancelled
        )
        replacements[each.wave] += each.replacements
    _count(tx, study, ids, orders, -1)
    yield
    _count(tx, study, ids, orders, 1)
    for table in (stock, tallies, undrawn_tallies):
        tx.execute(table.delete().where(table.c.study == study, table.c["count"] == 0))
    failed = ledger.count_by_cell(tx, study, FAILED)
    waves.replace_orders(tx, study, list(_with_replacements(orders, replacements, failed)))


def _count(tx: Connection, study: int, ids: Collection[str], orders: _Orders, sign: int) -> None:
    rows = {each.sample_id: each for each in samples.touched(tx, study, ids)}
    in_stock = samples.stock_of(rows.values())
    bulk.add_counts(tx, stock, study, {key: sign * n for key, n in in_stock.items()})
    history = ledger.of_samples(tx, study, rows).values()
    ledger.tally(tx, study, [entry for own in history for entry in own], sign)
    for wave, sample_id in waves.every_pick(tx, study) if rows else ():
        if row := rows.get(sample_id):
            status, order = row.state if row.wave == wave else Status.FREE, orders[wave][row.cell]
            order["ordered"] += sign
            order["reported"] += sign * (status == Status.REPORTED)
            order["cancelled"] += sign * (status in (Status.FREE, Status.UNAVAILABLE))


def _with_replacements(
    orders: _Orders, replacements: Counter[int], failed: Counter[int]
) -> Iterator[Order]:
    """Each wave keeps its number of replacements, which go where tests have failed."""
    for wave, by_cell in sorted(orders.items()):
        if not (cells := sorted(cell for cell in by_cell if by_cell[cell]["ordered"])):
            continue  # all of its people have withdrawn
        sizes = np.array([by_cell[cell]["ordered"] for cell in cells], dtype=np.float64)
        weights = np.array([max(failed[cell], 0) for cell in cells], dtype=np.float64)
        shares = apportion(weights, np.minimum(replacements[wave], sizes.sum()), 0 * sizes, sizes)
        for cell, share in zip(cells, shares.astype(np.int64).tolist(), strict=True):
            failed[cell] -= share
            yield Order(wave, cell, replacements=share, **by_cell[cell])
