"""A study analysed with a row for each person. What takes a fit is stored, for every replica."""

import json
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from hashlib import blake2b
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel
from sqlalchemy import Connection, exc

from core.advice.figures import for_further_question
from core.cohort.columns import Covariate
from core.design import Tests
from core.estimate import Estimate
from core.inference.analysis import Analysis
from core.notices import Notice
from core.steering import suitability
from core.steering import waves as steering
from core.steering.plan import plan as plan_by_person
from core.steering.prospects import Prospects
from core.tables import Floats, Ints
from service.analysis import levels, reviews
from service.analysis.effects import effect_of
from service.analysis.plans import Plan, present_plan
from service.errors import Unavailable
from service.fields import AS_DATA
from service.storage import ledger, people, samples, versions, waves
from service.storage.samples import Sample, State
from service.studies.analysts.common import (
    Choice,
    Deferred,
    Described,
    Snapshot,
    Stage,
    Summary,
    answer,
    proxy_notices,
    stages,
)
from service.studies.analysts.records import Method, Records
from service.studies.measure import limit_notices
from service.studies.schemas import EstimateQuery, HistoryPoint, StudyEstimate
from service.studies.study import Study

Answer = TypeVar("Answer", bound=BaseModel)

# Raise it with any change to what a fit gives, or answers stored before it will still be served.
METHOD = 8
# Points of history × people × columns in one answer.
MOST_WORK = 5_000_000


def plan(now: Snapshot, predict: bool) -> Deferred[Plan]:
    def prepare() -> Deferred[Plan]:
        records = Records.read(now)

        def work() -> Plan:
            analysis = records.analysis(Method.of(now.study))
            made = plan_by_person(analysis, now.totals.left, now.totals.used, predict)
            if analysis.fitted is None and predict:
                unseen = proxy_notices(now.study, analysis.design, made.pilot)
                made = replace(made, notices=[*made.notices, *unseen])
            return present_plan(analysis.design, made, now.study.spec.labels, by_person=True)

        return work

    return stored(now, f"plan {predict}", now.study.row.revision, Plan, prepare)


def estimate(now: Snapshot, query: EstimateQuery) -> Deferred[StudyEstimate]:
    method = Method.of(now.study, query)

    def prepare() -> Deferred[StudyEstimate]:
        records = Records.read(now)
        return lambda: estimate_from(now, records, records.analysis(method))

    return stored(now, f"estimate {method}", now.study.row.revision, StudyEstimate, prepare)


def summary(now: Snapshot) -> Deferred[Summary] | None:
    question = f"estimate {Method.of(now.study, EstimateQuery())}"
    known = people.recall(now.tx, now.study.row.key, question, _basis(now, now.study.row.revision))
    if known is None:
        return None

    def work() -> Summary:
        found = StudyEstimate.model_validate_json(known)
        reached = found.progress.advice == "accuracy_reached"
        aimed_at = levels.aimed_at(found.by_level, found.estimand)
        return Summary(found.status, reached, found.ate, found.interval, aimed_at)

    return work


def history(
    now: Snapshot, query: EstimateQuery, batches: Collection[int]
) -> Deferred[list[HistoryPoint]]:
    method = Method.of(now.study, query)
    entries = ledger.batches(now.tx, now.study.row.key, max(batches, default=0))
    read = cache(lambda: Records.read(now))
    # A point rests on nothing that came after it, so it outlasts the study's revision.
    version = versions.last_number(now.tx, now.study.row.key)
    basis = now.study.row.spec, now.study.row.left_out, now.study.row.outcome, version

    def point(stage: Stage) -> Deferred[HistoryPoint]:
        def prepare() -> Deferred[HistoryPoint]:
            records = read()
            return lambda: _point(records, method, stage)

        return stored(now, f"batch {stage.batch} {method}", basis, HistoryPoint, prepare)

    points = [point(stage) for stage in stages(now, entries, batches)]
    return lambda: [each() for each in points]


def affordable(study: Study) -> int:
    columns = len((study.row.people or {})["columns"])
    columns += 5 * len(study.panel.names) if study.panel else 0
    return max(MOST_WORK // int((study.design.cohort.sizes.sum() + 5000) * (columns + 10)), 1)


def choose(now: Snapshot, size: int) -> Deferred[Choice | Floats | None]:
    study, key = now.study, now.study.row.key
    version = versions.last_number(now.tx, key)
    if study.row.archived or (study.spec.policy != "adaptive" and version == 1):
        return lambda: None
    records = Records.read(now)

    def work() -> Choice | Floats:
        number, lookup = len(records.rows) + 1, records.lookup
        secret = int.from_bytes(blake2b(study.row.seed.encode(), person=b"wave").digest())
        analysis = records.analysis(Method.of(study))
        if study.spec.policy != "adaptive":
            return steering.owed_to_newcomers(analysis.people, analysis.sample)
        rng = np.random.default_rng([secret, number])
        drawn, chance = steering.adaptive(analysis, steering.scores(analysis), size, rng)

        def within(tx: Connection, latest: Study) -> list[Sample] | None:
            """Results that came meanwhile do no harm; another wave or roster does."""
            if latest.row.people != study.row.people or waves.last_number(tx, key) != number - 1:
                return None
            found = samples.with_ranks(tx, key, set(lookup.ranks[drawn].tolist()))
            places = set(drawn.tolist())
            chosen = [
                s
                for s in found
                if s.sample_id not in lookup.tied or lookup.tied[s.sample_id] in places
            ]
            return sorted(chosen) if all(each.state == State.FREE for each in chosen) else None

        return Choice(within, people.packed(chance))

    return work


def describe(now: Snapshot, ids: Sequence[str], cells: Ints) -> Deferred[Described]:
    records = Records.read(now)
    return lambda: described(records, records.lookup.places(ids))


def described(records: Records, places: Ints) -> Described:
    study = records.now.study
    analysis = records.analysis(Method.of(study))
    weight = records.people.weight
    columns = list(people.unpack(study.row.people or {}, records.packed))
    for name in ("cause", "time", "outcome"):
        if name in records.extras:
            columns.insert(0, Covariate(name, "adjust", "number", records.extras[name]))
    return Described(
        (weight / weight.mean())[places],
        analysis.sample.draw_probability[places],
        analysis.sample.results.probability[places],
        [replace(each, values=each.values[places]) for each in columns],
    )


def estimate_from(
    now: Snapshot, records: Records, analysis: Analysis, whole: Tests | None = None
) -> StudyEstimate:
    totals, design = now.totals, analysis.design
    unsuited = suitability.doubts(analysis) if whole else ()
    found = analysis.estimate([*unsuited, *totals.doubts, *records.doubts()])
    if whole:
        found = found.noting(
            remarks=suitability.remarks(analysis, found, int(whole.revealed.sum()))
        )
    limits = limit_notices(each.measure for each in records.results())
    by_amendment = records.frames and not (records.packed or now.study.spec.needs_people)
    remarks = [Notice("now_by_person")] if by_amendment else []
    found = found.noting(remarks=[*limits, *remarks])
    found = _in_own_unit(found, records)
    budget = now.study.spec.budget
    if whole:
        progress = for_further_question(totals.spent, int(whole.at_lab.sum()), budget)
    else:
        progress = Prospects(analysis, found).progress(totals.spent, budget)
    if progress.next_wave and not totals.tests.committed.any():
        unseen = proxy_notices(now.study, analysis.design, progress.next_wave)
        found = found.noting(remarks=unseen)
    return answer(now, design, found, progress).model_copy(
        update={
            "adjustment": design.adjustment,
            "adjusted_for_covariates": effect_of(design, analysis.adjusted_for_covariates()),
            "models": analysis.review and reviews.present(design, analysis.review),
        }
    )


def _point(records: Records, method: Method, stage: Stage) -> HistoryPoint:
    analysis = records.analysis(method, stage.batch)
    doubts = [*stage.doubts, *records.doubts(stage.batch)]
    found = analysis.estimate(records.as_then(doubts, analysis))
    return stage.point(analysis.design, _in_own_unit(found, records, stage.batch))


def _in_own_unit(found: Estimate, records: Records, through: int | None = None) -> Estimate:
    if (measure := records.now.study.spec.measure) is None:
        return found
    measure = measure.suited_to(each.measure for each in records.results(through))
    return replace(found, by_level=measure.as_measured(found.by_level))


def _basis(now: Snapshot, state: Any) -> str:
    described = json.dumps([METHOD, now.study.row.people, state], sort_keys=True)
    return blake2b(described.encode(), digest_size=16).hexdigest()


def stored(
    now: Snapshot,
    question: str,
    state: Any,
    kind: type[Answer],
    prepare: Callable[[], Deferred[Answer]],
) -> Deferred[Answer]:
    """The answer given before in this state, or else a new one, which is then kept."""
    key, basis = now.study.row.key, _basis(now, state)
    if known := people.recall(now.tx, key, question, basis):
        return lambda: kind.model_validate_json(known)
    work, version = prepare(), versions.last_number(now.tx, key)

    def keep() -> Answer:
        found = work()
        # The answer stands even if the database is busy or read-only, or the study is gone.
        with suppress(exc.SQLAlchemyError, Unavailable), now.database.write() as tx:
            # It may name someone who has withdrawn meanwhile.
            if versions.last_number(tx, key) == version:
                people.remember(tx, key, question, basis, found.model_dump_json(context=AS_DATA))
        return found

    return keep
