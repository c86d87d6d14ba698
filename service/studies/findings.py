"""A stored study's plan and estimate. The work is done after the transaction has ended."""

from service.analysis.plans import Plan
from service.context import Context
from service.studies import analysts
from service.studies.analysts.common import Snapshot
from service.studies.schemas import EstimateQuery, StudyEstimate
from service.studies.study import load


def plan(context: Context, study_id: str, predict: bool | None) -> Plan:
    with context.database.read() as tx:
        study = load(tx, study_id)
        now = Snapshot.of(context.database, tx, study)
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
