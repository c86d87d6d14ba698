"""Score tests of terms that the outcome's model lacks. They take no fit.

A person's score is summed over their corrected masses, so it is right on average whatever predicted
Z. The variance is the scores' outer product.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from core.inference.full_data import Linearised
from core.inference.two_phase import Fitted
from core.models.fit import Regression
from core.tables import Floats, ratio

# Of a correlation matrix: a smaller eigenvalue is a direction that the other scores determine.
SINGULAR = 1e-8


class Scores(NamedTuple):
    total: Floats
    variance: Floats

    @classmethod
    def of(cls, runs: Iterable[Floats]) -> "Scores":
        """Each run of people has a row for each term."""
        total, variance = map(sum, zip(*((r.sum(axis=1), r @ r.T) for r in runs), strict=True))
        scale = ratio(np.ones(np.size(total)), np.sqrt(np.diag(variance)))
        return cls(total * scale, variance * np.outer(scale, scale))

    def given(self, first: int) -> "Scores":
        """The later terms' scores, less what so many of the first explain."""
        root = _inverse_root(self.variance[:first, :first])
        shared = self.variance[first:, :first] @ root
        return Scores(
            self.total[first:] - shared @ (self.total[:first] @ root),
            self.variance[first:, first:] - shared @ shared.T,
        )

    def p_value(self, terms: Sequence[int] | None = None) -> float:
        """For these together, or all."""
        own = np.arange(len(self.total)) if terms is None else np.array(terms, dtype=np.int64)
        white = self.total[own] @ _inverse_root(self.variance[np.ix_(own, own)])
        return float(chdtrc(len(white), white @ white)) if len(white) else 1.0


def p_value(fitted: Fitted, terms: Callable[[], Iterable[Floats]]) -> float:
    """Each of the `terms` is by value and person, or by person. Each cause has a test."""
    layout, mass = fitted.full.outcome.layout, fitted.full.outcome.mass
    completed = fitted.correction.added_to(fitted.z).mass

    def of(model: Regression) -> float:
        residual, information = model.residual * fitted.people.weight, mass * model.curvature
        rows, variances = [], []
        for term in terms():
            left = term - layout.times(model.steps(layout.sums(information * term)))
            # Of a term that the model's own determine, only the ridge leaves anything.
            if np.vdot(np.abs(information), left**2 - SINGULAR * term**2) > 0:
                rows.append(np.einsum("kn,kn->n", completed, influence := residual * left))
                variances.append(fitted.assess(Linearised(0, influence)).standard_error ** 2)
        if not rows:
            return 1.0
        # A few heavy results are often missing from a sample, and so from the outer product.
        shrunk = np.sqrt(np.minimum(ratio(np.square(rows).sum(axis=1), np.array(variances)), 1))
        found = Scores.of([np.array(rows)])
        return found._replace(total=found.total * shrunk).p_value()

    return bonferroni(map(of, fitted.full.outcome.regressions))


def in_each_arm(fitted: Fitted, terms: Iterable[Floats]) -> Iterable[Floats]:
    arms = fitted.people.treated, 1 - fitted.people.treated
    return (term * arm for term in terms for arm in arms)


def corrected(fitted: Fitted, figure: Floats) -> Floats:
    """Times everyone's weight, and their corrected mass on each value."""
    return fitted.correction.added_to(fitted.z).mass * fitted.people.weight * figure


def bonferroni(p_values: Iterable[float]) -> float:
    found = list(p_values)
    return min(len(found) * min(found), 1.0) if found else 1.0


def _inverse_root(variance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(variance)
    return np.asarray(vectors[:, values > SINGULAR] / np.sqrt(values[values > SINGULAR]))
