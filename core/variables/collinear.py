"""Markers that a panel's results cannot tell from others.

The ridge shares an effect out among such markers, and the standard errors do not show it.
"""

from collections.abc import Sequence

import numpy as np

from core.diagnostics.positivity import FEW_RESULTS
from core.notices import Listing, Notice
from core.tables import Floats

# Indicators that determine one another do so with coefficients related ±1, or a few share that.
LEAST_SLOPE = 0.2
# A residual sum of squares is about the number of results that tell a marker from the others.
LEAST_SQUARES = FEW_RESULTS / 2


def collinear_markers(names: Sequence[str], levels: Sequence[int], z: Floats) -> dict[int, Notice]:
    """By each one's place. Each has so many `levels` and a row of `z`, with NaN for a failure."""
    terms = [(m, level) for m, count in enumerate(levels) for level in range(1, count)]
    markers, failed = np.array(terms)[:, 0], np.isnan(z)
    x = np.array([z[marker] == level for marker, level in terms], dtype=np.float32)
    for row, marker in zip(x, markers, strict=True):
        row -= row.sum() / max((~failed[marker]).sum(), 1)
        row[failed[marker]] = 0
    # A row of the precision matrix holds one indicator's regression on all of the others.
    precision = np.linalg.inv((x @ x.T).astype(np.float64) + 0.1 * np.eye(len(x)))
    found: dict[int, Notice] = {}
    for marker in range(len(z)):
        term = np.flatnonzero(markers == marker)[-1]
        related = np.abs(precision[term]) > LEAST_SLOPE * precision[term, term]
        related[term] = False
        if not (others := sorted(set(markers[related].tolist()) - {marker})):
            continue
        # A failure would pass for a difference between them.
        known = ~failed[[marker, *others]].any(axis=0)
        own, columns = x[term, known], np.c_[np.ones(known.sum()), x[related][:, known].T]
        residuals = own - columns @ np.linalg.lstsq(columns, own)[0]
        if residuals @ residuals < LEAST_SQUARES:
            found[marker] = Notice("part.collinear", markers=Listing([names[m] for m in others]))
    return found
