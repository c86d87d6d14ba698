"""Positivity: whether both arms occur at every level, as the back-door formula needs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from core.backdoor import total
from core.design import Design
from core.notices import Listing, Notice
from core.tables import ARMS, Bools, Cohort, Floats, Names, by_arm, ratio

# A convention: the usual least count for a cell of a table.
FEW_RESULTS = 5
# Positivity looks to fail when an arm has a level at under 1/50 of the other arm's rate, though
# at that rate its tests would have found the level 8 times.
RATIO = 0.02
EVIDENCE = 8
# That is settled once three more finds in each group would leave the rate under a tenth.
SETTLED_RATIO = 0.1


@dataclass(frozen=True)
class Gap:
    """Where an arm seems to lack a level, by (stratum, t, level), and the cohort's share there."""

    names: Names
    where: Bools
    share: float
    settled_share: float


def find_gap(design: Design, revealed: Floats) -> Gap:
    where, share = _gap(design.cohort, revealed)
    if not where.any() and len(revealed) > 1:
        # Thin strata may each lack the evidence that they have together.
        return find_gap(design.pooled, revealed.sum(axis=0, keepdims=True))
    cohort, tested = design.cohort, revealed.sum(axis=-1)
    q = ratio(revealed, tested[..., None])
    unseen = ratio(3 * (1 - cohort.tested_share(tested)), tested)[..., None]
    other = _arm_rates(cohort, q)[:, ::-1]
    settled = where & (_arm_rates(cohort, q + unseen) < SETTLED_RATIO * other)
    return Gap(design.names, where, float(share), float(_share(cohort, q, settled)))


def gap_share(design: Design, revealed: Floats) -> Floats:
    """`find_gap`'s share, for a batch."""
    _, share = _gap(design.cohort, revealed)
    if revealed.shape[-3] == 1:
        return share
    _, pooled = _gap(design.cohort.pooled, revealed.sum(axis=-3, keepdims=True))
    return np.where(share > 0, share, pooled)


def _gap(cohort: Cohort, revealed: Floats) -> tuple[Bools, Floats]:
    tested = revealed.sum(axis=-1)
    q = ratio(revealed, tested[..., None])
    seen, rates = _over_outcomes(revealed), _arm_rates(cohort, q)
    other = rates[..., ::-1, :]
    thin = (tested < np.minimum(FEW_RESULTS, cohort.capacity)).astype(np.float64)
    where = (
        (rates < RATIO * other)
        & (by_arm(thin) == 0)[..., None]
        & (seen < EVIDENCE)
        & (seen[..., ::-1, :] >= EVIDENCE)
        & (by_arm(tested)[..., None] * other >= EVIDENCE)
    )
    return where, _share(cohort, q, where)


def _share(cohort: Cohort, q: Floats, where: Bools) -> Floats:
    return total(cohort.shares[..., None] * q * where.any(axis=-2, keepdims=True))


def result_notices(design: Design, revealed: Floats) -> Iterator[Notice]:
    if (absent := _in_one_arm_only(design.cohort, _over_outcomes(revealed))).any():
        yield Notice("empty_stratum", absences=_absences(design.names, absent))
    if (gap := find_gap(design, revealed)).where.any():
        yield Notice(
            "positivity",
            absences=_absences(gap.names, gap.where, almost=True),
            settled=gap.settled_share >= gap.share,
            percent=100 * gap.share,
        )


def guess_notices(design: Design) -> Iterator[Notice]:
    if design.guess is None:
        return
    lacking = _in_one_arm_only(design.cohort, _arm_rates(design.cohort, design.guess))
    if lacking.any():
        yield Notice("positivity.guess", absences=_absences(design.names, lacking))


def _over_outcomes(table: Floats) -> Floats:
    return table[..., :2, :] + table[..., 2:, :]


def _arm_rates(cohort: Cohort, q: Floats) -> Floats:
    """P(z | t, x), of shape (strata, 2, levels)."""
    a = cohort.shares
    return ratio(_over_outcomes(a[..., None] * q), by_arm(a)[..., None])


def _in_one_arm_only(cohort: Cohort, arms: Floats) -> Bools:
    return np.asarray((arms == 0) & (arms[:, ::-1] > 0) & (by_arm(cohort.sizes) > 0)[..., None])


def _absences(names: Names, absent: Bools, almost: bool = False) -> Listing:
    return Listing(
        [
            Notice(
                "part.absent",
                almost=almost,
                arm=ARMS[t],
                level=names.levels[z],
                stratum=names.stratum(x),
            )
            for x, t, z in np.argwhere(absent)
        ]
    )
