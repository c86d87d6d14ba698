"""Reading the ledger."""

from functools import partial

from service.context import Context
from service.fields import Paging
from service.results.schemas import LedgerEntry, LedgerPage
from service.storage import ledger
from service.studies.study import Study, load


def listed(context: Context, study_id: str, paging: Paging) -> LedgerPage:
    with context.database.read() as tx:
        study = load(tx, study_id)
        found = {
            e.number: e for e in ledger.entries(tx, study.row.key, paging.after, paging.limit + 1)
        }
    return LedgerPage.of(paging, found, partial(present, study))


def place_of(study: Study, entry: ledger.Entry) -> tuple[str | None, int | None, int | None]:
    return (None, None, None) if entry.kind == "withdrawal" else study.place(entry.cell)


def present(study: Study, entry: ledger.Entry) -> LedgerEntry:
    stratum, y, t = place_of(study, entry)
    previous = None
    if entry.previous is not None:
        previous = study.assay.value(ledger.Reading(entry.previous, entry.previous_measure))
    named = {
        "stratum": stratum,
        "y": y,
        "t": t,
        "z": study.assay.value(entry.reading),
        "previous": previous,
    }
    return LedgerEntry(**(entry._asdict() | named), count=entry.tests)
