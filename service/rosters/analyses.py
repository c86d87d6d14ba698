"""Adding, listing and removing a study's further analyses: other rosters for its people."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from core.notices import Listing
from core.tables import Bools, Ints, gather, inverse
from service import limits
from service.context import Context
from service.errors import Conflict, InvalidInput, NotFound
from service.fields import Labels, Request, example
from service.readers.rosters.roster import ParsedRoster
from service.readers.rosters.rows import LEAVE_OUT
from service.readers.source import Upload
from service.rosters import identity, reading, storing
from service.rosters.intake import Intake, take_in
from service.rosters.schemas import CohortReceipt, RosterQuery, RosterSample
from service.storage import analyses, audit, blocks, people, versions, withdrawals
from service.storage.analyses import AnalysisRow
from service.storage.tables import now
from service.studies import engine, roster_versions
from service.studies.analysts import questions
from service.studies.outcome import Outcome, selection_doubts
from service.studies.roster import RosterInfo, StoredRoster
from service.studies.schemas import Column
from service.studies.study import Study, load, load_open
from service.wording.voices import Sentence


class AnalysisRequest(Request):
    model_config = example(
        {"samples": [{"sample_id": "S17", "y": 1, "t": 0}, {"sample_id": "S18", "y": 0, "t": 1}]}
    )

    samples: list[RosterSample] = Field(min_length=1)
    labels: Labels = Field(Labels(), description="The confounder's is always the study's.")


class FurtherAnalysis(BaseModel):
    name: str
    at: datetime
    actor: str
    samples: int = Field(
        description="Its people, any whom an amendment has since removed included."
    )
    labels: Labels
    outcome: Outcome | None
    columns: list[Column]


class FurtherAnalyses(BaseModel):
    items: list[FurtherAnalysis]


def listed(context: Context, study_id: str) -> FurtherAnalyses:
    with context.database.read() as tx:
        study = load(tx, study_id)
        rows = analyses.listed(tx, study.row.key).values()
    items = [
        {**vars(each), **each.roster, "samples": each.roster["size"]}
        | {"labels": questions.labels_of(study, each)}
        for each in rows
    ]
    return FurtherAnalyses.model_validate({"items": items})


def remove(context: Context, study_id: str, name: str) -> None:
    def change(tx: Connection) -> FurtherAnalyses:
        if not analyses.remove(tx, load_open(tx, study_id).row.key, name):
            raise NotFound(questions.NOT_FOUND)
        audit.record(tx, context.caller.name, "delete_analysis", study_id)
        return FurtherAnalyses(items=[])

    context.store(study_id, FurtherAnalyses, change)


def put(
    context: Context, study_id: str, name: str, given: Upload | AnalysisRequest, query: RosterQuery
) -> CohortReceipt:
    with context.database.read() as tx:
        study = load_open(tx, study_id, lock=False)
        questions.require_roster(study)
        _require_room(tx, study, name)
        index, withdrawn = people.Index.read(tx, study.row.key), withdrawals.people(tx, study.row)
        cell = blocks.array(tx, study.row.key, blocks.ROSTER, "cell", len(index))
    cohort = _Cohort(study, index, cell >= 0)
    source = given if isinstance(given, Upload) else _without_results(given.samples)
    parsed = reading.parse(study.spec, source, query, withdrawn)
    intake = cohort.take_in(identity.as_the_study_writes(parsed, index, study.row.seed), query)
    rows = inverse(cohort.find(intake.parsed), len(index))
    stored = intake.stored(rows)
    if identity.is_unnamed(parsed):
        with context.database.read() as tx:
            own = StoredRoster.read(tx, study.row.key, study.roster).unpacked(len(index))
        identity.require_same_people(own, stored.unpacked(len(index)), intake.parsed, rows)
    labels = reading.labels_of(intake) if isinstance(given, Upload) else given.labels
    labels = labels.model_copy(update={"confounder": study.spec.labels.confounder})
    study.spec.kind.require_suited("regression", intake.outcome)
    engine.require_within_limits(study.spec, intake.outcome, intake.roster)
    doubts, is_file = selection_doubts(study.outcome, intake.outcome), isinstance(given, Upload)
    receipt = reading.receipt(
        study.spec, intake, labels, is_file, after=doubts, dry_run=query.dry_run
    )
    if query.dry_run:
        return receipt
    about = labels.model_dump(exclude={"confounder"}), stored.info.stored()
    row = AnalysisRow(name, now(), context.caller.name, *about)

    def change(tx: Connection) -> CohortReceipt:
        latest, key = load_open(tx, study_id), study.row.key
        if latest.roster != study.roster:
            raise Conflict(storing.CHANGED)
        _require_room(tx, latest, name)
        old = analyses.listed(tx, key).get(name)
        same = old and (old.labels, RosterInfo(**old.roster)) == (row.labels, stored.info)
        # Sending it again says that it is meant as it is, whatever was amended since.
        same = (
            same and old and not roster_versions.corrected_since(versions.listed(tx, key), old.at)
        )
        if not (same and blocks.read(tx, key, row.owner, *stored.arrays) == stored.arrays):
            analyses.put(tx, key, row, stored.arrays)
            detail = audit.counted(stored.info.size, "sample")
            audit.record(tx, context.caller.name, "put_analysis", study_id, detail)
        return receipt

    return reading.with_shape(
        context, study_id, context.store(study_id, CohortReceipt, change), name
    )


def _require_room(tx: Connection, study: Study, name: str) -> None:
    if len({name, *analyses.listed(tx, study.row.key)}) > limits.ANALYSES:
        raise Conflict(f"A study takes at most {limits.ANALYSES} further analyses. Remove one.")


def _without_results(given: list[RosterSample]) -> list[RosterSample]:
    for index, each in enumerate(given):
        if each.z is not None or each.unavailable:
            raise InvalidInput.at(
                f"samples[{index}].{'unavailable' if each.z is None else 'z'}",
                "Results and availability are the study's own. Leave this out of an analysis.",
            )
    return given


@dataclass(frozen=True)
class _Cohort:
    """The study's people, of whom an analysis must be."""

    study: Study
    index: people.Index
    listed: Bools

    def find(self, roster: ParsedRoster) -> Ints:
        """Each one's index, or −1."""
        found = self.index.find(roster.ids, people.ranks(self.study.row.seed, roster.ids))
        return np.where(gather(self.listed, found, False), found, -1)

    def take_in(self, roster: ParsedRoster, query: RosterQuery) -> Intake:
        """Those whom the study left out as censored may still tell this one of its censoring."""
        if not self.study.roster.censored:
            return take_in(self._members(roster, query.skip_bad_rows)[0], query.horizon)
        whole = take_in(roster, query.horizon)
        roster, kept = self._members(whole.parsed, query.skip_bad_rows)
        return Intake(roster, whole.outcome, {n: each[kept] for n, each in whole.extras.items()})

    def _members(self, roster: ParsedRoster, skip: bool) -> tuple[ParsedRoster, Bools]:
        places = self.find(roster)
        kept = places >= 0
        if strangers := roster.ids[~kept].tolist():
            if not (skip and kept.any()):
                message = Sentence(
                    "{count:#id is|ids are} not in the study's cohort: {ids}. An analysis is of "
                    "its people only{why}. Correct the ids, or amend the roster first. {cure}",
                    count=len(strangers),
                    ids=Listing([repr(each) for each in strangers[:100]], 5),
                    why=", and those censored before its horizon are not among them"
                    * bool(self.study.roster.censored),
                    cure=LEAVE_OUT if kept.any() else "",
                )
                raise InvalidInput.at("body", message)
            roster.account.passed["not in the study"] += len(strangers)
        twice = np.flatnonzero(kept & (np.bincount(places + 1)[places + 1] > 1))
        if len(twice):
            first, second = roster.ids[places == places[twice[0]]].tolist()[:2]
            raise InvalidInput.at("body", f"{first!r} and {second!r} are one person in the study.")
        return replace(roster.only(kept), left_out=roster.left_out + len(strangers)), kept
