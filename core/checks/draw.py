"""Whether a roster knows more of who was drawn than the probabilities do.

A column that was there before the draw has the same mean among the drawn as their probabilities
predict. One that was filled in for the drawn alone has not. Adjusting for it then conditions on
the draw, which depends on the outcome.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from core.cells import outcome_of, stratum_of
from core.cohort.people import People
from core.inference import clusters
from core.notices import Listing, Notice
from core.sampling.elsewhere import Elsewhere
from core.sampling.record import Record
from core.sampling.sample import Sample
from core.tables import Bools, Floats

# In standard errors, and in the column's standard deviations. Held by `benchmarks.misfit`.
CLEAR, MATERIAL = 5.0, 0.25
# For a design that was only stated. Held by `benchmarks.elsewhere`.
CLEAR_OF_DESIGN = 4.0
# For a doubt that the counts have raised: in standard errors, and as a ratio of rates.
CONFIRMING, PLAINLY = 3.0, 4.0


def notices(people: People, sample: Sample) -> Iterator[Notice]:
    known = ~sample.undrawn & ~sample.as_random
    drawn, probability = sample.state.held & known, sample.inclusion.held * known
    if not drawn.any():
        return
    if _Draw(people, drawn, probability).follows(np.ones(len(people)), 1.0):
        yield Notice("follows_the_draw.people", drawn=drawn.sum(), expected=probability.sum())
    else:
        yield from _Draw(people, drawn, probability).differences("follows_the_draw")


def of_design(people: People, elsewhere: Elsewhere) -> Iterator[Notice]:
    """Whether a sample drawn elsewhere followed something that its stated design leaves out."""
    if elsewhere.drawn.any():
        draw = _Draw(people, elsewhere.drawn, elsewhere.probability, CLEAR_OF_DESIGN, 0)
        yield from draw.differences("design_contradicted")


class _Draw(NamedTuple):
    people: People
    drawn: Bools
    probability: Floats
    clear: float = CLEAR
    material: float = MATERIAL

    def follows(self, column: Floats, deviation: float) -> bool:
        terms = column * (self.drawn - self.probability)
        variance = float(column**2 @ (self.probability * (1 - self.probability)))
        if (cluster := self.people.cluster) is not None:  # whole ones may have been drawn
            variance = max(variance, clusters.sandwich(cluster, terms - terms.mean(), variance))
        noise = np.sqrt(variance + deviation**2)
        least = max(self.clear * noise, self.material * deviation * self.drawn.sum())
        return bool(abs(terms.sum()) > least)

    def differs(self, column: Floats) -> bool:
        return self.follows(column - column[self.drawn].mean(), float(column.std()))

    def differences(self, code: str) -> Iterator[Notice]:
        people = self.people
        columns = zip(people.sources, people.columns, strict=False)
        # Whatever is added to these goes straight into the effect, so any clear excess matters.
        own = {"outcome": outcome_of(people.cell).astype(np.float64), "treatment": people.treated}
        roles = (name for name, each in own.items() if self._replace(material=0).differs(each))
        if named := [source for source, column in columns if self.differs(column)]:
            yield Notice(code, columns=Listing(list(dict.fromkeys(named))))
        elif any(self.differs(1.0 * (stratum_of(people.cell) == x)) for x in range(people.strata)):
            yield Notice(f"{code}.strata")
        elif role := next(roles, None):
            yield Notice(f"{code}.role", role=role)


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
