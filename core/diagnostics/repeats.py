"""Counts that were sent more than once. Without sample ids, only the numbers can show it."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy.special import gammaln, xlogy

from core.tables import Floats, ratio

# That so many batches agree by chance, at the shares that make it likeliest. A convention.
UNLIKELY = 0.005

# Each cell, level and count.
Batch = frozenset[tuple[tuple[int, int], int]]


def repeated(batches: Iterable[Batch], retractions: Iterable[Batch]) -> Counter[tuple[int, int]]:
    """The results in every copy but the first, by cell and level.

    A retraction takes back the batch that it equals, or else counts against the copies.
    """
    found, copies = Counter[tuple[int, int]](), Counter(batches)
    for batch in retractions:
        if copies[batch]:
            copies[batch] -= 1
        else:
            found.subtract(dict(batch))
    for batch, times in copies.items():
        if times > 1 and (times - 1) * _log_probability(batch) < np.log(UNLIKELY / copies.total()):
            found.update({place: (times - 1) * count for place, count in batch})
    return +found


def _log_probability(batch: Batch) -> float:
    """Multinomial, in each cell."""
    cells = np.unique([cell for (cell, _), _ in batch], return_inverse=True)[1]
    counts: Floats = np.array([count for _, count in batch], dtype=np.float64)
    totals = np.bincount(cells, counts).astype(np.float64)
    each = xlogy(counts, ratio(counts, totals[cells])) - gammaln(counts + 1)
    return float(gammaln(totals + 1).sum() + each.sum())
