"""What a reviewer asks of a model's estimate, and the reasons to doubt it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from core.design import Tests
from core.inference import clusters
from core.inference.full_data import LEAST_PROPENSITY, Linearised
from core.inference.two_phase import Fitted
from core.inference.variance import Inference
from core.intervals.effects import Effect
from core.models.features import Features
from core.notices import Notice
from core.policies import allocate
from core.tables import ratio

BINS = 20
# A rule of thumb: so few people should not make up this share of the variance.
INFLUENTIAL_PEOPLE, INFLUENTIAL_SHARE = 5, 0.5
# Interaction terms per √results, from which the bias shows.
# Chosen by simulation, and held by `benchmarks.untidy`.
THIN = 0.25
# The share of the cohort at which a lack of overlap matters.
OUTSIDE = 0.1
# The effective number under which no interval is reliable. Held by `benchmarks.clusters`.
FEW_CLUSTERS = 6


@dataclass(frozen=True)
class Overlap:
    """Of the propensity score. The histograms hold each arm's shares in 20 equal bins."""

    lowest: float
    highest: float
    share_extreme: float
    untreated: list[float]
    treated: list[float]


@dataclass(frozen=True)
class Balance:
    """Standardised mean differences, before and after weighting by the propensity score."""

    column: str
    before: float
    after: float


@dataclass(frozen=True)
class Review:
    regression: Effect
    doubly_robust: Effect | None
    learned: Effect | None
    overlap: Overlap
    balance: list[Balance]
    z_explained: float | None
    tests_saved: int
    doubts: list[Notice]
    remarks: list[Notice]


def review(fitted: Fitted) -> Review:
    full, outcome, overlap = fitted.full, fitted.people.outcome, _overlap(fitted)
    estimand = full.aimed_at(fitted.design, ratio=False)
    ate = full.effect(fitted.design.adjustment)
    doubts = list(doubts_of_fit(fitted))
    aside = fitted.design.estimand != "ate" and all(d.code != "few_people_carry" for d in doubts)
    plain = fitted.with_people(learned=None) if fitted.people.learned else fitted
    return Review(
        plain.effect(plain.full.effect("regression")),
        plain.effect(plain.full.effect("doubly_robust")) if outcome.is_observed else None,
        fitted.effect(ate) if fitted.design.adjustment == "learned" else None,
        overlap,
        _balance(fitted),
        _explained(fitted),
        _tests_saved(fitted, estimand),
        doubts,
        [
            *_poor_overlap(overlap),
            *(_influential_people(fitted, ate, "few_people_carry.ate") if aside else ()),
        ],
    )


def doubts_of_fit(fitted: Fitted) -> Iterator[Notice]:
    full = fitted.full
    estimand = full.aimed_at(fitted.design, ratio=False)
    yield from _influential_people(fitted, estimand, "few_people_carry")
    yield from _few_clusters(fitted.assess(estimand))
    yield from fitted.people.outcome.fit_doubts(full)
    yield from _thin_interactions(fitted, fitted.assess(full.effect(fitted.design.adjustment)))


def _overlap(fitted: Fitted) -> Overlap:
    score, treated = fitted.full.treatment.fitted, fitted.people.treated
    mass = fitted.z.mass * fitted.people.weight
    bins = np.minimum(score * BINS, BINS - 1).astype(np.int16) + (BINS * treated).astype(np.int16)
    counts = np.bincount(bins.ravel(), mass.ravel(), 2 * BINS).reshape(2, BINS)
    # Leave out the values of Z that a person is all but sure not to have.
    likely = score[fitted.z.mass >= 0.5 / len(mass)]
    extreme = float(mass[np.abs(score - 0.5) > 0.5 - LEAST_PROPENSITY].sum() / mass.sum())
    shares = (counts / counts.sum(axis=1, keepdims=True)).tolist()
    return Overlap(float(likely.min()), float(likely.max()), extreme, *shares)


def _balance(fitted: Fitted) -> list[Balance]:
    people, full, mass = fitted.people, fitted.full, fitted.z.mass
    columns, arms = (
        people.columns[: people.adjusted],
        np.array([1 - people.treated, people.treated]),
    )
    inverse = sum(arms[arm] * (mass / full.propensity(arm)[0]).sum(axis=0) for arm in (0, 1))
    crude, weighted = (
        weights / weights.sum(axis=1, keepdims=True)
        for weights in (arms * people.weight, arms * people.weight * inverse)
    )
    found = []
    for name, column in zip(people.names, columns, strict=False):
        means = crude @ column
        scale = math.sqrt(max(float((crude @ column**2 - means**2).mean()), 1e-12))
        before, after = (float(np.diff(each)[0]) / scale for each in (means, weighted @ column))
        found.append(Balance(name, before, after))
    return found


def _explained(fitted: Fitted) -> float | None:
    """The share of Z's variance within the groups that is predicted, each result being left out."""
    who = fitted.results.who
    z, weight = fitted.z.of(who), fitted.odds[who] + 1
    found, predicted = z.means(z.mass), z.means(z.predicted)
    groups = (fitted.people.group[who] == np.arange(4)[:, None]) * weight
    means = ratio(found @ groups.T, groups.sum(axis=1))[:, fitted.people.group[who]]
    left, whole = (float((((found - each) ** 2) @ weight).sum()) for each in (predicted, means))
    return max(1 - left / whole, 0.0) if whole > 1e-9 else None


def _tests_saved(fitted: Fitted, figure: Linearised) -> int:
    """How many more tests it would take to match this by OWSP and weighting by group."""
    people, influence, now = fitted.people, figure.influence, fitted.assess(figure).untested
    first, second = (people.by_cell((fitted.z.mass * influence**n).sum(axis=0)) for n in (1, 2))
    sizes = people.by_cell()
    squares, design = second - ratio(first**2, sizes), replace(fitted.design, policy="owsp")
    low, high = len(fitted.results.who) - 1, len(people)
    while high - low > 1:
        middle = (low + high) // 2
        tested = allocate(design, Tests.of(design), middle)
        enough = (squares * (sizes / np.maximum(tested, 1) - 1)).sum() <= now
        low, high = (low, middle) if enough else (middle, high)
    return high - len(fitted.results.who)


def _influential_people(fitted: Fitted, figure: Linearised, key: str) -> Iterator[Notice]:
    found, parts = fitted.assess(figure), (fitted.z.mass * figure.influence**2).sum(axis=0)
    parts[fitted.results.who] += found.terms
    most = min(INFLUENTIAL_PEOPLE, len(parts))
    share = float(
        ratio(np.partition(parts, -most)[-most:].sum(), np.array(found.standard_error**2))
    )
    if share > INFLUENTIAL_SHARE:
        yield Notice(key, people=most, share=share)


def _few_clusters(estimand: Inference) -> Iterator[Notice]:
    left = clusters.freedom(estimand.clusters, estimand.leverage) + clusters.CENTRED
    if (effective := min(estimand.clusters, left)) < FEW_CLUSTERS:
        yield Notice("few_clusters", effective=effective)


def _thin_interactions(fitted: Fitted, ate: Inference) -> Iterator[Notice]:
    """Each term that the results must pin down adds a bias, of order 1 / results."""
    features, results = Features(fitted.people), len(fitted.results.who)
    terms = max(map(features.interactions, fitted.imputation.models), default=0)
    if terms * ate.untested > THIN * math.sqrt(results) * ate.standard_error**2:
        yield Notice("thin_results.by_person")


def _poor_overlap(overlap: Overlap) -> Iterator[Notice]:
    if overlap.share_extreme > OUTSIDE:
        yield Notice("poor_overlap", share=overlap.share_extreme, least=LEAST_PROPENSITY)
