"""A plan, as asked for and as answered."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import BaseModel, Field

from core.design import Design, Policy, Tests
from core.notices import Notice
from core.plan import Assumption, make_plan
from core.plan import Plan as CorePlan
from core.steering import with_proxy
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
from service.wording.voices import API

EXAMPLE_COUNTS = {"y0t0": 7830, "y0t1": 319, "y1t0": 319, "y1t1": 192}

_ASSUMED: dict[Assumption, str] = {
    "guess": "It takes your guess as the truth, until every group has a result.",
    "results": "It allows for what the results so far leave unknown of q.",
    "flat_prior": "Nothing is known of q, so the figure is an average over every q, and a real "
    "study often needs far fewer tests. Give a scenario, or test a pilot and plan again.",
}
_WITH_PROXY = "It counts the proxy, which the roster must hold; without it the budget is {:,}."
_ABOUT_Z = (
    "The figures are for {}, which usually takes many more tests than the ATE: the untested say "
    "much of the treatment's effect, and little of the confounder's own."
)
_UNSEEN = "What covariates and proxies save by predicting Z shows only after a first wave."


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
    budget_needed: int | None = Field(
        None,
        description="The number to plan with: the least budget, earlier tests included, from which "
        "a share `assurance` of studies is told accuracy_reached. Found by seeded simulation of "
        "the chosen policy. If it is null, a warning says why.",
    )
    budget_without_proxy: int | None = Field(
        None,
        description="Where `budget_needed` counts `scenario.proxy`, what it would be without. "
        "Otherwise null, as it is if no budget would then be sure enough.",
    )
    pilot: int | None = Field(
        None, description="A first wave after which to plan again. Null once there are results."
    )
    policy: Policy
    allocation: TestsByGroup = Field(description="Further tests, by the chosen policy.")
    strata: list[StratumAllocation] = Field(description="The allocation by stratum, if any.")
    tests_needed: int | None = Field(
        description="The paper's sample complexity: the fewest tests in all, earlier ones "
        "included, from which the estimate misses by epsilon (or the target) with probability at "
        "most delta. Showing that it is so close takes `budget_needed`."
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
    request.require_one_target()
    design = request.design(request.policy)
    tests = Tests.of(design, request.revealed_table(design.names, design.cohort))
    return plan_for(request, design, tests, request.budget, request.predict)


def plan_for(
    fields: PlanFields,
    design: Design,
    tests: Tests,
    budget: int,
    predict: bool,
    used: int | None = None,
) -> Plan:
    if predict and with_proxy.is_credited(design, tests):
        return present_plan(
            design, with_proxy.plan(design, tests, budget, fields.beta), fields.labels
        )
    made = make_plan(design, tests, budget, fields.beta, predict, used)
    if predict and design.proxy:
        made = replace(made, notices=[*made.notices, Notice("proxy_not_counted.begun")])
    return present_plan(design, made, fields.labels)


def present_plan(design: Design, made: CorePlan, labels: Labels, by_person: bool = False) -> Plan:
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
        budget_needed=made.budget_needed,
        budget_without_proxy=made.budget_without_proxy,
        pilot=made.pilot,
        policy=design.policy,
        allocation=chosen.allocation,
        strata=chosen.strata,
        tests_needed=chosen.tests_needed,
        epsilon_at_budget=chosen.epsilon_at_budget,
        best_epsilon=made.best_epsilon,
        assumption=made.assumption,
        guidance=_guidance(design, made, by_person),
        levels=list(design.names.levels),
        labels=labels,
        policies=Policies.model_validate(policies),
        deconfounded_only=Baseline(
            tests_needed=made.tests_alone, bounds=BaselineBounds(**vars(made.bounds_alone))
        ),
        warnings=warnings_of(made.notices),
    )


def _guidance(design: Design, made: CorePlan, by_person: bool) -> str:
    lead = "Plan with budget_needed, not with the bounds."
    if made.budget_needed is None and made.best_epsilon is not None:
        lead = (
            "budget_needed is null, as no budget is sure enough to reach the target: see warnings."
        )
    elif made.budget_needed is not None:
        lead = (
            f"Plan with budget_needed: {made.budget_needed:,} tests give a chance of "
            f"{design.assurance:.0%} of reaching {API.format('{aim}', aim=design.aim)}."
        )
    parts = [lead, _ASSUMED[made.assumption]]
    if made.budget_without_proxy is not None:
        parts.append(_WITH_PROXY.format(made.budget_without_proxy))
    elif by_person and made.assumption != "results" and not design.proxy:
        parts.append(_UNSEEN)
    if design.estimand != "ate":
        parts.append(_ABOUT_Z.format(design.estimand))
    return " ".join(parts)


def by_stratum(names: Names, allocation: Floats) -> list[StratumAllocation]:
    return [
        StratumAllocation(name=name, allocation=TestsByGroup.of(allocation[x]))
        for x, name in enumerate(names.strata)
    ]
