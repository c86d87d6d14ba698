"""A figure's variance, from its influence values."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from core.cohort.people import People
from core.tables import Floats, ratio

# Past this share, what the censoring model is estimated to explain is more likely noise.
# A tuning constant, held by `benchmarks.people outcomes`.
MOST_EXPLAINED = 0.5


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


def cohort_variance(people: People, mass: Floats, influence: Floats) -> float:
    """From the cohort being a sample: Σ φ², less what its design or estimated weights fix."""
    counts = 1.0 if people.stands_for is None else people.stands_for
    variance = float((np.einsum("kn,kn,kn->n", mass, influence, influence) / counts).sum())
    if not people.by_outcome and people.censoring is None:
        return variance
    own = np.einsum("kn,kn->n", mass, influence)
    if people.censoring is not None:
        return variance - min(
            _by_censoring(people, people.censoring, own), MOST_EXPLAINED * variance
        )
    # The numbers of cases and controls were set, so only differences within each vary.
    outcome = people.group // 2
    mean = (np.bincount(outcome, own) / np.bincount(outcome, people.weight))[
        outcome
    ] * people.weight
    return max(variance - float((mean * (2 * own - mean) / counts).sum()), 0.0)


def _by_censoring(people: People, censoring: Floats, own: Floats) -> float:
    """The part of φ along the censoring model's scores for each arm's level and covariates.

    Fitting those takes it out. With w a person's censoring weight, the scores' covariance with φ
    is Σ φ x log w, and their variance Σ (w − 1) x x'.
    """
    counts = np.ones(len(own)) if people.stands_for is None else people.stands_for
    if not np.allclose(sampled := people.weight / censoring / counts, sampled[0]):
        return 0.0
    explained = 0.0
    for x, inverse, arm in people.censoring_scores:
        along = x @ (own * np.log(censoring))[arm]
        explained += float(along @ inverse @ along)
    return explained


def effective_size(weight: Floats) -> float:
    """Kish's: how many people of equal weight would give a mean as precise."""
    return float(weight.sum() ** 2 / (weight @ weight))
