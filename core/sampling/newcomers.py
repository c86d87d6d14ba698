"""People who join a cohort after its first wave, and the tests that even their chances out."""

import numpy as np

from core.cohort.people import People
from core.sampling.inclusion import Inclusion
from core.tables import Bools, Floats, ratio


def owed(people: People, so_far: Inclusion, late: Bools, free: Bools) -> Floats:
    """By cell: the tests that would give the `late` the inclusion probability of the others.

    Where a cell has only latecomers, as in a new stratum, the others are those of its group.
    """
    early = people.by_cell((~late).astype(np.float64))
    committed = people.by_cell(so_far.committed * ~late)
    in_group = ratio(committed.sum(axis=0), early.sum(axis=0))
    usual = np.where(early > 0, ratio(committed, early), in_group).ravel()[people.cell]
    lacking = people.by_cell(np.minimum((usual - so_far.committed).clip(0), so_far.free) * late)
    untouched = people.by_cell((so_far.not_yet_sampled & (so_far.at_lab == 0)).astype(np.float64))
    wanted = np.maximum(lacking.round(), untouched > 0)
    return np.asarray(np.minimum(wanted, people.by_cell((free & late).astype(np.float64))))
