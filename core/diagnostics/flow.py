"""The people lost on the way from a file to an estimate, and when they are reason for doubt."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from core.design import Tests
from core.diagnostics.positivity import FEW_RESULTS
from core.diagnostics.results import rates_differ
from core.notices import Notice, by_group
from core.tables import Cohort, Floats, ratio

# Of the people in a file, or as the difference between two groups' unavailable shares.
# Both are conventions.
NOTABLE_LOSS = 0.1
# Losses that fall alike on every group bias an effect far less.
NOTABLE_EVEN_LOSS = 0.5
# In standard errors of a group's size.
MATERIAL = 0.5


@dataclass(frozen=True)
class Flow:
    """`repeated` of the rows `left_out` only repeat one that was kept. None is unknown."""

    in_file: int | None
    left_out: int | None
    repeated: int | None
    in_cohort: int | None
    unavailable: int
    ordered: int
    failed: int
    tested: int
    censored: int = 0
    withdrawn: int = 0
    drawn_elsewhere: int = 0

    @classmethod
    def of(cls, cohort: Cohort, tests: Tests) -> Self:
        """As far as the counts alone tell."""
        people = None if cohort.unlimited else int(cohort.sizes.sum())
        return cls(
            None, None, None, people, 0, 0, int(tests.failed.sum()), int(tests.revealed.sum())
        )


def left_out_notices(lost: int, kept: int) -> Iterator[Notice]:
    if lost >= NOTABLE_LOSS * (lost + kept):
        yield Notice("rows_left_out", lost=lost, everyone=lost + kept, share=lost / (lost + kept))


def lost_on_drawing(unavailable: Floats, drawn: Floats, elsewhere: float) -> Floats:
    """Of the `unavailable` among those `drawn`, how many it took a draw to find.

    A share `elsewhere` of the undrawn was marked since the first wave, as when a freezer fails.
    """
    return np.maximum(unavailable - elsewhere * drawn, 0)


def availability_notices(unavailable: Floats, sizes: Floats, tests: Tests) -> Iterator[Notice]:
    """Waves favour some groups, so what is lost on drawing is a share of the drawn."""
    unavailable, sizes, lost, tried = (
        each.sum(axis=0) for each in (unavailable, sizes, tests.lost + 0 * sizes, tests.tried)
    )
    on_drawing = ratio(lost, tried)
    if _uneven(unavailable, sizes) and _uneven(unavailable - lost, sizes):
        yield Notice("uneven_availability", **by_group(ratio(unavailable, sizes)))
    elif _uneven(lost, tried) and rates_differ(lost, tried):
        yield Notice("uneven_availability", **by_group(on_drawing))
    elif unavailable.sum() >= NOTABLE_EVEN_LOSS * sizes.sum():
        yield Notice("many_unavailable", share=unavailable.sum() / sizes.sum())
    elif lost.sum() >= max(NOTABLE_EVEN_LOSS * tried.sum(), FEW_RESULTS):
        yield Notice("many_unavailable", share=lost.sum() / tried.sum())


def _uneven(unavailable: Floats, sizes: Floats) -> bool:
    shares = ratio(unavailable, sizes)
    telling = (unavailable >= FEW_RESULTS) | (shares >= NOTABLE_EVEN_LOSS)
    return bool((shares * telling).max() - shares[sizes > 0].min(initial=1) >= NOTABLE_LOSS)


class Departures(NamedTuple):
    """Those who have left the cohort in one way since the first wave: the drawn, and the others."""

    warning: str
    drawn: int
    others: int


def departure_notices(left: Departures, sizes: Floats, tests: Tests) -> Iterator[Notice]:
    """Waves favour some groups, so if the drawn leave at another rate, the groups' shares shift.

    Their own groups are erased. So they are taken to be like the drawn who stayed.
    """
    drawn, sizes = tests.tried.sum(axis=0), sizes.sum(axis=0)
    gone, stayed = np.array(left[1:]), np.array([drawn.sum(), sizes.sum() - drawn.sum()])
    rates = ratio(gone, gone + stayed)
    excess = abs(rates[0] - rates[1]) * (left.drawn + stayed[0]) * bool(left.others + stayed[1])
    missing = excess * ratio(drawn, drawn.sum(), 1.0)
    material = missing > MATERIAL * np.sqrt(sizes)
    if (material & (sizes > 0)).any() and rates_differ(gone, gone + stayed):
        yield Notice(left.warning, drawn=rates[0], others=rates[1])


def selected(undrawn: Floats, untested: Floats) -> int:
    """The results that no wave drew, but for those in a cell where nobody was passed over."""
    return int(undrawn[untested > 0].sum())
