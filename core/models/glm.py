"""Logistic or linear regression on a completed cohort."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np
from scipy.special import logit

from core.models.completion import Completion
from core.models.fit import Part
from core.models.layout import Layout
from core.tables import Floats

MOST_STEPS = 40
# Twice the gain in log likelihood at which a last step is taken. The error left is its square.
CLOSE_ENOUGH = 1e-3


@dataclass(frozen=True)
class Model:
    layout: Layout
    target: Floats
    mass: Floats
    logistic: bool
    coefficients: Floats
    usual: Floats  # the coefficients if nothing but the block mattered
    known_inverse: Floats | None = None

    def mean(self, arm: int | None = None, z: Completion | None = None) -> Floats:
        eta = self.layout.under(z).times(self.coefficients, arm)
        if self.logistic:
            # In place, and several times faster than expit.
            np.exp(np.negative(np.clip(eta, -30, 30, out=eta), out=eta), out=eta)
            np.reciprocal(np.add(eta, 1, out=eta), out=eta)
        return eta

    def slope(self, mean: Floats) -> Floats:
        return mean * (1 - mean) if self.logistic else np.ones((1, 1))

    @cached_property
    def fitted(self) -> Floats:
        return self.mean()

    @property
    def residual(self) -> Floats:
        return self.target - self.fitted

    @property
    def regressions(self) -> list["Model"]:
        return [self]

    @property
    def curvature(self) -> Floats:
        return self.slope(self.fitted)

    @cached_property
    def inverse(self) -> Floats:
        """The inverse information matrix. Negative masses may leave none: a LinAlgError."""
        if self.known_inverse is not None:
            return self.known_inverse
        gram = self.layout.gram(self.mass * self.curvature) + np.diag(self.layout.ridge)
        return inverted(gram, self.mass)

    @cached_property
    def score(self) -> Floats:
        penalty = self.layout.ridge * (self.coefficients - self.usual)
        return self.layout.sums(self.mass * self.residual) - penalty

    @property
    def step(self) -> Floats:
        """The Newton step from these coefficients."""
        return np.asarray(self.inverse @ self.score)

    @property
    def starting_values(self) -> Floats:
        """A cell that separates among a few people may not among all, and is slow to come back."""
        return np.clip(self.coefficients, -8, 8) if self.logistic else self.coefficients

    def steps(self, scores: Floats) -> Floats:
        return np.asarray(self.inverse @ scores)

    def influence(self, gradient: Floats) -> Floats:
        """The part of a figure's influence function that comes from fitting this model."""
        return self.layout.times(self.inverse @ gradient) * self.residual

    def linearise(self, parts: Sequence[Part]) -> tuple[Floats, float]:
        gradient = np.zeros(self.layout.size)
        for weight, mean, arm, z in parts:
            gradient += self.layout.under(z).sums(weight * self.slope(mean), arm)
        return self.along(gradient)

    def along(self, gradient: Floats) -> tuple[Floats, float]:
        return self.influence(gradient), float(gradient @ self.step)


def inverted(information: Floats, mass: Floats) -> Floats:
    if mass.min() < 0:
        np.linalg.cholesky(information)
    return np.asarray(np.linalg.inv(information), dtype=np.float64)


def fit(
    layout: Layout, target: Floats, weight: Floats, logistic: bool, start: Floats | None = None
) -> Model:
    mass, usual = layout.z.mass * weight, np.zeros(layout.size)
    by_person = target if target.ndim == 1 else np.einsum("kn,kn->n", layout.z.mass, target)
    for block, people in enumerate(layout.blocks):
        own = people if people.stop > people.start else slice(None)
        mean = np.average(by_person[own], weights=weight[own])
        level = logit(np.clip(mean, 1e-6, 1 - 1e-6)) if logistic else mean
        usual[layout.place(block)] = level * layout.z.constant

    def at(coefficients: Floats, inverse: Floats | None = None) -> Model:
        return Model(layout, target, mass, logistic, coefficients, usual, inverse)

    if logistic:
        return newton(at, usual if start is None else start)
    model = at(usual)
    return at(usual + model.step, model.inverse)


class Likelihood(Protocol):
    @property
    def coefficients(self) -> Floats: ...
    @property
    def score(self) -> Floats: ...
    @property
    def inverse(self) -> Floats: ...


AnyLikelihood = TypeVar("AnyLikelihood", bound=Likelihood)


def newton(at: Callable[[Floats, Floats | None], AnyLikelihood], start: Floats) -> AnyLikelihood:
    """Maximum likelihood, with steps that overshoot halved. `at` may be given the inverse."""
    model = at(start, None)
    for _ in range(MOST_STEPS):
        step = model.inverse @ model.score
        gain, longest = float(step @ model.score), np.abs(step).max()
        # Where a risk tends to 0 or 1 the likelihood is flat, but each step still shortens the way.
        if gain < CLOSE_ENOUGH * (1 if longest < 0.5 else 1e-3):
            # So short a step leaves the curvature as it was, and that is the costly part.
            return at(model.coefficients + step, model.inverse if longest < 0.01 else None)
        moved = at(model.coefficients + step, None)
        while step @ moved.score < -0.5 * (step @ model.score):
            step = step / 2
            moved = at(model.coefficients + step, None)
        model = moved
    return model
