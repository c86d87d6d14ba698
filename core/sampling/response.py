"""Response probabilities: how likely something is to befall a sample, given what is known of its
person. Unavailable, cancelled, unanswered and failed samples are all allowed for here.

They are taken to be missing at random, given the group, stratum, covariates and proxies.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from core.cells import cells_in, group_of
from core.cohort.people import People
from core.models.features import Features
from core.models.ridge import fit_ridge
from core.tables import Bools, Floats, Ints, ratio

# Of each outcome. More add nothing to the model that is worth the time.
MOST_LEARNED_FROM = 3000
# A cell with fewer people at risk is calibrated together with its group's other such cells.
OWN_RATE = 20
# The score statistic from which a column counts as non-linear, and how many columns may.
NONLINEAR_Z, MOST_NONLINEAR = 3.0, 3
_NEWTON_STEPS = 40


class RiskSet(NamedTuple):
    """The people to whom something could have happened, and whether it did."""

    who: Ints
    happened: Bools


def probability(people: People, who: Ints, happened: Bools) -> Floats:
    """Everyone's probability of it, were they at risk."""
    return next(probabilities(people, [RiskSet(who, happened)]))


def probabilities(people: People, risk_sets: Sequence[RiskSet]) -> Iterator[Floats]:
    """One penalised logistic model for all the risk sets, calibrated to each in turn.

    Where it happened to all or to none, the answer is a single number, and nothing is fitted.
    """
    log_odds = None
    for each in risk_sets:
        if each.happened.all() or not each.happened.any():
            yield np.array(float(each.happened.any()))
            continue
        if log_odds is None:
            log_odds = _log_odds(people, *map(np.concatenate, zip(*risk_sets, strict=True)))
        yield _calibrated(people, log_odds, each)


def _log_odds(people: People, who: Ints, happened: Bools) -> Floats:
    """Each outcome is thinned on its own, which moves only the intercept."""
    outcomes = who[~happened], who[happened]
    kept = [each[:: len(each) // MOST_LEARNED_FROM + 1] for each in outcomes]
    offset = np.log(len(outcomes[1]) / len(kept[1]) * len(kept[0]) / len(outcomes[0]))
    cases, y = np.concatenate(kept), np.repeat([0.0, 1.0], [len(each) for each in kept])
    log_odds = _fitted(people, cases, y)
    if nonlinear := _nonlinear_columns(people, cases, y - expit(log_odds[cases])):
        steps = [_steps(people.columns[at], people.columns[at, cases]) for at in nonlinear]
        log_odds = _fitted(replace(people, columns=np.vstack([people.columns, *steps])), cases, y)
    return np.asarray(log_odds + offset)


def _fitted(people: People, cases: Ints, y: Floats) -> Floats:
    features = Features(people)
    x = features.of(cases, np.zeros(len(cases), dtype=np.bool_))
    return features.times(fit_ridge(x, y, True, features.scale, features.family).coefficients)


def _steps(column: Floats, among: Floats) -> Floats:
    """A step at each decile of `among`. Unlike a curve, steps cannot overshoot in the tails."""
    deciles = np.unique(np.quantile(among, np.arange(1, 10) / 10))
    return np.where(column > deciles[:, None], 1.0, -1.0)


def _nonlinear_columns(people: People, cases: Ints, residuals: Floats) -> list[int]:
    """Those along which losses clearly do not follow a straight line, by a score test."""
    scores = np.zeros(len(people.columns))
    for index, column in enumerate(people.columns[:, cases]):
        line, steps = np.column_stack([np.ones(len(cases)), column]), _steps(column, column).T
        terms = (steps - line @ np.linalg.lstsq(line, steps)[0]).T * residuals
        scores[index] = (np.abs(terms.sum(axis=1)) / np.sqrt((terms**2).sum(axis=1) + 1)).max()
    return [
        int(index) for index in np.argsort(-scores)[:MOST_NONLINEAR] if scores[index] > NONLINEAR_Z
    ]


def _calibrated(people: People, log_odds: Floats, risk_set: RiskSet) -> Floats:
    """Shifted in each cell, so that the probabilities of those at risk sum to what happened."""
    who, happened = risk_set
    cells = np.arange(cells_in(people.strata))
    large = np.bincount(people.cell[who], minlength=len(cells)) >= OWN_RATE
    classes = np.where(large, 4 + cells, group_of(cells))[people.cell]
    own, own_log_odds = classes[who], log_odds[who]

    def total(figure: Floats | Bools | None) -> Floats:
        return np.bincount(own, figure, 4 + len(cells)).astype(np.float64)

    at_risk, observed = total(None), total(happened)
    mixed, shift = (observed > 0) & (observed < at_risk), np.zeros(len(at_risk))
    for _ in range(_NEWTON_STEPS):
        fitted = expit(own_log_odds + shift[own])
        step = ratio(observed - total(fitted), total(fitted * (1 - fitted))) * mixed
        shift += np.clip(step, -1, 1)
        if np.abs(step).max() < 1e-10:
            break
    # A class that nobody at risk came from keeps the model's own probabilities.
    shift = np.where(mixed | (at_risk == 0), shift, logit(ratio(observed, at_risk)))
    return np.asarray(expit(log_odds + shift[classes]))
