"""Whether a covariate, or a panel's marker, modifies the effects of treatment and of Z.

There may be dozens. Rough score tests, which take each term alone, pick the one to test in full.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from core.checks import scores
from core.checks.comparison import WORTH_A_FIT, Looser
from core.inference.two_phase import Fitted
from core.models.completion import Additive
from core.models.modified import Modified
from core.notices import Notice
from core.tables import Floats, ratio

# A standardised difference under 0.2 is small, by convention.
LEAST_IMBALANCE = 0.2**2


def of_covariates(fitted: Fitted) -> Iterator[Looser]:
    people, z, layout = fitted.people, fitted.z, fitted.full.outcome.layout
    if not len(columns := people.columns[: people.adjusted]):
        return

    def rough(residual: Floats) -> Floats:
        statistic = np.zeros(len(columns))
        for arm in (0, 1):
            sums = np.zeros((5, len(columns), z.terms))
            for part in (part for part, block in layout.parts() if block % 2 == arm):
                x, own = columns[:, part], z.collect(residual[:, part], part).T
                moments = x @ own, own.sum(axis=0), x**2 @ own**2, x @ own**2, (own**2).sum(axis=0)
                sums += np.broadcast_arrays(*moments)
            statistic += _given_one(*sums).sum(axis=1)
        return np.asarray(chdtrc(2 * z.terms - 1, statistic))

    shares = np.full(len(columns), 1 / len(columns))
    at, least = _likeliest(fitted, rough, shares)
    warning = Notice("covariate_interaction", column=people.sources[at])

    def modified(strict: Fitted) -> Modified:
        return Modified.by(strict.z, strict.people.columns[at][None, None])

    yield _looser(fitted, warning, modified, least, shares[at])


def of_markers(fitted: Fitted, places: Mapping[str, slice]) -> Iterator[Looser]:
    """`places` are each one's among the additive terms."""
    if not places or (additive := fitted.z.additive) is None:
        return

    def rough(residual: Floats) -> Floats:
        terms, whole = additive.collect(residual, slice(None)), residual.sum(axis=0)
        statistic = np.zeros(len(terms))
        for arm in (fitted.people.treated == 0, fitted.people.treated == 1):
            own, one = terms[:, arm], whole[arm]
            sums = own.sum(axis=1), one.sum(), (own**2).sum(axis=1), own @ one, one @ one
            statistic += _given_one(*sums)
        return np.array([chdtrc(at.stop - at.start, statistic[at].sum()) for at in places.values()])

    # An interaction biases an average effect as far as the marker tells who is treated.
    imbalance = _imbalance(fitted, additive)
    shares = np.array([imbalance[at].sum() for at in places.values()]) + LEAST_IMBALANCE
    at, least = _likeliest(fitted, rough, shares := shares / shares.sum())
    name, place = list(places.items())[at]

    def modified(strict: Fitted) -> Modified:
        assert strict.z.additive
        return Modified.by(strict.z, strict.z.additive.terms[place].astype(np.float64), place)

    yield _looser(fitted, Notice("marker_interaction", marker=name), modified, least, shares[at])


def _likeliest(
    fitted: Fitted, rough: Callable[[Floats], Floats], shares: Floats
) -> tuple[int, float]:
    """The candidate with the least p-value. Each has its share of the level, as by Bonferroni."""
    residuals = (scores.corrected(fitted, e.residual) for e in fitted.full.outcome.regressions)
    p_values = np.min([rough(each) for each in residuals], axis=0) / shares
    return int(p_values.argmin()), float(p_values.min())


def _looser(
    fitted: Fitted,
    warning: Notice,
    modified: Callable[[Fitted], Modified],
    rough: float,
    share: float,
) -> Looser:
    def terms() -> Iterator[Floats]:
        z = modified(fitted)
        added = np.eye(z.terms)[fitted.z.terms :]
        yield from scores.in_each_arm(fitted, (z.evaluate(row, slice(None)) for row in added))

    p_value = scores.p_value(fitted, terms) / share if rough < 2 * WORTH_A_FIT else rough
    return Looser(warning, p_value, lambda strict: replace(strict, z=modified(strict)))


def _imbalance(fitted: Fitted, additive: Additive) -> Floats:
    """Each indicator's squared standardised difference between the arms."""
    arms = (scores.corrected(fitted, 1.0 * (fitted.people.treated == arm)) for arm in (0, 1))
    first, second = np.clip([additive.sums(mass) / mass.sum() for mass in arms], 0, 1)
    return ratio((second - first) ** 2, (first + second) * (1 - (first + second) / 2) / 2)


def _given_one(score: Floats, other: Floats, variance: Floats, both: Floats, its: Floats) -> Floats:
    """A score's χ², given an `other` with `its` own variance. `both` is their covariance."""
    slope = ratio(both, np.asarray(its))
    left = variance - slope * both
    return ratio((score - slope * other) ** 2, left * (left > scores.SINGULAR * variance))
