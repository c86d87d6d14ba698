"""The estimate as it stood after earlier batches, replayed from the ledger."""

from collections.abc import Callable, Collection
from datetime import datetime

from service.context import Context
from service.storage import ledger, versions, waves
from service.studies import analysts, roster_versions
from service.studies.analysts.common import Deferred, Snapshot
from service.studies.schemas import (
    EstimateQuery,
    HistoryPage,
    HistoryPoint,
    HistoryQuery,
    StudyEstimate,
)
from service.studies.study import load

MOST_CHARTED = 12


def by_batch(context: Context, study_id: str, query: HistoryQuery) -> HistoryPage:
    with context.database.read() as tx:
        study = load(tx, study_id)
        analyst, (_, latest) = analysts.of(study), ledger.last(tx, study.row.key)
        through = min(query.after + min(query.limit, analyst.affordable(study)), latest)
        now = Snapshot.of(context.database, tx, study)
        work = _with_versions(now, query, range(query.after + 1, through + 1))
    return HistoryPage(items=work(), next_cursor=str(through) if through < latest else None)


def by_wave(now: Snapshot) -> Callable[[StudyEstimate], list[HistoryPoint]]:
    """A point just before each wave was ordered, thinned if there are many.

    The last is the study's estimate, which the caller has made already.
    """
    analyst, key = analysts.of(now.study), now.study.row.key
    _, latest = ledger.last(now.tx, key)
    ends = sorted({wave.after_batch for wave in waves.listed(now.tx, key)} | {latest})
    step = -(-len(ends) // min(MOST_CHARTED, analyst.affordable(now.study)))
    earlier = _with_versions(now, EstimateQuery(), ends[::-step][1:])
    dates = ledger.dates(now.tx, key, [latest])
    return lambda found: [*earlier(), *(_as_point(*each, found) for each in dates)]


def _as_point(batch: int, at: datetime, found: StudyEstimate) -> HistoryPoint:
    ratio, tested = found.effects and found.effects.risk_ratio, found.flow and found.flow.tested
    return HistoryPoint(**dict(found), batch=batch, at=at, results=tested or 0, risk_ratio=ratio)


def _with_versions(
    now: Snapshot, query: EstimateQuery, batches: Collection[int]
) -> Deferred[list[HistoryPoint]]:
    work = analysts.of(now.study).history(now, query, batches)
    found = versions.listed(now.tx, now.study.row.key)
    return lambda: [
        each.model_copy(update={"roster_version": roster_versions.at_batch(found, each.batch)})
        for each in work()
    ]
