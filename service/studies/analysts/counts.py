"""A study analysed from its tallies, as in the paper. No row for each person is read."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from core import estimate as core_estimate
from core.advice.progress import progress
from core.advice.stopping import FromCounts, accuracy_reached
from core.design import Design
from core.steering import with_proxy
from core.tables import Ints, ratio
from service.analysis.effects import headline
from service.analysis.plans import Plan, plan_for
from service.fields import warnings_of
from service.storage import ledger
from service.studies.analysts.common import (
    Choice,
    Deferred,
    Described,
    Snapshot,
    Summary,
    answer,
    proxy_notices,
    stages,
)
from service.studies.schemas import EstimateQuery, HistoryPoint, StudyEstimate
from service.studies.study import Study

# Points of history × table cells in one answer.
MOST_WORK = 2000


def plan(now: Snapshot, predict: bool) -> Deferred[Plan]:
    study, totals = now.study, now.totals

    def work() -> Plan:
        made = plan_for(study.spec, study.design, totals.tests, totals.left, predict, totals.used)
        unseen = warnings_of(list(proxy_notices(study, study.design, None)))
        return made.model_copy(update={"warnings": [*made.warnings, *unseen]})

    return work


def estimate(now: Snapshot, query: EstimateQuery) -> Deferred[StudyEstimate]:
    def work() -> StudyEstimate:
        design, totals = _design(now.study, query), now.totals
        found = core_estimate.estimate(design, totals.tests, totals.doubts)
        budget = now.study.spec.budget
        if with_proxy.is_credited(design, totals.tests):
            advice = with_proxy.progress(design, budget)
        else:
            evidence = FromCounts(design, totals.tests)
            advice = progress(evidence, found.status == "provisional", totals.spent, budget)
        return answer(now, design, found, advice)

    return work


def summary(now: Snapshot) -> Deferred[Summary]:
    def work() -> Summary:
        design, tests = now.study.design, now.totals.tests
        found = core_estimate.estimate(design, tests, now.totals.doubts)
        ate = headline(design, found.effects.ate if found.effects else None)
        return Summary(found.status, accuracy_reached(design, tests), ate["ate"], ate["interval"])

    return work


def history(
    now: Snapshot, query: EstimateQuery, batches: Collection[int]
) -> Deferred[list[HistoryPoint]]:
    design = _design(now.study, query)
    entries = ledger.batches(now.tx, now.study.row.key, max(batches, default=0))
    return lambda: [
        stage.point(design, core_estimate.estimate(design, stage.tests, stage.doubts))
        for stage in stages(now, entries, batches)
    ]


def affordable(study: Study) -> int:
    return max(MOST_WORK // (study.design.cohort.sizes.size * study.design.levels), 1)


def choose(now: Snapshot, size: int) -> Deferred[Choice | None]:
    return lambda: None


def describe(now: Snapshot, ids: Sequence[str], cells: Ints) -> Deferred[Described]:
    cohort, tests = now.study.design.cohort, now.totals.tests
    tested = tests.revealed.sum(axis=-1)
    weight = ratio(cohort.shares, cohort.sizes) * cohort.sizes.sum()
    chances = (ratio(n, cohort.sizes) for n in (tested + tests.failed + tests.at_lab, tested))
    weights, drawn, reported = (each.ravel()[cells] for each in (weight, *chances))
    return lambda: Described(weights, drawn.clip(max=1), reported, [])


def _design(study: Study, query: EstimateQuery) -> Design:
    return replace(study.design, estimator=query.estimator or study.design.estimator)
