"""A plan, as asked for and as answered."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import BaseModel, Field

from core.design import Design, Policy, Tests
from core.plan import Assumption, make_plan
from core.tables import Floats, Names
from service.analysis.inputs import GuessedStratum, PlanFields, StratumLimits
from service.fields import (
    Labels,
    Revealed,
    Shares,
    TestsByGroup,
    WarningMessage,
    example,
    warnings_of,
)

EXAMPLE_COUNTS = {"y0t0": 7830, "y0t1": 319, "y1t0": 319, "y1t1": 192}

_ASSUMED: dict[Assumption, str] = {
    "guess": "It takes your guess q as the truth.",
    "results": "It averages over what the results so far leave unknown of q.",
    "flat_prior": "Nothing is known of q, so it averages over every q (a flat Dirichlet); your "
    "study may need more or fewer. Give q, or plan again after a first wave.",
}


class PlanStratum(GuessedStratum):
    revealed: Revealed | None = None


class PlanRequest(PlanFields):
    model_config = example({"counts": EXAMPLE_COUNTS, "budget": 400, "epsilon": 0.08})

    strata: Annotated[Sequence[PlanStratum] | None, StratumLimits] = None
    revealed: Revealed | None = Field(None, description="Results so far; `budget` is on top.")


class BaselineBounds(BaseModel):
    """The paper's guarantees. Thousands of times what a study needs: do not plan with them."""

    upper: float | None = Field(description="Tests that suffice for this q. Needs `q`.")
    worst_case: float | None = Field(description="Tests that suffice for any q at or above beta.")


class Bounds(BaselineBounds):
    """The paper's guarantees. Thousands of times what a study needs: do not plan with them."""

    lower: float | None = Field(
        description="Tests that some q demands. The paper's unstated constant is taken as 1."
    )
    finite: float | None = Field(
        description="The finite-cohort theorem. Needs `q` and `counts`; null if above the cohort."
    )


class StratumAllocation(BaseModel):
    name: str
    allocation: TestsByGroup


class PolicyPlan(BaseModel):
    shares: Shares
    allocation: TestsByGroup
    strata: list[StratumAllocation] = Field(description="The allocation by stratum, if any.")
    tests_needed: int | None
    epsilon_at_budget: float | None = Field(description="The accuracy that the budget buys.")
    bounds: Bounds


class Policies(BaseModel):
    nsp: PolicyPlan
    usp: PolicyPlan
    owsp: PolicyPlan
    adaptive: PolicyPlan = Field(description="Its predictions assume four equal waves.")


class Baseline(BaseModel):
    """Testing people at random and ignoring the cohort."""

    tests_needed: int | None
    bounds: BaselineBounds


class Plan(BaseModel):
    policy: Policy
    allocation: TestsByGroup = Field(description="Further tests, by the chosen policy.")
    strata: list[StratumAllocation] = Field(description="The allocation by stratum, if any.")
    tests_needed: int | None = Field(
        description="The number to plan with: the fewest tests in all, earlier ones included, at "
        "which the chosen policy misses by epsilon with probability at most delta. Found by seeded "
        "simulation, under `assumption`. Null if this cohort cannot get there."
    )
    epsilon_at_budget: float | None = Field(description="The accuracy that the budget buys.")
    best_epsilon: float | None = Field(description="The accuracy if everyone were tested.")
    assumption: Assumption = Field(description="What the predictions take q = P(Z | y, t) to be.")
    guidance: str
    levels: list[str]
    labels: Labels
    policies: Policies
    deconfounded_only: Baseline
    warnings: list[WarningMessage]


def plan(request: PlanRequest) -> Plan:
    design = request.design(request.policy)
    tests = Tests.of(design, request.revealed_table(design.names, design.cohort))
    return plan_for(request, design, tests, request.budget, request.predict)


def plan_for(fields: PlanFields, design: Design, tests: Tests, budget: int, predict: bool) -> Plan:
    made = make_plan(design, tests, budget, fields.beta, predict)
    policies = {
        name: PolicyPlan(
            shares=Shares.of(each.shares.sum(axis=0)),
            allocation=TestsByGroup.of(each.allocation.sum(axis=0)),
            strata=by_stratum(design.names, each.allocation),
            tests_needed=each.tests_needed,
            epsilon_at_budget=each.epsilon_at_budget,
            bounds=Bounds(**vars(each.bounds)),
        )
        for name, each in made.policies.items()
    }
    chosen = policies[design.policy]
    return Plan(
        policy=design.policy,
        allocation=chosen.allocation,
        strata=chosen.strata,
        tests_needed=chosen.tests_needed,
        epsilon_at_budget=chosen.epsilon_at_budget,
        best_epsilon=made.best_epsilon,
        assumption=made.assumption,
        guidance=f"Plan with tests_needed, not with the bounds. {_ASSUMED[made.assumption]}",
        levels=list(design.names.levels),
        labels=fields.labels,
        policies=Policies.model_validate(policies),
        deconfounded_only=Baseline(
            tests_needed=made.tests_alone, bounds=BaselineBounds(**vars(made.bounds_alone))
        ),
        warnings=warnings_of(made.notices),
    )


def by_stratum(names: Names, allocation: Floats) -> list[StratumAllocation]:
    return [
        StratumAllocation(name=name, allocation=TestsByGroup.of(allocation[x]))
        for x, name in enumerate(names.strata)
    ]
