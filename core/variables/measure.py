"""A tested variable that is a number. Two values of it, the contrast, take the place of levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit

from core.checks import scores
from core.checks.comparison import Figure, Looser
from core.cohort.people import People
from core.estimate import Estimate
from core.inference.coefficients import Term
from core.inference.two_phase import Fitted
from core.intervals.by_level import too_thin
from core.models.completion import Completion, Regressors
from core.models.features import Features
from core.models.ridge import Ridge, fit_ridge
from core.notices import Notice
from core.sampling.sample import Results
from core.tables import ARMS, Floats, Ints
from core.variables import quadrature
from core.variables.protocol import MOST_LEARNED_FROM, Imputation
from core.variables.quadrature import Basis, Curve, Residuals, Transform

# A bound on time: the points that stand for each person's distribution.
POINTS = 5
# A spline's degrees of freedom: by default, and at most.
SPLINE_DF, MOST_DF = 3, 12


@dataclass(frozen=True)
class Measure:
    """It acts as a natural spline with `df` degrees of freedom, which with 1 is a straight line.

    `logged` says that the results are logarithms already.
    """

    df: int = 1
    contrast: tuple[float, float] | None = None
    logged: bool = False
    reported: Sequence[str] = ()

    @property
    def points(self) -> int:
        """Of the quadrature. More knots take more, or the spline is not pinned between them."""
        return POINTS if self.df <= SPLINE_DF else 2 * self.df

    def learn(self, people: People, results: Results) -> Imputation:
        features, used = Features(people), results.thinned(MOST_LEARNED_FROM)
        x, who, z = features.of(used.who, used.undrawn), used.who, used.z
        rest = ~quadrature.point_mass(z)
        transform = Transform.of(z[rest])
        scaled = transform.forward(z[rest])
        location = fit_ridge(x[:, rest], scaled, False, features.scale / 2, features.family)
        group = people.group[who[rest]]
        residuals = Residuals.of(scaled - location.left_out, group, transform, self.points)
        models, cases, point_mass = [location], [who[rest]], None
        if not rest.all():
            at_it = np.where(rest, 0.0, 1.0)
            models.append(fit_ridge(x, at_it, True, features.scale, features.family))
            cases, point_mass = [*cases, who], float(z[~rest][0])
        basis = Basis.of(results.z, _spline(results, self.df))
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
        arms = fitted.question.arms
        reason = too_thin("any", counts, arms) if np.ptp(contrast) else Notice("part.one_value")
        fewest = people.by_cell().sum(axis=0).reshape(2, 2).min(axis=0)[:arms]
        if people.outcome.is_risk and not fewest.all():
            reason = Notice("part.one_outcome_arm", arm=ARMS[int(fewest.argmin())])
        for value in contrast.tolist():
            inside = results.z.min() <= value <= results.z.max()
            yield value, reason if inside else Notice("part.beyond_results")

    def terms(self, fitted: Fitted, name: str) -> Iterator[Term]:
        """For one unit, or since a spline has no one slope, for the contrast."""
        assert isinstance(fitted.imputation, TwoPart)
        name, ends, reason = f"log({name})" if self.logged else name, np.array([0.0, 1.0]), None
        if self.df > 1:
            ends = fitted.imputation.contrast
            name += f", {ends[1]:.4g} against {ends[0]:.4g}"
            reason = next((why for _, why in self.levels(fitted) if why), None)
        reason = reason if np.ptp(fitted.results.z) else Notice("part.one_value")
        yield Term(name, np.r_[0, np.diff(fitted.imputation.basis(ends))[:, 0]], reason=reason)

    def report(self, fitted: Fitted, found: Estimate, whole: bool) -> Estimate:
        return found

    def figures(self, found: Estimate) -> Iterator[Figure]:
        return iter(())

    def looser(self, fitted: Fitted) -> Iterator[Looser]:
        """Each adds terms to the measure's own, so that it is right whenever they are."""
        results, least = fitted.results, fitted.results.z.min()
        assert isinstance(fitted.imputation, TwoPart)
        own = fitted.imputation.basis

        def adding(warning: Notice, curve: Curve) -> Looser:
            basis = Basis.of(results.z, *own.curves, curve)
            terms = _rebased(fitted.z, own, basis).basis[len(own.rotation) :]
            p_value = scores.p_value(fitted, partial(scores.in_each_arm, fitted, terms))
            return Looser(warning, p_value, lambda f: replace(f, z=_rebased(f.z, own, basis)))

        origin = quadrature.origin(results.z)
        is_skewed = quadrature.is_log_normal(results.z - origin) and not self.logged
        df = SPLINE_DF if self.df == 1 else 2 * self.df
        if is_skewed and least > 0 and min(self.contrast or [1]) > 0:
            warning = Notice("measure_shape.log", line=self.df == 1)
        elif df <= MOST_DF:
            warning = Notice("measure_shape") if self.df == 1 else Notice("measure_shape.df", df=df)
        else:
            return
        # Even where only a spline can be chosen, the logarithm is the more powerful test.
        if is_skewed:
            yield adding(warning, lambda z: [np.log(np.maximum(z, least) - origin)])
        else:
            yield adding(warning, _spline(results, df))

    def _contrast(self, people: People, results: Results) -> Floats:
        if self.contrast:
            return np.array(self.contrast, dtype=np.float64)
        weight = 1 / results.probability[results.who] * people.weight[results.who]
        return quadrature.default_contrast(results.z, weight)


def _spline(results: Results, df: int) -> Curve:
    return quadrature.spline(results.z, 1 / results.probability[results.who], df)


def _rebased(z: Completion, old: Basis, new: Basis) -> "Points":
    assert isinstance(z, Points)
    contrast = new(old.values(np.asarray(z.contrast)[:, 0])).T
    return replace(z, basis=new(old.values(z.basis[0])), contrast=contrast)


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
