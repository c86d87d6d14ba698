"""Whether a roster that came after a wave knows who was drawn.

A column that was there before the draw has the same mean among the drawn as their probabilities
predict. One that was filled in for the drawn alone has not. Adjusting for it then conditions on
the draw, which depends on the outcome.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np

from core.cells import outcome_of, stratum_of
from core.cohort.people import People
from core.notices import Listing, Notice
from core.sampling.record import Record
from core.sampling.sample import Sample
from core.tables import Floats

# In standard errors, and in the column's standard deviations. Held by `benchmarks.misfit`.
CLEAR, MATERIAL = 5.0, 0.25
# For a doubt that the counts have raised: in standard errors, and as a ratio of rates.
CONFIRMING, PLAINLY = 3.0, 4.0


def notices(people: People, sample: Sample) -> Iterator[Notice]:
    state = sample.state
    known = ~(state.answered & (state.wave == 0)) & ~sample.as_random
    drawn, probability = state.held & known, sample.inclusion.held * known
    if not drawn.any():
        return
    surprise, variance = drawn - probability, probability * (1 - probability)

    def follows(column: Floats, deviation: float, material: float = MATERIAL) -> bool:
        excess, noise = abs(column @ surprise), np.sqrt(column**2 @ variance + deviation**2)
        return bool(excess > max(CLEAR * noise, material * deviation * drawn.sum()))

    def differs(column: Floats, material: float = MATERIAL) -> bool:
        return follows(column - column[drawn].mean(), float(column.std()), material)

    # Whatever is added to these goes straight into the effect, so any clear excess matters.
    own = {"outcome": outcome_of(people.cell).astype(np.float64), "treatment": people.treated}
    if follows(np.ones(len(people)), 1.0):
        yield Notice("follows_the_draw.people", drawn=drawn.sum(), expected=probability.sum())
    elif named := [s for s, c in zip(people.sources, people.columns, strict=False) if differs(c)]:
        yield Notice("follows_the_draw", columns=Listing(list(dict.fromkeys(named))))
    elif any(differs(1.0 * (stratum_of(people.cell) == x)) for x in range(people.strata)):
        yield Notice("follows_the_draw.strata")
    elif role := next((name for name, column in own.items() if differs(column, 0)), None):
        yield Notice("follows_the_draw.role", role=role)


def left_by_the_draw(record: Record, doubt: Notice) -> bool:
    """The `doubt` has the shares who left. Leaving for what was known before the draw makes those
    differ too, but those who stay then have as many drawn as their probabilities predict."""
    drawn, others = (cast(float, doubt.facts[name]) for name in ("drawn", "others"))
    if drawn > PLAINLY * others:
        return True
    deficit = variance = 0.0
    for state, wave in record.replay():
        if wave:
            probability = wave.probability() * state.free
            deficit += float(probability.sum()) - len(wave.drawn)
            variance += float(probability @ (1 - probability))
    return bool(abs(deficit) > CONFIRMING * np.sqrt(variance))
