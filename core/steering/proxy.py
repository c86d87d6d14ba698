"""Planning with a proxy for Z before any result has shown how good it is."""

import numpy as np

from core.cells import in_order
from core.cohort.people import People
from core.design import Proxy
from core.outcomes.binary import Binary
from core.tables import Cohort, Floats

# People in all who stand for a cohort of counts, and the size given to one that is unlimited.
STAND_INS, UNLIMITED = 2000, 10**9


def given_proxy(second: Floats, proxy: Proxy) -> Floats:
    """Each person's probability of the second level, once they have a reading of the proxy.

    The readings are dealt out evenly, in the proportion that `second` implies.
    """
    positive = second * proxy.sensitivity + (1 - second) * (1 - proxy.specificity)
    expected = positive.cumsum() + 0.5
    reads = np.floor(expected) > np.floor(expected - positive)
    if_second = np.where(reads, proxy.sensitivity, 1 - proxy.sensitivity) * second
    return np.asarray(if_second / np.maximum(np.where(reads, positive, 1 - positive), 1e-12)).clip(
        0, 1
    )


def stand_ins(cohort: Cohort) -> People:
    """A few people who stand for each cell, so that counts can be planned for by person."""
    sizes = cohort.sizes.ravel()
    taken = np.minimum(np.ceil(sizes), max(STAND_INS // (sizes > 0).sum(), 1)).astype(np.int64)
    cell = np.repeat(np.arange(len(sizes)), taken)
    cell = cell[in_order(cell)]
    stands_for = (sizes / np.maximum(taken, 1))[cell]
    weight = (cohort.shares.ravel() * sizes.sum() / np.maximum(taken, 1))[cell]
    return People(
        cell,
        Binary.read(cell, {}, None, "proportional"),
        weight,
        np.zeros((0, len(cell))),
        0,
        len(cohort.sizes),
        by_outcome=cohort.prevalence is not None,
        stands_for=stands_for,
    )
