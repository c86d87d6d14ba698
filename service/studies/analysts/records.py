"""A study of people, from what is stored to what `core.people` takes."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from core.design import Tests
from core.people.analysis import Analysis, Testing
from core.people.chances import Wave
from core.people.cohort import People, assemble
from core.people.columns import Columns, model_columns
from core.people.full_data import Adjustment
from core.tables import Bools, Floats, Notice
from service.storage import ledger, people, waves
from service.storage.samples import Sample
from service.storage.tables import FAILED
from service.studies.analysts.common import Moment
from service.studies.outcome import Extra, combined, weight_notices
from service.studies.seating import Seating


@dataclass(frozen=True)
class Records:
    """Still packed, so that reading them keeps a transaction short."""

    now: Moment
    seating: Seating
    packed: list[bytes]
    entries: list[ledger.Entry]
    rows: list[waves.WaveRow]
    orders: list[waves.Order]
    picks: list[tuple[int, str]]
    chances: dict[int, tuple[bool, bytes]]

    @classmethod
    def read(cls, now: Moment) -> Self:
        tx, key = now.tx, now.study.row.key
        return cls(
            now,
            Seating.read(tx, now.study),
            people.read_columns(tx, key),
            list(ledger.entries(tx, key)),
            waves.listed(tx, key),
            waves.every_order(tx, key),
            waves.every_pick(tx, key),
            people.read_chances(tx, key),
        )

    @cached_property
    def columns(self) -> Columns:
        described = self.now.study.row.people or {}
        return model_columns(list(people.unpack(described, self.packed)), self.seating.cell)

    @cached_property
    def extras(self) -> dict[Extra, Floats]:
        return people.unpack_extras(self.now.study.row.people or {}, self.packed)

    @cached_property
    def people(self) -> People:
        cell, extras = self.seating.cell, self.extras
        outcome, weight = extras.get("outcome"), combined(extras, len(cell))
        cohort = self.now.study.design.cohort
        return assemble(cell, self.columns, cohort, outcome, weight, extras.get("censoring"))

    @cached_property
    def doubts(self) -> list[Notice]:
        if outcome := self.now.study.outcome:
            return list(weight_notices(self.seating.cell, self.extras, outcome.horizon))
        return []

    def results(self, through: int | None = None) -> list[ledger.Entry]:
        """Each sample's result that counts, now or just after a batch."""
        latest = {e.sample_id: e for e in self.entries if through is None or e.batch <= through}
        return [e for e in latest.values() if e.kind != "retraction" and e.level != FAILED]

    def analysis(
        self, adjustment: Adjustment, tests: Tests, through: int | None = None
    ) -> Analysis:
        study, results = self.now.study, self.results(through)
        ids, measure = [str(each.sample_id) for each in results], study.spec.measure
        who = self.seating.places(ids, [each.cell for each in results])
        z = [measure.modelled(str(e.measure)) if measure else e.level for e in results]
        # In the people's own order, so that the order of reporting changes nothing.
        order = np.argsort(who)
        testing = Testing(
            who[order],
            np.array(z, dtype=np.float64)[order],
            np.array([not each.undrawn for each in results], dtype=np.bool_)[order],
            self._waves(results, through),
            self.now.stands.unavailable.sum(axis=0),
            measured=measure is not None,
        )
        return Analysis(study.design, tests, self.people, self.columns.names, testing, adjustment)

    def free(self, taken: list[Sample]) -> Bools:
        free = np.ones(len(self.seating.cell), dtype=np.bool_)
        ids, cells = [each.sample_id for each in taken], [each.cell for each in taken]
        ranks = np.array([each.rank for each in taken], dtype=np.int64)
        free[self.seating.places(ids, cells, ranks)] = False
        return free

    def _waves(self, results: list[ledger.Entry], through: int | None) -> list[Wave]:
        held = [row.number for row in self.rows if through is None or row.after_batch < through]
        last = {sample_id: wave for wave, sample_id in self.picks if wave <= len(held)}
        counts: defaultdict[int, Floats] = defaultdict(lambda: np.zeros((4, 4)))
        for order in self.orders:
            counts[order.wave][:, order.cell % 4] += (
                order.ordered,
                0,
                order.outstanding,
                order.cancelled,
            )
        for each in results:
            counts[last.get(str(each.sample_id), 0)][1, each.cell % 4] += 1
        return [Wave(self._chance(number), *counts[number]) for number in held]

    def _chance(self, wave: int) -> Floats:
        by_cell, data = self.chances[wave]
        return people.unpacked(data)[self.seating.cell] if by_cell else people.unpacked(data)
