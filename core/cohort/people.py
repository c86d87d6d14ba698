"""The arrays that the other modules here share.

A figure per person has shape (people,). A figure for each value that Z may take has shape
(values, people), and model columns have (columns, people). People are sorted by stratum and then
by treatment, so that each arm of a stratum is one slice.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from core.cells import arm_of, group_of, outcome_of, tabulate, treatment_of
from core.cohort.columns import Columns
from core.cohort.follow_up import FollowUp, RiskSets
from core.design import Panel
from core.tables import Bools, Cohort, Floats, Ints

# Later intakes of people that may each differ from the earlier ones, in Z and in their losses.
MOST_INTAKES = 4


@dataclass(frozen=True)
class People:
    """`weight` is how many of the population each stands for.

    The columns are centred and scaled: first `adjusted` confounders, then the proxies, and last
    `derived` ones that only help to predict Z. `by_outcome` says that cases and controls were
    sampled apart, `censoring` is that part of the weight, and a thinned cohort has `stands_for`.
    """

    cell: Ints
    outcome: Floats
    weight: Floats
    columns: Floats
    adjusted: int
    strata: int = 1
    continuous: bool = False
    derived: int = 0
    by_outcome: bool = False
    censoring: Floats | None = None
    stands_for: Floats | None = None
    follow_up: FollowUp | None = None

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
    def risk_sets(self) -> list[RiskSets]:
        """For each of the `arms`."""
        assert self.follow_up is not None
        return [RiskSets(arm, self.follow_up.time, self.follow_up.cause > 0) for arm in self.arms]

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

    def by_cell(self, figure: Floats | None = None) -> Floats:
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
        few = replace(
            self,
            cell=self.cell[kept],
            outcome=self.outcome[kept],
            weight=self.weight[kept] * stands_for,
            columns=self.columns[:, kept],
            censoring=None if self.censoring is None else self.censoring[kept],
            stands_for=stands_for,
            follow_up=self.follow_up and self.follow_up.of(kept),
        )
        return few, kept, stands_for


@dataclass(frozen=True)
class Results:
    """Who has a result, and what: a level's index, or the measure if `levels` is 0.

    For a `panel`, `z` has a row for each marker, with NaN where one failed.

    `probability` is everyone's inclusion probability, and `drawn` marks those that a wave chose.
    """

    who: Ints
    z: Floats
    drawn: Bools
    probability: Floats
    levels: int
    spline: bool = False
    contrast: tuple[float, float] | None = None
    panel: Panel | None = None


def assemble(
    cell: Ints,
    columns: Columns,
    cohort: Cohort,
    outcome: Floats | None = None,
    weight: Floats | None = None,
    censoring: Floats | None = None,
    entry: Ints | None = None,
    follow_up: FollowUp | None = None,
) -> People:
    """`outcome` is given if it is continuous. `weight` includes that for `censoring`.

    `entry` tells apart those who joined the cohort at different times.
    """
    weight = np.ones(len(cell)) if weight is None else weight
    # A quantity, and a weight, may say more of Z than the group does.
    auxiliary = [np.log(weight)] if outcome is None else [outcome, np.log(weight)]
    if follow_up:
        # With the event, the cumulative hazard carries what a Cox model says of Z (White and
        # Royston 2009). The time itself says it of censoring.
        auxiliary += [follow_up.cumulative_hazard(weight), follow_up.time]
        auxiliary += [np.where(follow_up.cause == 2, 1.0, 0.0)]
    if entry is not None:
        auxiliary += [np.where(entry >= e, 1.0, 0.0) for e in np.unique(entry)[1:][-MOST_INTAKES:]]
    derived = [(each - each.mean()) / each.std() for each in auxiliary if np.ptp(each) > 0]
    if cohort.prevalence is not None:
        case = outcome_of(cell)
        shares = np.array([1 - cohort.prevalence, cohort.prevalence])
        weight = weight * (len(cell) * shares / np.bincount(case, weight))[case]
    return People(
        cell,
        (outcome_of(cell)).astype(np.float64) if outcome is None else outcome,
        weight,
        np.vstack([columns.values, *derived]) if derived else columns.values,
        columns.adjusted,
        len(cohort.sizes),
        continuous=outcome is not None,
        derived=len(derived),
        by_outcome=cohort.prevalence is not None,
        censoring=censoring,
        follow_up=follow_up,
    )
