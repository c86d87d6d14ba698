"""From a roster's outcome, times and weights to its four groups and a weight for each person."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from core.cells import group_of, outcome_of, treatment_of, with_outcome
from core.cohort.columns import Covariate, model_columns
from core.cohort.follow_up import FollowUp
from core.cohort.roster import Extra, Roster
from core.diagnostics.left_out import imbalance
from core.models.censoring import depends_on_more, follow_up
from core.notices import Group, Listing, Notice
from core.tables import Floats, Ints
from service.errors import InvalidInput
from service.readers.numbers import suspect_codes
from service.readers.rosters.roles import COMPETING
from service.readers.rosters.roster import ParsedRoster
from service.rosters.columns import code_notices
from service.studies.outcome import (
    HardToFollow,
    Outcome,
    UnevenLeftOut,
    censoring_columns,
    follow_up_of,
)
from service.studies.roster import StoredRoster

# Under this chance of being followed, a handful of people would stand for a whole arm.
LEAST_FOLLOWED = 0.02


@dataclass(frozen=True)
class Intake:
    """A roster as it came, without the censored. `extras` are what the groups alone do not tell."""

    parsed: ParsedRoster
    outcome: Outcome | None
    extras: dict[Extra, Floats]

    @property
    def roster(self) -> Roster:
        return Roster(self.parsed.cells, self.parsed.strata, self.parsed.covariates, self.extras)

    def stored(self, rows: Ints) -> StoredRoster:
        """`rows` has each of the study's people's row in it, or −1."""
        lost = {"left_out": self.parsed.left_out, "repeated": self.parsed.repeated}
        return StoredRoster.of(self.roster, rows, outcome=self.outcome, **lost)

    def notices(self) -> Iterator[Notice]:
        """Of the roster's numbers and groups. Those that outlast it are the outcome's own."""
        roster, outcome = self.parsed, self.outcome or Outcome()
        quantities = [
            each for name, each in roster.quantities.items() if name in ("time", "weight")
        ]
        yield from code_notices([*roster.covariates, *quantities])
        if followed := follow_up_of(self.outcome, self.extras):
            yield from followed.notices(treatment_of(roster.cells) == 1)
        sizes = np.bincount(group_of(roster.cells), minlength=4)
        # An arm with nobody at all is `empty_arm`.
        empty = [Group(group) for group in range(4) if not sizes[group] and sizes[group ^ 2]]
        if empty and outcome.type != "continuous":
            key = "no_events" if outcome.horizon is None else "no_events.horizon"
            yield Notice(key, groups=Listing(empty), horizon=outcome.horizon, column=outcome.column)


def take_in(roster: ParsedRoster, horizon: float | None) -> Intake:
    intake = _grouped(roster, horizon)
    if (found := imbalance(roster.fates)) is None:
        return intake
    facts = {"uneven_left_out": UnevenLeftOut(**found._asdict())}
    return replace(intake, outcome=(intake.outcome or Outcome()).model_copy(update=facts))


def _grouped(roster: ParsedRoster, horizon: float | None) -> Intake:
    given, extras = roster.quantities, dict[Extra, Floats]()
    if not given.keys() - {"probability", "drawn_within"}:
        return Intake(roster, None, extras)
    outcome = Outcome(weight_column=given["weight"].name if "weight" in given else None)
    if "weight" in given and np.ptp(weights := given["weight"].values) > 0:
        extras["weight"] = weights / weights.mean()
    if cluster := given.get("cluster"):
        if not np.ptp(cluster.values):
            message = f"Column {cluster.name!r} has the one value only, and it takes many clusters."
            raise InvalidInput.at("cluster_column", message)
        extras["cluster"], outcome.cluster_column = cluster.values, cluster.name
    if "outcome" in given:
        return _split_at_median(roster, outcome, extras)
    if horizon is not None:
        _require_within(horizon, given["time"])
        return (_up_to if roster.competing is None else _followed)(horizon, roster, outcome, extras)
    return Intake(roster, outcome, extras)


def _split_at_median(roster: ParsedRoster, outcome: Outcome, extras: dict[Extra, Floats]) -> Intake:
    column = roster.quantities["outcome"]
    values = column.values
    if not (lower := values[values < values.max()]).size:
        raise InvalidInput.at("outcome_column", f"Column {column.name!r} has the one value only.")
    cut = min(float(np.median(values)), float(lower.max()))
    facts = {"type": "continuous", "column": column.name, "cut": cut}
    outcome = outcome.model_copy(update={**facts, "suspect_codes": suspect_codes(values)[:100]})
    roster = replace(roster, cells=with_outcome(roster.cells, values > cut))
    return Intake(roster, outcome, {**extras, "outcome": values})


def _require_within(horizon: float, time: Covariate) -> None:
    if time.values.min() > horizon:
        raise InvalidInput.at(
            "horizon",
            f"The shortest time in {time.name!r} is {time.values.min():.10g}, past the "
            "horizon. Give it in the column's unit, and durations rather than dates.",
        )


def _whose(cells: Ints) -> str:
    return "In one arm" if treatment_of(cells).any() else "In this cohort"


def _followed(
    horizon: float, roster: ParsedRoster, outcome: Outcome, extras: dict[Extra, Floats]
) -> Intake:
    """Everyone stays, with their follow-up cut at the horizon."""
    assert roster.competing is not None
    column, cells = roster.quantities["time"], roster.cells
    found = FollowUp.cut(
        column.values, np.where(roster.competing, COMPETING, outcome_of(cells)), horizon
    )
    for arm in np.unique(treatment_of(cells)):
        own = found.of(treatment_of(cells) == arm)
        last = own.time == own.time.max()
        if own.time.max() < horizon and not own.cause[last].all():
            raise InvalidInput.at(
                "horizon",
                f"{_whose(cells)} nobody is followed beyond {own.time.max():g}, so the risk by "
                f"{horizon:g} cannot be told. A horizon of {own.usable_horizon():g} is usable.",
            )
    facts = {
        "type": "survival",
        "column": column.name,
        "horizon": horizon,
        "usable_horizon": horizon,
    }
    roster = replace(roster, cells=with_outcome(cells, found.cause == 1))
    extras = {**extras, "time": found.time, "cause": found.cause.astype(np.float64)}
    return Intake(roster, outcome.model_copy(update=facts), extras)


def _up_to(
    horizon: float, roster: ParsedRoster, outcome: Outcome, extras: dict[Extra, Floats]
) -> Intake:
    """The censored leave, and the rest are weighted for them."""
    column, cells = roster.quantities["time"], roster.cells
    adjusted = [each for each in roster.covariates if each.role == "adjust"]
    columns = model_columns(adjusted, cells)
    x = censoring_columns(columns, cells, roster.strata)
    weight = extras.get("weight", np.ones(len(cells)))
    treated = treatment_of(cells) == 1
    weights_by = partial(follow_up, column.values, outcome_of(cells) == 1, treated)
    found = weights_by(x, weight, horizon)
    if found.followed < LEAST_FOLLOWED:
        raise InvalidInput.at(
            "horizon",
            f"{_whose(cells)}, the chance of still being followed at {horizon:g} is "
            f"{found.followed:.1%}, so the risk by then cannot be told. A horizon of "
            f"{found.usable_horizon:g} is usable.",
        )
    known = found.weight > 0
    if not known.all():
        extras = {
            name: values[known] for name, values in {**extras, "censoring": found.weight}.items()
        }
    share = float(np.average(found.hard, weights=weight))
    hard = HardToFollow.of(share, found.hard, found.contributes, columns, cells, roster.strata)
    facts = {"hard_to_follow": hard, "type": "time", "column": column.name, "horizon": horizon}
    facts |= {"censored": int((~known).sum()), "usable_horizon": found.usable_horizon}
    if proxies := [each for each in roster.covariates if each.role == "proxy"]:
        wider = weights_by(np.vstack([x, model_columns(proxies, cells).values]), weight, horizon)
        facts["censored_by_proxies"] = depends_on_more(found, wider, treated, weight)
    roster = replace(roster, cells=with_outcome(cells, found.outcome))
    return Intake(roster.only(known), outcome.model_copy(update=facts), extras)
