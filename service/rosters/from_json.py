"""A roster sent as JSON, read by the same rules as a file."""

from dataclasses import replace

from service.errors import Fault, InvalidInput
from service.readers import roster
from service.readers.table import Header, Table
from service.rosters.schemas import RosterSample


def read(
    samples: list[RosterSample],
    confounders: list[str],
    skip_bad_rows: bool,
    no_result: frozenset[str],
) -> roster.Roster:
    """Rows are numbered from 1, so row n is samples[n - 1]."""
    results = [f"z{place}" for place in range(max(len(confounders), 1))]
    options = roster.RosterOptions(
        covariate_column=["stratum"] if any(each.stratum for each in samples) else [],
        result_column=results,
        unavailable_column="unavailable",
        skip_bad_rows=skip_bad_rows,
        no_result=no_result,
    )
    header = Header(["sample_id", "y", "t", "stratum", "unavailable", *results])
    rows = ((index + 1, _row(index, each, confounders)) for index, each in enumerate(samples))
    try:
        found = roster.from_table(Table(header, rows), options)
    except InvalidInput as error:
        raise InvalidInput.listing([_at_field(f) for f in error.faults], error.total) from None
    known = {
        index: (_at_field(replace(place, column="z")), values)
        for index, (place, values) in found.known.items()
    }
    return replace(found, known=known)


def _row(index: int, sample: RosterSample, confounders: list[str]) -> list[str]:
    z = sample.z or {}
    if isinstance(z, str) and len(confounders) <= 1:
        results = [z]
    elif isinstance(z, dict) and z.keys() <= set(confounders):
        results = [z.get(name, "") for name in confounders or [""]]
    else:
        form = f"an object with the keys {confounders}" if confounders else "a level's name"
        raise InvalidInput.at(f"samples[{index}].z", f"Give {form}.")
    facts = sample.y, sample.t, sample.stratum or "", sample.unavailable
    return [sample.sample_id, *map(str, facts), *results]


def _at_field(fault: Fault) -> Fault:
    if fault.row is None:
        return fault
    return Fault(fault.message, f"samples[{fault.row - 1}].{fault.column}")
