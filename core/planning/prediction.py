"""`tests_needed`: how many tests bring the estimate close enough, found by seeded simulation."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from statistics import NormalDist

import numpy as np

from core.design import Design, Policy, Tests
from core.planning.simulation import (
    MOST_TESTS,
    SimulatedStudies,
    error,
    estimated,
    estimated_alone,
    reveal,
)
from core.tables import Floats

# A bound on time. `benchmarks.calibration` checks the predictions made with so many.
RUNS = 4000
# A quantile with fewer runs beyond it is too noisy, so a normal tail extends a nearer one.
TAIL_RUNS = 20


@dataclass(frozen=True)
class Forecast:
    """`more_tests` is beyond those spent or at the lab; None if no number is enough."""

    more_tests: int | None
    epsilon_at_budget: float | None


class Predictor:
    """The error that a share δ of studies exceeds, under any policy and at any budget."""

    def __init__(self, design: Design, tests: Tests) -> None:
        if design.guess is not None:
            # Earlier results are drawn afresh: beside a guess taken as true, their error would be
            # known, and results that happen to match it would promise any accuracy for nothing.
            tests = replace(
                tests.without_losses, revealed=0 * tests.revealed, at_lab=tests.committed
            )
        self.design, self.target = design, design.aim
        runs = min(max(RUNS, round(200 / design.delta)), 5 * RUNS)
        self.studies = SimulatedStudies(design, tests, runs)
        # Its waves make adaptive cost more than the other policies together.
        self._adaptive = SimulatedStudies(design, tests, runs // 2)
        self._errors = cache(self._simulate)

    @property
    def rough(self) -> bool:
        return self.studies.runs * self.design.delta < 2 * TAIL_RUNS

    @cached_property
    def best_epsilon(self) -> float:
        """The accuracy with everyone tested: the floor that the cohort's own size sets."""
        if self.design.cohort.unlimited:
            return 0.0
        return self._errors("nsp", self.studies.room)[0]

    def forecast(self, policy: Policy, budget: int) -> Forecast:
        epsilon = self.studies.ladder(lambda size: self._errors(policy, size)[0])
        on_target = self.studies.ladder(lambda size: self._errors(policy, size)[1])
        at_budget = max(epsilon.at(min(budget, self.studies.room)), self.best_epsilon)
        more = on_target.needed(self.target.goal)
        return Forecast(more, at_budget if math.isfinite(at_budget) else None)

    def tests_alone(self) -> int | None:
        """Tests needed from scratch without the cohort."""
        studies, relative = self.studies, self.target.kind == "ratio"

        def error_at(size: int) -> float:
            found = estimated_alone(studies.truths, size, studies.rng())
            return (
                self._quantile(error(found, studies.truths.fitted, relative)) if size else math.inf
            )

        goal = self.target.goal * (self.best_epsilon if self.target.kind == "full_cohort" else 1)
        return studies.ladder(error_at, afresh=MOST_TESTS).needed(goal) if goal else None

    def _simulate(self, policy: Policy, size: int) -> tuple[float, float]:
        """The error of the ATE, and the error on the target's own scale."""
        studies = self._adaptive if policy == "adaptive" else self.studies
        cohort = self.design.cohort
        everyone = size == studies.room and not cohort.unlimited
        if everyone and policy != "nsp":
            return self._errors("nsp", size)
        revealed = studies.run(policy, size)
        if revealed is None:
            return math.inf, math.inf
        found, truth = estimated(self.design, revealed), studies.truths.fitted
        # While a group has no result the service gives no estimate, which is a miss.
        waiting = ((revealed.sum(axis=-1) == 0) & (cohort.sizes > 0)).any(axis=(-2, -1))
        never = np.where(waiting, np.inf, 0)
        epsilon = self._quantile(error(found, truth) + never)
        if self.target.kind == "epsilon" or math.isinf(epsilon):
            return epsilon, epsilon
        if self.target.kind == "ratio":
            return epsilon, self._quantile(error(found, truth, relative=True) + never)
        if everyone or not self.best_epsilon:
            return epsilon, 1.0
        # The ratio of two simulated errors would be too noisy, so the part that tests add is
        # measured by itself, against the same study carried to its end.
        rest = studies.tests.obtainable - revealed.sum(axis=-1)
        ending = revealed + reveal(rest, studies.truths.q, studies.rng(1))
        added = self._quantile(error(found, estimated(self.design, ending)) + never)
        return epsilon, math.hypot(1, added / self.best_epsilon)

    def _quantile(self, errors: Floats) -> float:
        """The error that a share δ of the runs exceeds."""
        delta = self.design.delta
        tail = max(delta, min(TAIL_RUNS / len(errors), 0.2))
        median, far = np.quantile(errors, [0.5, 1 - tail], method="higher").tolist()
        if tail == delta or math.isinf(far):
            return float(far)
        z = NormalDist().inv_cdf
        extended = median + (far - median) * (z(delta / 2) - z(0.25)) / (z(tail / 2) - z(0.25))
        # With so few runs, add about a standard error, so that luck seldom breaks the promise.
        return float(extended * (1 + 0.75 / math.sqrt(len(errors))))
