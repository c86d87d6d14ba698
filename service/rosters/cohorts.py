"""Giving a study its cohort: as a roster, or as counts."""

import re
from typing import Any

import numpy as np
from sqlalchemy import Connection

from core.cells import tabulate
from core.diagnostics.results import empty_arm_notices
from service.context import Context
from service.errors import Conflict, InvalidInput
from service.fields import Counts, warnings_of
from service.readers.source import Upload
from service.rosters import identity, known_results, planned, reading, storing
from service.rosters.amending import Amendment
from service.rosters.first_wave import FirstWave
from service.rosters.intake import Intake, take_in
from service.rosters.schemas import CohortQuery, CohortReceipt, CohortRequest, RosterSample
from service.rosters.storing import NewRoster
from service.storage import audit, ledger, people, studies, waves, withdrawals
from service.studies import engine
from service.studies.roster import NO_COHORT, cohort_fields
from service.studies.spec import StudySpec
from service.studies.study import Study, load_open
from service.wording.voices import Sentence


def put_json(
    context: Context, study_id: str, request: CohortRequest, query: CohortQuery
) -> CohortReceipt:
    if (request.cohort() is None) == (request.samples is None):
        raise InvalidInput.at("samples", "Give one of samples, counts, strata and probabilities.")
    if request.samples is not None:
        return put_roster(context, study_id, request.samples, query)
    query.check("counts")
    return _put_counts(
        context, study_id, {n: getattr(request, n) for n in NO_COHORT}, query.dry_run
    )


def _put_counts(
    context: Context, study_id: str, cohort: dict[str, Any], dry_run: bool
) -> CohortReceipt:
    with context.database.write() as tx:
        study = load_open(tx, study_id)
        study.spec.require_no_roster_needed()
        spec = study.spec.changed(**cohort).suited_to(None)
        if study.row.has_roster or spec.stored() != study.spec.stored():
            _require_untested(tx, study)
            if not dry_run:
                storing.remove_roster(tx, study.row.key)
                studies.change(tx, study.row.key, spec=spec.stored(), has_roster=False, roster=None)
                audit.record(tx, context.caller.name, "put_cohort", study_id)
    design = spec.design()
    return CohortReceipt(
        counts=None if design.cohort.unlimited else Counts.of(design.cohort.sizes.sum(axis=0)),
        strata=spec.strata and list(spec.strata),
        labels=spec.labels,
        dry_run=dry_run,
        warnings=warnings_of(list(empty_arm_notices(design))),
    )


def put_roster(
    context: Context, study_id: str, given: Upload | list[RosterSample], query: CohortQuery
) -> CohortReceipt:
    """All that can be is worked out before the write, which holds up other writers."""
    with context.database.read() as tx:
        study = load_open(tx, study_id, lock=False)
        if not (reason := query.amendment if study.row.has_roster else None):
            _require_untested(tx, study)
        withdrawn, is_file = withdrawals.people(tx, study.row), isinstance(given, Upload)
    parsed = reading.parse(study.spec, given, query, withdrawn)
    if reason:
        with context.database.read() as tx:
            index = people.Index.read(tx, study.row.key)
        parsed = identity.as_the_study_writes(parsed, index, study.row.seed)
        del index
    intake = take_in(parsed, query.horizon)
    del parsed  # with the censored, it may be a second copy
    spec = _respecified(study, intake, is_file)
    undrawn = "designed" if query.design else query.undrawn
    known = known_results.read(study, intake.parsed, undrawn)
    new = (
        NewRoster.of(context, study, intake, bool(reason)) if reason or not query.dry_run else None
    )
    first = FirstWave.none(len(intake.parsed.ids))
    if new and reason:
        with context.database.read() as tx:
            first = FirstWave.stored(tx, study, new.rows)
    first = first.stated(query.design, intake)
    if first.design:
        engine.require_within_limits(spec, intake.outcome, intake.roster)
    new = new and new.after(first)
    amendment = (
        Amendment.of(context, study, spec, intake, new, first, reason) if new and reason else None
    )
    receipt = reading.receipt(
        spec,
        intake,
        spec.labels,
        is_file,
        planned.contradictions(study, intake),
        [
            *known_results.notices(
                study, intake.parsed, known, first.sample.drawn | first.drawn_here
            ),
            *first.notices(intake),
            *(amendment.notices if amendment else ()),
        ],
        dry_run=query.dry_run,
        unavailable=int(intake.parsed.unavailable.sum()),
        known_results=len(known),
        drawn_elsewhere=first.design,
        changes=amendment and amendment.changes,
    )
    if new is None or query.dry_run:
        return receipt

    def change(tx: Connection) -> CohortReceipt:
        latest, actor = load_open(tx, study_id), context.caller.name
        withdrawals.require_none_since(tx, latest.row.key, len(withdrawn))
        if latest.spec.measure != study.spec.measure:  # `log` may have been turned on meanwhile
            known_results.read(latest, intake.parsed, undrawn)
        spec = _respecified(latest, intake, is_file)
        if amendment:
            latest = amendment.store(tx, latest, spec, actor)
        else:
            _require_untested(tx, latest)
            latest = new.store_first(tx, latest, spec, np.flatnonzero(intake.parsed.unavailable))
            audit.record(tx, actor, "put_cohort", study_id, f"{latest.roster.size} samples")
        known_results.store(tx, latest, context.caller, known)
        return receipt.model_copy(update={"labels": spec.labels})

    return reading.with_shape(context, study_id, context.store(study_id, CohortReceipt, change))


def _respecified(study: Study, intake: Intake, is_file: bool) -> StudySpec:
    """A label that an earlier file gave follows this file; one in the user's words stays."""
    labels, in_file, parsed = study.spec.labels, reading.labels_of(intake), intake.parsed
    for name in ("treated", "outcome") if is_file else ():
        old = getattr(labels, name)
        if re.fullmatch(".+ = .+", old) or (study.outcome and old == study.outcome.column):
            labels = labels.model_copy(update={name: getattr(in_file, name)})
    cohort = cohort_fields(tabulate(parsed.cells, len(parsed.strata)), parsed.strata)
    spec = study.spec.changed(**cohort, labels=labels).suited_to(intake.outcome)
    if engine.is_asked_for(spec, intake.roster):
        engine.require_within_limits(spec, intake.outcome, intake.roster)
    return spec


def testing_has_begun(tx: Connection, study: Study) -> bool:
    return bool(waves.last_number(tx, study.row.key) or ledger.last(tx, study.row.key)[1])


def _require_untested(tx: Connection, study: Study) -> None:
    if testing_has_begun(tx, study):
        if study.row.has_roster:
            raise Conflict(
                Sentence(
                    "Testing has begun, so only a roster can replace this one, and it needs a "
                    "reason: give {@amendment}."
                )
            )
        raise Conflict(
            "A cohort of counts is fixed from the first wave or result on. Start a new study."
        )
