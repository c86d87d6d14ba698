"""Predicting Z from what is known of everyone. A poor prediction costs precision, and no more."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from core.people.cohort import People, Results
from core.people.completion import Completion
from core.people.ridge import Ridge, fit_ridge
from core.tables import Bools, Floats, Ints

# Further results add nothing to the prediction that is worth the time.
MOST_LEARNED_FROM = 5000
# The leading proxies may mean something else in each group.
MOST_BY_GROUP = 25
POINTS = 5
# A skewed column's far tail would otherwise decide its slope.
FARTHEST = 3.0

_CONTRASTS = np.array([[1, 1, 1, 1], [-1, 1, -1, 1], [-1, -1, 1, 1], [1, -1, -1, 1]]) / 2
# Prior standard deviations, for log odds. A measure's are half these, in its standard deviations.
_GROUP_SCALES = 10.0, 1.5, 1.5, 0.4
_SCALES = {"undrawn": 2.0, "stratum": 0.3, "adjusted": 0.25, "proxy": 0.3, "by group": 0.1}


class Features:
    """The model's columns: the groups, strata, covariates, proxies, and proxies by group."""

    def __init__(self, people: People) -> None:
        self.people = people
        self.by_group = slice(people.adjusted, people.adjusted + MOST_BY_GROUP)
        sizes = {
            "undrawn": 1,
            "stratum": people.strata if people.strata > 1 else 0,
            "adjusted": people.adjusted,
            "proxy": len(people.columns) - people.adjusted,
            "by group": 4 * len(people.columns[self.by_group]),
        }
        counts = list(sizes.values())
        self.scale = np.r_[_GROUP_SCALES, np.repeat([_SCALES[name] for name in sizes], counts)]
        self.family = np.r_[[0] * 4, np.repeat(np.arange(len(sizes)), counts)]

    def of(self, who: Ints, undrawn: Bools) -> Floats:
        """Those whom no wave drew may differ, and have a column that says so."""
        people = self.people
        group, columns = people.group[who], np.clip(people.columns[:, who], -FARTHEST, FARTHEST)
        strata = (
            np.arange(people.strata if people.strata > 1 else 0)[:, None] == people.cell[who] // 4
        )
        by_group = [columns[self.by_group] * (group == h) for h in range(4)]
        return np.vstack([_CONTRASTS[:, group], undrawn, strata, columns, *by_group])

    def times(self, coefficients: Floats) -> Floats:
        """Everyone's linear predictor, without building their columns."""
        people, strata = self.people, self.people.strata if self.people.strata > 1 else 0
        groups, _, by_stratum, slopes, by_group = np.split(
            coefficients, np.cumsum([4, 1, strata, len(people.columns)])
        )
        by_cell = groups @ _CONTRASTS + (by_stratum[:, None] if strata else 0)
        eta: Floats = by_cell.ravel()[people.cell]
        extra = by_group.reshape(4, -1).T
        for index, (slope, column) in enumerate(zip(slopes, people.columns, strict=True)):
            own = index - people.adjusted
            varies = extra[own][people.group] if 0 <= own < len(extra) else 0
            eta += (slope + varies) * np.clip(column, -FARTHEST, FARTHEST)
        return eta


@dataclass(frozen=True)
class Scale:
    """How a measure's linear predictor becomes the points that stand for it, standardised.

    A right-skewed measure is predicted by its logarithm, and its `residuals` are then factors.
    """

    residuals: Floats
    logarithmic: bool
    centre: float
    width: float
    mean: float
    deviation: float

    def points(self, eta: Floats) -> Floats:
        """With a last row for the tested people's own values."""
        fitted, residuals = self.centre + self.width * eta, np.r_[self.residuals, 0][:, None]
        if self.logarithmic:
            reach = 2 * FARTHEST * self.width
            typical = np.exp(np.clip(fitted, self.centre - reach, self.centre + reach))
            return self.standardised(typical * residuals)
        return self.standardised(fitted + residuals)

    def standardised(self, z: Floats) -> Floats:
        return (z - self.mean) / self.deviation


@dataclass(frozen=True)
class Prediction:
    """A model for each level but the last, given that Z is no earlier level; or one for a measure.

    `cases` are the people that each learned from, and `levels` those in play.
    """

    models: list[Ridge]
    cases: list[Ints]
    levels: Ints
    scale: Scale | None = None

    def spread(self, etas: list[Floats]) -> Completion:
        """A completion from each model's linear predictor, as if nobody were tested."""
        if self.scale:
            mass = np.zeros((POINTS + 1, len(etas[0])))
            mass[:POINTS] = 1 / POINTS
            return Completion(mass, mass, self.scale.points(etas[0]))
        mass = np.ones((len(etas) + 1, len(etas[0])))
        for level, eta in enumerate(etas):
            mass[level] = mass[-1] * expit(eta)
            mass[-1] *= expit(-eta)
        return Completion(mass, mass)


def learn(people: People, results: Results) -> Prediction:
    features = Features(people)
    used = np.arange(0, len(results.who), len(results.who) // MOST_LEARNED_FROM + 1)
    who, z = results.who[used], results.z[used]
    # If nobody was drawn, the undrawn are all there is to go by.
    x = features.of(who, ~results.drawn[used] & results.drawn.any())
    if not results.levels:
        logarithmic = bool(z.min() > 0 and abs(_skewness(np.log(z))) < _skewness(z) / 2)
        scaled = np.log(z) if logarithmic else z
        centre, width = float(scaled.mean()), float(scaled.std()) or 1.0
        model = fit_ridge(x, (scaled - centre) / width, False, features.scale / 2, features.family)
        residuals = scaled - centre - width * model.left_out
        points = (
            _points(np.exp(residuals)) if logarithmic else _points(residuals - residuals.mean())
        )
        scale = Scale(points, logarithmic, centre, width, float(z.mean()), float(z.std()) or 1.0)
        return Prediction([model], [who], np.arange(0), scale)
    # The levels found, and if that is only one, another that may yet be.
    levels = np.unique(results.z).astype(np.int64)
    levels = levels if len(levels) > 1 else np.array([0, max(levels[0], 1)])
    models, cases = [], []
    for level in levels[:-1]:
        rest = z >= level
        is_level = (z[rest] == level).astype(np.float64)
        models.append(fit_ridge(x[:, rest], is_level, True, features.scale, features.family))
        cases.append(who[rest])
    return Prediction(models, cases, levels)


def complete(people: People, results: Results, prediction: Prediction) -> Completion:
    features, etas = Features(people), []
    for model, cases in zip(prediction.models, prediction.cases, strict=True):
        etas.append(features.times(model.coefficients))
        etas[-1][cases] = model.left_out
    spread = prediction.spread(etas)
    mass = spread.mass.copy()
    mass[:, results.who] = 0
    if prediction.scale and spread.points is not None:
        mass[-1, results.who] = 1
        spread.points[-1, results.who] = prediction.scale.standardised(results.z)
    else:
        mass[np.searchsorted(prediction.levels, results.z), results.who] = 1
    return Completion(mass, spread.predicted, spread.points)


def _points(residuals: Floats) -> Floats:
    """Equally likely values with the residuals' shape, mean and variance."""
    quantiles = np.quantile(residuals, np.linspace(0, 1, 40 * POINTS)).reshape(POINTS, -1)
    points = quantiles.mean(axis=1) - quantiles.mean()
    return np.asarray(residuals.mean() + points * residuals.std() / (points.std() or 1))


def _skewness(values: Floats) -> float:
    return float((((values - values.mean()) / (values.std() or 1)) ** 3).mean())
