"""The fields that describe a study's design, and their checked translation into `core`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from core.design import Design, Estimator, Policy, Proxy
from core.notices import Group
from core.tables import GROUPS, Cohort, Floats, Names, by_arm
from service import limits
from service.analysis.aims import Assurance, Scenario, Target
from service.errors import InvalidInput
from service.fields import (
    Budget,
    Counts,
    Flag,
    Guess,
    Labels,
    Name,
    NameOrNumber,
    Probabilities,
    Request,
    Revealed,
)
from service.wording.voices import Sentence

# How far from 1 probabilities may sum: four figures rounded to two places.
ROUNDING = 0.0201
SMALLEST_PROBABILITY = 1e-12


def _numbered(value: Any) -> Any:
    if type(value) not in (int, float):
        return value
    if value not in range(2, limits.LEVELS + 1):
        raise ValueError(f"Give a whole number of levels from 2 to {limits.LEVELS}, or their names")
    return [str(level) for level in range(int(value))]


def _distinct(names: list[str]) -> list[str]:
    if len(set(names)) < len(names):
        raise ValueError("Names must differ from one another")
    return names


_LevelNames = Annotated[list[NameOrNumber], Field(min_length=2, max_length=limits.LEVELS)]
_LevelCount = Annotated[int, Field(ge=2, le=limits.LEVELS)]
Levels = Annotated[
    _LevelNames,
    AfterValidator(_distinct),
    BeforeValidator(_numbered, json_schema_input_type=_LevelNames | _LevelCount),
]
AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
Epsilon = Annotated[float, Field(strict=True, ge=1e-6, le=1, allow_inf_nan=False)]
Delta = Annotated[float, Field(strict=True, ge=0.001, lt=1, allow_inf_nan=False)]


class Confounder(Request):
    name: Name
    levels: Levels


class Stratum(Request):
    """The people who share one value of the known covariates."""

    name: Name
    counts: Counts


class GuessedStratum(Stratum):
    q: Guess | None = Field(None, description="Overrides the request's `q` in this stratum.")


StratumLimits = Field(
    min_length=1, max_length=limits.STRATA, description="Counts by known covariates."
)


class CohortFields(Request):
    counts: Counts | None = None
    probabilities: Probabilities | None = None
    strata: Annotated[Sequence[Stratum] | None, StratumLimits] = None

    def cohort(self) -> Cohort | None:
        given = [name for name in ("counts", "probabilities", "strata") if getattr(self, name)]
        if len(given) > 1:
            raise InvalidInput.at(given[1], "Give only one of counts, probabilities and strata.")
        if self.probabilities:
            sizes = _normalised([self.probabilities.values()], "probabilities")
        elif self.counts:
            sizes = np.array([self.counts.values()], dtype=np.float64)
        elif self.strata:
            sizes = np.array([each.counts.values() for each in self.strata], dtype=np.float64)
            if len({each.name for each in self.strata}) < len(self.strata):
                raise InvalidInput.at("strata", "Each stratum needs a name of its own.")
            for x in np.flatnonzero(sizes.sum(axis=-1) == 0).tolist():
                raise InvalidInput.at(f"strata[{x}]", f"{self.strata[x].name!r} has nobody in it.")
            if sizes.sum() > 4 * limits.COUNT:
                raise InvalidInput.at("strata", f"At most {4 * limits.COUNT:,} people in all.")
        else:
            return None
        if self.has_treatment:
            require_both_arms(sizes, given[0])
        return Cohort(sizes, unlimited=self.probabilities is not None)

    @property
    def has_treatment(self) -> bool:
        return True


class TableFields(CohortFields):
    """A cohort, and the confounder's levels."""

    levels: Levels | None = Field(
        None,
        description='Names of Z\'s levels, or their number. By default "0", "1" and so on: as '
        "many as `q` or `revealed` shows, else two.",
    )
    confounders: list[Confounder] | None = Field(
        None,
        min_length=1,
        max_length=limits.JOINT_CONFOUNDERS,
        description="Instead of `levels`: confounders revealed together. Z is their product, with "
        "the last one varying fastest.",
    )
    delta: Delta = Field(0.05, description="The chance of a miss; intervals cover 1 - delta.")
    estimator: Annotated[Estimator, AnyCase] = "plugin"
    labels: Labels = Labels()
    outcome_prevalence: float | None = Field(
        None,
        strict=True,
        ge=1e-9,
        le=1 - 1e-9,
        description="The population's risk, if the cohort was sampled by outcome.",
    )

    def cohort(self) -> Cohort | None:
        cohort = super().cohort()
        return self.as_sampled(cohort) if cohort else None

    def as_sampled(self, cohort: Cohort) -> Cohort:
        if self.outcome_prevalence and not cohort.sizes.sum(axis=0).reshape(2, 2).any(axis=1).all():
            raise InvalidInput.at("outcome_prevalence", "The cohort needs cases and controls.")
        return replace(cohort, prevalence=self.outcome_prevalence)

    def level_names(self) -> tuple[str, ...]:
        if self.confounders is None:
            return tuple(self.levels or map(str, range(self._levels_shown())))
        if self.levels is not None:
            raise InvalidInput.at("confounders", "Give levels or confounders, not both.")
        if len({each.name for each in self.confounders}) < len(self.confounders):
            raise InvalidInput.at("confounders", "Each confounder needs a name of its own.")
        size = math.prod(len(each.levels) for each in self.confounders)
        if size > limits.LEVELS:
            raise InvalidInput.at(
                "confounders",
                f"Together they have {size:,} levels, and the limit is {limits.LEVELS}. Merge "
                "levels or drop a confounder.",
            )
        parts = [[f"{each.name}={level}" for level in each.levels] for each in self.confounders]
        return tuple(", ".join(combination) for combination in product(*parts))

    def names(self) -> Names:
        names = Names(self.level_names(), tuple(each.name for each in self.strata or ()))
        if len(names.strata) * len(names.levels) > limits.STRATA_TIMES_LEVELS:
            raise InvalidInput.at(
                "strata",
                f"Strata × levels may be at most {limits.STRATA_TIMES_LEVELS:,}. Merge some.",
            )
        return names

    def revealed_table(self, names: Names, cohort: Cohort | None) -> Floats | None:
        """The `revealed` of the request or of its strata, for requests that take them."""
        if self.strata and getattr(self, "revealed", None):
            raise InvalidInput.at("revealed", "With strata, give `revealed` inside each stratum.")
        given = self._tables("revealed")
        if not any(table for _, table in given):
            return None
        none = [[0] * len(names.levels)] * 4
        rows = [_rows(table, field, names) if table else none for field, table in given]
        revealed = np.array(rows, dtype=np.float64)
        most = limits.COUNT if cohort is None else np.minimum(cohort.capacity, limits.COUNT)
        room = np.broadcast_to(most, revealed.shape[:-1])
        for x, h in np.argwhere(revealed.sum(axis=-1) > room):
            raise InvalidInput.at(
                f"{given[x][0]}.{GROUPS[h]}",
                Sentence(
                    "{results:#result}, but the group has room for {room:,.0f}. Check the counts.",
                    results=revealed[x, h].sum(),
                    room=room[x, h],
                ),
            )
        return revealed

    def _tables(self, name: str) -> list[tuple[str, Any]]:
        """Each stratum's `q` or `revealed`, and the field it came from."""
        shared = getattr(self, name, None)
        if not self.strata:
            return [(name, shared)]
        return [
            (f"strata[{x}].{name}", own) if (own := getattr(each, name, None)) else (name, shared)
            for x, each in enumerate(self.strata)
        ]

    def _levels_shown(self) -> int:
        for field, table in self._tables("revealed") + self._tables("q"):
            if table:
                if not 2 <= len(table.y0t0) <= limits.LEVELS:
                    raise InvalidInput.at(f"{field}.y0t0", f"Give 2 to {limits.LEVELS} levels.")
                return len(table.y0t0)
        return 2


class DesignFields(TableFields):
    """Those, the accuracy wanted, and what is guessed of q."""

    strata: Annotated[Sequence[GuessedStratum] | None, StratumLimits] = None
    epsilon: Epsilon = Field(0.05, description="Wanted: P(|estimate - ATE| >= epsilon) <= delta.")
    min_per_group: Budget = Field(2, description="0 gives the paper's bare shares.")
    q: Guess | None = None
    scenario: Scenario | None = Field(None, description="In place of `q`, for two levels.")

    def guess(self, names: Names) -> Floats | None:
        given = self._tables("q")
        if self.scenario:
            if any(table for _, table in given):
                raise InvalidInput.at("scenario", Sentence("Give a scenario or {@q}, not both."))
            if len(names.levels) != 2:
                raise InvalidInput.at(
                    "scenario",
                    Sentence(
                        (
                            "A scenario is for two levels, not {levels}. Give q.",
                            "This is for two levels, not {levels}. Leave it empty.",
                        ),
                        levels=len(names.levels),
                    ),
                )
            if self.scenario.proxy and 2 * len(names.strata) > limits.MODEL_COLUMNS:
                most = limits.MODEL_COLUMNS // 2
                raise InvalidInput.at("scenario.proxy", f"A proxy allows at most {most} strata.")
            cohort = self.cohort()
            return self._of_scenario(self.scenario, cohort.shares if cohort else None)
        if not any(table for _, table in given):
            return None
        for x in (x for x, (_, table) in enumerate(given) if not table):
            raise InvalidInput.at(f"strata[{x}].q", "Give q for every stratum, or for none.")
        return np.array([_normalised(_rows(q, field, names), field) for field, q in given])

    def _of_scenario(self, scenario: Scenario, shares: Floats | None) -> Floats | None:
        return scenario.q(shares)

    def design(self, policy: Policy = "owsp") -> Design:
        cohort, names = self.cohort(), self.names()
        if cohort is None:
            raise InvalidInput.at("counts", "Give the cohort, as counts, probabilities or strata.")
        return Design(
            cohort,
            names,
            policy,
            self.estimator,
            self.epsilon,
            self.delta,
            self.min_per_group,
            self.guess(names),
        )


class PlanFields(DesignFields):
    budget: Budget = Field(description="Tests to allocate.")
    policy: Annotated[Policy, AnyCase] = Field("owsp", description="In any letter case.")
    beta: float | None = Field(
        None,
        strict=True,
        ge=SMALLEST_PROBABILITY,
        le=0.5,
        description="The paper's floor on q, used by its bounds only. Default min(0.1, 1/(2k)).",
    )
    predict: Flag = Field(True, description="false skips everything that needs simulation.")
    target: Target | None = Field(None, description="In place of `epsilon`.")
    assurance: Assurance = Field(
        0.8, description="The share of studies that `budget_needed` is enough for."
    )

    def require_one_target(self) -> None:
        """For a request. A stored study always has an epsilon, which a target sets aside."""
        if self.target and "epsilon" in self.model_fields_set:
            raise InvalidInput.at("target", Sentence("Give a target or {@epsilon}, not both."))

    def cohort(self) -> Cohort | None:
        if self.probabilities and self.target and self.target.full_cohort:
            raise InvalidInput.at(
                "target.full_cohort", "An unlimited cohort cannot all be tested. Give counts."
            )
        return super().cohort()

    def design(self, policy: Policy = "owsp") -> Design:
        target = self.target.chosen() if self.target else None
        proxy = Proxy(**dict(given)) if self.scenario and (given := self.scenario.proxy) else None
        return replace(super().design(policy), target=target, assurance=self.assurance, proxy=proxy)

    def names(self) -> Names:
        names = super().names()
        if self.beta is not None and self.beta * len(names.levels) > 1 + 1e-9:
            raise InvalidInput.at("beta", f"With {len(names.levels)} levels it is at most 1/k.")
        return names


def require_both_arms(sizes: Floats, field: str) -> None:
    for t in np.flatnonzero(by_arm(sizes).sum(axis=0) == 0).tolist():
        raise InvalidInput.at(
            field,
            Sentence(
                (
                    "Nobody has t = {t} ({first} and {second} are both 0). An effect needs "
                    "treated and untreated people.",
                    "{first} and {second} are both 0. An effect needs treated and untreated "
                    "people.",
                ),
                t=t,
                first=Group(t),
                second=Group(2 + t),
            ),
        )


def _rows(table: Guess | Revealed, field: str, names: Names) -> Sequence[Sequence[float]]:
    rows: Sequence[Sequence[float]] = table.values()
    for group, row in zip(GROUPS, rows, strict=True):
        if len(row) != len(names.levels):
            raise InvalidInput.at(
                f"{field}.{group}",
                f"Give one figure for each of the {len(names.levels)} levels, not {len(row)}.",
            )
    return rows


def _normalised(rows: Sequence[Sequence[float]], field: str) -> Floats:
    table = np.array(rows, dtype=np.float64)
    sums = table.sum(axis=-1, keepdims=True)
    for h in np.flatnonzero(np.abs(sums - 1) > ROUNDING):
        where = f"{field}.{GROUPS[h]}" if len(table) > 1 else field
        raise InvalidInput.at(where, f"These sum to {sums[h, 0]:g}; they must sum to 1.")
    if ((table > 0) & (table < SMALLEST_PROBABILITY)).any():
        raise InvalidInput.at(field, f"Write probabilities under {SMALLEST_PROBABILITY:g} as 0.")
    return np.asarray(table / sums)
