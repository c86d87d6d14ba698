"""Moving a study's samples, ledger and waves over to another roster's groups.

A person's cell describes them, and is no part of what happened to their sample. Someone who leaves
the roster after anything has befallen their sample is kept, in a cell outside the cohort.
"""

from collections import Counter

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from core.cells import outside
from core.planning.apportion import apportion
from service.storage import ledger, samples, waves
from service.storage.samples import Sample, State
from service.storage.tables import FAILED
from service.studies.person_order import PersonOrder


def regroup(tx: Connection, study: int, order: PersonOrder, ids: NDArray[np.object_]) -> None:
    """`ids` are the new roster's, in its `order`. Its new people are free."""
    touched = samples.touched(tx, study)
    places = order.places([each.sample_id for each in touched])
    moved = [
        each._replace(cell=int(order.cell[place]) if place >= 0 else outside(each.cell))
        for each, place in zip(touched, places.tolist(), strict=True)
    ]
    rest = np.ones(len(ids), dtype=np.bool_)
    rest[places[places >= 0]] = False
    count = int(rest.sum())
    fresh = order.ranks[rest], ids[rest], order.cell[rest], *_as_free(count)
    kept = zip(*moved, strict=True) if moved else [()] * len(fresh)
    ranks, names, cells, states, drawn_in, unavailable = (
        np.concatenate([new, np.array(old, dtype=new.dtype)])
        for new, old in zip(fresh, kept, strict=True)
    )
    samples.replace_all(tx, study, names, ranks, cells, states, unavailable, drawn_in)
    changed = (new for old, new in zip(touched, moved, strict=True) if old.cell != new.cell)
    ledger.regroup(tx, study, {each.sample_id: each.cell for each in changed})
    _reorder(tx, study, {each.sample_id: each for each in moved})
    samples.release(tx, study, [s for s in moved if s.cell < 0 and s.state == State.ORDERED])


def _as_free(count: int) -> tuple[NDArray[np.generic], ...]:
    states = np.full(count, State.FREE, dtype=np.int64)
    return states, np.full(count, None, dtype=np.object_), np.zeros(count, dtype=np.bool_)


def _reorder(tx: Connection, study: int, drawn: dict[str, Sample]) -> None:
    """Each wave keeps its number of replacements, which go where tests have failed."""
    ordered, reported, waiting = (Counter[tuple[int, int]]() for _ in range(3))
    for wave, sample_id in waves.every_pick(tx, study):
        sample = drawn[sample_id]
        ordered[wave, sample.cell] += 1
        reported[wave, sample.cell] += sample.wave == wave and sample.state == State.REPORTED
        waiting[wave, sample.cell] += sample.wave == wave and sample.state == State.ORDERED
    owed, replaced, found = ledger.count_by_cell(tx, study, FAILED), Counter[int](), []
    for order in waves.every_order(tx, study):
        replaced[order.wave] += order.replacements
    for wave, total in sorted(replaced.items()):
        if not (keys := sorted(key for key in ordered if key[0] == wave)):
            continue  # all of its people have withdrawn
        sizes = np.array([ordered[key] for key in keys], dtype=np.float64)
        weights = np.array([max(owed[cell], 0) for _, cell in keys], dtype=np.float64)
        shares = apportion(weights, np.minimum(total, sizes.sum()), 0 * sizes, sizes)
        for key, share in zip(keys, shares.astype(np.int64).tolist(), strict=True):
            owed[key[1]] -= share
            cancelled = ordered[key] - reported[key] - waiting[key]
            found.append(waves.Order(*key, ordered[key], share, reported[key], cancelled))
    waves.replace_orders(tx, study, found)
