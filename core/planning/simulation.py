"""Run many studies at once, with the allocation and estimation code that real studies use."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.backdoor import Fit, fit
from core.design import Design, Policy, Tests
from core.intervals.estimators import estimate_q
from core.planning.ladder import Ladder
from core.planning.posterior import SEED, canonical_order, concentration, draw_a, draw_prior, draw_q
from core.policies import allocate
from core.tables import Floats, batched, ratio, repeated

WAVES = 4
MOST_TESTS = 10**12
# Runs × table cells in one simulation; past it the runs are cut to keep the time bounded.
MOST_WORK = 64_000
# They are cut below this only for the very largest tables.
FEW_RUNS = 100
FEWEST_RUNS = 16
# Past this many cells only the chosen policy is simulated, and adaptive in two waves.
LARGE_TABLE = 1280


@dataclass(frozen=True)
class TrueTables:
    """A batch of true tables: a is (draws, strata, 4) and q is (draws, strata, 4, levels)."""

    a: Floats
    q: Floats

    @cached_property
    def fitted(self) -> Fit:
        return fit(self.a[..., None] * self.q)


def draw_tables(
    design: Design, revealed: Floats, count: int, rng: np.random.Generator
) -> TrueTables:
    """Posterior draws of the table: q is the guess, else from its posterior, else the prior."""
    if design.guess is not None:
        q = repeated(design.guess, count)
    elif revealed.any():
        q = draw_q(concentration(revealed), count, rng)
    else:
        q = draw_prior(len(revealed), design.levels, count, rng)
    return TrueTables(draw_a(design.cohort, count, rng), q)


class SimulatedStudies:
    """The rest of one study, simulated at any size and always from the same posterior draws."""

    def __init__(self, design: Design, tests: Tests, runs: int) -> None:
        guess, cells = design.guess, tests.revealed.size
        order = canonical_order(tests.revealed, *([] if guess is None else [guess]))
        self.design = replace(design, guess=None if guess is None else guess[..., order])
        self.tests = replace(tests.without_losses, revealed=tests.revealed[..., order])
        few = min(max(4 * MOST_WORK // cells, FEWEST_RUNS), FEW_RUNS)
        self.runs = max(min(runs, MOST_WORK // cells), few)
        self.room = int(min(self.tests.room.sum(), MOST_TESTS))
        rng = np.random.default_rng(SEED)
        self.truths = draw_tables(self.design, self.tests.revealed, self.runs, rng)

    def rng(self, stream: int = 0) -> np.random.Generator:
        """The same stream at every size, so that sizes differ by less noise."""
        return np.random.default_rng(SEED + 1 + stream)

    def run(self, policy: Policy, size: int, waves: int = WAVES) -> Floats | None:
        """The results after `size` further tests; None if they are too few for an estimate."""
        if size < ((self.tests.committed == 0) & (self.design.cohort.sizes > 0)).sum():
            return None
        if size == self.room < MOST_TESTS:
            return self.tests.revealed + reveal(
                self.tests.at_lab + self.tests.room, self.truths.q, self.rng()
            )
        design = replace(self.design, policy=policy)
        waves = min(waves, 2) if self.tests.revealed.size > LARGE_TABLE else waves
        return run_tests(design, self.tests, self.truths, size, self.rng(), waves)

    def ladder(self, error_at: Callable[[int], float], afresh: int | None = None) -> Ladder:
        """Over further tests, or over up to `afresh` tests from scratch."""
        # With few runs, finer steps would only follow the noise.
        steps = 4 if self.runs >= 1000 else 1
        if afresh:
            return Ladder(error_at, 0, afresh, 1)
        return Ladder(error_at, int(self.tests.committed.sum()), self.room, steps)


def run_tests(
    design: Design,
    tests: Tests,
    truths: TrueTables,
    size: int,
    rng: np.random.Generator,
    waves: int = WAVES,
) -> Floats:
    """Each study's results after the lab has reported and `size` more tests have been run.

    Only the adaptive policy learns between waves, so the others take a single one.
    """
    waves = waves if design.policy == "adaptive" else 1
    for wave in range(waves):
        order = allocate(
            design, tests, _ceiling(size, wave + 1, waves) - _ceiling(size, wave, waves)
        )
        revealed = tests.revealed + reveal(order + tests.at_lab, truths.q, rng)
        tests = replace(
            tests, revealed=revealed, at_lab=np.zeros_like(tests.at_lab), room=tests.room - order
        )
    return tests.revealed


def _ceiling(size: int, wave: int, waves: int) -> int:
    return -(-size * wave // waves)


def reveal(order: Floats, q: Floats, rng: np.random.Generator) -> Floats:
    """Test `order` random people in each group.

    This holds for a finite cohort too: its people are themselves independent draws from q.
    """
    # Transposed so that the draws run along the batch, where numpy can reuse its set-up.
    counts = np.broadcast_to(order, q.shape[:-1]).T.astype(np.int64)
    shares = np.moveaxis(q.T, 0, -1)
    return batched(np.moveaxis(rng.multinomial(counts, shares), -1, 0).T)


def estimated(design: Design, revealed: Floats) -> Fit:
    q = estimate_q(design.estimator, design.cohort, revealed)
    return fit(design.cohort.shares[..., None] * q)


def estimated_alone(truths: TrueTables, size: int, rng: np.random.Generator) -> Fit:
    """The paper's baseline: `size` random people tested, and no cohort."""
    p = truths.a[..., None] * truths.q
    cells = p.reshape(*p.shape[:-3], -1)
    counts = rng.multinomial(size, cells / cells.sum(axis=-1, keepdims=True))
    return fit(batched(counts.reshape(p.shape)) / max(size, 1))


def error(found: Fit, truth: Fit, relative: bool = False) -> Floats:
    """The absolute error of the ATE, or if `relative` of the log risk ratio."""
    if not relative:
        return np.abs(found.ate - truth.ate)
    (found0, found1), (true0, true1) = found.risks, truth.risks
    with np.errstate(divide="ignore"):
        return np.abs(np.log(ratio(found1 * true0, found0 * true1)))


def errors(design: Design, truths: TrueTables, revealed: Floats) -> Floats:
    """|estimate − ATE| in each simulated study."""
    return error(estimated(design, revealed), truths.fitted)


def errors_alone(truths: TrueTables, size: int, rng: np.random.Generator) -> Floats:
    return error(estimated_alone(truths, size, rng), truths.fitted)
