"""How many tests an accuracy really needs, found by seeded simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from statistics import NormalDist

import numpy as np

from core.design import Design, Policy, Tests
from core.posterior import SEED, canonical_order
from core.simulation import draw_worlds, errors, errors_alone, run_tests
from core.tables import Floats

MOST_TESTS = 10**12
RUNS = 4000
FEWEST_RUNS = 100
# Runs × table cells in one simulation; past it the runs are cut to keep the time bounded.
MOST_WORK = 128_000
# A quantile with fewer runs beyond it is too noisy, so a normal tail extends a nearer one.
TAIL_RUNS = 20
# Where the cohort's own error is this share of epsilon, more tests barely move the accuracy.
NEAR_FLOOR = 0.9


@dataclass(frozen=True)
class Forecast:
    """`more_tests` is beyond those spent or at the lab; None if no number is enough."""

    more_tests: int | None
    epsilon_at_budget: float | None


class Predictor:
    """Simulates the rest of a study, always in the same worlds."""

    def __init__(self, design: Design, tests: Tests) -> None:
        guess = design.guess
        order = canonical_order(tests.revealed, *([] if guess is None else [guess]))
        self.design = replace(design, guess=None if guess is None else guess[..., order])
        self.tests = replace(tests, revealed=tests.revealed[..., order])
        if guess is not None:
            # Earlier results are drawn afresh: beside a guess taken as true, their error would be
            # known, and results that happen to match it would promise any accuracy for nothing.
            self.tests = replace(tests, revealed=0 * tests.revealed, at_lab=tests.committed)
        wanted = min(max(RUNS, round(200 / design.delta)), 5 * RUNS)
        self.runs = max(min(wanted, MOST_WORK // tests.revealed.size), FEWEST_RUNS)
        self.room = int(min(tests.room.sum(), MOST_TESTS))
        rng = np.random.default_rng(SEED)
        self.worlds = draw_worlds(self.design, self.tests.revealed, self.runs, rng)

    @property
    def rough(self) -> bool:
        return self.runs * self.design.delta < 2 * TAIL_RUNS

    @cached_property
    def best_epsilon(self) -> float:
        """The accuracy with everyone tested: the floor that the cohort's own size sets."""
        return 0.0 if self.design.cohort.unlimited else self._epsilon("nsp", self.room)

    def forecast(self, policy: Policy, budget: int) -> Forecast:
        budget = min(budget, self.room)
        at_budget = max(self._epsilon(policy, budget), self.best_epsilon)
        more = self.more_tests(policy, budget, at_budget)
        return Forecast(more, at_budget if math.isfinite(at_budget) else None)

    def more_tests(self, policy: Policy, start: int, reached: float | None = None) -> int | None:
        """Search from `start` further tests, whose accuracy may already be known."""
        if self.best_epsilon >= self.design.epsilon:
            return None
        committed = int(self.tests.committed.sum())
        search = _Search(self.design.epsilon, self.best_epsilon, self.room, committed, self._noise)
        return search.run(partial(self._epsilon, policy), min(start, self.room), reached)

    def tests_alone(self) -> int | None:
        """Tests needed from scratch without the cohort."""

        def epsilon(size: int) -> float:
            rng = np.random.default_rng(SEED + 1)
            return self._quantile(errors_alone(self.worlds, size, rng)) if size else math.inf

        return _Search(self.design.epsilon, 0.0, MOST_TESTS, 0, self._noise).run(epsilon, 1000)

    @property
    def _noise(self) -> float:
        """About the relative standard error of a simulated ε²."""
        return 2.5 / math.sqrt(self.runs)

    def _epsilon(self, policy: Policy, size: int) -> float:
        if size < ((self.tests.committed == 0) & (self.design.cohort.sizes > 0)).sum():
            return math.inf
        if size == self.room and policy != "nsp" and not self.design.cohort.unlimited:
            return self.best_epsilon
        design = replace(self.design, policy=policy)
        rng = np.random.default_rng(SEED + 1)
        revealed = run_tests(design, self.tests, self.worlds, size, rng)
        # While a group has no result the service gives no estimate, which is a miss.
        waiting = ((revealed.sum(axis=-1) == 0) & (design.cohort.sizes > 0)).any(axis=(-2, -1))
        return self._quantile(np.where(waiting, np.inf, errors(design, self.worlds, revealed)))

    def _quantile(self, error: Floats) -> float:
        """The error that a share δ of the runs exceeds."""
        delta = self.design.delta
        tail = max(delta, TAIL_RUNS / self.runs)
        median, far = np.quantile(error, [0.5, 1 - tail], method="higher").tolist()
        if tail == delta or math.isinf(far):
            return float(far)
        z = NormalDist().inv_cdf
        return float(median + (far - median) * (z(delta / 2) - z(0.25)) / (z(tail / 2) - z(0.25)))


@dataclass(frozen=True)
class _Search:
    """Find the fewest further tests whose simulated accuracy is under `target`.

    Steps follow the normal law ε² = floor² + c / tests, and stay inside a bracket. Whatever is
    returned was itself simulated and found enough.
    """

    target: float
    floor: float
    most: int
    committed: int
    noise: float

    def run(
        self, epsilon: Callable[[int], float], size: int, reached: float | None = None
    ) -> int | None:
        too_few, enough = -1, None
        flat = self.floor > NEAR_FLOOR * self.target
        tolerance = max(2 * self.noise, 0.25 if flat else 0)
        reached = epsilon(size) if reached is None else reached
        for step in count():
            if reached < self.target:
                enough = size
            else:
                too_few = size
            ceiling = self.most if enough is None else enough - 1
            if too_few >= ceiling:
                break
            factor = self._factor(reached)
            if enough is not None and (
                enough - too_few < tolerance * enough or (1 - tolerance < factor < 1 and not flat)
            ):
                break
            if math.isinf(factor):
                size = 4 * size + 8
            else:
                # Aim a little past the target, and further each time that falls short.
                margin = 1 + tolerance / 2 * 2 ** max(step - 2, 0)
                size = math.ceil((size + self.committed) * factor * margin) - self.committed
            if enough is not None and (flat or step >= 4 or size >= enough or size <= too_few > 0):
                size = (too_few + enough) // 2
            size = min(max(size, too_few + 1), ceiling)
            reached = epsilon(size)
        return enough

    def _factor(self, reached: float) -> float:
        """By what factor the tests must grow, according to the normal law."""
        floor = min(self.floor, NEAR_FLOOR * self.target)
        return max(reached**2 - floor**2, 0.0) / (self.target**2 - floor**2)
