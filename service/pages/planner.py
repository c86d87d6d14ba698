"""The planner: the policies side by side, on numbers typed into a form."""

from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from core.tables import GROUPS
from service.analysis import plans, simulations
from service.errors import InvalidInput
from service.pages import charts

_REPLICATIONS = 4000


class Form(BaseModel):
    """Kept as text, so that a mistake is shown back as it was typed."""

    y0t0: str = str(plans.EXAMPLE_COUNTS["y0t0"])
    y0t1: str = str(plans.EXAMPLE_COUNTS["y0t1"])
    y1t0: str = str(plans.EXAMPLE_COUNTS["y1t0"])
    y1t1: str = str(plans.EXAMPLE_COUNTS["y1t1"])
    budget: str = "400"
    epsilon: str = "0.08"


def view(form: Form) -> dict[str, Any]:
    typed = {name: _number(text) for name, text in form}
    try:
        request = plans.PlanRequest.model_validate(
            {"counts": {group: typed.pop(group) for group in GROUPS}, **typed}
        )
        plan = plans.plan(request)
    except ValidationError as error:
        problems = [
            f"{each['loc'][-1]}: {each['msg'].removeprefix('Value error, ')}."
            for each in error.errors()
        ]
        return {"form": form, "problems": problems}
    except InvalidInput as error:
        return {"form": form, "problems": [fault.message for fault in error.faults]}
    people = request.design().cohort.sizes.sum()
    most = min(max(4 * request.budget, 2 * (plan.tests_needed or 0), 100), people, 10**7)
    budgets = np.unique(np.geomspace(min(max(most / 40, 16), most), most, 9).round()).tolist()
    simulated = simulations.simulate(
        simulations.SimulationRequest(
            counts=request.counts, budgets=budgets, replications=_REPLICATIONS
        )
    )
    return {
        "form": form,
        "problems": [],
        "asked": request,
        "plan": plan,
        "warnings": [each for each in plan.warnings if each.code != "bounds_missing"],
        "chart": charts.error_by_budget(simulated, request.epsilon, request.budget),
    }


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
