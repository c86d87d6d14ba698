"""Ordering a wave of tests, and cancelling what is left of one."""

from collections import Counter
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from core.cells import group_of
from core.notices import Notice
from core.planning.plan_notices import budget_notices
from core.sampling.record import Status
from core.tables import ratio
from service import VERSION, limits
from service.analysis.plans import by_stratum
from service.context import Context
from service.errors import InvalidInput, NotFound, Unavailable
from service.fields import (
    Paging,
    TestsByGroup,
    warnings_of,
)
from service.storage import audit, blocks, ledger, people, samples, studies, waves, withdrawals
from service.storage.samples import SampleRow
from service.storage.tables import now
from service.studies import analysts, tally
from service.studies.analysts.common import Choice, Snapshot
from service.studies.study import Study, load, load_open
from service.waves.allocation import as_requested, by_policy, require_room
from service.waves.schemas import Wave, WavePage, WaveRequest

ATTEMPTS = 3


class _Overtaken(Exception):
    """The study changed between choosing a wave's people and storing it."""


class _Prepared(NamedTuple):
    """A choice, made from that revision of the roster and after that wave."""

    choice: Choice
    revision: int
    after_wave: int

    def samples(self, tx: Connection, study: Study, number: int) -> list[SampleRow] | None:
        """If it is by person. Results that came meanwhile do no harm; a wave or a roster does."""
        if study.roster.revision != self.revision:
            raise _Overtaken
        if self.choice.people is None:
            return None
        found = samples.of_people(tx, study.row.key, self.choice.people)
        if number != self.after_wave + 1 or not found or any(s.state != Status.FREE for s in found):
            raise _Overtaken
        return found


def order(context: Context, study_id: str, request: WaveRequest) -> Wave:
    given = [name for name, value in request if value is not None]
    if len(given) != 1:
        raise InvalidInput.at(
            [*given, "size"][len(given) > 1], "Give one of size, allocation and strata."
        )

    for _ in range(ATTEMPTS):
        with suppress(_Overtaken):
            choice = _choose(context, study_id, request.size) if request.size else None
            return context.store(
                study_id, Wave, partial(_order, context, study_id, request, choice)
            )
    raise Unavailable(
        "Other waves or amendments kept coming meanwhile. Nothing was stored; try again."
    )


def _choose(context: Context, study_id: str, size: int) -> _Prepared:
    """Choosing may take a fit, which must not hold up other writers."""
    with context.database.read() as tx:
        study = load(tx, study_id)
        now, last = Snapshot.of(context.database, tx, study), waves.last_number(tx, study.row.key)
        work = analysts.of(study).choose(now, min(size, limits.ROSTER_WAVE))
    return _Prepared(work(), study.roster.revision, last)


def _order(
    context: Context,
    study_id: str,
    request: WaveRequest,
    prepared: _Prepared | None,
    tx: Connection,
) -> Wave:
    study = load_open(tx, study_id)
    key, design, totals = study.row.key, study.design, tally.read(tx, study)
    number, chosen = waves.last_number(tx, key) + 1, None
    if prepared is None or request.size is None:
        allocation = as_requested(study, totals, request)
        require_room(
            study, totals, int(allocation.sum()), "strata" if request.strata else "allocation"
        )
    else:
        require_room(study, totals, request.size, "size")
        if chosen := prepared.samples(tx, study, number):
            allocation = study.by_cell(Counter(sample.cell for sample in chosen))
            probability = prepared.choice.probability
            blocks.write(tx, key, blocks.of_wave(number), "probability", probability)
            studies.change(tx, key, drawn_by_groups=False)
        else:
            allocation = by_policy(study, totals, request.size, prepared.choice.first)
    replacements = np.minimum(totals.to_replace, allocation)
    orders = [
        waves.Order(number, cell, int(allocation.flat[cell]), int(replacements.flat[cell]))
        for cell in np.flatnonzero(allocation).tolist()
    ]
    by_cell = None
    if study.row.has_roster and not chosen:
        by_cell = ratio(allocation, totals.tests.room).ravel().tolist()
    row = waves.WaveRow(
        number,
        now(),
        context.caller.name,
        ledger.last(tx, key)[1],
        policy=design.policy if request.size else "manual",
        by_person=bool(chosen),
        software_version=VERSION,
    )
    picks = _draw(tx, study, orders, chosen) if study.row.has_roster else []
    waves.add(tx, key, row, orders, picks, by_cell)
    detail = f"wave {number}, {audit.counted(int(allocation.sum()), 'test')}"
    detail += f", {design.policy}" if request.size else ", placed by the caller"
    detail += ", person by person" if chosen else ""
    audit.record(tx, context.caller.name, "order_wave", study_id, detail)
    notices = budget_notices(design, totals.tests, request.size) if request.size else ()
    return _present(tx, study, row, list(notices))


def cancel(context: Context, study_id: str, number: int) -> Wave:
    def change(tx: Connection) -> Wave:
        study = load(tx, study_id, lock=True)
        key, row = study.row.key, find(tx, study, number)
        if study.row.has_roster:
            samples.apply(tx, key, samples.at_lab(tx, key, number), "cancelled")
        else:
            orders = waves.of_wave(tx, key, number)
            waves.adjust(tx, key, [(number, each.cell, 0, each.outstanding) for each in orders])
        audit.record(tx, context.caller.name, "cancel_wave", study_id, f"wave {number}")
        return _present(tx, study, row)

    return context.store(study_id, Wave, change)


def get(context: Context, study_id: str, number: int) -> Wave:
    with context.database.read() as tx:
        study = load(tx, study_id)
        return _present(tx, study, find(tx, study, number))


def listed(context: Context, study_id: str, paging: Paging) -> WavePage:
    with context.database.read() as tx:
        study = load(tx, study_id)
        rows = {
            row.number: row
            for row in waves.listed(tx, study.row.key, paging.after, paging.limit + 1)
        }
        return WavePage.of(paging, rows, lambda row: _present(tx, study, row))


def find(tx: Connection, study: Study, number: int) -> waves.WaveRow:
    for row in waves.listed(tx, study.row.key, number - 1, 1):
        return row
    raise NotFound(f"The study has no wave {number}.")


def _draw(
    tx: Connection, study: Study, orders: list[waves.Order], chosen: list[SampleRow] | None
) -> list[str]:
    key = study.row.key
    drawn = chosen or samples.next_free(tx, study.row, {o.cell: o.ordered for o in orders})
    samples.draw(tx, key, drawn, orders[0].wave)
    ids = [each.sample_id for each in drawn]
    # The draw's own order would put a large group's samples first, and so unblind the list.
    return [ids[index] for index in people.ranks(study.row.seed, ids, b"plate").argsort()]


def _present(
    tx: Connection, study: Study, row: waves.WaveRow, notices: list[Notice] | None = None
) -> Wave:
    orders = waves.of_wave(tx, study.row.key, row.number)
    allocation = study.by_cell({order.cell: order.ordered for order in orders})
    by_group = np.array(
        [sum(o.ordered for o in orders if group_of(o.cell) == h) for h in range(4)], float
    )
    reported, cancelled = (each[row.number] for each in withdrawals.picks(tx, study.row.key))
    return Wave(
        number=row.number,
        created_at=row.created_at,
        actor=row.actor,
        software_version=row.software_version,
        size=int(by_group.sum()) + reported + cancelled,
        withdrawn=reported + cancelled,
        allocation=TestsByGroup.of(by_group),
        strata=by_stratum(study.names, allocation),
        replacements=sum(order.replacements for order in orders),
        reported=reported + sum(order.reported for order in orders),
        cancelled=cancelled + sum(order.cancelled for order in orders),
        outstanding=sum(order.outstanding for order in orders),
        samples=waves.picked(tx, study.row.key, row.number) if study.row.has_roster else None,
        warnings=warnings_of(notices or []),
    )
