"""Three cross-fitted scores that sum up the covariates, and the model terms that they become.

Two are the outcome's prediction under each arm (prognostic scores; Hansen 2008), and one is the
log odds of treatment. Each person's come from models that were fitted without them (Chernozhukov
and others 2018).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
from scipy.special import expit

from core.cells import arm_of, stratum_of
from core.cohort.columns import independent
from core.cohort.people import People, Terms
from core.learning.learners import boosted, smooth
from core.tables import Floats, Ints, inverse

Name = Literal["score_untreated", "score_treated", "score_propensity"]
NAMES: tuple[Name, ...] = get_args(Name)
FOLDS = 5
# A bound on time: the people whom one model learns from, and the strata that it tells apart.
MOST_LEARNED_FROM, MOST_STRATA = 120_000, 30
# With fewer people of either kind, a model has nothing to learn.
FEWEST = 10


def learn(people: People) -> Floats:
    """By name and person, as log odds or in the outcome's unit."""
    if not people.adjusted:  # the covariates are all constant
        return np.zeros((len(NAMES), len(people)))
    x = np.vstack([people.columns[: people.adjusted], strata_of(people)])
    y, is_risk, sign = people.outcome.values, people.outcome.is_risk, 2 * people.treated - 1
    centre, width = (0, 1) if is_risk else (y.mean(), y.std())
    weight = within = people.weight / people.weight.mean()
    if is_risk:  # sampling by the outcome only shifts its log odds, and to undo it would add noise
        case = y.astype(np.int64)
        within = weight * np.bincount(case)[case] / np.bincount(case, weight)[case]
    fold = folds(people)
    if people.treated.any():
        outcome = _stacked(
            np.vstack([x, sign]), (y - centre) / width, within, fold, is_risk, (-1, 1)
        )
    else:
        outcome = _stacked(x, (y - centre) / width, within, fold, is_risk).repeat(2, axis=0)
    return np.vstack([centre + width * outcome, _stacked(x, people.treated, weight, fold, True)])


def folds(people: People) -> Ints:
    """People are dealt out in their order, or whole clusters are, the largest first."""
    if people.cluster is None:
        return np.arange(len(people)) % FOLDS
    _, first, own, sizes = np.unique(people.cluster, True, True, True)
    return inverse(np.lexsort((first, -sizes)), len(sizes))[own] % FOLDS


def strata_of(people: People) -> Floats:
    """An indicator of each of the larger strata but one. The models give all their own terms."""
    stratum = stratum_of(people.cell)
    larger = np.argsort(-np.bincount(stratum), kind="stable")[1:MOST_STRATA]
    return _standardised((larger[:, None] == stratum).astype(np.float64))


def _stacked(
    x: Floats, y: Floats, weight: Floats, fold: Ints, is_binary: bool, last: Sequence[int] = ()
) -> Floats:
    """The mix of the two learners that predicts best (stacking; Wolpert 1992).

    It has a row for each value that the `last` column is set to, or one for x as it is.
    """
    found = np.zeros((2, max(len(last), 1), len(y)))
    for each in np.unique(fold):
        rest = np.flatnonzero(fold != each)
        rest = rest[:: len(rest) // MOST_LEARNED_FROM + 1]
        if (min(y[rest].sum(), (1 - y[rest]).sum()) if is_binary else len(rest) / 2) < FEWEST:
            return np.zeros(found.shape[1:])
        for learner, own in zip((boosted, smooth), found, strict=True):
            predict = learner(x[:, rest], y[rest], weight[rest], is_binary)
            rows = np.ascontiguousarray(x[:, fold == each])
            for place in range(len(own)):
                rows[-1] = last[place] if last else rows[-1]
                own[place, fold == each] = predict(rows)
    trees, curves = np.where(x[-1] == last[0], *found.swapaxes(0, 1)) if last else found[:, 0]

    def loss(share: float) -> float:
        eta = trees + share * (curves - trees)
        return float(weight @ (np.logaddexp(0, (1 - 2 * y) * eta) if is_binary else (y - eta) ** 2))

    return np.asarray(found[0] + min(np.linspace(0, 1, 11), key=loss) * (found[1] - found[0]))


def adjusted_by(people: People, scores: Floats) -> People:
    """The scores join both models, and the outcome's two have a slope in each arm.

    They and the outcome's residual also help to predict Z.
    """
    untreated, treated, propensity = scores
    block, own = arm_of(people.cell), np.where(people.treated, treated, untreated)
    known = people.columns[: people.adjusted]
    shared = _standardised(np.array([untreated, treated - untreated, propensity]))
    kept = independent(np.vstack([known, shared, people.treated * shared[:2]]), block)
    added = np.array(kept, dtype=np.int64)[np.array(kept) >= len(known)] - len(known)
    terms = Terms(shared[added[added < 3]], shared[added[added >= 3] - 3])
    residual = people.outcome.values - (expit(own) if people.outcome.is_risk else own)
    return with_terms(people, terms, _standardised(residual[None]))


def with_terms(people: People, terms: Terms, *predictors: Floats) -> People:
    """They join any that the models have. The shared ones, and the `predictors`, help predict Z."""
    helping = np.vstack([terms.shared, *predictors])
    if people.learned:
        terms = Terms(*map(np.vstack, zip(people.learned, terms, strict=True)))
    columns = np.vstack([people.columns, helping])
    return replace(people, learned=terms, columns=columns, derived=people.derived + len(helping))


def _standardised(rows: Floats) -> Floats:
    """One that varies only by rounding becomes 0."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    spread = centred.std(axis=1, keepdims=True)
    return np.asarray(
        centred / np.where(spread > 1e-9 * np.abs(rows).max(initial=0), spread, np.inf)
    )
