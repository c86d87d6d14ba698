"""A first roster against the counts that its study was planned with."""

from collections.abc import Iterator

import numpy as np

from core.cells import group_of
from core.notices import Group, Listing, Notice
from core.tables import Floats
from service.rosters.intake import Intake
from service.studies.study import Study

# The groups' order once a mistake is undone.
_MISCODINGS = {
    "outcome": [2, 3, 0, 1],
    "treatment": [1, 0, 3, 2],
    "both": [3, 2, 1, 0],
    "swapped": [0, 2, 1, 3],
}
_CHI_SQUARED = 16.27  # the 0.1% point on 3 degrees of freedom


def contradictions(study: Study, intake: Intake) -> Iterator[Notice]:
    """Planning counts are often rough, so a gap must be large and beyond chance."""
    if study.row.has_roster or (cohort := study.spec.cohort()) is None:
        return
    found = np.bincount(group_of(intake.parsed.cells), minlength=4).astype(np.float64)
    planned = cohort.shares.sum(axis=0) * found.sum() if cohort.unlimited else cohort.sizes.sum(0)
    quantity = bool(intake.outcome and intake.outcome.type == "continuous")
    if quantity:  # its groups are cut at the median, so only the arms compare
        found, planned = (each.reshape(2, 2).sum(axis=0) for each in (found, planned))
    orders = {"treatment": [1, 0]} if quantity else _MISCODINGS
    cause = _miscoding(found, planned, orders)
    gap = np.abs(found - planned)
    far = (gap > np.maximum(found, planned) / 4) & (gap > 3 * np.sqrt(found + planned))
    if cause or far.any():
        arms = "the untreated arm", "the treated arm"
        counts = [
            Notice("part.planned", found=n, place=arms[h] if quantity else Group(h), planned=m)
            for h, (n, m) in enumerate(zip(found, planned, strict=True))
        ]
        yield Notice(
            "counts_contradicted",
            counts=Listing(counts),
            cause=Notice(f"part.miscoded.{cause or 'unknown'}"),
        )


def _miscoding(found: Floats, planned: Floats, orders: dict[str, list[int]]) -> str | None:
    """The one that makes the counts agree exactly, or removes most of a clear disagreement."""
    as_read = _chi_squared(found, planned)
    left = {name: _chi_squared(found[order], planned) for name, order in orders.items()}
    best = min(left, key=left.__getitem__)
    exact = np.array_equal(found[orders[best]], planned) and not np.array_equal(found, planned)
    return best if exact or as_read > max(_CHI_SQUARED, 10 * left[best]) else None


def _chi_squared(found: Floats, planned: Floats) -> float:
    """Pearson's statistic for equal shares. A plan for more people says no more of the roster."""
    table = np.array([found, planned * min(1, found.sum() / planned.sum())])
    table = table[:, table.any(axis=0)]
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return float(((table - expected) ** 2 / expected).sum())
