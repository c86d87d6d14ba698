"""What is known of the true table: the draws behind every interval and prediction."""

import numpy as np

from core.tables import Cohort, Floats, Ints, batched, ratio, repeated

SEED = 2021


def concentration(revealed: Floats) -> Floats:
    """The Dirichlet parameters of q: the results, plus one pseudo-result for each group.

    Of S strata, each spreads 1/S of it evenly over the levels, and the rest like the same group's
    results in the other strata. All spread evenly, it would pull every stratum toward
    "no confounding", a bias that adds up over strata while the noise averages out.
    """
    strata, _, levels = revealed.shape[-3:]
    elsewhere = revealed.sum(axis=-3, keepdims=True) - revealed + 1 / levels
    elsewhere /= elsewhere.sum(axis=-1, keepdims=True)
    return np.asarray(revealed + (1 / levels + (strata - 1) * elsewhere) / strata)


def draw_q(alpha: Floats, draws: int, rng: np.random.Generator) -> Floats:
    gammas = _gammas(alpha, draws, rng)
    return ratio(gammas, gammas.sum(axis=-1, keepdims=True), 1 / alpha.shape[-1])


def draw_a(cohort: Cohort, draws: int, rng: np.random.Generator) -> Floats:
    """The population's P(x, y, t). An empty group counts as half a person: rare, not impossible."""
    if cohort.unlimited:
        return repeated(cohort.shares, draws)
    return Cohort(_gammas(np.maximum(cohort.sizes, 0.5), draws, rng)).shares


def _gammas(alpha: Floats, draws: int, rng: np.random.Generator) -> Floats:
    # Drawn transposed, the batch axis comes out contiguous.
    return batched(rng.standard_gamma(alpha.T[..., None], (*alpha.T.shape, draws)).T)


def canonical_order(*tables: Floats) -> Ints:
    """An order of the levels set by their figures, so that relabelling changes no seeded draw."""
    return np.lexsort(np.concatenate([table.reshape(-1, table.shape[-1]) for table in tables]))


def chunks(draws: int, cells: int) -> list[int]:
    """Split a number of draws so that no array passes about a million values."""
    size = max(1, 1_000_000 // cells)
    return [min(size, draws - start) for start in range(0, draws, size)]
