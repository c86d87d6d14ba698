"""Ridge regression with empirical Bayes penalties (MacKay 1992), and leave-one-out predictions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from core.tables import Floats, Ints

# A bound on time: the updates of the penalties.
ROUNDS = 8
# The degrees of freedom of the coefficients' Student prior: a few may be large, and most are small.
TAILS = 1
# How many columns the starting scale of a family counts for.
# Both are tuning constants, held by `benchmarks.people noise`.
PRIOR_COLUMNS = 1


@dataclass(frozen=True)
class Ridge:
    """`left_out` is each case's linear predictor from the other cases.

    `freedom` is each coefficient's effective degrees of freedom: 0 if the prior decides it.
    """

    coefficients: Floats
    covariance: Floats
    left_out: Floats
    freedom: Floats

    def deviation(self, rng: np.random.Generator) -> Floats:
        """A posterior draw of the coefficients, less their estimate."""
        return np.asarray(self._root @ rng.standard_normal(len(self._root)))

    @cached_property
    def _root(self) -> Floats:
        values, vectors = np.linalg.eigh(self.covariance)
        return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)


def fit_ridge(
    x: Floats, y: Floats, logistic: bool, scale: Floats, family: Ints, weight: Floats | float = 1.0
) -> Ridge:
    """`x` is (columns, cases), and `scale` each coefficient's prior standard deviation.

    Columns of family 0 keep theirs. Each other family learns one scale, and each of its columns
    a scale near that, by MacKay's updates of the marginal likelihood.
    """
    prior, shared = scale**2, scale**2
    coefficients, noise = np.zeros(len(x)), 1.0 if logistic else 0.5
    for step in range(ROUNDS + 3 * logistic):
        eta = coefficients @ x
        mean = expit(eta) if logistic else eta
        curvature = weight * (mean * (1 - mean) if logistic else np.full(len(y), 1 / noise))
        covariance = np.linalg.inv((x * curvature) @ x.T + np.diag(1 / prior))
        move = covariance @ (x @ (weight * (y - mean)) / noise - coefficients / prior)
        # A full step from far off can overshoot where a level is rare.
        coefficients = coefficients + move / max(
            1.0, logistic * np.abs(move @ x).max(initial=0) / 4
        )
        if logistic * 2 <= step < ROUNDS - 1 + logistic:
            learned = 1 - np.diag(covariance) / prior
            if not logistic:
                residual = (weight * (y - coefficients @ x) ** 2).sum()
                noise = (residual + 0.5) / (max(len(y) - learned.sum(), 0) + 1)
            evidence = np.bincount(family, coefficients**2 * shared / prior)[family]
            shared = (evidence + PRIOR_COLUMNS * scale**2) / (
                np.bincount(family, learned)[family] + PRIOR_COLUMNS
            )
            own = (coefficients**2 + TAILS * shared) / (learned + TAILS)
            prior = np.where(family > 0, own, prior)
    eta = coefficients @ x
    residual = weight * (y - (expit(eta) if logistic else eta)) / noise
    variance = (x * (covariance @ x)).sum(axis=0)
    leverage = np.minimum(variance * curvature, 0.99)
    left_out = eta - variance * residual / (1 - leverage)
    return Ridge(
        coefficients, np.asarray(covariance, np.float64), left_out, 1 - np.diag(covariance) / prior
    )
