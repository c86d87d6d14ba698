"""Where a study's testing stands, from its tallies and orders. No row per person is read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy import Connection

from core.design import Tests
from core.diagnostics.flow import Flow, availability_notices, left_out_notices
from core.notices import Notice
from core.sampling.record import Status
from core.tables import Cohort, Floats
from service.storage import ledger, samples, versions, waves, withdrawals
from service.storage.tables import FAILED
from service.studies.roster import RosterInfo
from service.studies.study import Study


@dataclass(frozen=True)
class Totals:
    tests: Tests
    ordered: Floats
    to_replace: Floats  # failed tests that no wave has replaced yet
    spent: int
    left: int
    unavailable: Floats
    losses: list[Notice]  # doubts about who is in the cohort and can be tested
    undrawn: int
    withdrawn: int
    withdrawn_outside: int  # of them, those who were not in the cohort

    @property
    def doubts(self) -> list[Notice]:
        return doubts(self.losses, self.undrawn)

    @property
    def used(self) -> int:
        return self.spent + self.at_lab

    @property
    def at_lab(self) -> int:
        return int(self.tests.at_lab.sum())


def read(tx: Connection, study: Study) -> Totals:
    key, strata = study.row.key, max(len(study.names.strata), 1)
    tallies = ledger.read_tallies(tx, key, strata, max(len(study.names.levels), 1))
    revealed, failed = tallies[..., :FAILED], tallies[..., FAILED]
    orders = waves.totals(tx, key)
    at_lab = study.by_cell({order.cell: order.outstanding for order in orders})
    spent, undrawn, unavailable = int(tallies.sum()), 0, np.zeros_like(at_lab)
    losses: list[Notice] = []
    by_level = np.zeros_like(revealed)
    erased = withdrawals.listed(tx, key) if study.row.has_roster else []
    if study.row.has_roster:
        stock = samples.read_stock(tx, key, strata)
        spent, stock = int(stock[..., [Status.REPORTED, Status.UNDRAWN]].sum()), stock[:-1]
        spent += sum(each.spent for each in erased)
        room = study.design.cohort.sizes - stock.sum(axis=-1)
        undrawn = int(stock[..., [Status.UNDRAWN, Status.KNOWN]].sum())
        if undrawn and (room + at_lab).any():
            by_level = ledger.read_tallies(tx, key, strata, revealed.shape[-1], True)[..., :FAILED]
        unavailable = stock[..., Status.UNAVAILABLE]
        losses = list(loss_doubts(study.roster, study.design.cohort.sizes, unavailable))
    else:
        capacity = study.design.cohort.capacity if study.spec.has_cohort else 0
        room = np.maximum(capacity - tallies.sum(axis=-1) - at_lab, 0)
    amended = versions.listed(tx, key) if erased else []
    replaced = study.by_cell({order.cell: order.replacements for order in orders})
    return Totals(
        Tests(revealed, at_lab, failed, room, by_level),
        ordered=study.by_cell({order.cell: order.ordered - order.cancelled for order in orders}),
        to_replace=np.minimum(np.maximum(failed - replaced, 0), room),
        spent=spent,
        left=max(study.spec.budget - spent - int(at_lab.sum()), 0),
        unavailable=unavailable,
        losses=losses,
        undrawn=undrawn,
        withdrawn=sum(len(each.marks) for each in erased),
        withdrawn_outside=sum((v.changes or {}).get("withdrawn_outside", 0) for v in amended),
    )


def loss_doubts(roster: RosterInfo, sizes: Floats, unavailable: Floats) -> Iterator[Notice]:
    lost = (roster.left_out or 0) - (roster.repeated or 0)
    yield from left_out_notices(lost, int(sizes.sum()) + roster.censored)
    yield from availability_notices(unavailable.sum(axis=0), sizes.sum(axis=0))
    yield from roster.outcome.doubts() if roster.outcome else ()


def flow(roster: RosterInfo, cohort: Cohort, totals: Totals) -> Flow:
    found = Flow.of(cohort, totals.tests)
    # Whoever withdrew from outside the cohort still counts as censored or left out.
    kept = roster.censored + totals.withdrawn - totals.withdrawn_outside + (found.in_cohort or 0)
    return replace(
        found,
        in_file=None if roster.left_out is None else roster.left_out + kept,
        censored=roster.censored,
        withdrawn=totals.withdrawn,
        left_out=roster.left_out,
        repeated=roster.repeated,
        unavailable=int(totals.unavailable.sum()),
        ordered=int(totals.ordered.sum()),
    )


def doubts(losses: list[Notice], undrawn: int) -> list[Notice]:
    return [*losses, selection_notice(undrawn)] if undrawn else losses


def selection_notice(undrawn: int) -> Notice:
    return Notice("selection", undrawn=undrawn)
