"""From a figure of the completed cohort to an estimate that is right whatever predicted Z.

On average the `correction` turns the completed cohort into the true one, however wrong the
prediction. This is augmented inverse-probability weighting (Robins, Rotnitzky and Zhao 1994). With
π each person's inclusion probability, φ a figure's full-data influence function, and
r = φ(Z) − E φ a result's residual,

    variance = Σ φ² + max(Σ_tested (1 − π) r² / π², Σ (1/π − 1) Var φ)

The first term is the first phase's, and the other the second phase's. Its empirical form catches
what the prediction missed, and its model-based form the rare values that no result has shown.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from core.cohort.people import Results
from core.design import Estimand
from core.inference.correction import Correction, Steps
from core.inference.full_data import FullData, Linearised
from core.inference.variance import cohort_variance
from core.tables import Floats, ratio
from core.variables import panel, predictor

# Over the number of results: the variance left in Z's log odds ratios, per standard deviation.
# A tuning constant, held by `benchmarks.people coverage`.
LOG_ODDS_VARIANCE = 2


@dataclass(frozen=True)
class Inference:
    """`terms` are the tested people's parts of the variance from the untested.

    `correction` is the part of the value that their residuals gave.
    """

    value: float
    cohort: float
    untested: float
    terms: Floats
    correction: float = 0.0

    @property
    def smoothed(self) -> float:
        """With c³ / (c² + V) in place of the correction c: a small one is mostly noise."""
        c, noise = self.correction, self.untested
        return self.value - c * noise / (c * c + noise) if noise else self.value

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.cohort + self.untested)

    def half_width(self, delta: float) -> float:
        """By Student's t with Satterthwaite's degrees of freedom, as a few terms may dominate."""
        shares = ratio(self.terms, self.terms.sum()) * self.untested
        freedom = ratio(np.array((self.cohort + self.untested) ** 2), shares @ shares, np.inf)
        return self.standard_error * float(stdtrit(np.clip(freedom, 4, 1e9), 1 - delta / 2))


def conditional_variance(figure: Floats, probabilities: Floats) -> Floats:
    """Each person's variance of a figure over the values that Z may take."""
    centred = figure - np.einsum("kn,kn->n", probabilities, figure)
    return np.asarray(np.einsum("kn,kn,kn->n", probabilities, centred, centred))


def leverage(plain: FullData, estimand: Estimand = "ate") -> Floats:
    """Each person's Var φ per unit of the variance in Z's two log odds ratios, if both are small.

    It is what a result may tell before any is in, from the models without Z. For an estimand
    about Z itself, φ is the residual times a contrast of Z, within each arm for the interaction.
    """
    people, model = plain.people, plain.outcome
    if estimand != "ate":
        share = np.average(people.treated, weights=people.weight)
        arm = np.where(people.treated, share, 1 - share) if estimand == "interaction" else 1
        return np.asarray((model.residual[0] / arm * people.weight / people.weight.sum()) ** 2)
    own, by_outcome = _sensitivities(plain)
    by_treatment = (1 - own) / own * model.residual
    if people.continuous:
        # A slope is about as unsettled, in half the residuals' deviation, as a log odds ratio.
        by_outcome = (
            by_outcome * math.sqrt(np.average(model.residual[0] ** 2, weights=people.weight)) / 2
        )
    return np.asarray(
        (by_treatment**2 + by_outcome**2)[0] * (people.weight / people.weight.sum()) ** 2
    )


def _sensitivities(plain: FullData) -> tuple[Floats, Floats]:
    """The propensity of each person's own arm, and −∂φ/∂η for the ATE."""
    people, model, propensity = plain.people, plain.outcome, plain.rough_propensity()
    own = np.where(people.treated, propensity, 1 - propensity)
    own = np.maximum(own, plain.least_propensity(people.treated))
    untreated, treated = (model.slope(mean) for mean in plain.means)
    return own, (2 * people.treated - 1) / own * model.curvature - treated + untreated


class Fitted:
    """The models of one study, given its results so far."""

    def __init__(self, plain: FullData, results: Results) -> None:
        """`plain` is the cohort's models without Z."""
        people = plain.people
        self.plain, self.people, self.results = plain, people, results
        self.prediction = (panel.learn if results.panel else predictor.learn)(people, results)
        self.z = self.prediction.complete(people, results)
        # How many untested people each tested one stands for.
        self.odds = 1 / results.probability - 1
        who = results.who
        self._residuals = self.z.mass[:, who] - self.z.predicted[:, who]
        self.correction = Correction(who, self.odds[who] * self._residuals)
        self.one_step = FullData(people, self.z, self.correction)

    @cached_property
    def full(self) -> FullData:
        """The models that the estimate reports, refitted under part of the correction."""
        correction, (left, noise) = self.correction, self._second_order
        for_markers = 1 - math.sqrt(noise) / abs(left) if left else 0.0
        if (shares := self._steps.refitted_shares(max(self._steps.share(), for_markers))) is None:
            return self.one_step
        for share in (shares, shares / 2):
            z = correction.times(share).added_to(self.z)
            full = FullData(self.people, z, correction.times(1 - share), near=self.one_step)
            with suppress(np.linalg.LinAlgError):
                full.effect("regression" if self.people.follow_up else "doubly_robust")
                full.treatment.inverse  # noqa: B018  # the review needs this model too
                return full
        return self.one_step

    @cached_property
    def _steps(self) -> Steps:
        return Steps(self.people, self.one_step.outcome, self.correction)

    @cached_property
    def _second_order(self) -> tuple[float, float]:
        if self.z.markers is None:
            return 0.0, 0.0
        return self._steps.second_order(-_sensitivities(self.plain)[1] / self.people.weight.sum())

    @cached_property
    def estimation_variance(self) -> Floats:
        """Each person's leverage, times the share of Z's variance that is not predicted."""
        return leverage(self.plain) * self.z.unexplained()

    @cached_property
    def _estimation_share(self) -> float:
        """What φ's own uncertainty adds, relative to the cohort's part so as to suit any figure."""
        added = (
            LOG_ODDS_VARIANCE / len(self.results.who) * float(self.estimation_variance @ self.odds)
        )
        # Of a panel's second-order term: its noise, and the part that the refit leaves.
        left, noise = self._second_order
        added += noise + (min(left**2, noise**2 / left**2) if left else 0)
        cohort = self.cohort_variance(self.full.effect("regression"))
        return added / cohort if cohort else 0.0

    def cohort_variance(self, figure: Linearised) -> float:
        return cohort_variance(self.people, self.z.mass, figure.influence)

    def assess(self, figure: Linearised) -> Inference:
        odds, cohort = self.odds[self.results.who], self.cohort_variance(figure)
        terms = (
            odds
            * (odds + 1)
            * (self._residuals * figure.influence[:, self.results.who]).sum(axis=0) ** 2
        )
        expected = float(self.odds @ conditional_variance(figure.influence, self.z.predicted))
        untested = max(float(terms.sum()), expected) + self._estimation_share * cohort
        return Inference(
            figure.value, cohort, untested, terms, self.correction.of(figure.influence)
        )
