"""What both ways of analysing a study take and give."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Self, TypeVar

from sqlalchemy import Connection

from core.advice.figures import Progress as CoreProgress
from core.backdoor import unadjusted_risks
from core.cohort.columns import Covariate
from core.design import Design, Tests
from core.estimate import Estimate, Status
from core.notices import Listing, Notice
from core.planning.plan_notices import loose_target_notices, starved_notices
from core.planning.scenario import true_risks
from core.tables import Floats, Ints, Names
from service.analysis import levels
from service.analysis.effects import Effect, Interval, effect_of, headline
from service.analysis.estimates import present
from service.analysis.levels import LevelEffects
from service.fields import Labels
from service.storage.database import Database
from service.studies import tally
from service.studies.outcome import Outcome
from service.studies.roster import RosterInfo
from service.studies.schemas import HistoryPoint, Progress, StudyEstimate
from service.studies.spec import StudySpec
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


class Choice(NamedTuple):
    """What is settled of a wave before its write, since it takes a fit.

    By person it is the `people`, with everyone's packed `probability`. By group, the tests that
    come `first`, if any do.
    """

    people: Ints | None = None
    probability: Sequence[bytes] = ()
    first: Floats | None = None


class Described(NamedTuple):
    """Those of some people whom a question is about, at `rows` among them."""

    rows: Ints
    names: Names
    cell: Ints
    weight: Floats
    chance_drawn: Floats
    chance_result: Floats
    columns: list[Covariate]


def history_point(
    batch: int, at: datetime, design: Design, tests: Tests, found: Estimate
) -> HistoryPoint:
    ratio = found.effects and found.effects.risk_ratio
    return HistoryPoint(
        batch=batch,
        at=at,
        results=int(tests.revealed.sum()),
        status=found.status,
        risk_ratio=ratio and effect_of(design, ratio),
        by_level=levels.present(LevelEffects, design, found.by_level * (design.estimand != "ate")),
        **headline(design, found.effects.ate if found.effects else None),
    )


def proxy_notices(study: Study, design: Design, pilot: int | None) -> Iterator[Notice]:
    """Why a forecast made before the results leaves a proxy out, or cannot take it as guessed."""
    scenario, proxies = study.spec.scenario, [each.name for each in study.roster.having("proxy")]
    if study.spec.role == "outcome" and scenario and scenario.proxy:
        risks = true_risks(design.cohort.shares, **dict(scenario.proxy))
        if risks.min() <= 0 or risks.max() >= 1:
            yield Notice("guess_contradicted.record", too_few=risks.min() <= 0)
    elif proxies and not design.proxy:
        yield Notice("proxy_not_counted", columns=Listing(proxies), pilot=pilot)
    elif scenario and scenario.proxy and not design.proxy:
        yield Notice("proxy_not_counted.no_column")


def answer(
    spec: StudySpec,
    design: Design,
    roster: RosterInfo,
    labels: Labels,
    totals: Totals,
    found: Estimate,
    progress: CoreProgress,
) -> StudyEstimate:
    tests, outcome = totals.tests, roster.outcome or Outcome()
    notices = list(outcome.remarks())
    are_risks = "continuous" not in (outcome.type, (spec.scale(outcome) or outcome).type)
    if are_risks and spec.has_treatment and design.estimand == "ate":
        notices += loose_target_notices(design.aim, unadjusted_risks(design.cohort.shares))
    if design.aim.kind == "ratio" and design.policy in ("nsp", "owsp"):
        notices += starved_notices(design, tests, tests.committed.sum(axis=0))
    flow = tally.flow(roster, design.cohort, totals)
    shown = present(design, tests, found.noting(remarks=notices), labels, flow)
    return StudyEstimate(**dict(shown), progress=Progress(**vars(progress)))
