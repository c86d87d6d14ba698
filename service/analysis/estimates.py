"""An estimate, as asked for and as answered."""

import operator
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field

from core import estimate as core_estimate
from core.design import Adjustment, Design, Estimand, Estimator, Tests
from core.diagnostics import flow as core_flow
from core.intervals import effects as core_effects
from core.tables import Cohort
from service.analysis import levels
from service.analysis.effects import Effect, Interval, Range, answer_of, headline, interval_of
from service.analysis.inputs import Stratum, StratumLimits, TableFields, require_both_arms
from service.analysis.levels import CurvePoint, LevelEffects, MarkerEffect
from service.analysis.plans import EXAMPLE_COUNTS
from service.analysis.reviews import Models
from service.errors import InvalidInput
from service.fields import Labels, Revealed, RevealedTotals, WarningMessage, example, warnings_of


class TestedStratum(Stratum):
    revealed: Revealed


class EstimateRequest(TableFields):
    """With no counts, probabilities or strata, the results are taken as a random sample."""

    model_config = example(
        {
            "counts": EXAMPLE_COUNTS,
            "revealed": {"y0t0": [190, 2], "y0t1": [115, 10], "y1t0": [3, 5], "y1t1": [4, 71]},
        }
    )

    strata: Annotated[Sequence[TestedStratum] | None, StratumLimits] = None
    revealed: Revealed | None = Field(None, description="Required unless there are strata.")


class EValue(BaseModel):
    """The risk ratio with both treatment and outcome by which a confounder other than Z could
    explain away the estimate, or bring its interval to no effect."""

    estimate: float
    interval_limit: float


class Effects(BaseModel):
    risk_treated: Effect | None = Field(None, description="P(y = 1) if everyone were treated.")
    risk_untreated: Effect | None = Field(None, description="P(y = 1) if nobody were.")
    att: Effect | None = Field(None, description="The risk difference among the treated.")
    risk_ratio: Effect | None = None
    odds_ratio: Effect | None = None
    e_value: EValue | None = None
    mean_treated: Effect | None = Field(None, description="For a continuous outcome only.")
    mean_untreated: Effect | None = None
    hazard_ratio: Effect | None = Field(None, description="For a survival outcome only.")


class StratumEstimate(BaseModel):
    name: str
    weight: float = Field(description="P(x): its share of the cohort.")
    ate: float | None
    standard_error: float | None
    interval: Interval | None
    revealed: RevealedTotals


class LevelDiagnostics(BaseModel):
    """Over all strata. A figure is null if nobody it concerns has been seen at this level."""

    name: str
    prevalence: float
    share_treated: float | None
    risk_treated: float | None
    risk_untreated: float | None


class VarianceParts(BaseModel):
    """The two parts of the ATE's squared standard error."""

    cohort: float = Field(description="From the cohort being a sample. No test removes it.")
    untested: float = Field(description="From the people not tested.")


class Diagnostics(BaseModel):
    levels: list[LevelDiagnostics]
    variance: VarianceParts | None


class Flow(BaseModel):
    """People, from the roster's file to the results."""

    in_file: int | None = Field(description="Null without a roster, or if it was not kept.")
    left_out: int | None = Field(description="Rows dropped by `skip_bad_rows`. Null likewise.")
    repeated: int | None = Field(description="Those of them that only repeat a row that was kept.")
    censored: int = Field(0, description="Before the horizon. They are not in the cohort.")
    withdrawn: int = Field(0, description="They leave `in_cohort`, and count once in `in_file`.")
    in_cohort: int | None = Field(description="Null with `probabilities`.")
    unavailable: int = Field(description="Marked so, and without a result.")
    ordered: int = Field(description="In waves, and not cancelled.")
    drawn_elsewhere: int = Field(
        0,
        exclude_if=operator.not_,
        description="Tested before any wave, by a known design. Absent if 0.",
    )
    failed: int
    tested: int = Field(description="With a result that counts.")


class Estimate(BaseModel):
    status: core_estimate.Status = Field(
        description="waiting: a group with people has no result, and ate is null. provisional: a "
        "warning says why to doubt the number."
    )
    ate: float | None = Field(
        description="The risk if treated minus the risk if untreated. For an exposure, here and "
        "in `effects`, those are its last level and its first."
    )
    standard_error: float | None
    interval: Interval | None = Field(description="Report this, not ate ± 1.96 standard errors.")
    unadjusted: float | None = Field(
        description="P(y = 1 | t = 1) - P(y = 1 | t = 0). It is null only while waiting, and only "
        "if the test gives the exposure or the outcome."
    )
    unadjusted_interval: Interval | None = Field(
        None, description="Null with `probabilities`, and for a mean if an arm has one person."
    )
    adjusted_for_covariates: Effect | None = Field(
        None, description="For all but the confounder. Null from counts, and for other roles."
    )
    possible_range: Range = Field(description="Where the ATE lies with no test at all.")
    effects: Effects
    estimand: Estimand = Field("ate", description="What the study's waves and target serve.")
    by_level: list[LevelEffects] = Field([], description="For a panel, those of its `focus`.")
    by_marker: list[MarkerEffect] = Field([], description="For an additive panel.")
    curve: list[CurvePoint] = Field([], description="For a survival outcome, up to the horizon.")
    strata: list[StratumEstimate]
    diagnostics: Diagnostics
    flow: Flow | None = None
    models: Models | None = Field(
        None, description="Null while waiting, from counts, and for an exposure."
    )
    adjustment: Adjustment | None = Field(None, description="Null from counts.")
    estimator: Estimator
    levels: list[str]
    labels: Labels
    outcome_prevalence: float | None = Field(None, description="If one was assumed.")
    revealed: RevealedTotals
    warnings: list[WarningMessage]


def estimate(request: EstimateRequest) -> Estimate:
    cohort, names = request.cohort(), request.names()
    revealed = request.revealed_table(names, cohort)
    if revealed is None:
        raise InvalidInput.at("revealed", "Give the results: for each group, a count by level.")
    if cohort is None:
        # The paper's baseline is a cohort of just the tested.
        cohort = request.as_sampled(Cohort(revealed.sum(axis=-1)))
        require_both_arms(cohort.sizes, "revealed")
    design = Design(cohort, names, estimator=request.estimator, delta=request.delta)
    tests = Tests.of(design, revealed)
    found = core_estimate.estimate(design, tests)
    return present(design, tests, found, request.labels, core_flow.Flow.of(cohort, tests))


def present(
    design: Design,
    tests: Tests,
    found: core_estimate.Estimate,
    labels: Labels,
    flow: core_flow.Flow,
) -> Estimate:
    weights = design.cohort.shares.sum(axis=-1)
    variance, ends = found.variance, found.unadjusted_interval
    return Estimate(
        status=found.status,
        **headline(design, found.effects.ate if found.effects else None),
        unadjusted=found.unadjusted,
        unadjusted_interval=interval_of(design, *ends) if ends else None,
        possible_range=Range(low=found.possible_range[0], high=found.possible_range[1]),
        effects=_effects(design, found.effects) if found.effects else Effects(),
        estimand=design.estimand,
        by_level=levels.present(LevelEffects, design, found.by_level),
        by_marker=levels.present(MarkerEffect, design, found.by_marker),
        curve=levels.present(CurvePoint, design, found.curve),
        strata=[
            StratumEstimate(
                name=name,
                weight=weights[x],
                **headline(design, found.strata[x]),
                revealed=RevealedTotals.of(tests.revealed[x]),
            )
            for x, name in enumerate(design.names.strata)
        ],
        diagnostics=Diagnostics(
            levels=[LevelDiagnostics(**vars(level)) for level in found.levels],
            variance=VarianceParts(cohort=variance[0], untested=variance[1]) if variance else None,
        ),
        flow=Flow(**vars(flow)),
        estimator=design.estimator,
        levels=list(design.names.levels),
        labels=labels,
        outcome_prevalence=design.cohort.prevalence,
        revealed=RevealedTotals.of(np.sum(tests.revealed, axis=0)),
        warnings=warnings_of(found.notices),
    )


def _effects(design: Design, found: core_effects.Effects) -> Effects:
    effects = answer_of(Effects, design, found)
    if found.risk_ratio:
        at_estimate, at_limit = core_effects.e_value(found.risk_ratio)
        effects.e_value = EValue(estimate=at_estimate, interval_limit=at_limit)
    return effects
