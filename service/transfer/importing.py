"""A study, read back from its export."""

from typing import Any

from sqlalchemy import Connection

from core.notices import Notice
from core.tables import Ints
from migrations import file_marks
from service.context import Context
from service.fields import warnings_of
from service.storage import (
    analyses,
    audit,
    blocks,
    file_rows,
    ledger,
    studies,
    waves,
    withdrawals,
)
from service.storage.studies import StudyRow
from service.studies import engine, lifecycle
from service.studies.schemas import NewStudy
from service.studies.spec import StudySpec
from service.studies.study import Study
from service.transfer import analyses as exported_analyses
from service.transfer import history, record
from service.transfer.contents import unpack
from service.transfer.document import StudyExport
from service.transfer.people import ImportedPeople
from service.transfer.values import require


def restore(context: Context, document: StudyExport) -> NewStudy:
    if document.format_version == 1:
        later = document.versions or document.analyses or document.withdrawals or document.scores
        require(
            not (later or document.drawn_elsewhere),
            "format_version",
            "it has parts that need format 2",
        )
    spec = document.study.checked().stored()
    if (
        document.default_epsilon
        and spec.get("epsilon") == StudySpec.model_fields["epsilon"].default
    ):
        del spec["epsilon"]
    columns: dict[str, Any] = {
        "created_at": document.created_at,
        "seed": document.seed,
        "archived": document.archived,
        "has_roster": document.roster is not None,
        "spec": spec,
    }
    if document.study.has_cohort:
        document.study.suited_to(document.outcome)
    study = Study(StudyRow(0, document.id, **columns))
    contents = unpack(document, study)
    everyone = ImportedPeople(document, contents)
    roster, past = everyone.roster(study), history.read(document, contents, everyone)
    sample_record = record.read(document, study, contents, everyone, past)
    further = list(exported_analyses.read(document, everyone))
    columns |= {"roster": roster and roster.info.stored(), "people_in_order": len(everyone.ids)}
    with context.database.single_query() as tx:
        taken = studies.find(tx, document.id) is not None
    study_id = lifecycle.new_id() if taken else document.id

    def change(tx: Connection) -> NewStudy:
        row = studies.add(tx, id=study_id, **columns)
        touched = {i for event in sample_record.events for i in event.sample_ids}
        everyone.store(tx, row.key, touched | {str(each.sample_id) for each in contents.entries})
        past.store(tx, row.key)
        sample_record.store(tx, row.key)
        for analysis in further:
            analyses.put(tx, row.key, *analysis)
        for withdrawal in document.withdrawals:
            withdrawals.add(tx, row.key, withdrawals.Withdrawal(**dict(withdrawal)))
        for wave in contents.waves:
            waves.add(tx, row.key, *wave, sample_record.by_cell.get(wave[0].number))
        ledger.append(tx, row, contents.entries)
        file_rows.add(tx, row.key, file_marks.attributed(document.file_rows, contents.entries))
        if roster:
            blocks.replace(tx, row.key, blocks.ROSTER, roster.arrays)
            row = _with_engine(tx, row, roster.cell(), document.by_person)
        for event in document.audit:
            detail = event.detail.removesuffix("(imported)").rstrip()[:900]
            audit.record(
                tx, event.actor, event.action, study_id, f"{detail} (imported)".lstrip(), event.at
            )
        audit.record(tx, context.caller.name, "import_study", study_id)
        notice = Notice("new_id")
        return NewStudy(
            **lifecycle.details(tx, Study(row)), plan=None, warnings=warnings_of([notice] * taken)
        )

    return context.store(study_id, NewStudy, change)


def _with_engine(tx: Connection, row: StudyRow, cell: Ints, by_person: bool) -> StudyRow:
    """A study that only its history had analysed by person stays so, by a setting."""
    row = studies.change(tx, row.key, drawn_by_groups=engine.drawn_by_groups(tx, row.key, cell))
    if by_person and not Study(row).by_person:
        return studies.change(tx, row.key, spec={**row.spec, "engine": "by_person"})
    return row
