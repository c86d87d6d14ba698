"""Run many studies at once, with the allocation and estimation code that real studies use."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.backdoor import fit
from core.design import Design, Tests
from core.estimators import estimate_q
from core.policies import allocate
from core.posterior import concentration, draw_a, draw_q
from core.tables import Floats, batched, repeated

WAVES = 4


@dataclass(frozen=True)
class Worlds:
    """A batch of true tables: a is (worlds, strata, 4) and q is (worlds, strata, 4, levels)."""

    a: Floats
    q: Floats

    @cached_property
    def ate(self) -> Floats:
        return fit(self.a[..., None] * self.q).ate


def draw_worlds(design: Design, revealed: Floats, count: int, rng: np.random.Generator) -> Worlds:
    """Worlds that fit what is known: q is the guess, else its posterior, else flat Dirichlet."""
    if design.guess is not None:
        q = repeated(design.guess, count)
    else:
        q = draw_q(concentration(revealed) if revealed.any() else revealed + 1, count, rng)
    return Worlds(draw_a(design.cohort, count, rng), q)


def run_tests(
    design: Design,
    tests: Tests,
    worlds: Worlds,
    size: int,
    rng: np.random.Generator,
    waves: int = WAVES,
) -> Floats:
    """Each world's results after the lab has reported and `size` more tests have been run.

    Only the adaptive policy learns between waves, so the others take a single one.
    """
    waves = waves if design.policy == "adaptive" else 1
    for wave in range(waves):
        order = allocate(
            design, tests, _ceiling(size, wave + 1, waves) - _ceiling(size, wave, waves)
        )
        revealed = tests.revealed + reveal(order + tests.at_lab, worlds.q, rng)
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


def errors(design: Design, worlds: Worlds, revealed: Floats) -> Floats:
    """|estimate − ATE| in each world."""
    q = estimate_q(design.estimator, design.cohort, revealed)
    return np.abs(fit(design.cohort.shares[..., None] * q).ate - worlds.ate)


def errors_alone(worlds: Worlds, size: int, rng: np.random.Generator) -> Floats:
    """The same for the paper's baseline: `size` random people tested, and no cohort."""
    p = worlds.a[..., None] * worlds.q
    cells = p.reshape(*p.shape[:-3], -1)
    counts = rng.multinomial(size, cells / cells.sum(axis=-1, keepdims=True))
    return np.abs(fit(batched(counts.reshape(p.shape)) / max(size, 1)).ate - worlds.ate)
