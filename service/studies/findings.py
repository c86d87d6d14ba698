"""A stored study's plan and estimate. The work is done after the transaction has ended."""

from contextlib import suppress
from dataclasses import replace

from core.notices import Notice
from service.analysis.plans import Plan
from service.context import Context
from service.errors import Conflict, NotFound
from service.storage import analyses
from service.storage.database import Database
from service.studies import analysts
from service.studies.analysts import questions
from service.studies.analysts.common import Snapshot
from service.studies.roster import RosterInfo
from service.studies.schemas import EstimateQuery, StudyEstimate
from service.studies.study import Study, load

# In people × values of Z, where a time to an event counts tenfold. Held by `benchmarks.load`.
LARGE = 150_000


def plan(context: Context, study_id: str, predict: bool | None, tests: int | None = None) -> Plan:
    """For so many further `tests`, or else for what is left of the budget."""
    with context.database.read() as tx:
        study = load(tx, study_id)
        now = Snapshot.of(context.database, tx, study)
        now = now if tests is None else replace(now, totals=replace(now.totals, left=tests))
        work = analysts.of(study).plan(now, study.spec.predict if predict is None else predict)
    return work()


def estimate(
    context: Context, study_id: str, query: EstimateQuery, analysis: str | None = None
) -> StudyEstimate:
    with context.database.read() as tx:
        study = load(tx, study_id)
        now = Snapshot.of(context.database, tx, study)
        work = analysts.of(study, analysis).estimate(now, query, analysis)
    return work()


def shape_notices(context: Context, study_id: str, analysis: str | None = None) -> list[Notice]:
    """For a roster that was just stored, and may be gone again."""
    with suppress(NotFound, Conflict):
        return _ask(context, study_id, analysis).shape_notices()
    return []


def learn(context: Context, study_id: str) -> None:
    """Any scores that the study's adjustment needs, and that no estimate has yet asked for."""
    with context.database.read() as tx:
        study = load(tx, study_id)
        is_needed = study.row.has_roster and study.spec.adjustment == "learned"
        names = [None, *analyses.listed(tx, study.row.key)] if is_needed else []
    for name in names:
        with suppress(NotFound, Conflict):
            _ask(context, study_id, name).scores()


def _ask(context: Context, study_id: str, analysis: str | None) -> questions.OwnQuestion:
    with context.database.read() as tx:
        study = load(tx, study_id)
        questions.require_roster(study)
        return questions.ask(Snapshot.of(context.database, tx, study), EstimateQuery(), analysis)


def is_large(database: Database, study_id: str) -> bool:
    """Whether its report may take more than a second or two."""
    with suppress(NotFound), database.read() as tx:
        study = load(tx, study_id)
        if not study.row.has_roster:
            return False
        rosters = [
            RosterInfo(**each.roster) for each in analyses.listed(tx, study.row.key).values()
        ]
        rosters += [study.roster] * study.by_person
        return sum(_work(study, each) for each in rosters) > LARGE
    return False


def _work(study: Study, roster: RosterInfo) -> float:
    values = study.assay.size(roster.size).values * (10 if roster.is_survival else 1)
    return (roster.size + 2000) * (values + len(roster.columns) / 5)
