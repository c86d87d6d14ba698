"""Whether learning the covariates' shape would move the effect. It takes no result.

Learning takes seconds, so quick score tests first ask whether there is any shape to learn. Then the
effect adjusted for all but Z is compared with and without it, as in `core.checks.comparison`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, chdtri

from core.cells import arm_of
from core.checks.comparison import MATERIAL
from core.cohort.columns import independent
from core.cohort.people import People, Terms
from core.design import Adjustment
from core.inference.full_data import FullData, Linearised
from core.inference.variance import cohort_variance
from core.learning import scores
from core.tables import Floats, ratio

# Over all the score tests, by Bonferroni.
SIGNIFICANCE = 0.02
# A bound on time: the people who are tested, and those who are learned from.
SCREENED, LEARNED_FROM = 60_000, 10_000
# A bound on the terms that the results must then pin down.
MOST_MISSED = 20
# In standard deviations: where a step is looked for, and where a column's tail is cut.
STEPS, FARTHEST = (-0.7, 0.0, 0.7), 3.0


@dataclass(frozen=True)
class Shift:
    """What learning adds to the effect, with its `noise` and the effect's own `standard_error`.

    If only some people were learned from, that adds an error of `thinning`.
    """

    move: float = 0.0
    noise: float = 0.0
    thinning: float = 0.0
    standard_error: float = 0.0

    def matters(self, standard_error: float | None) -> bool:
        """Given the estimate's own standard error, once there is one."""
        least = max(MATERIAL * (standard_error or self.standard_error), self.noise)
        return math.hypot(self.move, self.thinning) > least


def shift(people: People, adjustment: Adjustment) -> Shift:
    if not people.adjusted:
        return Shift()
    if _p_value(FullData.without_z(_some(people, SCREENED))) > SIGNIFICANCE:
        return Shift()
    few = _some(people, LEARNED_FROM)
    plain, share = FullData.without_z(few), len(few) / len(people)
    before = plain.effect(adjustment)
    after = FullData.without_z(scores.adjusted_by(few, scores.learn(few))).effect("learned")

    def error(figure: Linearised, part: float) -> float:
        return math.sqrt(part * cohort_variance(few, plain.z.mass, figure.influence))

    change = after - before
    return Shift(change.value, error(change, share), error(change, 1 - share), error(before, share))


def _some(people: People, most: int) -> People:
    """Within a cell the order is random, so every nth is a random sample."""
    kept = np.arange(0, len(people), -(-len(people) // most))
    return replace(people.taking(kept, np.ones(len(kept))), stands_for=None)


def missed_terms(people: People) -> Terms:
    """The products, squares and steps that the outcome's straight lines clearly miss.

    They stand in for the propensity score, which an exposure that few are tested for cannot have.
    """
    adjusted = replace(people, learned=None)
    tests = _score_tests(FullData.without_z(_some(adjusted, SCREENED))) if people.adjusted else []
    least = chdtri(1, SIGNIFICANCE / max(sum(map(np.count_nonzero, tests)), 1))
    found = [
        (-own[*at], kind, *at) for kind, own in enumerate(tests) for at in np.argwhere(own > least)
    ]
    x = people.columns[: people.adjusted]
    factors = _factors(people, x) if found else x
    rows = [
        1.0 * (x[left] > STEPS[kind - 1]) if kind else factors[left] * x[right]
        for _, kind, left, right in sorted(found)[:MOST_MISSED]
    ]
    known = np.vstack([x, *(people.learned.shared if people.learned else ())])
    columns = np.vstack([known, *((row - row.mean()) / (row.std() or 1) for row in rows)])
    kept = [at for at in independent(columns, arm_of(people.cell)) if at >= len(known)]
    return Terms(columns[kept], x[:0])


def _p_value(full: FullData) -> float:
    statistics = np.concatenate([each.ravel() for each in _score_tests(full)])
    return float(chdtrc(1, statistics.max()) * np.count_nonzero(statistics))


def _score_tests(full: FullData) -> list[Floats]:
    """χ² in the outcome's model: for each factor times each covariate, and then for each step."""
    people, model = full.people, full.outcome
    x = np.clip(full.x, -FARTHEST, FARTHEST)
    residual = people.weight * model.residual[0]
    # Where an outcome is rare, the residuals alone would understate their variance.
    expected = people.weight**2 * model.curvature[0]
    variances = residual**2, expected * (residual**2).sum() / expected.sum()
    found = []
    for left, right in ((_factors(people, x), x), *_steps(x)):
        spread = np.max([(left**2 * each) @ (right**2).T for each in variances], axis=0)
        found.append(np.tril(ratio(((left * residual) @ right.T) ** 2, spread)))
    return found


def _factors(people: People, x: Floats) -> Floats:
    return np.vstack([x, people.treated - people.treated.mean(), scores.strata_of(people)])


def _steps(x: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Each without what its own line explains."""
    centred = x - x.mean(axis=1, keepdims=True)
    for place in STEPS:
        step = (x > place) - (x > place).mean(axis=1, keepdims=True)
        slope = ratio((step * centred).sum(axis=1), (centred**2).sum(axis=1))
        left = step - slope[:, None] * centred
        yield left * (left.std(axis=1, keepdims=True) > 1e-6), np.ones((1, x.shape[1]))
