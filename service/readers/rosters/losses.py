"""The outcome and treatment of a roster's people, counted for those left out and those kept."""

import numpy as np
from numpy.typing import NDArray

from core.cells import outcome_of, treatment_of
from core.diagnostics.left_out import NOT_KNOWN
from core.tables import Floats, Ints
from service.readers.numbers import readings
from service.readers.rosters.rows import RosterRows
from service.readers.values import plain


def count_people(
    rows: RosterRows,
    cells: Ints,
    quantity: Floats | None,
    kept: NDArray[np.bool_],
    lost: NDArray[np.bool_],
) -> Ints:
    """By kept or lost, y and t. For a `quantity`, y = 1 is above the median of those kept."""
    y, cut = outcome_of(cells), None
    if quantity is not None:
        values = quantity[kept]
        # As for the four groups, the top value is always above the cut.
        cut = min(np.median(values), values[values < values.max()].max(initial=values.min()))
        y = np.where(np.isnan(quantity), NOT_KNOWN, quantity > cut)
    places = (9 * lost + 3 * y + treatment_of(cells))[kept | lost]
    counts = np.bincount(places, minlength=18).reshape(2, 3, 3)
    for (outcome, treatment), people in rows.passed_over.items():
        levels = [rows.outcome.level(outcome), rows.treatment.level(treatment)]
        if cut is not None:
            found = readings(outcome)
            levels[0] = int(min(found.values()) > cut) if found else None
        for at, text in enumerate((outcome, treatment)):
            if plain(text) in rows.unknown[at]:
                levels[at] = None
        counts[1, *(NOT_KNOWN if level is None else level for level in levels)] += people
    return counts
