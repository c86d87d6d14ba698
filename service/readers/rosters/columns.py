"""The columns that a roster's options name, found in its header."""

from typing import Literal

from core.cohort.columns import Kind, Role
from service.errors import InvalidInput
from service.readers.rosters.covariates import CovariateColumn
from service.readers.rosters.labels import LabelColumn
from service.readers.rosters.options import (
    COLUMN_OPTIONS,
    OUTCOME_COLUMNS,
    TREATMENT_COLUMNS,
    VALUE_OPTIONS,
    RosterOptions,
)
from service.readers.tables.header import ID_COLUMNS, ROW_NUMBERS, Header, column_key
from service.readers.values import UNKNOWN, plain
from service.wording.voices import Sentence

Quantity = Literal["outcome", "time", "weight", "cluster", "probability", "drawn_within"]

_NO_ROLE = Sentence(
    ("must also be named as an adjust_column or a proxy_column", "must be a covariate or a proxy")
)
_TAKEN = "is the id, outcome, time, treatment or result"
_CURES: dict[Quantity, str] = {
    "outcome": "A continuous outcome is a plain number",
    "time": "Give how long each person was followed, not a date",
    "weight": "A weight is a plain number",
    "probability": "A probability is a plain number from 0 to 1",
}


def wants_row_numbers(options: RosterOptions) -> bool:
    return column_key(options.id_column or "") == column_key(ROW_NUMBERS)


def coded_missing(options: RosterOptions, header: Header, at: int) -> frozenset[str]:
    """The codes for one column. `age=99` is for that column alone, if there is one so named."""
    codes = set()
    for given in options.missing_value:
        name, _, code = given.rpartition("=")
        places = header.matches(name.strip()) if name.strip() else []
        if not places or at in places:
            codes.add(plain(code if places else given))
    return frozenset(codes)


def lacking(options: RosterOptions, header: Header) -> list[str]:
    """The options whose columns a possible header lacks."""
    found = {
        "id_column": wants_row_numbers(options) or header.has(options.id_column, ID_COLUMNS),
        "outcome_column": header.has(options.outcome_column, OUTCOME_COLUMNS),
        "treatment_column": not options.has_treatment
        or header.has(options.treatment_column, TREATMENT_COLUMNS),
    }
    for option in ("covariate_column", *COLUMN_OPTIONS, "result_column", "drawn_within_column"):
        found[option] = all(map(header.has, getattr(options, option)))
    for option in (*VALUE_OPTIONS, "unavailable_column"):
        found[option] = not getattr(options, option) or header.has(getattr(options, option))
    return [option for option, there in found.items() if not there]


def quantities(
    options: RosterOptions, header: Header
) -> dict[Quantity, tuple[int, CovariateColumn | LabelColumn]]:
    """The columns that must hold a value for everyone, with their places in a row."""
    places: dict[Quantity, int | None] = {
        "outcome": None,
        "time": header.find(options.time_column),
        "weight": header.find(options.weight_column),
        "probability": header.find(options.probability_column),
    }
    if options.outcome_type == "continuous":
        places["outcome"] = header.index(options.outcome_column, OUTCOME_COLUMNS)
    found: dict[Quantity, tuple[int, CovariateColumn | LabelColumn]] = {
        name: (at, _column(options, header, at, "adjust", "number", _CURES[name]))
        for name, at in places.items()
        if at is not None
    }
    if (at := header.find(options.cluster_column)) is not None:
        found["cluster"] = at, _labels(options, header, at)
    return found


def drawn_within(options: RosterOptions, header: Header) -> list[tuple[int, LabelColumn]]:
    places = [header.index(name) for name in options.drawn_within_column]
    for at in {*places} & {*map(header.index, options.result_column)}:
        message = f"Column {header.names[at]!r} is a result, which was not known at the draw."
        raise InvalidInput.at("drawn_within_column", message)
    return [(at, _labels(options, header, at)) for at in places]


def _labels(options: RosterOptions, header: Header, at: int) -> LabelColumn:
    return LabelColumn(header.names[at], UNKNOWN | coded_missing(options, header, at))


def covariates(
    options: RosterOptions, header: Header, reserved: set[int]
) -> list[tuple[int, CovariateColumn]]:
    """With their places in a row. A column that is named twice counts once."""
    adjusted, proxies, categories, splines = (
        {header.index(name): None for name in getattr(options, option)} for option in COLUMN_OPTIONS
    )
    reserved = reserved | {header.index(name) for name in options.result_column}
    for option, wrong, cause in (
        ("adjust_column", adjusted.keys() & {*reserved, header.find(options.time_column)}, _TAKEN),
        ("proxy_column", proxies.keys() & reserved, _TAKEN),
        ("proxy_column", proxies.keys() & adjusted, "is adjusted for, and so predicts Z too"),
        (
            "spline_column",
            splines.keys() & categories,
            Sentence("is also a {@category_column}"),
        ),
        ("category_column", categories.keys() - adjusted - proxies.keys(), _NO_ROLE),
        ("spline_column", splines.keys() - adjusted - proxies.keys(), _NO_ROLE),
    ):
        for index in wrong:
            raise InvalidInput.at(
                option,
                Sentence("Column {name!r} {cause}.", name=header.names[index], cause=cause),
            )
    roles: dict[int, Role] = dict.fromkeys(adjusted, "adjust")
    roles.update(dict.fromkeys(proxies, "proxy"))
    kinds: dict[int, Kind] = dict.fromkeys(categories, "category")
    kinds.update(dict.fromkeys(splines, "spline"))
    return [(at, _column(options, header, at, role, kinds.get(at))) for at, role in roles.items()]


def _column(
    options: RosterOptions, header: Header, at: int, role: Role, kind: Kind | None, cure: str = ""
) -> CovariateColumn:
    missing = UNKNOWN | coded_missing(options, header, at)
    return CovariateColumn(header.names[at], role, kind, missing, cure)
