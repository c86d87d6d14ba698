"""Marking samples that cannot be tested. They stay in the counts."""

from sqlalchemy import Connection

from core.sampling.record import Kind
from service.context import Context
from service.errors import Conflict, Fault, InvalidInput
from service.rosters.schemas import Availability, AvailabilityReceipt
from service.storage import audit, samples
from service.studies.study import load_open


def mark(context: Context, study_id: str, request: Availability) -> AvailabilityReceipt:
    def change(tx: Connection) -> AvailabilityReceipt:
        study = load_open(tx, study_id)
        if not study.row.has_roster:
            raise Conflict("The study has no roster, so it knows no samples.")
        found = samples.find(tx, study.row, request.sample_ids)
        faults = [
            Fault(f"{sample_id!r} is not in the roster.", f"sample_ids[{index}]")
            for index, sample_id in enumerate(request.sample_ids)
            if sample_id not in found
        ]
        if faults:
            raise InvalidInput.listing(faults)
        named = set(found.values())
        chosen = [sample for sample in named if sample.unavailable != request.unavailable]
        kind: Kind = "unavailable" if request.unavailable else "available"
        samples.apply(tx, study.row.key, chosen, kind)
        state = "unavailable" if request.unavailable else "free"
        detail = f"{audit.counted(len(chosen), 'sample')} {state}"
        audit.record(tx, context.caller.name, "mark_unavailable", study_id, detail)
        return AvailabilityReceipt(changed=len(chosen), unchanged=len(named) - len(chosen))

    return context.store(study_id, AvailabilityReceipt, change)
