"""From a figure of the completed cohort to an estimate that is right whatever predicted Z.

With π each person's chance of a result, a tested person's mass gains 1/π − 1 times its difference
from their prediction. On average that turns the completed cohort into the true one, however wrong
the prediction (augmented inverse-probability weighting). With φ a figure's influence values, and
r = φ(Z) − E φ the surprise in a result,

    variance = Σ φ² + max(Σ_tested (1 − π) r² / π², Σ (1/π − 1) Var φ)

The first term is the cohort's own. In the second, results speak for what the prediction missed,
and the prediction for the rare values that no result has shown.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from core.people.cohort import Results
from core.people.full_data import Estimand, FullData
from core.people.predictor import complete, learn
from core.people.sampling import cohort_variance
from core.tables import Floats, ratio

# Over the number of results: the variance left in Z's log odds ratios, per standard deviation.
UNSETTLED = 2


@dataclass(frozen=True)
class Assessed:
    """`terms` are the tested people's parts of the variance from the untested."""

    value: float
    cohort: float
    untested: float
    terms: Floats

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.cohort + self.untested)

    def reach(self, delta: float) -> float:
        """Half the interval, by Student's t: a few terms may make up much of the variance."""
        shares = ratio(self.terms, self.terms.sum()) * self.untested
        freedom = ratio(np.array((self.cohort + self.untested) ** 2), shares @ shares, np.inf)
        return self.standard_error * float(stdtrit(np.clip(freedom, 4, 1e9), 1 - delta / 2))


def spread(figure: Floats, chances: Floats) -> Floats:
    """Each person's variance of a figure over the values that Z may take."""
    centred = figure - np.einsum("kn,kn->n", chances, figure)
    return np.asarray(np.einsum("kn,kn,kn->n", chances, centred, centred))


def leverage(plain: FullData) -> Floats:
    """Each person's Var φ per unit of the variance in Z's two log odds ratios, if both are small.

    It is what a result may tell before any is in, from the models without Z.
    """
    people, model = plain.people, plain.outcome
    chance = plain.rough_chance_of_treatment()
    own = np.maximum(
        np.where(people.treated, chance, 1 - chance), plain.least_chance(people.treated)
    )
    untreated, treated = (model.slope(mean) for mean in plain.means)
    by_treatment = (1 - own) / own * model.residual
    by_outcome = (2 * people.treated - 1) / own * model.slope(model.fitted) - treated + untreated
    if people.continuous:
        # A slope is about as unsettled, in half the residuals' deviation, as a log odds ratio.
        by_outcome = (
            by_outcome * math.sqrt(np.average(model.residual[0] ** 2, weights=people.weight)) / 2
        )
    return np.asarray(
        (by_treatment**2 + by_outcome**2)[0] * (people.weight / people.weight.sum()) ** 2
    )


class Fitted:
    """The models of one study, given its results so far."""

    def __init__(self, plain: FullData, results: Results) -> None:
        """`plain` is the cohort's models without Z."""
        people = plain.people
        self.plain, self.people, self.results = plain, people, results
        self.prediction = learn(people, results)
        self.z = complete(people, results, self.prediction)
        # How many untested people each tested one stands for.
        self.odds = 1 / results.chance - 1
        who, corrected = results.who, self.z.mass.copy()
        self._news = self.z.mass[:, who] - self.z.predicted[:, who]
        corrected[:, who] += self.odds[who] * self._news
        self.full = FullData(people, self.z, corrected)

    @cached_property
    def doubt(self) -> Floats:
        """Each person's leverage, times the share of Z's variance that is not predicted."""
        return leverage(self.plain) * self.z.unexplained()

    @cached_property
    def _unsettled(self) -> float:
        """What φ's own uncertainty adds, relative to the cohort's part so as to suit any figure."""
        added = UNSETTLED / len(self.results.who) * float(self.doubt @ self.odds)
        cohort = self.cohort_variance(self.full.effect("regression"))
        return added / cohort if cohort else 0.0

    def cohort_variance(self, figure: Estimand) -> float:
        return cohort_variance(self.people, self.z.mass, figure.influence)

    def assess(self, figure: Estimand) -> Assessed:
        odds, cohort = self.odds[self.results.who], self.cohort_variance(figure)
        terms = (
            odds
            * (odds + 1)
            * (self._news * figure.influence[:, self.results.who]).sum(axis=0) ** 2
        )
        expected = float(self.odds @ spread(figure.influence, self.z.predicted))
        untested = max(float(terms.sum()), expected) + self._unsettled * cohort
        return Assessed(figure.value, cohort, untested, terms)
