"""The imputation model: Z given what is known of everyone. A poor one costs only precision."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from core.cells import stratum_of
from core.cohort.people import People, Results
from core.models.completion import Completion
from core.models.layout import CHUNK
from core.models.ridge import Ridge, fit_ridge
from core.tables import Bools, Floats, Ints
from core.variables.measure import (
    Basis,
    Residuals,
    Transform,
    default_contrast,
    point_mass,
    tertile_knots,
)

# Further results add nothing to the prediction that is worth the time.
MOST_LEARNED_FROM = 5000
# So many strata, and as many of the leading confounders and proxies, may interact with the group.
MOST_BY_GROUP = 25
# A skewed column's far tail would otherwise decide its slope.
FARTHEST = 3.0

_CONTRASTS = np.array([[1, 1, 1, 1], [-1, 1, -1, 1], [-1, -1, 1, 1], [1, -1, -1, 1]]) / 2
# Prior standard deviations, for log odds. A measure's are half these, in its standard deviations.
# Tuning constants, held by `benchmarks.people`.
_GROUP_SCALES = 10.0, 1.5, 1.5, 0.4
_SCALES = {
    "undrawn": 2.0,
    "stratum": 0.3,
    "adjusted": 0.25,
    "proxy": 0.3,
    "stratum by group": 0.2,
    "adjusted by group": 0.05,
    "proxy by group": 0.1,
}


class Features:
    """The model's columns: the groups, strata, confounders and proxies, and those by group."""

    def __init__(self, people: People) -> None:
        self.people, adjusted = people, people.adjusted
        self._strata = people.strata if people.strata > 1 else 0
        self._apart = min(self._strata, MOST_BY_GROUP)
        places = np.arange(len(people.columns))
        self._varying = np.r_[places[:adjusted][:MOST_BY_GROUP], places[adjusted:][:MOST_BY_GROUP]]
        sizes = {
            "undrawn": 1,
            "stratum": self._strata,
            "adjusted": adjusted,
            "proxy": len(places) - adjusted,
            "stratum by group": 3 * self._apart,
            "adjusted by group": 3 * int((self._varying < adjusted).sum()),
            "proxy by group": 3 * int((self._varying >= adjusted).sum()),
        }
        counts = list(sizes.values())
        self.scale = np.r_[_GROUP_SCALES, np.repeat([_SCALES[name] for name in sizes], counts)]
        self.family = np.r_[[0] * 4, np.repeat(np.arange(len(sizes)), counts)]

    def interactions(self, model: Ridge) -> float:
        """The effective degrees of freedom that strata and confounders take, group by group."""
        families = [list(_SCALES).index(name) for name in ("stratum by group", "adjusted by group")]
        return float(model.freedom[: len(self.family)][np.isin(self.family, families)].sum())

    def of(self, who: Ints, undrawn: Bools) -> Floats:
        """Those whom no wave drew may differ, and have a column that says so."""
        people = self.people
        groups = _CONTRASTS[:, people.group[who]]
        columns = np.clip(people.columns[:, who], -FARTHEST, FARTHEST)
        strata = np.arange(self._strata)[:, None] == stratum_of(people.cell[who])
        by_group = np.vstack([strata[: self._apart], columns[self._varying]])[:, None] * groups[1:]
        return np.vstack([groups, undrawn, strata, columns, by_group.reshape(-1, len(who))])

    def times(self, coefficients: Floats) -> Floats:
        """Everyone's linear predictor, without building their columns."""
        people = self.people
        groups, _, by_stratum, shared, rest = np.split(
            coefficients, np.cumsum([4, 1, self._strata, len(people.columns)])
        )
        by_group = rest.reshape(-1, 3) @ _CONTRASTS[1:]
        by_cell = np.tile(groups @ _CONTRASTS, (people.strata, 1))
        by_cell[: self._strata] += by_stratum[:, None]
        by_cell[: self._apart] += by_group[: self._apart]
        slopes = np.tile(shared[:, None], 4)
        slopes[self._varying] += by_group[self._apart :]
        eta: Floats = by_cell.ravel()[people.cell]
        for run in people.runs:
            for start in range(run.start, run.stop, CHUNK):
                part = slice(start, min(start + CHUNK, run.stop))
                columns = np.clip(people.columns[:, part], -FARTHEST, FARTHEST)
                eta[part] += slopes[:, people.group[start]] @ columns
        return eta


@dataclass(frozen=True)
class Shape:
    """A measure's two-part model: perhaps a point mass `at`, and else a location plus residuals."""

    at: float | None
    transform: Transform
    residuals: Residuals
    basis: Basis
    contrast: Floats

    def distribution(self, etas: list[Floats], group: Ints) -> tuple[Floats, Floats]:
        """The masses and the points, with a last row for the tested people's own values."""
        points = self.transform.back(etas[0] + self.residuals.points[:, group])
        mass = self.residuals.probabilities[:, None] * np.ones(len(group))
        if self.at is not None:
            points = np.vstack([points, np.full(len(group), self.at)])
            mass = np.vstack([mass * expit(-etas[1]), expit(etas[1])])
        return np.vstack([mass, np.zeros(len(group))]), np.vstack([points, points[0]])


@dataclass(frozen=True)
class Prediction:
    """A model for each level but the last, given that Z is no earlier level; or a measure's.

    `cases` are the people that each learned from, and `levels` those in play.
    """

    models: list[Ridge]
    cases: list[Ints]
    levels: Ints
    shape: Shape | None = None

    def distribution(self, people: People, coefficients: Sequence[Floats]) -> Completion:
        """A completion by these coefficients of each model, as if nobody were tested."""
        return self._from(list(map(Features(people).times, coefficients)), people.group)

    def complete(self, people: People, results: Results) -> Completion:
        features, etas = Features(people), []
        for model, cases in zip(self.models, self.cases, strict=True):
            etas.append(features.times(model.coefficients))
            etas[-1][cases] = model.left_out
        everyone = self._from(etas, people.group)
        mass = everyone.mass.copy()
        mass[:, results.who] = 0
        if self.shape and everyone.basis is not None:
            mass[-1, results.who] = 1
            everyone.basis[:, -1, results.who] = self.shape.basis(results.z)
        else:
            mass[np.searchsorted(self.levels, results.z), results.who] = 1
        return replace(everyone, mass=mass)

    def _from(self, etas: list[Floats], group: Ints) -> Completion:
        if shape := self.shape:
            mass, points = shape.distribution(etas, group)
            return Completion(mass, mass, shape.basis(points), shape.basis(shape.contrast).T)
        mass = np.ones((len(etas) + 1, len(etas[0])))
        for level, eta in enumerate(etas):
            mass[level] = mass[-1] * expit(eta)
            mass[-1] *= expit(-eta)
        return Completion(mass, mass, levels=self.levels.tolist())


def learn(people: People, results: Results) -> Prediction:
    features = Features(people)
    used = np.arange(0, len(results.who), len(results.who) // MOST_LEARNED_FROM + 1)
    who, z = results.who[used], results.z[used]
    # If nobody was drawn, the undrawn are all there is to go by.
    x = features.of(who, ~results.drawn[used] & results.drawn.any())
    if not results.levels:
        return _learn_measure(features, x, who, z, results)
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


def _learn_measure(
    features: Features, x: Floats, who: Ints, z: Floats, results: Results
) -> Prediction:
    rest = ~point_mass(z)
    transform = Transform.of(z[rest])
    scaled, group = transform.forward(z[rest]), features.people.group[who[rest]]
    location = fit_ridge(x[:, rest], scaled, False, features.scale / 2, features.family)
    residuals = Residuals.of(scaled - location.left_out, group, transform)
    models, cases, at = [location], [who[rest]], None
    if not rest.all():
        models.append(fit_ridge(x, np.where(rest, 0.0, 1.0), True, features.scale, features.family))
        cases, at = [*cases, who], float(z[~rest][0])
    weight = 1 / results.probability[results.who]
    knots = tertile_knots(results.z, weight) if results.spline else None
    basis = Basis(float(z.mean()), float(z.std()) or 1.0, knots)
    contrast = results.contrast or default_contrast(
        results.z, weight * features.people.weight[results.who]
    )
    shape = Shape(at, transform, residuals, basis, np.array(contrast, dtype=np.float64))
    return Prediction(models, cases, np.arange(0), shape)
