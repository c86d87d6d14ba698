"""A roster's people, arranged for the models.

A figure per person has shape (people,). A figure for each value that Z may take has shape
(values, people), and model columns have (columns, people). People are sorted by stratum and then
by treatment, so that each arm of a stratum is one slice.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from core.cells import arm_of, group_of, outcome_of, stratum_of, tabulate, treatment_of
from core.cohort.columns import Columns
from core.inference.clusters import leverage
from core.tables import Bools, Cohort, Floats, Ints

if TYPE_CHECKING:
    from core.outcomes.protocol import OutcomeModel

# Later intakes of people that may each differ from the earlier ones, in Z and in their losses.
MOST_INTAKES = 4


class Terms(NamedTuple):
    """Further columns of the models. The outcome's has the `modifiers` times the treatment too."""

    shared: Floats
    modifiers: Floats


@dataclass(frozen=True)
class People:
    """`weight` is how many of the population each stands for.

    The columns are centred and scaled: first `adjusted` confounders, then the proxies, and last
    `derived` ones, which have no `names` and only help to predict Z. `sources` are the roster's
    columns that the others come from, and `scales` their units.
    `by_outcome` says that cases and controls were sampled apart,
    `censoring` is that part of the weight, and a thinned cohort has `stands_for`. People with the
    same `cluster` are not independent.
    """

    cell: Ints
    outcome: "OutcomeModel"
    weight: Floats
    columns: Floats
    adjusted: int
    strata: int = 1
    names: Sequence[str] = ()
    sources: Sequence[str] = ()
    scales: Sequence[float] = ()
    derived: int = 0
    by_outcome: bool = False
    censoring: Floats | None = None
    stands_for: Floats | None = None
    learned: Terms | None = None
    cluster: Ints | None = None

    def __len__(self) -> int:
        return len(self.cell)

    @cached_property
    def group(self) -> Ints:
        return group_of(self.cell)

    @cached_property
    def treated(self) -> Floats:
        return treatment_of(self.cell).astype(np.float64)

    @cached_property
    def arms(self) -> list[slice]:
        """Each stratum's untreated, then its treated."""
        sizes = np.bincount(arm_of(self.cell), minlength=2 * self.strata)
        return [slice(start, end) for start, end in pairwise([0, *sizes.cumsum().tolist()])]

    @cached_property
    def runs(self) -> list[slice]:
        """Each cell that has people."""
        starts = np.flatnonzero(np.diff(self.cell, prepend=-1)).tolist()
        return [slice(start, end) for start, end in pairwise([*starts, len(self)])]

    @cached_property
    def stratum_slices(self) -> list[slice]:
        pairs = zip(self.arms[::2], self.arms[1::2], strict=True)
        return [slice(untreated.start, treated.stop) for untreated, treated in pairs]

    @cached_property
    def cluster_leverage(self) -> float:
        assert self.cluster is not None
        stratum = stratum_of(self.cell)
        return leverage(self.cluster, self.treated, stratum, self.columns[: self.adjusted])

    @property
    def given(self) -> int:
        """How many of the columns are the roster's own."""
        return len(self.columns) - self.derived

    @cached_property
    def censoring_scores(self) -> list[tuple[Floats, Floats, Bools]]:
        """For each arm: a constant and the confounders, the inverse of Σ (w − 1) x x', and who."""
        assert self.censoring is not None
        lost = (self.censoring - 1) * (1 if self.stands_for is None else self.stands_for)
        found = []
        for arm in (self.treated == 0, self.treated == 1):
            x = np.vstack([np.ones(arm.sum()), self.columns[: self.adjusted, arm]])
            found.append((x, np.linalg.inv((x * lost[arm]) @ x.T + np.eye(len(x))), arm))
        return found

    def by_cell(self, figure: Floats | Bools | None = None) -> Floats:
        """The sum of a figure, or the number of people, in the shape (strata, 4)."""
        return tabulate(self.cell, self.strata, figure)

    def thinned(self, size: int) -> tuple["People", Ints, Floats]:
        """A subsample of about `size` people, their places, and how many each stands for.

        Small cells are kept whole. Within a cell the order is a hash's, so any part is random.
        """
        if len(self) <= size:
            counts = np.ones(len(self)) if self.stands_for is None else self.stands_for
            return self, np.arange(len(self)), counts
        starts = np.flatnonzero(np.diff(self.cell, prepend=-1))
        sizes = np.diff(starts, append=len(self))
        taken = np.minimum(sizes, max(size // len(starts), 1))
        places = [np.arange(start, start + n) for start, n in zip(starts, taken, strict=True)]
        kept, stands_for = np.concatenate(places), np.repeat(sizes / taken, taken)
        return self.taking(kept, stands_for), kept, stands_for

    def taking(self, kept: Ints, stands_for: Floats) -> "People":
        return replace(
            self,
            cell=self.cell[kept],
            outcome=self.outcome.of(kept),
            weight=self.weight[kept] * stands_for,
            columns=self.columns[:, kept],
            censoring=None if self.censoring is None else self.censoring[kept],
            stands_for=stands_for,
            learned=self.learned and Terms(*(each[:, kept] for each in self.learned)),
            cluster=None if self.cluster is None else self.cluster[kept],
        )


def assemble(
    cell: Ints,
    columns: Columns,
    outcome: "OutcomeModel",
    cohort: Cohort,
    weight: Floats | None = None,
    censoring: Floats | None = None,
    entry: Ints | None = None,
    cluster: Floats | None = None,
    predictors: Iterable[Floats] = (),
) -> People:
    """`weight` includes that for `censoring`. `entry` tells apart those who joined later.

    The `predictors` are further signs of Z, from the way in which people were sampled.
    """
    weight = np.ones(len(cell)) if weight is None else weight
    auxiliary = [*outcome.auxiliary(weight), *predictors]
    if entry is not None:
        auxiliary += [np.where(entry >= e, 1.0, 0.0) for e in np.unique(entry)[1:][-MOST_INTAKES:]]
    derived = [(each - each.mean()) / each.std() for each in auxiliary if np.ptp(each) > 0]
    if cohort.prevalence is not None:
        case = outcome_of(cell)
        shares = np.array([1 - cohort.prevalence, cohort.prevalence])
        weight = weight * (len(cell) * shares / np.bincount(case, weight))[case]
    return People(
        cell,
        outcome,
        weight,
        np.vstack([columns.values, *derived]) if derived else columns.values,
        columns.adjusted,
        len(cohort.sizes),
        columns.names,
        columns.source,
        columns.scales,
        derived=len(derived),
        by_outcome=cohort.prevalence is not None,
        censoring=censoring,
        cluster=None if cluster is None else np.unique(cluster, return_inverse=True)[1],
    )
