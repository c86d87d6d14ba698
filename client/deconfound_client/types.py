"""The shapes of the service's answers, which are plain dicts. /docs describes each field."""

from typing import Any, Literal, NotRequired, TypedDict

Status = Literal["waiting", "provisional", "ready"]
Level = str | dict[str, str] | dict[str, str | None] | None


class ByGroup(TypedDict):
    y0t0: int
    y0t1: int
    y1t0: int
    y1t1: int


class WarningMessage(TypedDict):
    code: str
    message: str


class Interval(TypedDict):
    low: float
    high: float
    level: float


class Measure(TypedDict):
    """What `create_study` takes as `measure`."""

    name: str
    unit: NotRequired[str | None]
    minimum: NotRequired[float | None]
    maximum: NotRequired[float | None]
    log: NotRequired[bool]
    spline: NotRequired[bool]
    spline_df: NotRequired[int | None]
    contrast: NotRequired[list[float] | None]


class MeasureChanges(TypedDict):
    """What `update` takes as `measure`."""

    log: NotRequired[bool]
    spline: NotRequired[bool]
    spline_df: NotRequired[int | None]
    contrast: NotRequired[list[float] | None]


class Spending(TypedDict):
    spent: int
    at_lab: int
    left: int


class Progress(Spending):
    budget_needed: int | None
    more_needed: int | None
    next_wave: int
    advice: Literal[
        "go_on", "accuracy_reached", "raise_budget", "cohort_too_small", "further_analysis"
    ]
    message: str


class Plan(TypedDict):
    budget_needed: int | None
    budget_without_proxy: int | None
    pilot: int | None
    policy: str
    allocation: ByGroup
    strata: list[dict[str, Any]]
    tests_needed: int | None
    epsilon_at_budget: float | None
    best_epsilon: float | None
    assumption: str
    guidance: str
    levels: list[str]
    labels: dict[str, str]
    policies: dict[str, dict[str, Any]]
    deconfounded_only: dict[str, Any]
    warnings: list[WarningMessage]


class Flow(TypedDict):
    in_file: int | None
    left_out: int | None
    repeated: int | None
    censored: int
    withdrawn: int
    in_cohort: int | None
    unavailable: int
    ordered: int
    drawn_elsewhere: NotRequired[int]
    failed: int
    tested: int


class LevelEffects(TypedDict):
    level: str | float
    effect: dict[str, Any] | None
    interaction: dict[str, Any] | None
    z_effect: dict[str, Any] | None
    z_risk_ratio: dict[str, Any] | None
    z_hazard_ratio: dict[str, Any] | None
    reason: str | None


class MarkerEffect(TypedDict):
    name: str
    prevalence: float
    results: int
    failed: int
    z_effect: dict[str, Any] | None
    reason: str | None


class CurvePoint(TypedDict):
    time: float
    risk_treated: dict[str, Any]
    risk_untreated: dict[str, Any]
    ate: dict[str, Any]


class Estimate(TypedDict):
    status: Status
    ate: float | None
    standard_error: float | None
    interval: Interval | None
    unadjusted: float | None
    unadjusted_interval: Interval | None
    adjusted_for_covariates: dict[str, Any] | None
    possible_range: dict[str, float]
    effects: dict[str, dict[str, Any] | None]
    estimand: str
    by_level: list[LevelEffects]
    by_marker: list[MarkerEffect]
    curve: list[CurvePoint]
    strata: list[dict[str, Any]]
    diagnostics: dict[str, Any]
    flow: Flow
    models: dict[str, Any] | None
    adjustment: str | None
    estimator: str
    levels: list[str]
    labels: dict[str, str]
    outcome_prevalence: float | None
    revealed: dict[str, list[int]]
    warnings: list[WarningMessage]


class Coefficient(TypedDict):
    term: str
    scale: Literal["odds_ratio", "hazard_ratio", "difference"]
    estimate: float | None
    standard_error: float | None
    interval: Interval | None
    p_value: float | None
    reason: str | None


class StudyEstimate(Estimate):
    coefficients: list[Coefficient]
    validation: dict[str, Any] | None
    progress: Progress
    analysis: str | None


class HistoryPoint(TypedDict):
    batch: int
    at: str
    results: int
    status: Status
    ate: float | None
    standard_error: float | None
    interval: Interval | None
    risk_ratio: dict[str, Any] | None
    by_level: list[LevelEffects]
    roster_version: int


class PickListSummary(TypedDict):
    number: int
    created_at: str
    size: int
    outstanding: int


class LabWork(TypedDict):
    study_id: str
    name: str
    pick_lists: list[PickListSummary]


class Wave(PickListSummary):
    actor: str
    software_version: str | None
    allocation: ByGroup
    strata: list[dict[str, Any]]
    replacements: int
    reported: int
    cancelled: int
    withdrawn: int
    samples: list[str] | None
    warnings: list[WarningMessage]


class Result(TypedDict):
    """What is sent for one test."""

    sample_id: NotRequired[str]
    y: NotRequired[int]
    t: NotRequired[int]
    stratum: NotRequired[str]
    z: NotRequired[Level | float]
    count: NotRequired[int]
    correction: NotRequired[str]
    retraction: NotRequired[str]


class FileRead(TypedDict):
    format: str
    files: int
    ignored_files: list[str]
    sheet: str | None
    header_row: int | None
    columns: dict[str, list[str]]
    ignored_columns: list[str]
    values: list[dict[str, Any]]
    rows: dict[str, Any]
    unlisted: int
    failures: dict[str, int]


class Receipt(TypedDict):
    accepted: int
    duplicates: int
    no_calls: int
    corrected: int
    retracted: int
    skipped: list[dict[str, Any]]
    batch: int | None
    dry_run: bool
    preview: list[dict[str, Any]]
    read: FileRead | None
    warnings: list[WarningMessage]


class PeopleChanged(TypedDict):
    removed: int
    changed: int
    columns: dict[str, int]


class Changes(PeopleChanged):
    added: int
    withdrawn: int
    withdrawn_outside: int
    columns_added: list[str]
    columns_removed: list[str]
    among_tested: PeopleChanged


class RosterVersion(TypedDict):
    number: int
    at: str
    actor: str
    reason: str | None
    after_wave: int
    after_batch: int
    changes: Changes | None


class ProtocolAmendment(TypedDict):
    at: str
    actor: str
    after_wave: int
    after_batch: int
    results_in: bool
    before: dict[str, Any]
    after: dict[str, Any]
    roster: RosterVersion | None


class StudyProtocol(TypedDict):
    first_wave_at: str | None
    results_in: bool
    plan: dict[str, Any]
    unknown: list[str]
    amendments: list[ProtocolAmendment]


class WithdrawalReceipt(TypedDict):
    withdrawn: int
    already_withdrawn: int
    tested: int
    cancelled: int
    warnings: list[WarningMessage]


class CohortReceipt(TypedDict):
    counts: ByGroup | None
    strata: list[dict[str, Any]] | None
    samples: int
    left_out: int
    unavailable: int
    known_results: int
    drawn_elsewhere: dict[str, Any] | None
    values: dict[str, dict[str, int]] | None
    read: FileRead | None
    columns: list[dict[str, Any]]
    outcome: dict[str, Any] | None
    changes: Changes | None
    labels: dict[str, str]
    dry_run: bool
    warnings: list[WarningMessage]
