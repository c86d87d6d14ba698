"""The test gives the true outcome, and the roster has it as recorded: the model is true Y ~ T + X.

The people's `outcome` is of the true one's kind, and holds the recorded values. Those make the
groups and predict the test. Every model is fitted to the completed outcome instead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core import estimate as from_counts
from core.checks import modifiers
from core.checks.assumptions import other_adjustment
from core.checks.comparison import Looser
from core.cohort.people import People
from core.design import Design
from core.diagnostics.positivity import FEW_RESULTS
from core.diagnostics.results import empty_arm_notices, sample_doubts, small_arm_notices
from core.estimate import Estimate, Validation
from core.inference.analysis import Analysis
from core.inference.full_data import FullData
from core.inference.leverage import sensitivities
from core.inference.question import Question
from core.inference.two_phase import Fitted
from core.inference.variance import conditional_variance
from core.models.completion import Completion
from core.notices import Notice
from core.outcomes.binary import Binary
from core.outcomes.continuous import Continuous
from core.roles.agreement import agreement
from core.tables import ARMS, Floats, Ints
from core.variables.protocol import TestedVariable
from core.variables.true_outcome import OutcomeValues, TrueEvent, TrueQuantity

# For the first wave, with no guess: the share of a recorded yes that is wrong, and as many missed.
USUAL_ERROR = 0.25
# Tuning constant, held by `benchmarks.role_coverage budgets`.
UNSEEN_ERRORS = 2.0
# In standard errors.
CLEAR = 3.0


@dataclass(frozen=True)
class OutcomeQuestion(Question):
    recorded: type[Binary] | type[Continuous] = Binary

    @cached_property
    def without_z(self) -> FullData:
        """With the outcome as recorded."""
        outcome = self.recorded(self.people.outcome.values)
        return FullData.without_z(replace(self.people, outcome=outcome))

    def guessed(self, mass: Floats) -> Completion:
        """A quantity's two values are a standard deviation of the record's to either side."""
        outcome = self.people.outcome
        width = 1 if outcome.is_risk else 2 * outcome.values.std()
        return OutcomeValues.taking(np.array([[0.0], [width]]), mass, mass)

    @property
    def unseen_errors(self) -> float:
        return 0.0 if self.design.guess is None else UNSEEN_ERRORS

    def opening_variance(self) -> Floats:
        people, guess = self.people, self.design.guess
        if not (self.recorded.is_risk and people.outcome.is_risk):
            return self._leverage
        yes = people.outcome.values == 1
        rarer = yes if yes.mean() < 0.5 else ~yes
        wrong = USUAL_ERROR * np.where(rarer, 1, rarer.sum() / (~rarer).sum())
        variance = wrong * (1 - wrong)
        if guess is not None:
            variance = guess.prod(axis=-1).ravel()[people.cell] + variance / 10
        return np.asarray(self._leverage * variance)

    def estimation_variance(self, z: Completion, counts: Floats | None = None) -> Floats:
        """An error may turn up anywhere, so everyone has the mean of the predicted variances."""
        variance = conditional_variance(z.target(self.people.outcome.values), z.predicted)
        return self._leverage * float(np.average(variance, weights=counts))

    @cached_property
    def _leverage(self) -> Floats:
        """φ is the outcome's residual over the propensity of one's own arm."""
        own, weight = sensitivities(self.without_z)[0][0], self.people.weight
        return np.asarray((weight / weight.sum() / own) ** 2)


class OutcomeAnalysis(Analysis):
    moot = frozenset({"positivity"})

    @classmethod
    def asking(
        cls, people: People, variable: TestedVariable, design: Design, places: Ints | None = None
    ) -> Question:
        recorded, is_event = people.outcome, bool(design.names.levels)
        assert isinstance(recorded, Binary | Continuous)
        people = replace(people, outcome=(Binary if is_event else Continuous)(recorded.values))
        true = TrueEvent() if is_event else TrueQuantity()
        return OutcomeQuestion(people, true, design, places, type(recorded))

    def adjusted_for_covariates(self) -> None:
        return None

    def estimate(self, other_doubts: Sequence[Notice] = (), whole: bool = True) -> Estimate:
        found, fitted = super().estimate(other_doubts, whole), self.fitted
        if not whole:
            return found
        validation = Validation(ate_as_recorded=self._without_z())
        if fitted:
            kind, treated = self.question.without_z.people.outcome, self.people.treated
            overall, *arms = (
                agreement(fitted, kind, a) for a in (np.ones(1), 1 - treated, treated)
            )
            validation = replace(validation, **vars(overall), untreated=arms[0], treated=arms[1])
        return replace(found, validation=validation)

    def _waiting(self, doubts: Sequence[Notice]) -> Estimate:
        found = from_counts.untested(self.design.pooled, self.tests.pooled)
        most = 1.0
        if not self.people.outcome.is_risk:  # nothing bounds it, so it goes by the values seen
            seen = np.r_[self.people.outcome.values, self.sample.results.z]
            most = float(np.ptp(seen))
        return Estimate(None, (-most, most), [], [found, *empty_arm_notices(self.design), *doubts])

    def _with_effects(self, fitted: Fitted, found: Estimate) -> Estimate:
        full, treated = fitted.one_step, self.people.treated
        values = fitted.z.target(self.people.outcome.values)
        crude = fitted.effect(full.mean(values, treated) - full.mean(values, 1 - treated))
        found = replace(
            found, unadjusted=crude.estimate, unadjusted_interval=(crude.low, crude.high)
        )
        return super()._with_effects(fitted, found)

    def _looser(self, fitted: Fitted) -> Iterator[Looser]:
        """A proxy is a sign of the outcome here, so it is never to be adjusted for."""
        yield from modifiers.of_covariates(fitted)
        yield from other_adjustment(fitted)

    def _of_the_counts(self) -> list[Notice]:
        design, tests = self.design, self.tests.pooled
        found = [*sample_doubts(design.pooled, tests), *small_arm_notices(design)]
        return [*found, *empty_arm_notices(design), *self._few_events(), *self._reversed()]

    def _few_events(self) -> Iterator[Notice]:
        """A risk that rests on a handful of checks is too skewed for its standard error.

        So is a quantity's mean if the checks seldom differ from the record, or from each other:
        nothing then bounds the errors that they have missed.
        """
        results, people = self.sample.results, self.people
        key = "few_events.checked" if people.outcome.is_risk else "few_events.errors"
        for arm, name in enumerate(ARMS):
            own = people.treated[results.who] == arm
            z = results.z[own]
            fewer = len(z) - np.unique(z, return_counts=True)[1].max(initial=0)
            if not people.outcome.is_risk:
                fewer = min(fewer, (z != people.outcome.values[results.who[own]]).sum())
            if fewer < FEW_RESULTS and len(z) < (people.treated == arm).sum():
                yield Notice(key, arm=name, events=fewer, least=FEW_RESULTS)

    def _reversed(self) -> Iterator[Notice]:
        """A record may be useless. One that points the other way tells of a wrong coding."""
        z, recorded = self.sample.results.z, self.people.outcome.values[self.sample.results.who]
        spread = z.std() * recorded.std() * np.sqrt(len(z))
        if (z - z.mean()) @ recorded < -CLEAR * spread and spread:
            yield Notice("record_reversed")
