"""The variance from the cohort being a sample, allowing for how it was sampled and weighted."""

import numpy as np

from core.cohort.people import People
from core.tables import Floats

# Past this share, what the censoring model is estimated to explain is more likely noise.
# A tuning constant, held by `benchmarks.people outcomes`.
MOST_EXPLAINED = 0.5


def cohort_variance(people: People, mass: Floats, influence: Floats) -> float:
    """Σ φ², φ being the influence function, less what the design or estimated weights fix."""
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
