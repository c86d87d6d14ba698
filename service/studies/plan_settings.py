"""The settings that make up a study's plan. They name no person, stratum or category."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import ConfigDict, Field, with_config
from typing_extensions import TypedDict

from core import design
from core.advice.targets import Kind as TargetKind
from core.cohort.columns import Kind, Role
from core.design import Adjustment, Estimand, Estimator, Hazards, Policy
from service.studies.elsewhere import DrawnElsewhere
from service.studies.outcome import Outcome
from service.studies.spec import Engine
from service.studies.study import Study

_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Whole = Annotated[int, Field(ge=0, le=10**12)]
_closed = with_config(ConfigDict(extra="forbid"))


@_closed
class PlannedTarget(TypedDict):
    kind: TargetKind
    value: _Finite


@_closed
class PlannedOutcome(TypedDict):
    type: Literal["binary", "continuous", "time", "survival"]
    column: str | None
    horizon: _Finite | None


@_closed
class PlannedMeasure(TypedDict):
    log: bool
    spline: bool
    spline_df: NotRequired[_Whole | None]
    contrast: list[_Finite] | None


@_closed
class PlannedColumn(TypedDict):
    name: str
    kind: Kind


@_closed
class PlanSettings(TypedDict, total=False):
    """Named as in the study. `target` is also where an `epsilon` is."""

    role: design.Role
    estimand: Estimand
    focus: str | None
    outcome: PlannedOutcome
    target: PlannedTarget
    delta: _Finite
    budget: _Whole
    assurance: _Finite
    policy: Policy
    min_per_group: _Whole
    estimator: Estimator
    adjustment: Adjustment
    engine: Engine
    hazards: Hazards
    post_treatment_proxies: list[str]
    measure: PlannedMeasure | None
    stratified: bool
    covariates: list[PlannedColumn]
    proxies: list[PlannedColumn]
    weight_column: str | None
    cluster_column: str | None
    drawn_within_column: list[str]
    probability_column: str | None


def settings_of(study: Study) -> dict[str, Any]:
    """Today's, as `PlanSettings`."""
    spec, outcome = study.spec, study.outcome or Outcome()
    target = {"kind": "epsilon", "value": spec.epsilon}

    def having(role: Role) -> list[dict[str, str]]:
        return [{"name": each.name, "kind": each.kind} for each in study.roster.having(role)]

    return {
        "role": spec.role,
        "estimand": spec.estimand,
        "focus": spec.focus,
        "outcome": outcome.model_dump(include={"type", "column", "horizon"}),
        "target": dict(vars(spec.target.chosen())) if spec.target else target,
        "delta": spec.delta,
        "budget": spec.budget,
        "assurance": spec.assurance,
        "policy": spec.policy,
        "min_per_group": spec.min_per_group,
        "estimator": spec.estimator,
        "adjustment": spec.adjustment,
        "engine": spec.engine,
        "hazards": spec.hazards,
        "post_treatment_proxies": spec.post_treatment_proxies,
        "measure": spec.measure
        and spec.measure.model_dump(include={*PlannedMeasure.__annotations__}),
        "stratified": bool(study.names.strata),
        "covariates": having("adjust"),
        "proxies": having("proxy"),
        "weight_column": outcome.weight_column,
        "cluster_column": outcome.cluster_column,
        **dict(study.roster.drawn_elsewhere or DrawnElsewhere()),
    }
