"""The estimators for a cohort in which Z is known, each with its influence function.

`regression` is standardisation (g-computation; Robins 1986). It fits Y ~ stratum × T × Z + X,
logistic, linear or Cox, and averages the predictions under each treatment. `doubly_robust` is
augmented inverse-probability weighting (Bang and Robins 2005). It adds the residuals, each over the
probability of the person's own arm, by the propensity score T ~ stratum × Z + X. `learned` is the
same, for people whose X has the terms of `core.learning`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.cells import stratum_of
from core.cohort.people import People
from core.design import Adjustment, Design
from core.inference.correction import Correction
from core.models import glm
from core.models.completion import Completion, Factor
from core.models.fit import Fit, Linear, Part
from core.models.layout import Layout
from core.tables import Bools, Floats

SIGNS = np.ones(()), -np.ones(())

# Propensity scores are truncated at this conventional bound, or at a tenth of a rarer arm's share.
LEAST_PROPENSITY = 0.025
# For speed, a large cohort's fit starts from that of so many of its people.
WARM_UP = 10_000
# A bound on memory: the figures that are kept, unless more fit in so many bytes.
KEPT_FIGURES, KEPT_BYTES = 12, 2**25


@dataclass(frozen=True)
class Linearised:
    """A figure and its influence function, by person and value of Z, times the person's weight."""

    value: float
    influence: Floats

    def __sub__(self, other: "Linearised") -> "Linearised":
        return Linearised(self.value - other.value, self.influence - other.influence)

    def log(self) -> "Linearised":
        return Linearised(math.log(self.value), self.influence / self.value)


class FullData:
    """Each figure's value takes one linear step along the `correction`.

    The fits begin at those of `start`, if a similar cohort is at hand.
    """

    def __init__(
        self,
        people: People,
        z: Completion,
        correction: Correction | None = None,
        start: "FullData | None" = None,
    ) -> None:
        self.people, self.z, self._correction, self._start = people, z, correction, start
        self._made: dict[str, Linearised] = {}

    @classmethod
    def without_z(cls, people: People) -> "FullData":
        return cls(people, Factor.without_z(len(people)))

    @cached_property
    def outcome(self) -> Fit:
        people, start = self.people, self._start or self._smaller
        layout = Layout(self.x, self.z, people.arms)
        if people.learned:
            layout = layout.modified_by(people.learned.modifiers, people.treated)
        return people.outcome.fit(layout, people, start.outcome if start else None)

    @cached_property
    def x(self) -> Floats:
        known, learned = self.people.columns[: self.people.adjusted], self.people.learned
        return np.vstack([known, learned.shared]) if learned else known

    @property
    def treatment_terms(self) -> list[Floats]:
        """In a model of main effects."""
        return [self.people.treated]

    @cached_property
    def treatment(self) -> glm.Model:
        people, start = self.people, self._start or self._smaller
        layout = Layout(self.x, self.z, people.stratum_slices)
        return glm.fit(
            layout,
            people.treated,
            people.weight,
            True,
            start.treatment.starting_values if start else None,
        )

    def fit_all(self) -> None:
        """Negative masses may leave a model without a fit: a LinAlgError."""
        self.effect("doubly_robust" if self.people.outcome.is_observed else "regression")
        self.treatment.inverse  # noqa: B018

    def world(self, arm: int) -> tuple[int | None, Completion | None]:
        """What everyone's arm and Z are set to, on this side of the comparison."""
        return arm, None

    def predicted(self, arm: int, model: Fit | None = None) -> Part:
        world = self.world(arm)
        return Part(SIGNS[0], model.mean(*world) if model else self.means[arm], *world)

    def mean(self, values: Floats, among: Floats) -> Linearised:
        """With no model. Either may be by value of Z and person."""
        mass = self.z.mass * among * self.people.weight
        mean = float((mass * values).sum() / (size := mass.sum()))
        return self.corrected(mean, among * (values - mean) / size * np.ones_like(mass))

    def risk(self, arm: int, adjustment: Adjustment) -> Linearised:
        """The mean outcome if everyone were in this arm."""
        return self.cached(f"risk {arm}, {adjustment}", lambda: self._arms([arm], adjustment))

    def effect(self, adjustment: Adjustment) -> Linearised:
        return self.cached(adjustment, lambda: self.risk(1, adjustment) - self.risk(0, adjustment))

    def effect_in(self, stratum: int, adjustment: Adjustment) -> Linearised:
        return self._arms([1, 0], adjustment, 1.0 * (stratum_of(self.people.cell) == stratum))

    def effect_at(self, level: int, adjustment: Adjustment) -> Linearised:
        """Among those who have this level. For a measure, everyone is set to it instead."""

        def make() -> Linearised:
            if (among := self.z.having(level)) is not None:
                return self._arms([1, 0], adjustment, among)
            model, z = self.outcome, self.z.set_to(level)
            return self.standardised(
                [Part(SIGNS[n], model.mean(t, z), t, z) for n, t in enumerate((1, 0))]
            )

        return self.cached(f"effect at {level}, {adjustment}", make)

    def risk_at(self, level: int) -> Linearised:
        """The mean outcome if everyone had this level, in the arm that they are in."""
        z = self.z.set_to(level)
        return self.cached(
            f"risk at {level}",
            lambda: self.standardised([Part(SIGNS[0], self.outcome.mean(None, z), None, z)]),
        )

    def aimed_at(self, design: Design, ratio: bool = True) -> Linearised:
        """The estimand, or with `ratio` for such a target, the logarithm of its risk ratio."""
        levels, adjustment = list(self.z.rows), design.adjustment
        if design.estimand == "interaction" and levels[1:]:
            return self.effect_at(levels[-1], adjustment) - self.effect_at(levels[0], adjustment)
        if design.estimand == "z_effect" and levels[1:]:
            low, high = self.risk_at(levels[0]), self.risk_at(levels[-1])
        else:
            low, high = self.risk(0, adjustment), self.risk(1, adjustment)
        if ratio and design.aim.kind == "ratio" and min(low.value, high.value) > 0:
            return high.log() - low.log()
        return high - low

    def effect_on_treated(self, adjustment: Adjustment) -> Linearised:
        return self.cached(f"treated, {adjustment}", lambda: self._on_treated(adjustment))

    def _on_treated(self, adjustment: Adjustment) -> Linearised:
        people, treated, inverse = self.people, self.people.treated, []
        if not people.outcome.is_observed:
            return self._arms([1, 0], adjustment, treated)
        if adjustment != "regression":
            score, untruncated = self.propensity(0)
            odds = (1 - treated) * (1 - score) / score
            inverse = [(odds, odds * untruncated)]
        observed = self.mean(self.z.target(people.outcome.values), treated)
        return observed - self.standardised([self.predicted(0)], treated, inverse)

    def propensity(self, arm: int) -> tuple[Floats, Bools]:
        """The truncated propensity score for an arm, and where it was not truncated."""
        score = self.treatment.fitted if arm else 1 - self.treatment.fitted
        least = self.least_propensity(arm)
        return np.maximum(score, least), score > least

    def least_propensity(self, arm: Floats | int) -> Floats:
        treated = np.average(self.people.treated, weights=self.people.weight)
        return np.asarray(np.minimum(LEAST_PROPENSITY, np.where(arm, treated, 1 - treated) / 10))

    def rough_propensity(self) -> Floats:
        """For a large cohort, by the fit to a part of it."""
        if self._smaller is None:
            return self.treatment.fitted
        rough = self._smaller.treatment
        layout = Layout(self.x, self.z, self.people.stratum_slices)
        return replace(rough, layout=layout).mean()

    @cached_property
    def means(self) -> list[Floats]:
        """The predicted outcome untreated, then treated."""
        return [self.outcome.mean(*self.world(arm)) for arm in (0, 1)]

    @cached_property
    def _smaller(self) -> "FullData | None":
        if len(self.people) <= 3 * WARM_UP:
            return None
        few, kept, _ = self.people.thinned(WARM_UP)
        return type(self)(few, self.z.of(kept))

    def cached(self, name: str, make: Callable[[], Linearised]) -> Linearised:
        """Those last used are kept. To keep all would take memory as the square of the levels."""
        found = self._made[name] = self._made.pop(name) if name in self._made else make()
        if len(self._made) > max(KEPT_FIGURES, KEPT_BYTES // found.influence.nbytes):
            del self._made[next(iter(self._made))]
        return found

    def _arms(
        self, arms: Sequence[int], adjustment: Adjustment, among: Floats | float = 1.0
    ) -> Linearised:
        """One arm's standardised mean among some, or the first arm's less the second's."""
        parts, inverse = [], []
        for sign, arm in zip(SIGNS, arms, strict=False):
            parts.append(self.predicted(arm)._replace(weight=sign))
            if adjustment != "regression":
                score, untruncated = self.propensity(arm)
                weight = sign * (self.people.treated == arm) * among / score
                inverse.append((weight, weight * untruncated * (1 - 2 * arm) * (1 - score)))
        return self.standardised(parts, among, inverse)

    def standardised(
        self,
        parts: Sequence[Part],
        among: Floats | float = 1.0,
        inverse: Sequence[tuple[Floats, Floats]] = (),
        model: Fit | None = None,
    ) -> Linearised:
        """The mean among some of these predictions, each times its sign.

        Each of `inverse` adds the residuals times a weight, and has that weight's slope in the log
        odds of treatment.
        """
        model = model or self.outcome
        mass = model.mass * among
        size, terms = float(mass.sum()), sum(each.weight * each.mean for each in parts) * among
        assert isinstance(terms, np.ndarray)
        parts = [each._replace(weight=each.weight * mass) for each in parts]
        if inverse:
            assert isinstance(model, glm.Model)
            weight, slope = (sum(each) for each in zip(*inverse, strict=True))
            terms += weight * model.residual
            parts.append(Part(-model.mass * weight, model.fitted))
        value = float(np.vdot(model.mass, terms)) / size
        if inverse:
            by_odds = self.treatment.layout.sums(model.mass * slope * model.residual)
            terms += self.treatment.influence(by_odds)
        # What is left of the fit's own last step keeps a separated cell's limit exact.
        through_fit, last_step = model.linearise(parts)
        terms += through_fit
        terms -= value * among
        return self.corrected(value + last_step / size, terms / size)

    def coefficient(self, model: Linear, gradient: Floats) -> Linearised:
        """A combination of the coefficients of a model of this cohort."""
        influence, last_step = model.along(gradient)
        return self.corrected(float(gradient @ model.coefficients) + last_step, influence)

    def corrected(self, value: float, influence: Floats) -> Linearised:
        """From a figure of the completed cohort, and its influence per unit of weight."""
        influence *= self.people.weight
        moved = self._correction.of(influence) if self._correction else 0
        return Linearised(value + moved, influence)
