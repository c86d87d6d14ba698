"""A roster sent as JSON, read by the same rules as a file."""

from dataclasses import replace

from service.errors import Fault, InvalidInput
from service.readers.account import Account
from service.readers.rosters import roster
from service.readers.rosters.options import COLUMN_OPTIONS, VALUE_OPTIONS, RosterOptions
from service.readers.tables.header import Header
from service.readers.tables.table import Table
from service.rosters.schemas import RosterSample


def read(
    samples: list[RosterSample], confounders: list[str], options: RosterOptions
) -> roster.ParsedRoster:
    """Rows are numbered from 1, so row n is samples[n - 1]."""
    # The fixed columns have names that no covariate can have.
    fixed = [f"\t{name}" for name in ("sample_id", "y", "t", "stratum", "unavailable")]
    results = [f"\tz{place}" for place in range(max(len(confounders), 1))]
    wanted = {option: getattr(options, option) for option in COLUMN_OPTIONS}
    wanted |= {option: [name] for option in VALUE_OPTIONS if (name := getattr(options, option))}
    present = {name for each in samples for name in each.covariates or ()}
    own = {name: f"\t{name}" for name in ("y", "t", "stratum") if name not in present}
    wanted["drawn_within_column"] = [n for n in options.drawn_within_column if n not in own]
    named = list(dict.fromkeys(name for names in wanted.values() for name in names))
    for option, names in wanted.items():
        for name in (name for name in names if name not in present):
            raise InvalidInput.at(option, f"No sample has {name!r} among its `covariates`.")
    if present and not named:
        raise InvalidInput.at(
            "adjust_column",
            "The samples have covariates. Name them in adjust_column or proxy_column.",
        )
    for index, each in enumerate(samples):
        if each.t is None if options.has_treatment else each.t:
            message = "Field required." if each.t is None else "A study of an exposure has none."
            raise InvalidInput.at(f"samples[{index}].t", message)
    options = replace(
        options,
        id_column=fixed[0],
        outcome_column=fixed[1],
        treatment_column=fixed[2],
        covariate_column=[fixed[3]] if any(each.stratum for each in samples) else [],
        unavailable_column=fixed[4],
        result_column=results,
        drawn_within_column=[own.get(name, name) for name in options.drawn_within_column],
    )
    header = Header([*fixed, *results, *named])
    rows = (
        (
            index + 1,
            _row(index, each, confounders) + [_cell((each.covariates or {}).get(n)) for n in named],
        )
        for index, each in enumerate(samples)
    )
    try:
        found = roster.from_table(Table(header, rows), options, Account())
    except InvalidInput as error:
        raise InvalidInput.listing([_at_field(f) for f in error.faults], error.total) from None
    known = {
        index: (_at_field(replace(place, column="\tz")), values)
        for index, (place, values) in found.known.items()
    }
    return replace(found, known=known)


def _row(index: int, sample: RosterSample, confounders: list[str]) -> list[str]:
    z = sample.z or {}
    if isinstance(z, str) and len(confounders) <= 1:
        results = [z]
    elif isinstance(z, dict) and z.keys() <= set(confounders):
        results = [z.get(name) or "" for name in confounders or [""]]
    else:
        form = f"an object with the keys {confounders}" if confounders else "a level's name"
        raise InvalidInput.at(f"samples[{index}].z", f"Give {form}.")
    facts = _cell(sample.y), sample.t or 0, sample.stratum or "", sample.unavailable
    return [sample.sample_id, *map(str, facts), *results]


def _cell(value: float | bool | str | None) -> str:
    return "" if value is None else str(value).removesuffix(".0" if type(value) is float else "")


def _at_field(fault: Fault) -> Fault:
    if fault.row is None:
        return fault
    column = str(fault.column)
    field = column[1:] if column.startswith("\t") else f"covariates.{column}"
    return Fault(fault.message, f"samples[{fault.row - 1}].{field}")
