"""Two ways to predict. Each takes (columns, people), and gives log odds or means."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit

from core.models.ridge import fit_ridge
from core.models.splines import spline_terms, spread_knots
from core.tables import Floats, ratio
from core.variables.quadrature import Basis

Prediction = Callable[[Floats], Floats]

# Tuning constants, held by `benchmarks.learned`. The terms are those beside the straight lines.
TREES, LEAVES, RATE, KNOTS, MOST_TERMS = 400, 8, 0.15, 5, 60
# Prior standard deviations of the constant, the lines and the terms.
_SCALES = 10.0, 0.3, 0.1
# A bound on time. Past so many people, a few terms are pinned down anyway.
SMOOTHED_FROM = 20_000


def boosted(x: Floats, y: Floats, weight: Floats, is_binary: bool) -> Prediction:
    """Gradient-boosted trees (Friedman 2001), which find steps and interactions of any order."""
    # They take a second to import, and most studies never need them.
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
    from threadpoolctl import threadpool_limits

    model = (HistGradientBoostingClassifier if is_binary else HistGradientBoostingRegressor)(
        learning_rate=RATE,
        max_iter=TREES,
        max_leaf_nodes=LEAVES,
        max_bins=63,
        early_stopping=True,
        n_iter_no_change=20,
        random_state=0,
    )
    # With one thread, the sums come out the same on every machine.
    with threadpool_limits(1, "openmp"):
        model.fit(x.T, y, weight if np.ptp(weight) else None)

    def predict(rows: Floats) -> Floats:
        with threadpool_limits(1, "openmp"):
            return np.asarray((model.decision_function if is_binary else model.predict)(rows.T))

    return predict


def smooth(x: Floats, y: Floats, weight: Floats, is_binary: bool) -> Prediction:
    """Ridge regression on lines, and on the spline terms and products that the lines miss most.

    Trees need thousands of people to follow a curve, and what they miss of it confounds.
    """
    some = slice(None, None, len(y) // SMOOTHED_FROM + 1)
    x, y, weight = x[:, some], y[some], weight[some]

    def fitted(terms: Floats) -> Floats:
        family = np.repeat(np.arange(3), [1, len(x), len(terms)])
        columns = np.vstack([np.ones(len(y)), x, terms])
        return fit_ridge(
            columns, y, is_binary, np.array(_SCALES)[family], family, weight
        ).coefficients

    line = fitted(x[:0])
    eta = line[0] + line[1:] @ x
    residual, curves = weight * (y - (expit(eta) if is_binary else eta)), list(map(_curve, x))
    of_products = ratio(((x * residual) @ x.T) ** 2, x**2 @ (x**2).T)
    of_curves = [
        ((c(own) @ residual) ** 2).sum() / len(y) for c, own in zip(curves, x, strict=True)
    ]
    pairs = np.tril_indices(len(x), -1)
    left, right = (each[np.argsort(-of_products[pairs])[: MOST_TERMS // 2]] for each in pairs)
    curved = np.argsort(of_curves)[::-1][: MOST_TERMS // 2 // (KNOTS - 2)]

    def terms(rows: Floats) -> Floats:
        return np.vstack([rows[left] * rows[right], *(curves[at](rows[at]) for at in curved)])

    found = fitted(terms(x))
    return lambda rows: found[0] + found[1 : len(x) + 1] @ rows + found[len(x) + 1 :] @ terms(rows)


def _curve(values: Floats) -> Prediction:
    """A natural spline's terms beyond the line, orthonormal over these values."""
    knots = spread_knots(np.quantile(values, np.linspace(0, 1, KNOTS)), values)
    basis = Basis.of(values, partial(spline_terms, knots=knots))
    return lambda own: basis(own)[1:]
