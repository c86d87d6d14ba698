"""How well a recorded outcome agrees with the true one, in the whole cohort or an arm.

The checks favour some groups, so each figure is of the corrected cohort and not of the checked.
"""

import math
from functools import partial
from statistics import NormalDist

import numpy as np

from core.estimate import Agreement
from core.inference.full_data import Linearised
from core.inference.two_phase import Fitted
from core.inference.variance import effective_size
from core.intervals.effects import EDGE, Effect, as_risk
from core.intervals.unadjusted import wilson_margins
from core.outcomes.protocol import OutcomeModel
from core.tables import Floats


def agreement(fitted: Fitted, record: OutcomeModel, among: Floats) -> Agreement:
    recorded, true = record.values, fitted.z.target(record.values)
    if not among.any():
        return Agreement()
    corrected = fitted.correction.added_to(fitted.z).mass * fitted.people.weight
    if record.is_risk and fitted.people.outcome.is_risk:
        share = partial(_share, fitted, corrected)
        return Agreement(
            sensitivity=share(recorded, among * true),
            specificity=share(1 - recorded, among * (1 - true)),
            positive_predictive_value=share(true, among * recorded),
            negative_predictive_value=share(1 - true, among * (1 - recorded)),
        )
    error = None
    if not (record.is_risk or fitted.people.outcome.is_risk):
        error = fitted.effect(fitted.one_step.mean(recorded - true, among))
    correlation = _correlation(fitted, corrected, recorded, true, among)
    return Agreement(mean_error=error, correlation=correlation)


def _share(fitted: Fitted, corrected: Floats, values: Floats, among: Floats) -> Effect | None:
    """With Wilson's interval, at the effective size of the share that was predicted.

    The share is 1 if the checks found no error, and could tell no size.
    """
    mass, who = corrected * among, fitted.results.who
    checked = fitted.z.mass * among
    if mass.sum() <= 0 or not checked[:, who].any():
        return None
    figure = fitted.one_step.mean(values, among)
    found, value = fitted.assess(figure), as_risk((mass * values).sum() / mass.sum())
    if (seen := float((checked * values)[:, who].sum() / checked[:, who].sum())) in (0, 1):
        value = seen
    predicted, delta = figure.value - found.correction, fitted.design.delta
    binomial = max(predicted * (1 - predicted), value * (1 - value))
    z, size = NormalDist().inv_cdf(1 - delta / 2), effective_size(mass.sum(axis=0))
    if binomial > EDGE and found.standard_error:
        size = binomial * (z / found.half_width(delta)) ** 2
    below, above = (max(each, 0) for each in wilson_margins(value, size, z))
    return Effect(value, found.standard_error, as_risk(value - below), as_risk(value + above))


def _correlation(
    fitted: Fitted, corrected: Floats, recorded: Floats, true: Floats, among: Floats
) -> Effect | None:
    """Pearson's, with its interval on Fisher's scale."""
    mass = corrected * among
    share = mass / mass.sum()
    x, y = (each - (share * each).sum() for each in (recorded, true))
    variances = [float((share * each**2).sum()) for each in (x, y)]
    if min(variances) <= 0:
        return None
    x, y = x / math.sqrt(variances[0]), y / math.sqrt(variances[1])
    value = float(np.clip((share * x * y).sum(), EDGE - 1, 1 - EDGE))
    own = (x * y - value * (x**2 + y**2) / 2) * among * fitted.people.weight / mass.sum()
    found = fitted.assess(Linearised(value, own))
    half = found.half_width(fitted.design.delta) / (1 - value**2)
    low, high = (math.tanh(math.atanh(value) + sign * half) for sign in (-1, 1))
    return Effect(value, found.standard_error, low, high)
