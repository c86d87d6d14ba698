"""The one check of a model: fit a looser one, and see whether the figures move.

Both models are fitted to the same completed cohort, so the difference of a figure has an influence
function, and from it a standard error. This is Hausman's (1978) test, a figure at a time.

A figure's move is more than chance if that test says so, or if a score test rejects the assumption
itself. That has far more power where the looser model's figure is noisy. The move matters if its
root mean square, noise included, is a good part of the figure's own standard error.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

from scipy.special import ndtri

from core.design import Adjustment
from core.estimate import Estimate
from core.inference.full_data import FullData, Linearised
from core.inference.two_phase import Fitted
from core.intervals.effects import as_ratio
from core.notices import Difference, Listing, Notice

# For the estimand, over all of a study's checks. For the other figures, in each check.
SIGNIFICANCE = 0.05
# The share of that for the figure's own test, beside the score test.
BY_FIGURE = 0.25
# In standard errors of the figure. These are tuning constants, held by `benchmarks.misfit`.
MATERIAL = 0.5
# Above this p-value a figure seldom moves by more than chance, so nothing is fitted.
WORTH_A_FIT = 0.1
# A bound on time and memory. The score tests use everyone, and a looser model about so many.
THINNED = 15_000
# A move under this share of the figure is rounding.
ROUNDING = 1e-6


class Figure(NamedTuple):
    name: Notice
    of: Callable[[FullData, Adjustment], Linearised]


class Looser(NamedTuple):
    """A model without some assumption, and the `warning` that names the setting for it.

    The `p_value` is that of the assumption's score test, if it has one.
    """

    warning: Notice
    p_value: float | None
    of: Callable[[Fitted], Fitted]
    adjustment: Adjustment | None = None


def checked(
    fitted: Fitted,
    found: Estimate,
    figures: tuple[Sequence[Figure], Sequence[Figure]],
    models: Sequence[Looser],
) -> Estimate:
    """The `figures` are the estimand's and then the others. If only those move, it is a remark."""
    tests = max(sum(model.p_value is not None for model in models), 2)
    doubted = [each for each in models if (each.p_value or 0) < WORTH_A_FIT]
    few = cache(lambda: fitted.thinned(THINNED) if len(fitted.people) > 2 * THINNED else fitted)
    held = False
    for model in sorted(doubted, key=lambda each: -1 if each.p_value is None else each.p_value):
        if held:
            break  # under one misfit, the other score tests mislead
        strict = fitted if model.p_value is None else few()
        moved = partial(_moves, fitted, strict, model.of(strict).full, model)
        own = list(moved(figures[0], SIGNIFICANCE / tests))
        held |= bool(own) and model.p_value is not None
        if moves := [*own, *moved(figures[1], SIGNIFICANCE)]:
            key, facts = model.warning.key, model.warning.facts
            warning = [Notice(key, **facts, moves=Listing(moves), aside=not own)]
            found = found.noting(warning) if own else found.noting(remarks=warning)
    return found


def _moves(
    fitted: Fitted,
    strict: Fitted,
    loose: FullData,
    model: Looser,
    figures: Sequence[Figure],
    level: float,
) -> Iterator[Notice]:
    """`strict` is the study's own model, on the people that the `loose` one has."""
    adjustment = fitted.design.adjustment
    for figure in figures:
        before = figure.of(strict.full, adjustment)
        change = figure.of(loose, model.adjustment or adjustment) - before
        if (size := abs(change.value)) <= ROUNDING * abs(before.value):
            continue
        noise = strict.assess(change).standard_error
        if model.p_value is not None and model.p_value < level:
            size = math.hypot(size, noise)
        elif size < -ndtri(BY_FIGURE * level / 2 / len(figures)) * noise:
            continue
        if size > MATERIAL * fitted.assess(figure.of(fitted.full, adjustment)).standard_error:
            ratio = figure.name.key == "figure.ratio"
            by = as_ratio(change.value) if ratio else Difference(change.value)
            yield Notice("part.moves_ratio" if ratio else "part.moves", figure=figure.name, by=by)
