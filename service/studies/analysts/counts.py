"""A study analysed from its tallies, as in the paper. No row for each person is read."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from core import estimate as core_estimate
from core.advice.progress import progress
from core.advice.stopping import FromCounts, accuracy_reached
from core.design import Design, Tests
from core.diagnostics.flow import selected
from core.steering import with_proxy
from core.tables import Ints, ratio
from service.analysis.effects import headline
from service.analysis.plans import Plan, plan_for
from service.fields import warnings_of
from service.storage import ledger
from service.storage.tables import FAILED
from service.studies import tally
from service.studies.analysts.common import (
    Choice,
    Deferred,
    Described,
    Snapshot,
    Summary,
    answer,
    history_point,
    proxy_notices,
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


def estimate(
    now: Snapshot, query: EstimateQuery, analysis: str | None = None
) -> Deferred[StudyEstimate]:
    def work() -> StudyEstimate:
        design, totals = _design(now.study, query), now.totals
        found = core_estimate.estimate(design, totals.tests, totals.doubts)
        budget = now.study.spec.budget
        if with_proxy.is_credited(design, totals.tests):
            advice = with_proxy.progress(design, budget)
        else:
            evidence = FromCounts(design, totals.once)
            advice = progress(evidence, found.status == "provisional", totals.spent, budget)
        return answer(
            now.study.spec, design, now.study.roster, now.study.spec.labels, totals, found, advice
        )

    return work


def summary(now: Snapshot) -> Deferred[Summary]:
    def work() -> Summary:
        design, tests = now.study.design, now.totals.tests
        found = core_estimate.estimate(design, tests, now.totals.doubts)
        ate = headline(design, found.effects.ate if found.effects else None)
        return Summary(
            found.status, accuracy_reached(design, now.totals.once), ate["ate"], ate["interval"]
        )

    return work


def history(
    now: Snapshot, query: EstimateQuery, batches: Collection[int]
) -> Deferred[list[HistoryPoint]]:
    design = _design(now.study, query)
    entries = ledger.batches(now.tx, now.study.row.key, max(batches, default=0))

    def points() -> Iterator[HistoryPoint]:
        tallies, undrawn = np.zeros((2, *design.cohort.sizes.shape, design.levels + 1))
        for batch, together in groupby(entries, lambda entry: entry.batch):
            ledger.apply(tallies, alike := list(together))
            ledger.apply(undrawn, (entry for entry in alike if entry.undrawn))
            if batch in batches:
                then = tallies.copy()
                tests = replace(Tests.of(design, then[..., :FAILED]), failed=then[..., FAILED])
                untested = design.cohort.sizes - then.sum(axis=-1)
                doubts = tally.doubts(now.totals.losses, selected(undrawn, untested))
                found = core_estimate.estimate(design, tests, doubts)
                yield history_point(batch, alike[0].at, design, tests, found)

    return lambda: list(points())


def affordable(study: Study) -> int:
    return max(MOST_WORK // (study.design.cohort.sizes.size * study.design.levels), 1)


def choose(now: Snapshot, size: int) -> Deferred[Choice]:
    return Choice


def describe(now: Snapshot, who: Ints, cells: Ints, analysis: str | None) -> Deferred[Described]:
    cohort, tests = now.study.design.cohort, now.totals.tests
    tested = tests.revealed.sum(axis=-1)
    weight = ratio(cohort.shares, cohort.sizes) * cohort.sizes.sum()
    chances = (ratio(n, cohort.sizes) for n in (tested + tests.failed + tests.at_lab, tested))
    weights, drawn, reported = (each.ravel()[cells] for each in (weight, *chances))
    rows, names = np.arange(len(cells)), now.study.names
    return lambda: Described(rows, names, cells, weights, drawn.clip(max=1), reported, [])


def _design(study: Study, query: EstimateQuery) -> Design:
    return replace(study.design, estimator=query.estimator or study.design.estimator)
