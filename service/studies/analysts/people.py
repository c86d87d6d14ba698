"""A study analysed with a row for each person. What takes a fit is stored, for every replica."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cache
from hashlib import blake2b
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel
from sqlalchemy import exc

from core.cohort.columns import Covariate
from core.cohort.roster import OF_THE_OUTCOME
from core.inference.coefficients import coefficients
from core.learning import scores
from core.steering import waves
from core.steering.plan import plan as plan_by_person
from core.tables import Ints, gather, inverse
from service.analysis import levels, reviews, validation
from service.analysis.coefficients import present as present_coefficient
from service.analysis.effects import effect_of
from service.analysis.plans import Plan, present_plan
from service.errors import Unavailable
from service.fields import AS_DATA, in_role
from service.storage import blocks, findings, ledger, versions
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
from service.studies.analysts.questions import OwnQuestion, ask
from service.studies.schemas import EstimateQuery, HistoryPoint, StudyEstimate
from service.studies.study import Study

Answer = TypeVar("Answer", bound=BaseModel)

# Points of history × people × columns in one answer.
MOST_WORK = 5_000_000


def plan(now: Snapshot, predict: bool) -> Deferred[Plan]:
    def work(question: OwnQuestion) -> Plan:
        analysis = question.analysis()
        made = plan_by_person(analysis, now.totals.left, now.totals.used, predict)
        if analysis.fitted is None and predict:
            unseen = proxy_notices(now.study, analysis.design, made.pilot)
            made = replace(made, notices=[*made.notices, *unseen])
        made = replace(made, notices=[*made.notices, *question.shape_notices()])
        shown = present_plan(analysis.design, made, question.labels, by_person=True)
        return shown.model_copy(update={"levels": list(now.study.assay.listed)})

    return stored(
        now, f"plan {predict} {now.totals.left}", Plan, lambda: ask(now, EstimateQuery()), work
    )


def estimate(
    now: Snapshot, query: EstimateQuery, analysis: str | None = None
) -> Deferred[StudyEstimate]:
    def work(question: OwnQuestion) -> StudyEstimate:
        fit = question.analysis()
        found, progress = question.advised(fit, question.estimate(fit))
        design, totals = fit.design, question.totals(fit)
        names = question.labels.treated, now.study.spec.tested_name or "z"
        rows = coefficients(fit.fitted, *names) if fit.fitted else []
        without_z = fit.adjusted_for_covariates()
        return answer(
            now.study.spec, design, question.stored.info, question.labels, totals, found, progress
        ).model_copy(
            update={
                "analysis": analysis,
                "levels": list(now.study.assay.listed),
                "adjustment": design.adjustment,
                "adjusted_for_covariates": without_z and effect_of(design, without_z),
                "coefficients": [present_coefficient(design, each) for each in rows],
                "validation": found.validation and validation.present(design, found.validation),
                "models": fit.review and reviews.present(design, fit.review),
            }
        )

    key = _key("estimate", now.study, query, analysis)
    return stored(now, key, StudyEstimate, lambda: ask(now, query, analysis), work)


def summary(now: Snapshot) -> Deferred[Summary] | None:
    row, key = now.study.row, _key("estimate", now.study, EstimateQuery())
    if (known := findings.recall(now.tx, row.key, key, findings.basis(row.revision))) is None:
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
    read, row = cache(lambda: ask(now, query)), now.study.row

    def point(batch: int, at: datetime) -> Deferred[HistoryPoint]:
        def work(question: OwnQuestion) -> HistoryPoint:
            fit = question.analysis(batch)
            return history_point(batch, at, fit.design, fit.tests, question.estimate(fit, batch))

        # It rests on nothing that came after it, so it outlasts the study's revision.
        key = _key(f"batch {batch}", now.study, query)
        return stored(now, key, HistoryPoint, read, work, (row.spec, row.roster))

    points = [point(*each) for each in ledger.dates(now.tx, row.key, batches)]
    return lambda: [each() for each in points]


def affordable(study: Study) -> int:
    columns = len(study.roster.columns) + 5 * len(study.assay.columns)
    return max(MOST_WORK // ((study.roster.size + 5000) * (columns + 10)), 1)


def choose(now: Snapshot, size: int) -> Deferred[Choice]:
    study, adaptive = now.study, now.study.spec.policy == "adaptive"
    may_owe = study.roster.drawn_elsewhere or versions.last_number(now.tx, study.row.key) > 1
    if study.row.archived or not (adaptive or may_owe):
        return Choice
    question = ask(now, EstimateQuery())

    def work() -> Choice:
        analysis, records = question.analysis(), question.records
        if not adaptive:
            return Choice(first=waves.owed_to_newcomers(analysis.people, analysis.sample))
        secret = int.from_bytes(blake2b(study.row.seed.encode(), person=b"wave").digest())
        rng = np.random.default_rng([secret, len(records.rows) + 1])
        drawn, probability = waves.adaptive(analysis, waves.scores(analysis), size, rng)
        order, packed = records.index.order, gather(probability, records.places, 0)
        people = order[np.isin(order, records.members[drawn])]
        return Choice(people, blocks.pack("probability", packed))

    return work


def describe(now: Snapshot, who: Ints, cells: Ints, analysis: str | None) -> Deferred[Described]:
    question = ask(now, EstimateQuery(adjustment="regression"), analysis)

    def work() -> Described:
        places = inverse(question.members, len(question.records.index))[who]
        rows = np.flatnonzero(places >= 0)
        fit, roster, own = question.analysis(), question.roster().take(places[rows]), places[rows]
        named = (name for name in OF_THE_OUTCOME if name in roster.extras)
        extras = [Covariate(name, "adjust", "number", roster.extras[name]) for name in named]
        learned = question.scores() if now.study.spec.adjustment == "learned" else None
        scored = zip(scores.NAMES, () if learned is None else learned[:, own], strict=False)
        cluster = fit.people.cluster
        last = [] if cluster is None else [("cluster", (cluster[own] + 1).astype(np.float64))]
        return Described(
            rows,
            fit.design.names,
            roster.cell,
            (fit.people.weight / fit.people.weight.mean())[own],
            fit.sample.draw_probability[own],
            fit.sample.results.probability[own],
            [
                *extras,
                *roster.covariates,
                *(Covariate(n, "adjust", "number", s) for n, s in (*scored, *last)),
            ],
        )

    return work


def _key(what: str, study: Study, query: EstimateQuery, analysis: str | None = None) -> str:
    method = query.adjustment or study.spec.adjustment, query.estimator or study.spec.estimator
    # A further analysis may have another adjustment than the study's, unless one is asked for.
    return repr((what, *method, analysis, analysis and query.adjustment))


def stored(
    now: Snapshot,
    key: str,
    kind: type[Answer],
    read: Callable[[], OwnQuestion],
    work: Callable[[OwnQuestion], Answer],
    state: Any = None,
) -> Deferred[Answer]:
    """The answer given before, or else a new one, which is then kept.

    It stands until the study's next write, or until its `state` changes if one is given.
    """
    study, basis = now.study.row.key, findings.basis(state or now.study.row.revision)
    if known := findings.recall(now.tx, study, key, basis):
        return lambda: kind.model_validate_json(known)
    question, version = read(), versions.last_number(now.tx, study)

    def keep() -> Answer:
        found = in_role(work(question), now.study.spec.role)
        # The answer stands even if the database is busy or read-only, or the study is gone.
        with suppress(exc.SQLAlchemyError, Unavailable), now.database.write() as tx:
            # It may name someone who has withdrawn meanwhile.
            if versions.last_number(tx, study) == version:
                findings.remember(tx, study, key, basis, found.model_dump_json(context=AS_DATA))
        return found

    return keep
