"""A cell is one group of one stratum, as a single number. Only this module knows how it is packed.

It is 4 × stratum + 2y + t, and so a place in a flattened table of shape (strata, 4). Someone
outside the cohort has stratum −1. Each function takes one cell or an array of them.
"""

from typing import TypeVar

import numpy as np

from core.tables import Bools, Floats, Ints

Cell = TypeVar("Cell", int, Ints)

OUTSIDE = -4


def cell_of(stratum: Cell, y: Cell, t: Cell) -> Cell:
    return 4 * stratum + 2 * y + t


def stratum_of(cell: Cell) -> Cell:
    return cell >> 2


def group_of(cell: Cell) -> Cell:
    return cell & 3


def outcome_of(cell: Cell) -> Cell:
    return cell >> 1 & 1


def treatment_of(cell: Cell) -> Cell:
    return cell & 1


def arm_of(cell: Ints) -> Ints:
    """Numbers each stratum's untreated, and then its treated."""
    return 2 * stratum_of(cell) + treatment_of(cell)


def in_stratum(cell: Cell, stratum: Cell | int) -> Cell:
    """The same group of another stratum."""
    return 4 * stratum + group_of(cell)


def with_outcome(cell: Ints, y: Bools) -> Ints:
    return cell_of(stratum_of(cell), y.astype(np.int64), treatment_of(cell))


def outside(cell: Cell) -> Cell:
    """Someone who leaves the cohort keeps their last group."""
    return in_stratum(cell, -1)


def cells_in(strata: int) -> int:
    """A study without strata has one."""
    return 4 * max(strata, 1)


def tabulate(cell: Ints, strata: int, figure: Floats | Bools | None = None) -> Floats:
    """The sum of a figure, or the number of people, in the shape (strata, 4)."""
    return np.bincount(cell, figure, cells_in(strata)).reshape(-1, 4).astype(np.float64)


def without_empty_strata(cell: Ints) -> tuple[list[int], Ints]:
    """The strata that have people, and the cells renumbered to match."""
    used = np.bincount(stratum_of(cell)) > 0
    if used.all():
        return list(range(len(used))), cell
    return np.flatnonzero(used).tolist(), in_stratum(cell, (used.cumsum() - 1)[stratum_of(cell)])


def in_order(cell: Ints) -> Ints:
    """By stratum, treatment and outcome, as models need people. Ties keep the given order."""
    every = np.arange(cell.max(initial=0) + 1)
    place = (2 * arm_of(every) + outcome_of(every)).astype(np.int16)
    return np.argsort(place[cell], kind="stable")
