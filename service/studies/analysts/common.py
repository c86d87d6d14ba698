"""What both ways of analysing a study take and give."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby
from typing import NamedTuple, Self, TypeVar

import numpy as np
from sqlalchemy import Connection

from core.advice.figures import Progress as CoreProgress
from core.backdoor import unadjusted_risks
from core.cohort.columns import Covariate
from core.design import Design, Tests
from core.estimate import Estimate, Status
from core.notices import Listing, Notice
from core.planning.plan_notices import loose_target_notices, starved_notices
from core.tables import Floats
from service.analysis import levels
from service.analysis.effects import Effect, Interval, effect_of, headline
from service.analysis.estimates import present
from service.analysis.levels import LevelEffects
from service.storage import ledger
from service.storage.database import Database
from service.storage.samples import Sample
from service.storage.tables import FAILED
from service.studies import tally
from service.studies.schemas import HistoryPoint, Progress, StudyEstimate
from service.studies.study import Study
from service.studies.tally import Totals

T = TypeVar("T")
Deferred = Callable[[], T]


@dataclass(frozen=True)
class Snapshot:
    """A study as one transaction sees it."""

    database: Database
    tx: Connection
    study: Study
    totals: Totals

    @classmethod
    def of(cls, database: Database, tx: Connection, study: Study) -> Self:
        return cls(database, tx, study, tally.read(tx, study))


class Summary(NamedTuple):
    status: Status
    reached: bool
    ate: float | None
    interval: Interval | None
    aimed_at: Effect | None = None  # for an estimand about Z


@dataclass(frozen=True)
class Choice:
    """People chosen before a write. `samples` gives them within it, unless it is too late."""

    samples: Callable[[Connection, Study], list[Sample] | None]
    chances: bytes


class Described(NamedTuple):
    """For each of some people: how they were sampled, and what else is known of them."""

    weight: Floats
    chance_drawn: Floats
    chance_result: Floats
    columns: list[Covariate]


class Stage(NamedTuple):
    """A study's testing just after a batch."""

    batch: int
    at: datetime
    tests: Tests
    doubts: list[Notice]

    def point(self, design: Design, found: Estimate) -> HistoryPoint:
        ratio = found.effects and found.effects.risk_ratio
        return HistoryPoint(
            batch=self.batch,
            at=self.at,
            results=int(self.tests.revealed.sum()),
            status=found.status,
            risk_ratio=ratio and effect_of(design, ratio),
            by_level=levels.present(
                LevelEffects, design, found.by_level * (design.estimand != "ate")
            ),
            **headline(design, found.effects.ate if found.effects else None),
        )


def stages(now: Snapshot, entries: list[ledger.Entry], wanted: Collection[int]) -> Iterator[Stage]:
    design = now.study.design
    tallies = np.zeros((*design.cohort.sizes.shape, design.levels + 1))
    undrawn = 0
    for batch, together in groupby(entries, lambda entry: entry.batch):
        alike = list(together)
        ledger.apply(tallies, alike)
        undrawn += ledger.changes(entry for entry in alike if entry.undrawn).total()
        if batch in wanted:
            then = tallies.copy()
            tests = replace(Tests.of(design, then[..., :FAILED]), failed=then[..., FAILED])
            yield Stage(batch, alike[0].at, tests, tally.doubts(now.totals.losses, undrawn))


def proxy_notices(study: Study, design: Design, pilot: int | None) -> Iterator[Notice]:
    """Why a forecast made before the results leaves a proxy out."""
    scenario = study.spec.scenario
    if study.proxies and not design.proxy:
        yield Notice("proxy_not_counted", columns=Listing(study.proxies), pilot=pilot)
    elif scenario and scenario.proxy and not design.proxy:
        yield Notice("proxy_not_counted.no_column")


def answer(now: Snapshot, design: Design, found: Estimate, progress: CoreProgress) -> StudyEstimate:
    study, tests = now.study, now.totals.tests
    notices = list(study.outcome.remarks() if study.outcome else ())
    if not study.continuous and design.estimand == "ate":
        notices += loose_target_notices(design.aim, unadjusted_risks(design.cohort.shares))
    if design.aim.kind == "ratio" and design.policy in ("nsp", "owsp"):
        notices += starved_notices(design, tests, tests.committed.sum(axis=0))
    flow = tally.flow(study, now.totals)
    shown = present(design, tests, found.noting(remarks=notices), study.spec.labels, flow)
    return StudyEstimate(**dict(shown), progress=Progress(**vars(progress)))
