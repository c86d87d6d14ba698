"""Replacing a roster after testing has begun. Results, waves and pick lists stay."""

from dataclasses import dataclass
from typing import Self

from sqlalchemy import Connection

from core.notices import Listing, Notice
from core.sampling.record import Status
from service.context import Context
from service.rosters import changes, identity
from service.rosters.first_wave import FirstWave
from service.rosters.intake import Intake
from service.rosters.storing import NewRoster
from service.storage import analyses, audit, blocks, ledger, sample_events, samples, versions, waves
from service.storage.tables import now
from service.storage.versions import Version
from service.studies import engine, protocol, roster_versions
from service.studies.roster import StoredRoster
from service.studies.roster_versions import Changes
from service.studies.spec import StudySpec
from service.studies.study import Study, load


@dataclass(frozen=True)
class Amendment:
    intake: Intake
    new: NewRoster
    reason: str
    changes: Changes
    notices: list[Notice]

    @classmethod
    def of(
        cls,
        context: Context,
        study: Study,
        spec: StudySpec,
        intake: Intake,
        new: NewRoster,
        first: FirstWave,
        reason: str,
    ) -> Self:
        key, size = study.row.key, len(new.index)
        with context.database.read() as tx:
            new.require_current(tx, load(tx, study.row.id))
            old = StoredRoster.read(tx, key, study.roster)
            touched = samples.touched(tx, key)
            last_wave = waves.last_number(tx, key)
            drawn_from = last_wave > roster_versions.read(tx, study)[-1].after_wave
            replaced = [old.cell(size)] if drawn_from else []
            by_groups = engine.drawn_by_groups(tx, key, new.stored.cell(), replaced)
            further = list(analyses.listed(tx, key))
        before, after = old.unpacked(size), new.stored.unpacked(size)
        if touched:
            identity.require_same_people(before, after, intake.parsed, new.rows)
        found = changes.compare(
            before, after, [s.person for s in touched if s.state >= Status.REPORTED]
        )
        found.columns |= {"probability of a test": first.changed} if first.changed else {}
        notices = list(changes.removal_notices(found, study.roster.size))
        notices += changes.role_notices(study.roster, new.stored.info)
        if waiting := sum(s.state == Status.ORDERED and new.rows[s.person] < 0 for s in touched):
            notices.append(Notice("people_removed.at_lab", tests=waiting))
        if further and {"treatment", "outcome"} & found.columns.keys():
            notices.append(Notice("stale_analysis.amendment", names=Listing(further)))
        if not (by_groups or first.design or engine.is_asked_for(spec, intake.roster)):
            engine.require_within_limits(spec, intake.outcome, intake.roster, engine.REGROUPED)
            notices.append(Notice("now_by_person"))
        added = new.rows[after.listed & ~before.listed]
        if last_wave and (waiting := int((first.sample.probability[added] == 0).sum())):
            notices.append(Notice("not_yet_sampled", people=waiting))
        return cls(intake, new, reason, found, notices)

    def store(self, tx: Connection, study: Study, spec: StudySpec, actor: str) -> Study:
        """Waves and results may have come since the roster was read; another version may not."""
        self.new.require_current(tx, study)
        info = self.new.stored.info.model_copy(update={"revision": study.roster.revision})
        amended = study
        if self.changes != Changes() or info != study.roster or spec.stored() != study.row.spec:
            number = add_version(tx, study, actor, self.reason, self.changes)
            amended = self.new.store(tx, study, spec)
            if amended.by_person and not study.by_person:
                about = self.intake.outcome, self.intake.roster
                engine.require_within_limits(spec, *about, engine.REGROUPED)
            detail = f"version {number}, {audit.counted(info.size, 'sample')}"
            audit.record(tx, actor, "amend_cohort", study.row.id, detail)
            protocol.note_changes(tx, study, amended, actor, number)
        self._mark_unavailable(tx, amended, actor)
        return amended

    def _mark_unavailable(self, tx: Connection, study: Study, actor: str) -> None:
        """An amendment marks samples and frees none. A sample that was freed since stays free."""
        events, parsed = sample_events.every(tx, study.row.key), self.intake.parsed
        freed = {i for each in events if each.kind == "available" for i in each.sample_ids}
        found = samples.find(tx, study.row, parsed.ids[parsed.unavailable].tolist()).values()
        if chosen := [s for s in found if not s.unavailable and s.sample_id not in freed]:
            samples.apply(tx, study.row.key, chosen, "unavailable")
            detail = f"{audit.counted(len(chosen), 'sample')} unavailable"
            audit.record(tx, actor, "mark_unavailable", study.row.id, detail)


def add_version(tx: Connection, study: Study, actor: str, reason: str, changed: Changes) -> int:
    """Before the roster changes. It gives the new version's number."""
    key, last = study.row.key, roster_versions.read(tx, study)[-1]
    if last.number == 1:
        versions.add(tx, key, last)
    wave, batch = waves.last_number(tx, key), ledger.last(tx, key)[1]
    if wave > last.after_wave:
        blocks.copy(tx, key, blocks.ROSTER, "cell", blocks.of_version(last.number))
    version = Version(last.number + 1, now(), actor, reason, wave, batch, changed.model_dump())
    versions.add(tx, key, version)
    return version.number
