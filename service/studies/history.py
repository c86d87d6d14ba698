"""The estimate as it stood after earlier batches, replayed from the ledger."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from core.design import Design, Tests
from core.estimate import estimate
from core.tables import Notice
from service.analysis.estimates import headline
from service.context import Context
from service.storage import ledger, waves
from service.storage.tables import FAILED
from service.studies import standing
from service.studies.schemas import HistoryPage, HistoryPoint, HistoryQuery
from service.studies.study import Study, load

# Points × table cells in one answer, which keeps a page to a few seconds.
MOST_WORK = 2000
MOST_CHARTED = 12


def by_batch(context: Context, study_id: str, query: HistoryQuery) -> HistoryPage:
    with context.database.read() as tx:
        study = load(tx, study_id)
        _, latest = ledger.last(tx, study.row.key)
        through = min(query.after + min(query.limit, _affordable(study)), latest)
        entries = ledger.batches(tx, study.row.key, through)
        losses = standing.read(tx, study).losses
    design = replace(study.design, estimator=query.estimator or study.design.estimator)
    return HistoryPage(
        items=list(_replay(design, entries, losses, range(query.after + 1, through + 1))),
        next_cursor=str(through) if through < latest else None,
    )


def by_wave(context: Context, study: Study) -> list[HistoryPoint]:
    """A point just before each wave was ordered, and the latest; thinned if there are many."""
    with context.database.read() as tx:
        _, latest = ledger.last(tx, study.row.key)
        ends = sorted({wave.after_batch for wave in waves.listed(tx, study.row.key)} | {latest})
        entries = ledger.batches(tx, study.row.key, latest)
        losses = standing.read(tx, study).losses
    step = -(-len(ends) // min(MOST_CHARTED, _affordable(study)))
    return list(_replay(study.design, entries, losses, ends[::-step]))


def _affordable(study: Study) -> int:
    return max(MOST_WORK // (study.design.cohort.sizes.size * study.design.levels), 1)


def _replay(
    design: Design, entries: list[ledger.Entry], losses: list[Notice], wanted: Collection[int]
) -> Iterator[HistoryPoint]:
    tallies = np.zeros((*design.cohort.sizes.shape, design.levels + 1))
    undrawn = 0
    for batch, together in groupby(entries, lambda entry: entry.batch):
        alike = list(together)
        ledger.apply(tallies, alike)
        undrawn += ledger.changes(entry for entry in alike if entry.undrawn).total()
        if batch in wanted:
            tests = replace(Tests.of(design, tallies[..., :FAILED]), failed=tallies[..., FAILED])
            found = estimate(design, tests, standing.doubts(losses, undrawn))
            yield HistoryPoint(
                batch=batch,
                at=alike[0].at,
                results=int(tests.revealed.sum()),
                status=found.status,
                **headline(design, found.effects.ate if found.effects else None),
            )
