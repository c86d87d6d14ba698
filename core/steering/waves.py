"""The adaptive policy for people: tests go to those whose results would tell most."""

import numpy as np

from core.cohort.people import People
from core.design import Estimand
from core.inference.full_data import FullData
from core.inference.two_phase import leverage
from core.sampling.inclusion import Inclusion
from core.tables import Bools, Floats, Ints, ratio

# These three are tuning constants, held by `benchmarks.people`.
# Of the opening scores, the part that goes evenly to the groups, so that anyone can be drawn.
BY_GROUP = 0.2
# Beside the fitted Var φ, what may yet turn up weighs as much as this many results.
PRIOR_RESULTS = 10
# And everyone has this share of the mean, whatever the models say.
FLOOR = 0.04


def opening_scores(plain: FullData, estimand: Estimand) -> Floats:
    people = plain.people
    by_group = _scaled(1 / people.by_cell().sum(axis=0)[people.group])
    return (1 - BY_GROUP) * _scaled(np.sqrt(leverage(plain, estimand))) + BY_GROUP * by_group


def later_scores(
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


def _scaled(figure: Floats, counts: Floats | None = None) -> Floats:
    """To a mean of 1."""
    return ratio(figure, np.asarray(np.average(figure, weights=counts)), 1.0)
