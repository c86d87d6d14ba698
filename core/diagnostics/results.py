"""What a reviewer asks for, and the reasons to doubt a figure."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from core.design import Design, Tests
from core.diagnostics import positivity
from core.diagnostics.positivity import FEW_RESULTS
from core.notices import Listing, Notice, by_group, groups
from core.tables import ARMS, Cohort, Floats, Names, by_arm, ratio

SMALL_ARM = 10
# Up to this many results a cell, levels are routinely missed in one arm.
TESTS_PER_CELL = 5
COMMON_FAILURE_RATE = 0.1
SIGNIFICANT = 0.01


@dataclass(frozen=True)
class Level:
    """One level over all strata. A figure is None if nobody it concerns has been seen."""

    name: str
    prevalence: float
    share_treated: float | None
    risk_treated: float | None
    risk_untreated: float | None


def describe_levels(names: Names, p: Floats) -> list[Level]:
    def share(part: float, whole: float) -> float | None:
        return float(part / whole) if whole > 0 else None

    return [
        Level(
            name,
            prevalence=float(y0t0 + y0t1 + y1t0 + y1t1),
            share_treated=share(y0t1 + y1t1, y0t0 + y1t0 + (y0t1 + y1t1)),
            risk_treated=share(y1t1, y0t1 + y1t1),
            risk_untreated=share(y1t0, y0t0 + y1t0),
        )
        for name, (y0t0, y0t1, y1t0, y1t1) in zip(names.levels, p.sum(axis=0).T, strict=True)
    ]


def doubts(design: Design, tests: Tests) -> list[Notice]:
    """Every reason why an estimate from these results is provisional."""
    return [
        *_few_results(design, tests.revealed.sum(axis=-1)),
        *small_arm_notices(design),
        *positivity.result_notices(design, tests.revealed),
        *empty_arm_notices(design),
        *_failures(tests.revealed.sum(axis=(0, 2)), tests.failed.sum(axis=0)),
    ]


def sample_doubts(design: Design, tests: Tests) -> list[Notice]:
    """Those of them that hold whatever the tested variable is to the effect."""
    tested = tests.revealed.sum(axis=-1)
    return [*_few_results(design, tested), *_failures(tested.sum(axis=0), tests.failed.sum(axis=0))]


def thinly_tested(cohort: Cohort, revealed: Floats) -> bool:
    """Whether there are many cells with few results in each, whose small biases add up."""
    still_open = revealed.sum(axis=-1) < cohort.capacity
    cells = still_open.sum() * revealed.any(axis=(0, 1)).sum()
    return bool(cells > 8 and revealed[still_open].sum() <= TESTS_PER_CELL * cells)


def unseen_level_notices(names: Names, revealed: Floats) -> Iterator[Notice]:
    counts = revealed.sum(axis=(0, 1))
    if unseen := [name for name, n in zip(names.levels, counts, strict=True) if not n]:
        yield Notice("unseen_level", levels=Listing(unseen))


def empty_arm_notices(design: Design) -> Iterator[Notice]:
    empty = np.argwhere(by_arm(design.cohort.sizes) == 0)
    if len(empty):
        arms = [
            Notice("part.empty_arm", arm=ARMS[t], stratum=design.names.stratum(x)) for x, t in empty
        ]
        yield Notice("empty_arm", arms=Listing(arms))


def guess_notices(design: Design, revealed: Floats) -> Iterator[Notice]:
    if design.guess is None:
        return
    yield from positivity.guess_notices(design)
    expected = revealed.sum(axis=-1, keepdims=True) * design.guess
    # Four standard deviations, and a margin for small counts.
    if (off := (np.abs(revealed - expected) > 4 * np.sqrt(expected) + 3).any(axis=-1)).any():
        yield Notice("guess_contradicted", groups=groups(design.names, off))


def _few_results(design: Design, tested: Floats) -> Iterator[Notice]:
    open_groups = tested < design.cohort.capacity
    if (single := open_groups & (tested == 1)).any():
        yield Notice("single_result", groups=groups(design.names, single))
    if (few := open_groups & (tested > 1) & (tested < FEW_RESULTS)).any():
        yield Notice("few_results", least=FEW_RESULTS, groups=groups(design.names, few))


def small_arm_notices(design: Design) -> Iterator[Notice]:
    for arm, people in zip(ARMS, by_arm(design.cohort.capacity).sum(axis=0), strict=True):
        if people < SMALL_ARM:
            yield Notice("small_arm", least=SMALL_ARM, arm=arm)


def _failures(called: Floats, failed: Floats) -> Iterator[Notice]:
    if failed.sum() < FEW_RESULTS:
        return
    tried = called + failed
    rate = failed.sum() / tried.sum()
    if rate >= COMMON_FAILURE_RATE:
        yield Notice("many_failures", rate=rate)
    if rates_differ(failed, tried):
        yield Notice("uneven_failures", **by_group(ratio(failed, tried)))


def rates_differ(cases: Floats, people: Floats) -> bool:
    """By Pearson's χ²."""
    rate, freedom = ratio(cases.sum(), people.sum()), (people > 0).sum() - 1
    chi_square = ratio((cases - rate * people) ** 2, people * rate * (1 - rate)).sum()
    return bool(freedom > 0 and chdtrc(freedom, chi_square) < SIGNIFICANT)
