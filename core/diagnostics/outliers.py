"""Values that lie far beyond the others, judged by the others' own tail.

Where a tail is exponential, the k-th gap from the top times k is exponential too, with one mean for
all k (Rényi's representation). So the gap under the k highest values is compared with the mean of
the next m such terms, by F(2, 2m). A lighter tail only makes the test more cautious.
"""

import numpy as np

from core.tables import Bools, Floats

# The most values on one side that can be told apart, and how many next to them show the tail.
# These are tuning constants, held by `benchmarks.alarms`.
MOST, TAIL = 5, 30
FEWEST_VALUES = 5
# For the highest value alone; for the k highest, this over k².
SIGNIFICANCE = 0.02
# A narrower gap, in standard deviations of the rest, is never far.
LEAST_GAP = 2.0
# Factors from the median that suggest a slip. Real values stray much farther up than down.
SLIP_UP, SLIP_DOWN = 100, 5


def far_values(values: Floats, logarithms: bool) -> Bools:
    """A value must be far even for a power-law tail, unless it looks like a slip of the decimal
    point or of the unit. Then a log-normal tail is allowed for, and no more.
    """
    if len(values) < FEWEST_VALUES or values.min() == values.max():
        return np.zeros(len(values), dtype=np.bool_)
    measured = np.exp(values - values.max()) if logarithms else values
    median = float(np.median(measured))
    away = measured - median
    spread = float(np.median(np.abs(away)[away != 0]))
    # The inverse hyperbolic sine is linear within its unit, and logarithmic beyond.
    usual = values if logarithms else np.arcsinh(away / max(abs(median), spread))
    slipped = (measured > SLIP_UP * abs(median)) | (np.abs(measured) < median / SLIP_DOWN)
    return _far(usual) & (slipped | _far(np.arcsinh(away / spread)))


def _far(values: Floats) -> Bools:
    return _far_above(values) | _far_above(-values)


def _far_above(values: Floats) -> Bools:
    falling = np.sort(values)[::-1]
    for k in range(min(MOST, len(values) // FEWEST_VALUES), 0, -1):
        rest = falling[k:]
        gap = falling[k - 1] - rest[0]
        start = rest[depth := min(TAIL, len(rest) // 2)]
        if (rest > start).sum() < depth / 3:
            # Many tie at the top, so the tail shows only in the step below them.
            start = rest[rest < start].max(initial=rest[-1])
        if not (m := int((rest > start).sum())):
            continue
        mean_gap = ((rest[:m] - start).sum() + k * (rest[0] - start)) / m
        unlikely = (1 + k * gap / mean_gap / m) ** -m < SIGNIFICANCE / k**2
        if unlikely and gap > LEAST_GAP * rest.std():
            return np.asarray(values > rest[0])
    return np.zeros(len(values), dtype=np.bool_)
