"""The augmented inverse-probability correction, and how much of it the models are refitted under.

With π the inclusion probability, a tested person's mass gains 1/π − 1 times the difference between
result and prediction. A figure g is not linear in those masses. Refitting under all of them gives
a bias of ½ g″ V, where V is the correction's variance, and V grows with the model's terms. A single
linear step (the one-step estimator) gives −½ g″ b², where b is the prediction's error, and b need
not fall with more tests. Refitting under a share λ and stepping the rest of the way gives

    ½ g″ (V − (1 − λ)² (V + b²))

which is zero at (1 − λ)² = V / (V + b²). The correction's squared length estimates V + b².
The correction is that of Robins, Rotnitzky and Zhao (1994); the partial refit is this project's.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from core.cohort.people import People
from core.models.completion import Completion
from core.models.fit import Fit
from core.tables import Floats, Ints

# A smaller share moves nothing that is worth a second fit.
LEAST_SHARE = 0.1
# Some masses turn negative. A fit still exists if each cell keeps this much information on Z.
# Both are tuning constants, held by `benchmarks.untidy`.
INFORMATION_KEPT = 0.1


@dataclass(frozen=True)
class Correction:
    """What each tested person's `mass` on each value gains. It sums to 0 over the values."""

    who: Ints
    mass: Floats

    def of(self, influence: Floats) -> float:
        """What it adds to a figure, to first order."""
        return float(np.vdot(self.mass, influence[:, self.who]))

    def times(self, share: Floats) -> "Correction":
        return Correction(self.who, self.mass * share)

    def added_to(self, z: Completion) -> Completion:
        mass = z.mass.copy()
        mass[:, self.who] += self.mass
        return replace(z, mass=mass)


class Steps:
    """Each tested person's part of the correction's score, and the step that it would cause."""

    def __init__(self, people: People, model: Fit, correction: Correction) -> None:
        self.people, self.model, self.correction = people, model, correction
        self.scores = self._by_person(model.residual)
        self.steps = model.steps(self.scores)

    def share(self) -> float:
        length = self.scores.sum(axis=1) @ self.steps.sum(axis=1)
        noise = np.vdot(self.scores, self.steps)
        return 1 - math.sqrt(noise / length) if length > noise else 0.0

    def second_order(self, slope: Floats) -> tuple[float, float]:
        """What additive terms leave in a figure after one step, and that estimate's variance.

        Each term's two associations are shrunk, and the products of their errors add up. It is
        estimated from pairs of different people (a U-statistic), so that noise adds no bias.
        `slope` is that of the figure's influence function in the linear predictor.
        """
        place = self.model.layout.additive_place
        a, b = self.steps[place], self._by_person(slope)[place]
        own, crossed = np.einsum("jn,jn->n", a, b), a @ b.T
        variance = np.vdot(a @ a.T, b @ b.T) + np.vdot(crossed, crossed.T) - 2 * own @ own
        return float(a.sum(axis=1) @ b.sum(axis=1) - own.sum()), max(float(variance), 0.0)

    def refitted_shares(self, share: float) -> Floats | None:
        """λ for each tested person. None if it is negligible."""
        if share < LEAST_SHARE:
            return None
        return np.minimum(share, _largest_shares(self.people, self.model, self.correction))

    def _by_person(self, figure: Floats) -> Floats:
        who = self.correction.who
        weighted = self.correction.mass * self.people.weight[who] * figure[:, who]
        return self.model.layout.by_person(weighted, who)


def _largest_shares(people: People, model: Fit, correction: Correction) -> Floats:
    z, who, most = model.layout.z, correction.who, np.ones(len(correction.who))
    for run in people.runs:
        if (own := (who >= run.start) & (who < run.stop)).any():
            before = z.gram(model.mass[:, run], run)
            before += 1e-9 * np.trace(before) * np.eye(len(before))
            change = z.gram(correction.mass[:, own] * people.weight[who[own]], who[own])
            loss = -eigh(change, before, eigvals_only=True)[0]
            most[own] = (1 - INFORMATION_KEPT) / max(loss, 1 - INFORMATION_KEPT)
    return most
