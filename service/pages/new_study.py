"""Starting a study, from scratch or from the planner's numbers."""

from typing import Any

from core.tables import GROUPS
from service.analysis.aims import Proxy, Scenario
from service.context import Context
from service.errors import InvalidInput
from service.pages import planner, steps
from service.pages.parts.forms import Form, nested
from service.studies import lifecycle
from service.studies.schemas import StudyRequest

_SHARED = "budget", "aim", "epsilon", "target.ratio", "target.full_cohort"
_COUNTS = [f"counts.{group}" for group in GROUPS]
_SCENARIO = [f"scenario.{name}" for name in Scenario.model_fields if name != "proxy"]
_SCENARIO += [f"scenario.proxy.{name}" for name in Proxy.model_fields]


def from_planner(numbers: planner.Numbers) -> Form:
    given = numbers.form().typed
    typed = {name: given[name.rpartition(".")[2]] for name in (*_COUNTS, *_SCENARIO)}
    typed |= {name: given[name] for name in _SHARED}
    # The planner's headline is for this policy.
    return Form(typed=typed | {"policy": "owsp"})


def to_planner(form: Form) -> dict[str, str]:
    """The query that takes a study's numbers back to the planner, once it has counts."""
    if not all(form[name] for name in _COUNTS):
        return {}
    inner = {name.rpartition(".")[2]: form[name] for name in (*_COUNTS, *_SCENARIO)}
    return inner | form.texts(*_SHARED)


def create(context: Context, form: Form) -> str:
    given = form.texts(
        "labels.treated", "labels.outcome", "labels.confounder", "policy", "adjustment", "seed"
    )
    given |= form.texts("calls.marker", "calls.coding", "calls.reference", "calls.variant")
    given |= form.numbers("budget", "outcome_prevalence", "assurance", *_COUNTS, *_SCENARIO)
    given |= form.texts("estimand", "role")
    if form["role"] == "outcome":
        record = form.numbers(*(f"record.{name}" for name in Proxy.model_fields))
        given |= {name.replace("record", "scenario.proxy"): each for name, each in record.items()}
    is_quantity = form["role"] == "outcome" and bool(form["measure.name"])
    given |= {"name": form["name"], **steps.aim(form, continuous=is_quantity)}
    if form["measure.name"]:
        given |= form.texts("measure.name", "measure.unit")
        given["measure.contrast"] = steps.contrast(form)
        given |= {name: bool(form[name]) for name in ("measure.log", "measure.spline")}
    elif not form["confounders"]:
        given["levels"] = form.several("levels", ",")
    given = nested(given | form.texts("confounder_model", "focus"))
    if form["confounders"]:
        given |= _confounders(form, given.get("calls", {}))
    request = StudyRequest.model_validate(given)
    return lifecycle.create(form.storing_once(context), request).id


def _confounders(form: Form, shared: dict[str, str]) -> dict[str, Any]:
    """From lines such as "F5: absent, present @ rs6025". The `shared` calls serve each of them."""
    confounders, calls = [], []
    for line in form.several("confounders", "\n"):
        described, _, marker = (each.strip() for each in line.partition("@"))
        names, _, own = described.rpartition(":") if ":" in described else (described, "", "")
        levels = _listed(own) or form.several("levels", ",")
        for name in _listed(names):
            confounders.append({"name": name, "levels": levels})
            if mapping := shared | ({"marker": marker} if marker else {}):
                calls.append(mapping | {"confounder": name})
    markers = [each["marker"] for each in calls if "marker" in each]
    if len(set(markers)) < len(markers):
        raise InvalidInput.at("confounders", "Give each its own marker, after an @ on its line.")
    return {"confounders": confounders, "calls": calls}


def _listed(text: str) -> list[str]:
    return [each.strip() for each in text.split(",") if each.strip()]
