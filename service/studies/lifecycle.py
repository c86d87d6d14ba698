"""Creating, listing, changing and deleting studies."""

import secrets
import uuid
from typing import Any

import numpy as np
from sqlalchemy import Connection

from core.design import Tests
from core.notices import Notice
from core.tables import listing
from service.analysis.plans import plan_for
from service.context import Context
from service.errors import Conflict, InvalidInput
from service.fields import warnings_of
from service.storage import analyses, answers, audit, measures, studies
from service.storage.tables import now
from service.studies import protocol, tally
from service.studies.engine import require_within_limits
from service.studies.measure import Measure, MeasureChanges, has_logarithm
from service.studies.roster import RosterInfo, StoredRoster
from service.studies.schemas import (
    NewStudy,
    Spending,
    StudyChanges,
    StudyDetails,
    StudyPage,
    StudyQuery,
    StudyRequest,
)
from service.studies.study import Study, load
from service.wording.voices import Sentence

_NO_COHORT = Notice("no_cohort")
# The audit trail outlives the study, so it keeps none of the user's own words.
_FREE_TEXT = {"name", "labels", "calls", "focus", "post_treatment_proxies"}


def create(context: Context, request: StudyRequest) -> NewStudy:
    request.require_one_target()
    spec, study_id, plan = request.with_defaults().checked(), new_id(), None
    if spec.has_cohort:
        spec.suited_to(None).require_no_roster_needed()
        design = spec.design(spec.policy)
        plan = plan_for(spec, design, Tests.of(design), spec.budget, spec.predict)

    def change(tx: Connection) -> NewStudy:
        row = studies.add(
            tx,
            id=study_id,
            created_at=now(),
            seed=request.seed or secrets.token_hex(16),
            archived=False,
            has_roster=False,
            spec=spec.stored(),
        )
        audit.record(tx, context.caller.name, "create_study", study_id)
        answers.forget_old(tx)
        warnings = plan.warnings if plan else warnings_of([_NO_COHORT])
        return NewStudy(**details(tx, Study(row)), plan=plan, warnings=warnings)

    return context.store(study_id, NewStudy, change)


def new_id() -> str:
    return str(uuid.uuid4())


def get(context: Context, study_id: str) -> StudyDetails:
    with context.database.read() as tx:
        return StudyDetails(**details(tx, load(tx, study_id)))


def listed(context: Context, query: StudyQuery) -> StudyPage:
    with context.database.read() as tx:
        only = context.caller.study_id
        rows = studies.newest(tx, query.archived, only, query.after, query.limit + 1)
        by_key = {row.key: Study(row) for row in rows}
        return StudyPage.of(query, by_key, lambda study: StudyDetails(**details(tx, study)))


def patch(context: Context, study_id: str, changes: StudyChanges) -> StudyDetails:
    given = {name: value for name, value in changes if value is not None}
    given |= changes.model_dump(include={"focus"}, exclude_unset=True)
    if changes.target and changes.epsilon:
        raise InvalidInput.at("target", Sentence("Give a target or {@epsilon}, not both."))

    def change(tx: Connection) -> StudyDetails:
        study = load(tx, study_id, lock=True)
        if changes.budget is not None and changes.budget < study.spec.budget:
            totals = tally.read(tx, study)
            if changes.budget < (used := totals.used):
                raise Conflict.at(
                    "budget",
                    Sentence(
                        "{used:#test is|tests are} already spent or at the lab. Give at least"
                        " that many, or cancel a wave first.",
                        used=used,
                    ),
                )
        detail = ", ".join(
            name if name in _FREE_TEXT else f"{name} = {value}" for name, value in given.items()
        )
        audit.record(tx, context.caller.name, "change_study", study_id, detail)
        archived = given.pop("archived", study.row.archived)
        if changes.epsilon:
            given["target"] = None
        if changes.labels:
            named = {
                name: getattr(changes.labels, name) for name in changes.labels.model_fields_set
            }
            given["labels"] = study.spec.labels.model_copy(update=named)
        if changes.measure:
            given["measure"] = _changed_measure(tx, study, changes.measure)
        _require_proxies(tx, study, changes.post_treatment_proxies or [])
        spec = study.spec.changed(**given)
        spec = spec.suited_to(study.outcome) if spec.has_cohort else spec
        if spec.has_cohort and not study.row.has_roster:
            spec.require_no_roster_needed()
        row = studies.change(tx, study.row.key, archived=archived, spec=spec.stored())
        grows = Study(row).assay.size(study.roster.size) > study.assay.size(study.roster.size)
        if Study(row).by_person and (grows or not study.by_person):
            _require_within_limits(tx, Study(row))
        protocol.note_changes(tx, study, Study(row), context.caller.name)
        return StudyDetails(**details(tx, Study(row)))

    return context.store(study_id, StudyDetails, change)


def proxies_of(tx: Connection, study: Study) -> list[str]:
    """The roster's, and any further analysis's."""
    further = (RosterInfo(**each.roster) for each in analyses.listed(tx, study.row.key).values())
    names = (each.name for info in (study.roster, *further) for each in info.having("proxy"))
    return list(dict.fromkeys(names))


def _require_proxies(tx: Connection, study: Study, names: list[str]) -> None:
    new = set(names) - set(study.spec.post_treatment_proxies)
    if study.row.has_roster and (unknown := sorted(new - set(proxies_of(tx, study)))):
        message = Sentence("{name!r} is not a {@proxy_column} of the study.", name=unknown[0])
        raise InvalidInput.at("post_treatment_proxies", message)


def _require_within_limits(tx: Connection, study: Study) -> None:
    stored = StoredRoster.read(tx, study.row.key, study.roster)
    listed = stored.cell() >= 0
    roster = stored.unpacked(len(listed), np.flatnonzero(listed))
    require_within_limits(study.spec, study.outcome, roster)


def _changed_measure(tx: Connection, study: Study, changes: MeasureChanges) -> Measure:
    if (measure := study.spec.measure) is None:
        raise InvalidInput.at("measure", "The study has levels, not a measure.")
    if changes.log and not measure.log:
        values = measures.read(tx, study.row.key).items()
        if bad := [f"{i!r} ({each.kept})" for i, each in values if not has_logarithm(each.kept)]:
            raise Conflict.at(
                "measure.log",
                Sentence(
                    "Only a value above 0 has a logarithm, which rules out sample {samples}. "
                    "Correct each to its detection limit, as in <0.05, or use {@`spline`} "
                    "instead.",
                    samples=listing(bad),
                ),
            )
    return measure.model_copy(update=changes.given())


def delete(context: Context, study_id: str) -> None:
    with context.database.write() as tx:
        studies.remove(tx, load(tx, study_id, lock=True).row)
        audit.record(tx, context.caller.name, "delete_study", study_id)


def details(tx: Connection, study: Study) -> dict[str, Any]:
    """The fields of `StudyDetails`."""
    totals = tally.read(tx, study)
    fields = {
        **vars(study.row),
        **dict(study.spec),
        "levels": study.assay.listed,
        "columns": [dict(each) for each in study.roster.columns],
        "outcome": study.outcome,
        "drawn_elsewhere": study.roster.drawn_elsewhere,
        "by_person": study.by_person,
        "tests": Spending(spent=totals.spent, at_lab=totals.at_lab, left=totals.left),
    }
    return {name: fields[name] for name in StudyDetails.model_fields}
