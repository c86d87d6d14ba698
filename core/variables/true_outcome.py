"""A tested variable that is the outcome: a yes or no, or a number. It is in no model as a term.

The outcome as recorded predicts it, as a proxy would. Nothing is assumed of the record's errors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from core.checks.comparison import Figure, Looser
from core.cohort.people import People
from core.estimate import Estimate
from core.inference.coefficients import Term
from core.inference.two_phase import Fitted
from core.models.completion import Completion, Regressors
from core.models.features import Features
from core.models.ridge import Ridge, fit_ridge
from core.notices import Notice
from core.sampling.sample import Results
from core.tables import Floats, Ints
from core.variables.protocol import MOST_LEARNED_FROM, Imputation

# The prior standard deviation of the record's own coefficient, which is often very large.
RECORD_SCALE = 4.0
# Of the usual size of a residual: the least that anyone's is predicted to be.
LEAST_SPREAD = 0.3


class OutcomeValues(Regressors):
    """A model has only an intercept in each block, and is fitted to the `outcome`."""

    @classmethod
    def taking(cls, values: Floats, mass: Floats, predicted: Floats) -> Self:
        return cls(mass, predicted, np.zeros((0, *mass.shape)), outcome=values + 0 * mass)

    def having(self, level: int) -> None:
        return None

    def means(self, mass: Floats) -> Floats:
        return np.asarray((mass * self.target(mass)).sum(axis=0)[None])

    def _mean_square(self, means: Floats) -> Floats:
        return np.asarray((self.predicted * self.target(means) ** 2).sum(axis=0))


class _TrueOutcome:
    reported: Sequence[str] = ()

    def level_of(self, z: Floats) -> None:
        return None

    def levels(self, fitted: Fitted) -> Iterator[tuple[str, Notice | None]]:
        return iter(())

    def terms(self, fitted: Fitted, name: str) -> Iterator[Term]:
        return iter(())

    def report(self, fitted: Fitted, found: Estimate, whole: bool) -> Estimate:
        return found

    def figures(self, found: Estimate) -> Iterator[Figure]:
        return iter(())

    def looser(self, fitted: Fitted) -> Iterator[Looser]:
        return iter(())


class TrueEvent(_TrueOutcome):
    """A result is 1 for the event."""

    def learn(self, people: People, results: Results) -> Imputation:
        used = results.thinned(MOST_LEARNED_FROM)
        record = _Record.of(people)
        return Logistic([record.fit(people, used, used.z, True)], used.who, record)

    def column_of(self, z: Floats) -> Floats:
        return z


class TrueQuantity(_TrueOutcome):
    def learn(self, people: People, results: Results) -> Imputation:
        """On the scale of what a straight line in the record leaves."""
        used, record = results.thinned(MOST_LEARNED_FROM), _Record.of(people)
        line = np.linalg.lstsq(
            np.array([np.ones(len(used.who)), record(people)[used.who]]).T, used.z
        )[0]
        left = used.z - line[0] - line[1] * record(people)[used.who]
        # With no error seen, a rounding one keeps the units finite.
        unit = max(float(left.std()), 1e-9 * float(np.abs(used.z).max())) or 1.0
        location = record.fit(people, used, left / unit, False)
        errors = np.abs(left / unit - location.left_out)
        relative = errors / (errors.mean() or 1)
        spread = record.fit(people, used, relative - 1, False)
        size = np.sqrt(
            np.mean(errors**2) / np.mean(np.maximum(1 + spread.left_out, LEAST_SPREAD) ** 2)
        )
        return LocationScale(
            [location, spread], used.who, record, line.astype(np.float64), unit, float(size)
        )

    def column_of(self, z: Floats) -> Floats:
        return np.zeros(len(z))


@dataclass(frozen=True)
class _Record:
    """The recorded outcome as one more of `Features`' columns, and one that is never cut short."""

    centre: float
    width: float

    @classmethod
    def of(cls, people: People) -> Self:
        values = people.outcome.values
        is_flag = np.isin(values, (0, 1)).all()
        return cls(float(values.mean()), 1.0 if is_flag else float(values.std()) or 1.0)

    def __call__(self, people: People) -> Floats:
        return (people.outcome.values - self.centre) / self.width

    def fit(self, people: People, used: Results, y: Floats, logistic: bool) -> Ridge:
        features = Features(people)
        x = np.vstack([features.of(used.who, used.undrawn), self(people)[used.who]])
        scale = np.r_[features.scale, RECORD_SCALE] / (1 if logistic else 2)
        return fit_ridge(x, y, logistic, scale, np.r_[features.family, 0])

    def times(self, people: People, coefficients: Floats) -> Floats:
        return np.asarray(
            Features(people).times(coefficients[:-1]) + coefficients[-1] * self(people)
        )


@dataclass(frozen=True)
class _Predicted:
    """Each of the `models` learned from these `cases`."""

    models: list[Ridge]
    cases: Ints
    record: _Record

    def _left_out(self, people: People) -> list[Floats]:
        etas = [self.record.times(people, each.coefficients) for each in self.models]
        for eta, model in zip(etas, self.models, strict=True):
            eta[self.cases] = model.left_out
        return etas


@dataclass(frozen=True)
class Logistic(_Predicted):
    def complete(self, people: People, results: Results) -> Completion:
        everyone = self._of(*self._left_out(people))
        mass = everyone.mass.copy()
        mass[:, results.who] = 1 - results.z, results.z
        return replace(everyone, mass=mass)

    def distribution(self, people: People, coefficients: Sequence[Floats]) -> Completion:
        return self._of(self.record.times(people, coefficients[0]))

    def _of(self, eta: Floats) -> OutcomeValues:
        mass = np.array([expit(-eta), expit(eta)])
        return OutcomeValues.taking(np.array([[0.0], [1.0]]), mass, mass)


@dataclass(frozen=True)
class LocationScale(_Predicted):
    """φ is linear in the outcome, so two points with its mean and variance will do."""

    line: Floats
    unit: float
    size: float

    def complete(self, people: People, results: Results) -> Completion:
        everyone = self._of(people, *self._left_out(people))
        mass, values = everyone.mass.copy(), everyone.target(results.z)
        mass[:, results.who], values[-1, results.who] = np.eye(3)[-1, :, None], results.z
        return replace(everyone, mass=mass)

    def distribution(self, people: People, coefficients: Sequence[Floats]) -> Completion:
        return self._of(people, *(self.record.times(people, each) for each in coefficients))

    def _of(self, people: People, location: Floats, spread: Floats) -> OutcomeValues:
        """The last value is kept for a tested person's own."""
        mean = self.line[0] + self.line[1] * self.record(people) + self.unit * location
        deviation = self.unit * self.size * np.maximum(1 + spread, LEAST_SPREAD)
        mass = np.array([[0.5], [0.5], [0]]) * np.ones(len(people))
        return OutcomeValues.taking(mean + np.array([[-1], [1], [0]]) * deviation, mass, mass)
