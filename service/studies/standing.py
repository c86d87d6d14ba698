"""Where a study's testing stands, from its tallies and orders. No row per person is read."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from core.design import Tests
from core.tables import Floats, Notice
from service.storage import ledger, samples, waves
from service.storage.samples import State
from service.storage.tables import FAILED
from service.studies.study import Study


@dataclass(frozen=True)
class Standing:
    tests: Tests
    ordered: Floats
    to_replace: Floats  # failed tests that no wave has replaced yet
    spent: int
    left: int
    doubts: list[Notice]

    @property
    def at_lab(self) -> int:
        return int(self.tests.at_lab.sum())


def read(tx: Connection, study: Study) -> Standing:
    key, strata = study.row.key, max(len(study.names.strata), 1)
    tallies = ledger.read_tallies(tx, key, strata, len(study.names.levels))
    revealed, failed = tallies[..., :FAILED], tallies[..., FAILED]
    orders = waves.totals(tx, key)
    at_lab = study.by_cell({order.cell: order.outstanding for order in orders})
    spent, doubts = int(tallies.sum()), []
    if study.row.has_roster:
        stock = samples.read_stock(tx, key, strata)
        room = stock[..., State.FREE]
        spent -= int(stock[..., State.KNOWN].sum())
        if undrawn := int(stock[..., [State.UNDRAWN, State.KNOWN]].sum()):
            doubts.append(selection_notice(undrawn))
    else:
        capacity = study.design.cohort.capacity if study.spec.has_cohort else 0
        room = np.maximum(capacity - tallies.sum(axis=-1) - at_lab, 0)
    replaced = study.by_cell({order.cell: order.replacements for order in orders})
    return Standing(
        Tests(revealed, at_lab, failed, room),
        ordered=study.by_cell({order.cell: order.ordered - order.cancelled for order in orders}),
        to_replace=np.minimum(np.maximum(failed - replaced, 0), room),
        spent=spent,
        left=max(study.spec.budget - spent - int(at_lab.sum()), 0),
        doubts=doubts,
    )


def selection_notice(undrawn: int) -> Notice:
    return Notice(
        "selection",
        f"The service did not draw {undrawn:,} of the tested samples. If whatever led to "
        "their being tested is related to the confounder, the estimate is biased.",
    )
