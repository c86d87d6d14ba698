"""Markers that a panel's results cannot tell from others.

The ridge shares an effect out among such markers, and the standard errors do not show it.
"""

import numpy as np

from core.design import Panel
from core.diagnostics.positivity import FEW_RESULTS
from core.notices import Listing, Notice
from core.tables import Floats

# Indicators that determine one another do so with coefficients near ±1, or a few share that.
LEAST_SLOPE = 0.2
# A residual sum of squares is about the number of results that tell a marker from the others.
LEAST_SQUARES = FEW_RESULTS / 2


def collinear_markers(panel: Panel, z: Floats) -> dict[int | None, Notice]:
    """By each one's place in the panel. `z` has a row for each marker, with NaN for a failure."""
    terms = [(m, level) for m, names in enumerate(panel.levels) for level in range(1, len(names))]
    markers, failed = np.array(terms)[:, 0], np.isnan(z)
    x = np.array([z[marker] == level for marker, level in terms], dtype=np.float32)
    for row, marker in zip(x, markers, strict=True):
        row -= row.sum() / max((~failed[marker]).sum(), 1)
        row[failed[marker]] = 0
    # A row of the precision matrix holds one indicator's regression on all of the others.
    precision = np.linalg.inv((x @ x.T).astype(np.float64) + 0.1 * np.eye(len(x)))
    found: dict[int | None, Notice] = {}
    for marker in range(len(z)):
        term = np.flatnonzero(markers == marker)[-1]
        near = np.abs(precision[term]) > LEAST_SLOPE * precision[term, term]
        near[term] = False
        if not (others := sorted(set(markers[near].tolist()) - {marker})):
            continue
        # A failure would pass for a difference between them.
        known = ~failed[[marker, *others]].any(axis=0)
        own, columns = x[term, known], np.c_[np.ones(known.sum()), x[near][:, known].T]
        residuals = own - columns @ np.linalg.lstsq(columns, own)[0]
        if residuals @ residuals < LEAST_SQUARES:
            names = Listing([panel.names[other] for other in others])
            found[marker] = Notice("part.collinear", markers=names)
    return found
