"""What is known of each person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from core.cells import OUTSIDE, tabulate, without_empty_strata
from core.cohort.columns import Covariate
from core.tables import Bools, Cohort, Floats, Ints, gather, ratio

# The arrays that a roster may have beside its covariates.
Extra = Literal["outcome", "weight", "censoring", "time", "cause", "cluster"]
OF_THE_OUTCOME: tuple[Extra, ...] = "outcome", "time", "cause"


@dataclass(frozen=True)
class Roster:
    """Arrays over the same people. Whoever it does not list has a cell outside, and no values."""

    cell: Ints
    strata: Sequence[str] = ()
    covariates: Sequence[Covariate] = ()
    extras: Mapping[Extra, Floats] = field(default_factory=dict)

    @property
    def listed(self) -> Bools:
        return self.cell >= 0

    @property
    def weight(self) -> Floats:
        """For sampling and for censoring together."""
        ones = np.ones(len(self.cell))
        return ones * self.extras.get("weight", 1.0) * self.extras.get("censoring", 1.0)

    def cohort(self) -> Cohort:
        """Its counts, if it lists all of its people."""
        sizes = tabulate(self.cell, len(self.strata))
        if not self.extras.keys() & {"weight", "censoring"}:
            return Cohort(sizes)
        sums = tabulate(self.cell, len(self.strata), self.weight)
        return Cohort(sizes, weights=ratio(sums, sizes, 1.0))

    def take(self, rows: Ints) -> Self:
        """These of its people, in this order. A row of −1 is someone whom it does not list."""
        return replace(
            self,
            cell=gather(self.cell, rows, OUTSIDE),
            covariates=[replace(c, values=gather(c.values, rows, np.nan)) for c in self.covariates],
            extras={name: gather(values, rows, np.nan) for name, values in self.extras.items()},
        )

    def without_unused(self) -> Self:
        """With no stratum or category that nobody has."""
        cell, listed = self.cell.copy(), self.listed
        used, cell[listed] = without_empty_strata(cell[listed])
        return replace(
            self,
            cell=cell,
            strata=[self.strata[x] for x in used] if self.strata else [],
            covariates=[each.without_unused() for each in self.covariates],
        )
