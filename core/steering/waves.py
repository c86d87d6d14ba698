"""Waves by person: tests go to those whose results would tell most."""

import numpy as np

from core.advice import undrawn
from core.cohort.people import People
from core.inference.analysis import Analysis
from core.inference.variance import conditional_variance
from core.sampling.inclusion import Inclusion
from core.sampling.sample import Sample
from core.tables import Bools, Floats, Ints, ratio

# These three are tuning constants, held by `benchmarks.people`.
# Of the opening scores, the part that goes evenly to the groups, so that anyone can be drawn.
BY_GROUP = 0.2
# Beside the fitted Var φ, what may yet turn up weighs as much as this many results.
PRIOR_RESULTS = 10
# And everyone has this share of the mean, whatever the models say.
FLOOR = 0.04


def scores(analysis: Analysis) -> Floats:
    """How much each person's result would tell, with a mean of 1."""
    people, question, fitted = analysis.people, analysis.question, analysis.fitted
    if fitted is None:
        own = _scaled(np.sqrt(question.opening_variance()))
        by_group = _scaled(1 / people.by_cell().sum(axis=0)[people.group])
        return (1 - BY_GROUP) * own + BY_GROUP * by_group
    influence = fitted.full.aimed_at(analysis.design).influence
    unsettled = fitted.estimation_variance
    if question.is_about_z:
        unsettled = question.opening_variance() * fitted.z.unexplained()
    variance = conditional_variance(influence, fitted.z.predicted)
    return neyman_scores(variance, unsettled, len(fitted.results.who))


def neyman_scores(
    variance: Floats, estimation_variance: Floats, results: int, stands_for: Floats | None = None
) -> Floats:
    """Neyman (1934) allocation by person: as the root of φ's conditional variance.

    `stands_for` is given if the people are a thinned cohort.
    """
    hedged = (
        _scaled(variance, stands_for)
        + PRIOR_RESULTS / results * _scaled(estimation_variance, stands_for)
        + FLOOR
    )
    return _scaled(np.sqrt(hedged), stands_for)


def adaptive(
    analysis: Analysis, score: Floats, size: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """A wave that first brings each group up to the results that it needs."""
    tests, sample = analysis.tests, analysis.sample
    lacking = np.maximum(analysis.design.min_per_group - tests.committed.sum(axis=0), 0)
    lacking = np.maximum(lacking, undrawn.lacking(tests.pooled, rests_on_undrawn(analysis))[0])
    return draw(analysis.people, score, sample.inclusion, sample.state.free, size, lacking, rng)


def draw(
    people: People,
    score: Floats,
    so_far: Inclusion,
    free: Bools,
    size: int,
    lacking: Floats,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """The people drawn, and everyone's selection probability if free.

    Each inclusion probability is topped up toward λ × score. A uniform number gives each person the
    λ at which they would be drawn; the lowest are taken, and the first not taken sets λ (priority
    sampling; Duffield, Lund and Thorup 2007). First, each group takes as many as it is `lacking`.
    """
    priority = (so_far.committed + rng.random(len(people)) * so_far.free) / score
    candidates = np.flatnonzero(free)
    order = candidates[np.argsort(priority[candidates], kind="stable")]
    queues = [order[people.group[order] == group] for group in range(4)]
    turn = np.full(len(people), np.inf)
    for queue, wanted in zip(queues, lacking.astype(np.int64), strict=True):
        turn[queue[:wanted]] = np.arange(len(queue[:wanted]))
    order = order[np.argsort(turn[order], kind="stable")]
    taken, rest = order[:size], order[size:]
    level = np.full(4, priority[rest].min(initial=np.inf))
    for group, queue in enumerate(queues):
        own = int((people.group[taken] == group).sum())
        if own and priority[queue[own - 1]] > level[group]:
            level[group] = priority[queue[own]] if own < len(queue) else np.inf
    wanted = level[people.group] * score - so_far.committed
    return taken, np.clip(ratio(wanted, so_far.free, 1.0), 0, 1)


def owed_to_newcomers(people: People, sample: Sample) -> Floats:
    """By cell: the tests that would give latecomers the inclusion probability of the others.

    Where a cell has only latecomers, as in a new stratum, the others are those of its group. A wave
    by group places these tests first, and its order then finds the newcomers.
    """
    so_far, late = sample.inclusion, sample.late
    early = people.by_cell(~late)
    committed = people.by_cell(so_far.committed * ~late)
    in_group = ratio(committed.sum(axis=0), early.sum(axis=0))
    usual = np.where(early > 0, ratio(committed, early), in_group).ravel()[people.cell]
    if sample.elsewhere:  # it may have taken all of a cell's others, which is no need of these
        usual = np.minimum(usual, so_far.committed.mean())
    lacking = people.by_cell(np.minimum((usual - so_far.committed).clip(0), so_far.free) * late)
    untouched = people.by_cell(so_far.not_yet_sampled & (so_far.at_lab == 0))
    wanted = np.maximum(lacking.round(), untouched > 0)
    return np.asarray(np.minimum(wanted, people.by_cell(sample.state.free & late)))


def rests_on_undrawn(analysis: Analysis) -> Bools:
    """By group: undrawn results are taken as random, while people are left to draw."""
    as_random = analysis.people.by_cell(analysis.sample.as_random).any(axis=0)
    return np.asarray(as_random & (analysis.tests.room + analysis.tests.at_lab > 0).any(axis=0))


def _scaled(figure: Floats, counts: Floats | None = None) -> Floats:
    """To a mean of 1."""
    return ratio(figure, np.asarray(np.average(figure, weights=counts)), 1.0)
