"""A study, as asked for and as answered."""

from datetime import datetime
from typing import Annotated

from pydantic import BaseModel, Field

from core.advice.decision import Advice
from core.cohort import columns as core_columns
from core.design import Adjustment, Estimand, Estimator, Hazards, Policy, Role
from core.estimate import Status
from service.analysis.aims import Assurance, Scenario, Target
from service.analysis.coefficients import Coefficient
from service.analysis.effects import Effect, Interval
from service.analysis.estimates import Estimate
from service.analysis.inputs import AnyCase, Confounder, Delta, GuessedStratum
from service.analysis.levels import LevelEffects
from service.analysis.plans import EXAMPLE_COUNTS, Plan
from service.analysis.validation import Validation
from service.fields import (
    Budget,
    Counts,
    Flag,
    Guess,
    Labels,
    Message,
    Name,
    NameOrNumber,
    Page,
    Paging,
    Probabilities,
    Request,
    WarningMessage,
    example,
)
from service.studies.calls import CallMaps
from service.studies.elsewhere import DrawnElsewhere
from service.studies.measure import Measure, MeasureChanges
from service.studies.outcome import Outcome
from service.studies.spec import ColumnNames, ConfounderModel, Engine, StudyEpsilon, StudySpec


class StudyRequest(StudySpec):
    """The cohort may be left out and given later."""

    model_config = example(
        {
            "name": "ATRX and glioma",
            "counts": EXAMPLE_COUNTS,
            "levels": ["absent", "present"],
            "budget": 400,
            "epsilon": 0.08,
        }
    )

    seed: NameOrNumber | None = Field(
        None, description="Fixes which samples are drawn. By default it is random and secret."
    )


class StudyChanges(Request):
    """Only the fields given change."""

    model_config = example({"budget": 500})

    name: Name | None = None
    budget: Budget | None = None
    epsilon: StudyEpsilon | None = Field(None, description="Takes the place of a `target`.")
    target: Target | None = None
    assurance: Assurance | None = None
    delta: Delta | None = None
    policy: Annotated[Policy, AnyCase] | None = Field(None, description="For the waves to come.")
    min_per_group: Budget | None = None
    adjustment: Annotated[Adjustment, AnyCase] | None = None
    estimand: Annotated[Estimand, AnyCase] | None = None
    engine: Annotated[Engine, AnyCase] | None = None
    hazards: Annotated[Hazards, AnyCase] | None = None
    post_treatment_proxies: ColumnNames | None = None
    focus: Name | None = Field(None, description="Given as null, the panel has no focus.")
    measure: MeasureChanges | None = None
    archived: Flag | None = None
    labels: Labels | None = Field(None, description="Those that are not given stay.")
    calls: CallMaps | None = None


class Spending(BaseModel):
    spent: int = Field(description="Tests reported, failed ones included.")
    at_lab: int = Field(description="Tests ordered, and neither reported nor cancelled.")
    left: int


class Column(BaseModel):
    name: str
    role: core_columns.Role
    kind: core_columns.Kind


class StudyDetails(BaseModel):
    id: str
    name: str
    created_at: datetime
    archived: bool
    has_roster: bool
    role: Role = "confounder"
    budget: int
    tests: Spending
    policy: Policy
    estimator: Estimator
    epsilon: float = Field(description="Not used while there is a `target`.")
    target: Target | None = None
    assurance: float = 0.8
    delta: float
    beta: float | None
    min_per_group: int
    counts: Counts | None = Field(description="Null with `strata` or `probabilities`.")
    probabilities: Probabilities | None
    strata: list[GuessedStratum] | None
    q: Guess | None
    scenario: Scenario | None = None
    levels: list[str]
    confounders: list[Confounder] | None
    confounder_model: ConfounderModel = "joint"
    focus: str | None = None
    measure: Measure | None = None
    adjustment: Adjustment = "regression"
    estimand: Estimand = "ate"
    engine: Engine = "auto"
    hazards: Hazards = "proportional"
    post_treatment_proxies: list[str] = []
    by_person: bool = Field(False, description="Whether it is now analysed by person.")
    outcome: Outcome | None = Field(None, description="Null for a plain yes or no, unweighted.")
    outcome_prevalence: float | None = None
    columns: list[Column] = Field([], description="The roster's covariates and proxies.")
    drawn_elsewhere: DrawnElsewhere | None = Field(None, description="If the roster gave a design.")
    labels: Labels
    calls: CallMaps


class NewStudy(StudyDetails):
    plan: Plan | None = Field(description="Null until there is a cohort.")
    warnings: list[WarningMessage]


class StudyQuery(Paging):
    archived: bool = Field(False, description="true lists the archived studies instead.")


class StudyPage(Page[StudyDetails]):
    pass


class PlanQuery(Request):
    predict: bool | None = Field(None, description="By default, as the study was created.")


class EstimateQuery(Request):
    estimator: Annotated[Estimator, AnyCase] | None = Field(
        None, description="By default, the study's."
    )
    adjustment: Annotated[Adjustment, AnyCase] | None = Field(
        None, description="By default, the study's."
    )


class AnalysisQuery(Request):
    analysis: Name | None = Field(
        None, description="A further analysis's name. By default, the study's own question."
    )


class StudyEstimateQuery(AnalysisQuery, EstimateQuery):
    pass


class Progress(Spending):
    budget_needed: int | None = Field(
        None,
        description="The budget in all at which a share `assurance` of studies like this one is "
        "told to stop. Null if no budget is that sure.",
    )
    more_needed: int | None = Field(
        description="Tests to order beyond those at the lab; with go_on, never more than `left`. "
        "Null if no number would do, or if it is too early to tell."
    )
    next_wave: int = Field(0, description="A size for the next wave; 0 if none is advised now.")
    advice: Advice
    message: Message


class StudyEstimate(Estimate):
    coefficients: list[Coefficient] = Field([], description="Empty from counts, and while waiting.")
    validation: Validation | None = Field(None, description="If the test gives the outcome.")
    progress: Progress
    analysis: str | None = Field(None, description="Null for the study's own question.")


class HistoryQuery(Paging, EstimateQuery):
    pass


class HistoryPoint(BaseModel):
    """The estimate as it stood after a batch."""

    batch: int
    at: datetime
    results: int = Field(description="Results with a level, up to and including this batch.")
    status: Status
    ate: float | None
    standard_error: float | None
    interval: Interval | None
    risk_ratio: Effect | None = None
    by_level: list[LevelEffects] = Field([], description="If the estimand is one of them.")
    roster_version: int = Field(
        1, description="The one in force when the batch came. The figures are for today's roster."
    )


class HistoryPage(Page[HistoryPoint]):
    pass
