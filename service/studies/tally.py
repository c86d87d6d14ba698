"""Where a study's testing stands, from its tallies and orders. No row per person is read."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
from sqlalchemy import Connection

from core.cells import group_of, stratum_of
from core.design import Tests
from core.diagnostics.flow import (
    Departures,
    Flow,
    availability_notices,
    departure_notices,
    left_out_notices,
    lost_on_drawing,
    selected,
)
from core.diagnostics.repeats import Batch, repeated
from core.notices import Notice
from core.sampling.record import Status
from core.tables import Cohort, Floats
from service.storage import ledger, samples, versions, waves, withdrawals
from service.storage.ledger import Entry
from service.storage.tables import FAILED
from service.storage.versions import Version
from service.storage.waves import Order
from service.storage.withdrawals import Withdrawal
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
    losses: list[Notice] = field(default_factory=list)  # doubts about who is in the cohort
    undrawn: int = 0
    selected: int = 0  # of them, those beside whom someone was not tested
    elsewhere: int = 0  # of them, those drawn by a known design; it takes the people to tell
    withdrawn: int = 0
    withdrawn_outside: int = 0  # of them, those who were not in the cohort
    repeats: Floats = field(default_factory=lambda: np.zeros((1, 1, 1)))  # of `tests.revealed`

    @property
    def doubts(self) -> list[Notice]:
        return [*doubts(self.losses, self.selected), *repeat_notices(self.repeats)]

    @property
    def once(self) -> Tests:
        """Without the counts that were sent again, which must not end a study."""
        tests, again = self.tests, self.repeats
        return replace(tests, revealed=tests.revealed - again, room=tests.room + again.sum(axis=-1))

    @property
    def used(self) -> int:
        return self.spent + self.at_lab

    @property
    def at_lab(self) -> int:
        return int(self.tests.at_lab.sum())


def read(tx: Connection, study: Study) -> Totals:
    key, strata = study.row.key, max(len(study.names.strata), 1)
    tallies = ledger.read_tallies(tx, key, strata, max(len(study.names.levels), 1))
    orders = waves.totals(tx, key)
    at_lab = study.by_cell({order.cell: order.outstanding for order in orders})
    capacity = study.design.cohort.capacity if study.spec.has_cohort else 0
    room = np.maximum(capacity - tallies.sum(axis=-1) - at_lab, 0)
    tests = Tests(tallies[..., :FAILED], at_lab, tallies[..., FAILED], room, 0 * tallies[..., 1:])
    ordered = study.by_cell({order.cell: order.ordered - order.cancelled for order in orders})
    totals = Totals(tests, ordered, 0 * at_lab, int(tallies.sum()), 0, 0 * at_lab)
    if study.row.has_roster:
        totals = _with_roster(tx, study, totals, orders)
    else:
        totals = replace(totals, repeats=repeats(tx, key, tallies, orders))
    replaced = study.by_cell({order.cell: order.replacements for order in orders})
    return replace(
        totals,
        to_replace=np.minimum(np.maximum(tests.failed - replaced, 0), totals.tests.room),
        left=max(study.spec.budget - totals.used, 0),
    )


def _with_roster(tx: Connection, study: Study, totals: Totals, orders: list[Order]) -> Totals:
    key, sizes, tests = study.row.key, study.design.cohort.sizes, totals.tests
    stock, erased = samples.read_stock(tx, key, len(sizes)), withdrawals.listed(tx, key)
    spent, stock = int(stock[..., [Status.REPORTED, Status.UNDRAWN]].sum()), stock[:-1]
    undrawn = stock[..., [Status.UNDRAWN, Status.KNOWN]].sum(axis=-1)
    tests, unavailable = (
        replace(tests, room=sizes - stock.sum(axis=-1)),
        stock[..., Status.UNAVAILABLE],
    )
    if undrawn.any():
        by_level = ledger.read_tallies(tx, key, len(sizes), tests.revealed.shape[-1], True)
        tests = replace(tests, undrawn=by_level[..., :FAILED])
    if unavailable.any() and any(order.cancelled for order in orders):
        rows, others = samples.lost(tx, key)
        lost = study.by_cell(Counter(each.cell for each in rows))
        drawn = tests.tried + lost
        elsewhere = others / max((sizes - drawn).sum(), 1)
        tests = replace(tests, lost=lost_on_drawing(lost, drawn, elsewhere))
    picks_out = sum(order.ordered for order in orders if order.cell < 0)
    history = versions.listed(tx, key)
    return replace(
        totals,
        tests=tests,
        spent=spent + sum(each.spent for each in erased),
        unavailable=unavailable,
        losses=[
            *loss_doubts(study.roster, sizes, unavailable, tests),
            *(
                notice
                for left in _departures(history, erased, picks_out)
                for notice in departure_notices(left, sizes, tests)
            ),
        ],
        undrawn=int(undrawn.sum()),
        selected=selected(undrawn, tests.room + tests.at_lab + unavailable),
        withdrawn=ledger.count_withdrawals(tx, key) if erased else 0,
        withdrawn_outside=_summed(history, "withdrawn_outside"),
    )


def _departures(
    history: list[Version], erased: list[Withdrawal], picks_out: int
) -> Iterator[Departures]:
    """Apart, so that an amendment cannot hide what the withdrawals did."""
    since = [each for each in history if each.after_wave]
    withdrawn = _summed(since, "withdrawn") - _summed(since, "withdrawn_outside")
    picks_erased = sum(len(each.reported) + len(each.cancelled) for each in erased)
    for warning, picks, gone in (
        ("uneven_withdrawal", picks_erased, withdrawn),
        ("uneven_withdrawal.removed", picks_out, _summed(since, "removed")),
    ):
        yield Departures(warning, min(picks, gone), max(gone - picks, 0))


def _summed(history: list[Version], change: str) -> int:
    return sum((each.changes or {}).get(change, 0) for each in history)


def loss_doubts(
    roster: RosterInfo, sizes: Floats, unavailable: Floats, tests: Tests
) -> Iterator[Notice]:
    lost = (roster.left_out or 0) - (roster.repeated or 0)
    yield from left_out_notices(lost, int(sizes.sum()) + roster.censored)
    yield from availability_notices(unavailable, sizes, tests)
    yield from roster.outcome.doubts() if roster.outcome else ()


def repeats(
    tx: Connection, study: int, tallies: Floats, orders: list[Order], new: Sequence[Entry] = ()
) -> Floats:
    """For a study without a roster: the results that are copies, as far as no wave ordered them.

    The `tallies` have the `new` entries too.
    """
    found = np.zeros(tallies.shape)
    arriving = min(sum(ledger.changes(new).values()), sum(order.outstanding for order in orders))
    if tallies.sum() > sum(order.reported for order in orders) + max(arriving, 0):
        entries = [each for each in (*ledger.unnamed(tx, study), *new) if not each.sample_id]

        def batches(kind: str) -> Iterator[Batch]:
            for _, own in groupby((e for e in entries if e.kind == kind), lambda e: e.batch):
                yield frozenset((place, abs(n)) for place, n in ledger.changes(own).items())

        for (cell, level), count in repeated(batches("result"), batches("retraction")).items():
            found[stratum_of(cell), group_of(cell), level] = count
    return found[..., :FAILED]


def repeat_notices(repeats: Floats) -> Iterator[Notice]:
    if repeats.any():
        yield Notice("repeated_counts", results=repeats.sum())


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
        drawn_elsewhere=totals.elsewhere,
    )


def doubts(losses: list[Notice], selected: int) -> list[Notice]:
    return [*losses, Notice("selection", undrawn=selected)] if selected else losses
