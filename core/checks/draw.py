"""Whether a roster that came after a wave knows who was drawn.

A column that was there before the draw has the same mean among the drawn as their probabilities
predict. One that was filled in for the drawn alone has not. Adjusting for it then conditions on
the draw, which depends on the outcome.
"""

from collections.abc import Iterator

import numpy as np

from core.cells import stratum_of
from core.cohort.people import People
from core.notices import Listing, Notice
from core.sampling.sample import Sample
from core.tables import Floats

# In standard errors, and in the column's standard deviations. Held by `benchmarks.misfit`.
CLEAR, MATERIAL = 5.0, 0.25


def notices(people: People, sample: Sample) -> Iterator[Notice]:
    state = sample.state
    known = ~(state.answered & (state.wave == 0)) & ~sample.as_random
    drawn, probability = state.held & known, sample.inclusion.held * known
    if not drawn.any():
        return
    surprise, variance = drawn - probability, probability * (1 - probability)

    def follows(column: Floats, deviation: float) -> bool:
        excess, noise = abs(column @ surprise), np.sqrt(column**2 @ variance + deviation**2)
        return bool(excess > max(CLEAR * noise, MATERIAL * deviation * drawn.sum()))

    def differs(column: Floats) -> bool:
        return follows(column - column[drawn].mean(), float(column.std()))

    if follows(np.ones(len(people)), 1.0):
        yield Notice("follows_the_draw.people", drawn=drawn.sum(), expected=probability.sum())
    elif named := [s for s, c in zip(people.sources, people.columns, strict=False) if differs(c)]:
        yield Notice("follows_the_draw", columns=Listing(list(dict.fromkeys(named))))
    elif any(differs(1.0 * (stratum_of(people.cell) == x)) for x in range(people.strata)):
        yield Notice("follows_the_draw.strata")
