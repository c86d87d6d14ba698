"""An outcome that is not a plain yes or no, or a roster's weights, clusters or uneven losses."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from core.cells import group_of, outcome_of, stratum_of, treatment_of
from core.cohort.columns import Columns
from core.cohort.follow_up import FollowUp
from core.cohort.roster import Extra, Roster
from core.diagnostics.left_out import Comparison
from core.models import censoring
from core.notices import Listing, Notice
from core.tables import Bools, Floats, Ints
from service.fields import Count, Request, is_none

_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Heading = Annotated[str, Field(max_length=1000)]

# A weight is extreme at this many times its group's mean.
EXTREME = 20


class HardToFollow(Request):
    """People whose probability of being followed to the horizon is under 5%."""

    share: float = Field(ge=0, le=1, description="Of the cohort, the censored included.")
    column: _Heading | None = Field(None, description="The covariate that most sets them apart.")
    stratum: _Heading | None = Field(None, description="Or else the stratum with most of them.")

    @classmethod
    def of(
        cls,
        share: float,
        hard: Bools,
        contributes: Floats,
        columns: Columns,
        cells: Ints,
        strata: Sequence[str],
    ) -> Self:
        """`contributes` is for each of `censoring_columns`."""
        by_source = dict.fromkeys(sources := columns.source[: columns.adjusted], 0.0)
        for source, part in zip(sources, contributes, strict=False):
            by_source[source] += part
        if share <= censoring.HARD_SHARE or not len(contributes):
            return cls(share=share)
        if (
            contributes[len(sources) :].sum() > max(by_source.values(), default=-np.inf)
            and strata[1:]
        ):
            return cls(
                share=share, stratum=strata[int(np.bincount(stratum_of(cells[hard])).argmax())]
            )
        return cls(share=share, column=max(by_source, key=lambda source: by_source[source]))

    def notices(self, horizon: float, usable: float | None) -> Iterator[Notice]:
        if self.column is None and self.stratum is None:
            return
        by, name = ("stratum", self.stratum) if self.column is None else ("column", self.column)
        earlier = usable if usable is not None and usable < horizon else None
        yield Notice(
            f"few_followed.{by}", share=self.share, name=name, horizon=horizon, usable=earlier
        )


class UnevenLeftOut(Request):
    """Rows were left out at different rates, among the people with a 0 and those with a 1."""

    by: Comparison
    lost: list[Count] = Field(min_length=2, max_length=2)
    people: list[Count] = Field(min_length=2, max_length=2)

    def notice(self, continuous: bool) -> Notice:
        kind = "treatment" if self.by == "treatment" else "quantity" if continuous else "outcome"
        counts = {"lost0": self.lost[0], "lost1": self.lost[1]}
        counts |= {"of0": self.people[0], "of1": self.people[1]}
        arm = self.by.partition("_")[2] or None
        return Notice(f"uneven_left_out.{kind}", arm=arm, **counts)


def censoring_columns(columns: Columns, cells: Ints, strata: Sequence[str]) -> Floats:
    """What censoring may depend on within an arm: the confounders, and then the strata."""
    indicators = np.arange(1, len(strata))[:, None] == stratum_of(cells)
    return np.vstack([columns.values[: columns.adjusted], indicators])


class Outcome(Request):
    type: Literal["binary", "continuous", "time", "survival"] = "binary"
    column: _Heading | None = Field(None, description="The quantity's, or the time's.")
    cut: _Finite | None = Field(None, description="For a quantity, y = 1 above this.")
    horizon: _Finite | None = None
    usable_horizon: _Finite | None = Field(
        None, description="The horizon, or an earlier one that enough people are followed to."
    )
    censored: Count = Field(
        0, description="People left out, as their follow-up ended before the horizon."
    )
    weight_column: _Heading | None = None
    cluster_column: _Heading | None = Field(None, exclude_if=is_none)
    hard_to_follow: HardToFollow | None = Field(
        None,
        description="Null without a horizon, or if the roster was stored before this was kept.",
    )
    uneven_left_out: UnevenLeftOut | None = None
    censored_by_proxies: bool = Field(
        False,
        description="Given if weights that took in the proxies would move the effect.",
        exclude_if=operator.not_,
    )
    suspect_codes: list[_Finite] = Field(
        [], max_length=100, description="A quantity's values that may stand for missing."
    )

    def doubts(self) -> Iterator[Notice]:
        if self.uneven_left_out:
            yield self.uneven_left_out.notice(self.type == "continuous")
        if self.suspect_codes:
            yield code_notice(str(self.column), self.suspect_codes)
        if self.censored_by_proxies:
            yield Notice("proxy_confounds.censoring")
        if self.horizon is None:
            return
        hard = self.hard_to_follow
        if by_person := list(hard.notices(self.horizon, self.usable_horizon) if hard else ()):
            yield from by_person
        elif self.usable_horizon != self.horizon:
            yield Notice("few_followed", horizon=self.horizon, usable=self.usable_horizon)

    def doubts_from_weights(self, roster: Roster, columns: Columns) -> Iterator[Notice]:
        """For a roster that was stored without `hard_to_follow`, and has lost its censored."""
        cells, strata, extras = roster.cell, roster.strata, roster.extras
        if self.hard_to_follow or self.horizon is None or "censoring" not in extras:
            return
        events, x = outcome_of(cells) == 1, censoring_columns(columns, cells, strata)
        hard, contributes = censoring.hard_to_follow(
            extras["censoring"], events, treatment_of(cells) == 1, x
        )
        # Only their events are left of such people, so their share is that among the events.
        share = float(hard[events].mean()) if events.any() else 0.0
        found = HardToFollow.of(share, hard, contributes, columns, cells, strata)
        yield from found.notices(self.horizon, self.usable_horizon)

    def remarks(self) -> Iterator[Notice]:
        if self.type == "time":
            yield Notice("competing_events")


def selection_doubts(main: Outcome | None, own: Outcome | None) -> Iterator[Notice]:
    """Ways in which a study's people were selected, and which a further analysis does not undo."""
    main, own = main or Outcome(), own or Outcome()
    if main.weight_column and not own.weight_column:
        yield Notice("selected_cohort.weights", column=main.weight_column)
    as_long = own.column == main.column and (own.horizon or 0) >= (main.horizon or 0)
    if main.censored and not (own.censored and as_long):
        yield Notice("selected_cohort.censored", people=main.censored)


def code_notice(column: str, codes: Sequence[float]) -> Notice:
    example = f"{column}={codes[0]:.12g}"
    shown = Listing([f"{code:.12g}" for code in codes])
    return Notice("suspect_code.column", column=column, values=shown, example=example)


def follow_up_of(outcome: Outcome | None, extras: Mapping[Extra, Floats]) -> FollowUp | None:
    if outcome is None or outcome.type != "survival" or outcome.horizon is None:
        return None
    return FollowUp(extras["time"], extras["cause"].astype(np.int64), outcome.horizon)


def weight_notices(roster: Roster, horizon: float | None) -> Iterator[Notice]:
    cells, extras, weight = roster.cell, roster.extras, roster.weight
    means = np.bincount(group_of(cells), weight) / np.maximum(np.bincount(group_of(cells)), 1)
    if (most := float((weight / means[group_of(cells)]).max())) > EXTREME:
        earlier = None
        if horizon is not None and "censoring" in extras:
            # Censoring at a steady rate makes a weight's logarithm grow in step with time.
            logarithm = float(np.log(extras["censoring"].max()))
            earlier = horizon * min(np.log(EXTREME / 2) / max(logarithm, 1e-9), 0.75)
        yield Notice("extreme_weights", most=most, horizon=earlier)
