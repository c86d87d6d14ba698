"""A stored study's plan and estimate. The work is done after the transaction has ended."""

from dataclasses import replace

from core import estimate as core_estimate
from core.backdoor import unadjusted_risks
from core.design import Estimator
from core.plan_notices import starved_notices
from core.progress import progress
from core.targets import loose_target_notices
from service.analysis.estimates import present
from service.analysis.plans import Plan, plan_for
from service.context import Context
from service.studies import standing
from service.studies.schemas import Progress, StudyEstimate
from service.studies.standing import Standing
from service.studies.study import Study, load


def snapshot(context: Context, study_id: str) -> tuple[Study, Standing]:
    with context.database.read() as tx:
        study = load(tx, study_id)
        return study, standing.read(tx, study)


def plan(context: Context, study_id: str, predict: bool | None) -> Plan:
    study, stands = snapshot(context, study_id)
    predict = study.spec.predict if predict is None else predict
    used = stands.spent + stands.at_lab
    return plan_for(study.spec, study.design, stands.tests, stands.left, predict, used)


def estimate(study: Study, stands: Standing, estimator: Estimator | None = None) -> StudyEstimate:
    design = replace(study.design, estimator=estimator or study.design.estimator)
    found = core_estimate.estimate(design, stands.tests, stands.doubts)
    loose = loose_target_notices(design.aim, unadjusted_risks(design.cohort.shares))
    notices = [*found.notices, *loose]
    if design.aim.kind == "ratio" and design.policy in ("nsp", "owsp"):
        notices += starved_notices(design, stands.tests, stands.tests.committed.sum(axis=0))
    found = replace(found, notices=notices)
    return StudyEstimate(
        **dict(
            present(design, stands.tests, found, study.spec.labels, standing.flow(study, stands))
        ),
        progress=Progress(
            **vars(progress(design, stands.tests, found, stands.spent, study.spec.budget))
        ),
    )
