"""A tested variable that is a number. Two values of it, the contrast, take the place of levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from core.checks import shape
from core.cohort.people import People
from core.estimate import Estimate
from core.inference.two_phase import Fitted
from core.intervals.by_level import too_thin
from core.models.completion import Completion, Regressors
from core.models.features import Features
from core.models.ridge import Ridge, fit_ridge
from core.notices import Notice
from core.sampling.sample import Results
from core.tables import Floats, Ints
from core.variables import quadrature
from core.variables.protocol import MOST_LEARNED_FROM, Imputation
from core.variables.quadrature import Basis, Residuals, Transform


@dataclass(frozen=True)
class Measure:
    """It acts in a straight line, or as a natural `spline`."""

    spline: bool = False
    contrast: tuple[float, float] | None = None
    reported: Sequence[str] = ()

    def learn(self, people: People, results: Results) -> Imputation:
        features, used = Features(people), results.thinned(MOST_LEARNED_FROM)
        x, who, z = features.of(used.who, used.undrawn), used.who, used.z
        rest = ~quadrature.point_mass(z)
        transform = Transform.of(z[rest])
        scaled = transform.forward(z[rest])
        location = fit_ridge(x[:, rest], scaled, False, features.scale / 2, features.family)
        residuals = Residuals.of(scaled - location.left_out, people.group[who[rest]], transform)
        models, cases, point_mass = [location], [who[rest]], None
        if not rest.all():
            at_it = np.where(rest, 0.0, 1.0)
            models.append(fit_ridge(x, at_it, True, features.scale, features.family))
            cases, point_mass = [*cases, who], float(z[~rest][0])
        weight = 1 / results.probability[results.who]
        curves = [quadrature.spline(results.z, weight, 3)] if self.spline else []
        basis = Basis.of(results.z, *curves)
        contrast = self._contrast(people, results)
        return TwoPart(models, cases, point_mass, transform, residuals, basis, contrast)

    def column_of(self, z: Floats) -> Floats:
        return np.zeros(len(z))

    def level_of(self, z: Floats) -> None:
        return None

    def levels(self, fitted: Fitted) -> Iterator[tuple[float, Notice | None]]:
        people, results = fitted.people, fitted.results
        contrast = self._contrast(people, results)
        counts = np.bincount(people.group[results.who], minlength=4).astype(np.float64)
        reason = too_thin("any", counts) if np.ptp(contrast) else Notice("part.one_value")
        for value in contrast.tolist():
            inside = results.z.min() <= value <= results.z.max()
            yield value, reason if inside else Notice("part.beyond_results")

    def report(self, fitted: Fitted, found: Estimate, whole: bool) -> Estimate:
        if self.spline or not whole:
            return found
        return found.noting(shape.notices(fitted, replace(self, spline=True)))

    def _contrast(self, people: People, results: Results) -> Floats:
        if self.contrast:
            return np.array(self.contrast, dtype=np.float64)
        weight = 1 / results.probability[results.who] * people.weight[results.who]
        return quadrature.default_contrast(results.z, weight)


@dataclass(frozen=True)
class TwoPart:
    """Perhaps a `point_mass`, and else a location plus residuals. Each model has its `cases`."""

    models: list[Ridge]
    cases: list[Ints]
    point_mass: float | None
    transform: Transform
    residuals: Residuals
    basis: Basis
    contrast: Floats

    def complete(self, people: People, results: Results) -> Completion:
        etas = list(map(Features(people).times_left_out, self.models, self.cases))
        everyone = self._points(etas, people.group)
        mass = everyone.mass.copy()
        mass[:, results.who] = np.eye(len(mass))[-1, :, None]
        everyone.basis[:, -1, results.who] = self.basis(results.z)
        return replace(everyone, mass=mass)

    def distribution(self, people: People, coefficients: Sequence[Floats]) -> Completion:
        return self._points(list(map(Features(people).times, coefficients)), people.group)

    def _points(self, etas: list[Floats], group: Ints) -> "Points":
        """The last value is kept for a tested person's own."""
        points = self.transform.back(etas[0] + self.residuals.points[:, group])
        mass = self.residuals.probabilities[:, None] * np.ones(len(group))
        if self.point_mass is not None:
            points = np.vstack([points, np.full(len(group), self.point_mass)])
            mass = np.vstack([mass * expit(-etas[1]), expit(etas[1])])
        mass, points = np.vstack([mass, np.zeros(len(group))]), np.vstack([points, points[0]])
        return Points(mass, mass, self.basis(points), self.basis(self.contrast).T)


class Points(Regressors):
    """The first column of the basis is the measure itself, standardised."""

    def having(self, level: int) -> None:
        return None

    def means(self, mass: Floats) -> Floats:
        return np.asarray(np.einsum("kn,kn->n", mass, self.basis[0])[None])

    def _mean_square(self, means: Floats) -> Floats:
        return np.asarray(np.einsum("kn,kn,kn->n", self.predicted, self.basis[0], self.basis[0]))
