"""Whether tests that were drawn for the study's own question serve a further one."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from core.diagnostics.positivity import FEW_RESULTS
from core.estimate import Estimate
from core.inference.analysis import Analysis
from core.inference.variance import conditional_variance
from core.notices import Notice, groups
from core.sampling import inclusion
from core.steering import waves
from core.tables import Floats, ratio

# Tests suit a question badly if its variance from the untested is this many times what it could
# be, and its interval could be narrower by this share. Both are conventions.
SEVERAL_TIMES, NOTABLY_NARROWER = 3, 0.1


def doubts(analysis: Analysis) -> Iterator[Notice]:
    """A part of the study that no wave reached may be spread over all of this question's groups."""
    sample, known = analysis.sample, analysis.sample.inclusion
    unreached = (known.result == 0) & ~(sample.as_random | known.out_of_reach)
    unreached &= ~known.not_yet_sampled
    unreached[sample.results.who] = False
    share = float(np.average(unreached, weights=analysis.people.weight))
    if analysis.fitted and share >= inclusion.REAL_SHARE:
        yield Notice("poorly_suited.unreached", share=share)


def remarks(analysis: Analysis, found: Estimate, results: int) -> Iterator[Notice]:
    """`results` are the whole study's."""
    design, tested = analysis.design.pooled, analysis.tests.pooled.revealed.sum(axis=-1)
    if results and (few := tested < np.minimum(design.cohort.sizes, FEW_RESULTS)).any():
        where = groups(design.names, few)
        yield Notice("poorly_suited.few_results", least=FEW_RESULTS, groups=where)
    if (fitted := analysis.fitted) is None or not found.variance or not found.variance[1]:
        return
    influence = fitted.full.effect(design.adjustment).influence
    variance = conditional_variance(influence, fitted.z.predicted)
    aimed = variance @ (1 / in_proportion(waves.scores(analysis), results) - 1)
    share = float(ratio(aimed, variance @ fitted.odds, 1.0))
    cohort, untested = found.variance
    narrower = 1 - math.sqrt((cohort + share * untested) / (cohort + untested))
    if share * SEVERAL_TIMES <= 1 and narrower >= NOTABLY_NARROWER:
        yield Notice("poorly_suited", tests=results, narrower=narrower)


def in_proportion(scores: Floats, size: int) -> Floats:
    """Probabilities min(1, λ × score) that sum to `size`. The scores are above 0."""
    if size >= len(scores):
        return np.ones(len(scores))
    factor = brentq(lambda x: np.minimum(x * scores, 1).sum() - size, 0, 2 / scores.min())
    return np.asarray(np.minimum(factor * scores, 1))
