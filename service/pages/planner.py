"""The planner: scenarios and policies side by side, on numbers typed into a form."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from markupsafe import Markup
from pydantic import BaseModel, Field

from core.advice.stopping import look_ahead
from core.design import Design, Tests
from core.steering import with_proxy
from core.tables import GROUPS
from service.analysis import plans, simulations
from service.analysis.aims import Proxy, Scenario
from service.errors import Fault, InvalidInput
from service.pages import charts, steps
from service.pages.parts import wording
from service.pages.parts.forms import Form, nested, number
from service.wording.voices import Sentence

_REPLICATIONS = 4000
_SCENARIOS = {
    "Rare, moderate": Scenario(prevalence=0.02, odds_ratio_treatment=3, odds_ratio_outcome=3),
    "Common, weak": Scenario(prevalence=0.3, odds_ratio_treatment=1.5, odds_ratio_outcome=1.5),
    "Common, moderate": Scenario(prevalence=0.3, odds_ratio_treatment=3, odds_ratio_outcome=3),
    "Common, strong": Scenario(prevalence=0.3, odds_ratio_treatment=8, odds_ratio_outcome=8),
}
_USUAL_AIMS = {"epsilon": "8", "target.ratio": "1.25", "target.full_cohort": "1.1"}
_MOST_TESTS = 10**7


class Numbers(BaseModel):
    """Kept as text, so that a mistake is shown back as it was typed.

    The target's fields are those of a study's form: `aim` names the chosen one, and `epsilon` is in
    percentage points. In a link without `aim`, `target` is its kind and `epsilon` its value, with a
    margin as a fraction.
    """

    y0t0: str = str(plans.EXAMPLE_COUNTS["y0t0"])
    y0t1: str = str(plans.EXAMPLE_COUNTS["y0t1"])
    y1t0: str = str(plans.EXAMPLE_COUNTS["y1t0"])
    y1t1: str = str(plans.EXAMPLE_COUNTS["y1t1"])
    budget: str = ""
    aim: str = ""
    target: str = "epsilon"
    epsilon: str = "0.08"
    ratio: str = Field(_USUAL_AIMS["target.ratio"], alias="target.ratio")
    full_cohort: str = Field(_USUAL_AIMS["target.full_cohort"], alias="target.full_cohort")
    prevalence: str = ""
    odds_ratio_treatment: str = ""
    odds_ratio_outcome: str = ""
    sensitivity: str = ""
    specificity: str = ""

    def form(self) -> Form:
        typed = self.model_dump(by_alias=True, exclude={"target"})
        if not self.aim:
            aim, value = f"target.{self.target}", self.epsilon
            if self.target == "epsilon":
                aim = "epsilon"
                if isinstance(margin := number(value), float):
                    value = f"{wording.POINTS * margin:.10g}"
            typed |= _USUAL_AIMS | {"aim": aim, aim: value}
        return Form(typed=typed)


def view(numbers: Numbers) -> dict[str, Any]:
    form = numbers.form()
    with form.catching(partial(_field, form)):
        request = _request(form)
        plan = plans.plan(request)
        own = request.budget if form["budget"] else 0
        budget = max(own, plan.budget_needed or 0) or plan.pilot or request.budget
        return {"form": form, "onward": form.typed | {"budget": budget}, **_compared(request, plan)}
    return {"form": form}


def figure(numbers: Numbers) -> Markup:
    shown = view(numbers)
    if "chart" not in shown:
        raise InvalidInput(shown["form"].summary)
    return Markup(shown["chart"])


def _request(form: Form) -> plans.PlanRequest:
    """Without a budget of the reader's own, the policies are compared at the one that is needed."""
    if not (aim := steps.aim(form, continuous=False)):
        raise InvalidInput.at("epsilon", "Choose one of the three targets.")
    given = {f"counts.{group}": number(form[group]) for group in GROUPS} | aim
    given |= {f"scenario.{n}": v for n, v in form.numbers(*Scenario.model_fields).items()}
    given |= {f"scenario.proxy.{n}": v for n, v in form.numbers(*Proxy.model_fields).items()}
    request = plans.PlanRequest.model_validate(
        nested(given) | {"budget": 0} | form.numbers("budget")
    )
    if form["budget"]:
        return request
    design = request.design()
    budget = _needed(design, bool(design.proxy)) or design.cohort.sizes.sum()
    return request.model_copy(update={"budget": int(min(budget, _MOST_TESTS))})


def _field(form: Form, fault: Fault) -> str:
    outer, _, inner = (fault.field or "").partition(".")
    return {"target": form["aim"], "counts": inner or GROUPS[0]}.get(
        outer, inner.rpartition(".")[2] or outer
    )


def _compared(request: plans.PlanRequest, plan: plans.Plan) -> dict[str, Any]:
    design = request.design()
    people = design.cohort.sizes.sum()
    most = min(max(4 * request.budget, 2 * (plan.tests_needed or 0), 100), people, _MOST_TESTS)
    budgets = np.unique(np.geomspace(min(max(most / 40, 16), most), most, 9).round()).tolist()
    simulated = simulations.simulate(
        simulations.SimulationRequest(
            counts=request.counts,
            scenario=request.scenario and request.scenario.model_copy(update={"proxy": None}),
            budgets=budgets,
            replications=_REPLICATIONS,
        )
    )
    scenarios = ({"Yours": request.scenario} if request.scenario else {}) | _SCENARIOS
    wanted = None if request.target else request.epsilon
    return {
        "asked": request,
        "aim": Sentence("{aim}", aim=design.aim),
        "people": people,
        "unit": wording.Unit.of(None),
        "plan": plan,
        "scenarios": [(name, each, _budgets(design, each)) for name, each in scenarios.items()],
        "warnings": [each for each in plan.warnings if each.code != "bounds_missing"],
        "chart": charts.error_by_budget(simulated, wanted, request.budget),
    }


def _budgets(design: Design, scenario: Scenario) -> list[int | None]:
    """`budget_needed` under OWSP, and with adaptive waves; then the same with any proxy."""
    design = replace(design, guess=scenario.q(design.cohort.shares))
    designs = design, replace(design, policy="adaptive")
    found = [_needed(each, proxy=False) for each in designs]
    return found + [_needed(each, proxy=True) for each in designs if each.proxy]


def _needed(design: Design, proxy: bool) -> int | None:
    if proxy:
        return with_proxy.forecaster(design).outlook(0).more
    return look_ahead(design, Tests.of(design), 0).more
