"""A figure's variance, from its influence values."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr, stdtrit

from core.cohort.people import People
from core.inference import clusters
from core.tables import Floats, ratio

# Past this share, what the censoring model is estimated to explain is more likely noise.
# A tuning constant, held by `benchmarks.people outcomes`.
MOST_EXPLAINED = 0.5


@dataclass(frozen=True)
class Inference:
    """`terms` are the tested people's parts of the variance from the untested.

    `correction` is the part of the value that their residuals gave. `clusters` is their effective
    number, if people are not independent, and `leverage` the share of it that the model takes.
    """

    value: float
    cohort: float
    untested: float
    terms: Floats
    correction: float = 0.0
    clusters: float = math.inf
    leverage: float = 0.0

    @property
    def smoothed(self) -> float:
        """With c³ / (c² + V) in place of the correction c: a small one is mostly noise."""
        c, noise = self.correction, self.untested
        return self.value - c * noise / (c * c + noise) if noise else self.value

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.cohort + self.untested)

    def half_width(self, delta: float) -> float:
        scale, freedom = self._student()
        return scale * float(stdtrit(freedom, 1 - delta / 2))

    @property
    def p_value(self) -> float:
        """Two-sided, for a value of 0. It agrees with the interval."""
        scale, freedom = self._student()
        return float(2 * stdtr(freedom, -ratio(np.abs(self.value), np.array(scale))))

    def _student(self) -> tuple[float, float]:
        """The scale, and Satterthwaite's degrees of freedom, as a few terms may dominate."""
        shares = ratio(self.terms, self.terms.sum()) * self.untested
        cohort, of_clusters = (
            self.cohort * clusters.widening(self.clusters, self.leverage),
            clusters.freedom(self.clusters, self.leverage),
        )
        variance, noise = cohort + self.untested, shares @ shares + cohort**2 / of_clusters
        freedom = np.clip(ratio(np.array(variance**2), noise, np.inf), min(of_clusters, 4), 1e9)
        return math.sqrt(variance), float(freedom)


def conditional_variance(figure: Floats, probabilities: Floats) -> Floats:
    """Each person's variance of a figure over the values that Z may take."""
    centred = figure - np.einsum("kn,kn->n", probabilities, figure)
    return np.asarray(np.einsum("kn,kn,kn->n", probabilities, centred, centred))


def cohort_variance(people: People, mass: Floats, influence: Floats) -> float:
    """From the cohort being a sample: Σ φ², less what its design or estimated weights fix."""
    counts = 1.0 if people.stands_for is None else people.stands_for
    variance = float((np.einsum("kn,kn,kn->n", mass, influence, influence) / counts).sum())
    if not people.by_outcome and people.censoring is None and people.cluster is None:
        return variance
    own = np.einsum("kn,kn->n", mass, influence)
    centred = _centred(people, own)
    if people.by_outcome:
        variance = max(variance - float(((own**2 - centred**2) / counts).sum()), 0.0)
    if people.cluster is not None:
        variance = clusters.sandwich(people.cluster, centred, variance)
    if people.censoring is not None:
        variance -= min(_by_censoring(people, people.censoring, own), MOST_EXPLAINED * variance)
    return variance


def from_cohort(people: People, value: float, influence: Floats) -> Inference:
    """For a figure that needs no test. Its `influence` is by person."""
    variance = cohort_variance(people, np.ones((1, len(people))), influence[None])
    return with_clusters(people, Inference(value, variance, 0, np.zeros(0)), influence)


def with_clusters(people: People, found: Inference, own: Floats) -> Inference:
    """`own` is each person's influence value, their result's correction included.

    The completed cohort lacks what a cluster's people share in Z, and whole clusters may have been
    tested together. The sandwich of the corrected values has both, but is noisy. So it counts only
    where it is the larger, and for the cohort's part only as far as that is beyond its noise.
    """
    if people.cluster is None:
        return found
    own = _centred(people, own)
    number, total = clusters.effective_number(people.cluster, own), found.cohort + found.untested
    whole = clusters.sandwich(people.cluster, own, float(own @ own)) if found.untested else 0
    excess, noise = max(whole - total, 0), 2 * total**2 / clusters.freedom(number)
    real = excess and excess**3 / (excess**2 + noise)
    found = replace(found, clusters=number, leverage=people.cluster_leverage)
    return replace(found, cohort=found.cohort + real, untested=found.untested + excess - real)


def _centred(people: People, own: Floats) -> Floats:
    """If the numbers of cases and controls were set, only differences within each vary."""
    part = people.group // 2 * people.by_outcome
    means: Floats = np.bincount(part, own) / np.bincount(part, people.weight)
    return own - means[part] * people.weight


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
