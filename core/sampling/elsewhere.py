"""A sample that was drawn elsewhere, by a known design: case-cohort, stratified or unequal."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from core.tables import Bools, Floats, Ints

# A refusal stops a study, so sound probabilities must all but never meet one.
IMPLAUSIBLE = 1e-5
# Bounds on time: the strata that help to predict Z, and the bands in which numbers are compared.
MOST_STRATA, BANDS = 12, 10
# With fewer people than this, a pattern in the weights may be chance.
TELLING = 20


@dataclass(frozen=True)
class Elsewhere:
    """Who was `drawn`, and everyone's `probability` of it."""

    drawn: Bools
    probability: Floats

    def of(self, who: Ints) -> "Elsewhere":
        return Elsewhere(self.drawn[who], self.probability[who])

    def predictors(self) -> Iterator[Floats]:
        """A design often follows a sign of Z that the roster lacks, and so is one itself."""
        values, sizes = np.unique(self.probability, return_counts=True)
        if len(values) > MOST_STRATA:
            yield np.log(np.maximum(self.probability, values[values > 0].min()))
        for at in np.argsort(-sizes, kind="stable")[1:MOST_STRATA]:
            if sizes[at] >= max(TELLING, len(self.drawn) / 100):
                yield np.where(self.probability == values[at], 1.0, 0.0)

    def bands(self) -> Iterator[Bools]:
        """People with about the same probability."""
        ends = np.unique(np.quantile(self.probability, np.linspace(0, 1, BANDS + 1)))
        band = np.searchsorted(ends, self.probability)
        return (band == each for each in np.unique(band))

    def is_plausible(self, among: Bools, cluster: Ints | None = None) -> bool:
        """Whether about as many of these were drawn as their probabilities say.

        The binomial law has the widest tails that independent draws can have. If whole clusters
        were drawn, the numbers are divided by the design effect.
        """
        probability, drawn = self.probability[among], self.drawn[among]
        expected, size, effect = probability.sum(), len(drawn), 1.0
        if not 0 < expected < size:
            return bool(drawn.sum() == expected)
        if cluster is not None:
            sums = np.bincount(cluster[among], drawn - probability * drawn.sum() / expected)
            effect = max(float(sums @ sums / (expected * (1 - expected / size))), 1)
        hits, misses, mean = drawn.sum() / effect, (~drawn).sum() / effect, expected / size
        tails = (
            betainc(hits, misses + 1, mean) if hits else 1,
            betainc(misses, hits + 1, 1 - mean) if misses else 1,
        )
        return bool(2 * min(tails) > IMPLAUSIBLE)


def sampling_fractions(stratum: Ints, drawn: Bools) -> Floats:
    """Each person's probability, under a simple random sample within each stratum."""
    return np.asarray(np.bincount(stratum, drawn)[stratum] / np.bincount(stratum)[stratum])


def is_design_weight(weight: Floats, tested: Bools) -> bool:
    """Whether these look like the weights by which the tested stand for the whole cohort.

    Either the untested have a placeholder, under the weights of the tested, or the share that is
    tested falls as the weight's inverse.
    """
    if min(tested.sum(), (~tested).sum()) < TELLING:
        return False
    if (weight > weight[~tested].max()).sum() >= TELLING:
        return True
    heavy = np.log(weight) > np.log(weight).mean()
    if min(heavy.sum(), (~heavy).sum()) < TELLING:
        return False
    counts = np.array([tested[~heavy].sum(), tested[heavy].sum()]) + 0.5
    rates = counts / (np.bincount(heavy) + 1)
    seen, error = math.log(rates[0] / rates[1]), math.sqrt(((1 - rates) / counts).sum())
    inverse = math.log((1 / weight[~heavy]).mean() / (1 / weight[heavy]).mean())
    return seen > 3 * error and abs(seen - inverse) < min(3 * error + 0.1, inverse / 2)
