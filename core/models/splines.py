"""Natural cubic splines, in a form that a skewed variable does not make singular."""

import numpy as np

from core.tables import Floats

# What is left of a term, relative to its size, is rounding error from here down.
ROUNDING = 1e-13


def spread_knots(quantiles: Floats, values: Floats) -> Floats:
    """The quantiles, or if ties make too many of them one, as many of the distinct values'."""
    knots = np.unique(quantiles)
    if len(knots) >= max(3, len(quantiles) - 1):
        return knots
    distinct = np.unique(values)
    return np.quantile(distinct, np.linspace(0, 1, min(len(distinct), len(quantiles))))


def spline_terms(values: Floats, knots: Floats) -> list[Floats]:
    """With the line, these span a natural cubic spline: at the tertiles, R's ns(x, df = 3).

    They are the truncated power basis (Hastie, Tibshirani and Friedman 2009, equation 5.4), with
    the cubes cancelled by hand.
    """
    if len(knots) < 3:
        return []
    scaled, inner = ((each - knots[-2]) / (knots[-1] - knots[0]) for each in (values, knots))
    past, last = np.maximum(scaled, 0), inner[-1]
    cubes = (past**3 - np.maximum(scaled - last, 0) ** 3) / last
    terms = []
    for knot in inner[:-2]:
        before = np.clip(scaled - knot, 0, -knot)
        terms.append(
            (before**3 + 3 * before * past * (before + past) + knot * cubes) / (last - knot)
        )
    return terms


def orthonormalising(terms: Floats) -> Floats:
    """The matrix that gives centred terms unit variance and no correlation, by Gram and Schmidt.

    It has no row for a term that the earlier ones determine.
    """
    rows, done = np.zeros((0, len(terms))), np.zeros((0, terms.shape[1]))
    for term, row in zip(terms, np.eye(len(terms)), strict=True):
        left = term
        for _ in range(2):  # the second pass removes the first's rounding
            slopes = done @ left / len(term)
            left, row = left - slopes @ done, row - slopes @ rows
        if (size := left.std()) > ROUNDING * term.std():
            rows, done = np.vstack([rows, row / size]), np.vstack([done, left / size])
    return rows
