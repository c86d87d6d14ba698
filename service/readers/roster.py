"""A roster from a table with a row for each sample, held in arrays so that millions fit."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.people.columns import Covariate, Kind, Role
from service import limits
from service.errors import Fault, InvalidInput, TooLarge
from service.readers.covariates import CovariateColumn
from service.readers.roster_columns import Coding, Stratifier
from service.readers.source import Source
from service.readers.table import ID_COLUMNS, Header, Table, open_table
from service.readers.values import MISSING, UNKNOWN, binary, identifier, plain
from service.readers.workbook import TOO_MANY_ROWS

OUTCOME_COLUMNS = ("outcome", "y")
TREATMENT_COLUMNS = ("treatment", "t", "treated", "exposure")
COLUMN_OPTIONS = "adjust_column", "proxy_column", "category_column", "spline_column"
_PIECE = 50_000
_REMEMBERED = 100_000
_NO_IDS = MISSING | {"NA", "N/A", "#N/A", "NaN", "NULL"}
_NO_ROLE = "must also be named as an adjust_column or a proxy_column"
_LEAVE_OUT = "To leave such rows out, pass skip_bad_rows=true."


@dataclass(frozen=True)
class RosterOptions:
    id_column: str | None = None
    outcome_column: str | None = None
    treatment_column: str | None = None
    outcome_value: Sequence[str] = ()
    treatment_value: Sequence[str] = ()
    covariate_column: Sequence[str] = ()
    adjust_column: Sequence[str] = ()
    proxy_column: Sequence[str] = ()
    category_column: Sequence[str] = ()
    spline_column: Sequence[str] = ()
    missing_value: Sequence[str] = ()
    result_column: Sequence[str] = ()
    unavailable_column: str | None = None
    skip_bad_rows: bool = False
    sheet: str | None = None
    no_result: frozenset[str] = MISSING


@dataclass(frozen=True)
class Roster:
    """A cell is 4 × stratum + 2y + t. `known` holds results already known, by sample index.

    `repeated` of the rows `left_out` only repeat one that was kept.
    """

    ids: NDArray[Any]
    cells: NDArray[np.int64]
    unavailable: NDArray[np.bool_]
    strata: list[str]
    known: dict[int, tuple[Fault, list[str]]]
    left_out: int
    repeated: int
    outcome: Coding
    treatment: Coding
    covariates: list[Covariate]


def read(source: Source, options: RosterOptions) -> Roster:
    if source.start.startswith(("{", "[{")):
        raise InvalidInput.at("body", "To send JSON, add `Content-Type: application/json`.")
    with open_table(source, partial(_lacking, options), options.sheet) as table:
        return from_table(table, options)


def from_table(table: Table, options: RosterOptions) -> Roster:
    reading = _Reading(table.header, options)
    reading.take(table)
    return reading.finish()


def _lacking(options: RosterOptions, header: Header) -> list[str]:
    found = {
        "id_column": header.has(options.id_column, ID_COLUMNS),
        "outcome_column": header.has(options.outcome_column, OUTCOME_COLUMNS),
        "treatment_column": header.has(options.treatment_column, TREATMENT_COLUMNS),
        "covariate_column": all(map(header.has, options.covariate_column)),
        **{option: all(map(header.has, getattr(options, option))) for option in COLUMN_OPTIONS},
        "result_column": all(map(header.has, options.result_column)),
        "unavailable_column": not options.unavailable_column
        or header.has(options.unavailable_column),
    }
    return [option for option, there in found.items() if not there]


def covariate_columns(
    header: Header, options: RosterOptions, reserved: set[int]
) -> dict[int, CovariateColumn]:
    """By place in the row. A column that is named twice counts once."""
    adjusted, proxies, categories, splines = (
        {header.index(name): None for name in getattr(options, option)} for option in COLUMN_OPTIONS
    )
    reserved |= {header.index(name) for name in options.result_column}
    for option, wrong, cause in (
        ("adjust_column", adjusted.keys() & reserved, "is the id, outcome, treatment or result"),
        ("proxy_column", proxies.keys() & reserved, "is the id, outcome, treatment or result"),
        ("proxy_column", proxies.keys() & adjusted, "is adjusted for, and so predicts Z already"),
        ("spline_column", splines.keys() & categories, "is also a category_column"),
        ("category_column", categories.keys() - adjusted - proxies.keys(), _NO_ROLE),
        ("spline_column", splines.keys() - adjusted - proxies.keys(), _NO_ROLE),
    ):
        for index in wrong:
            raise InvalidInput.at(option, f"Column {header.names[index]!r} {cause}.")
    roles: dict[int, Role] = {
        **dict.fromkeys(adjusted, "adjust"),
        **dict.fromkeys(proxies, "proxy"),
    }
    kinds: dict[int, Kind] = {
        **dict.fromkeys(categories, "category"),
        **dict.fromkeys(splines, "spline"),
    }
    missing = UNKNOWN | set(map(plain, options.missing_value))
    return {
        index: CovariateColumn(header.names[index], role, kinds.get(index), missing)
        for index, role in roles.items()
    }


@dataclass
class _Faults:
    """The first few, and how many there are."""

    first: list[Fault] = field(default_factory=list)
    total: int = 0

    def add(self, message: str, row: int, column: str | None) -> None:
        self.total += 1
        if len(self.first) < limits.ERRORS_LISTED:
            self.first.append(Fault(message, row=row, column=column))


class _Reading:
    def __init__(self, header: Header, options: RosterOptions) -> None:
        self.header, self.names, self.options = header, header.names, options
        self.sample = header.index(options.id_column, ID_COLUMNS)
        self.columns = [
            header.index(options.outcome_column, OUTCOME_COLUMNS),
            header.index(options.treatment_column, TREATMENT_COLUMNS),
            *map(header.index, options.covariate_column),
        ]
        if len({self.sample, *self.columns}) <= len(self.columns):
            raise InvalidInput.at(
                "body", "Id, outcome, treatment and covariates each need their own column."
            )
        self.outcome = Coding("outcome", self.names[self.columns[0]], options.outcome_value)
        self.treatment = Coding("treatment", self.names[self.columns[1]], options.treatment_value)
        coded = frozenset(map(plain, options.missing_value))
        self.covariates = covariate_columns(header, options, {self.sample, *self.columns[:2]})
        self.missing = [
            *(
                (UNKNOWN - set(map(plain, wanted))) | coded
                for wanted in (options.outcome_value, options.treatment_value)
            ),
            *[MISSING | coded] * len(options.covariate_column),
        ]
        self.stratifier = Stratifier(options.covariate_column)
        self.results = [header.index(name) for name in options.result_column]
        self.unavailable_column = header.find(options.unavailable_column)
        self.no_result = options.no_result | coded
        self.cut: list[tuple[str, ...]] = []  # the covariates of the rows not yet packed
        self.pieces: list[NDArray[Any]] = []
        self.hashes, self.rows, self.cells = array("q"), array("i"), array("i")
        self.unavailable = array("i")
        self.known: dict[int, tuple[Fault, list[str]]] = {}
        self.originals: list[int] = []  # for each row that repeats an id, the first with it
        self.fatal, self.incomplete, self.repeated = _Faults(), _Faults(), _Faults()

    def take(self, table: Table) -> None:
        """The loop that runs millions of times: an ordinary row calls no method."""
        width, sample, describing = len(self.names), self.sample, itemgetter(*self.columns)
        has_extras = bool(self.results) or self.unavailable_column is not None
        # Two indexes at least, so that it always gives a tuple.
        cut = itemgetter(*self.covariates, sample, sample) if self.covariates else None
        piece = 5 * _PIECE // max(len(self.covariates), 5)
        remembered: dict[tuple[str, ...], int] = {}
        ids: list[str] = []
        for number, row in table.rows:
            if len(row) != width and not self._fit(number, row):
                continue
            sample_id, values = identifier(row[sample]), describing(row)
            too_long = len(sample_id) > limits.NAME_LENGTH
            if too_long or sample_id in _NO_IDS or not sample_id.isprintable():
                self._refuse_id(number, row, sample_id)
                continue
            cell = remembered.get(values)
            if cell is None:
                if self.header.repeated_by(number, row, sample):
                    continue
                if (cell := self._cell(number, values)) is None:
                    continue
                if len(remembered) < _REMEMBERED:
                    remembered[values] = cell
            if has_extras:
                self._extras(number, row)
            if cut:
                self.cut.append(cut(row))
            ids.append(sample_id)
            self.rows.append(number)
            self.cells.append(cell)
            if len(ids) == piece:
                self._pack(ids)
        self._pack(ids)

    def finish(self) -> Roster:
        self.outcome.require_understood()
        self.treatment.require_understood()
        ids, cells = np.concatenate(self.pieces), np.array(self.cells, dtype=np.int64)
        self.pieces.clear()
        unavailable = np.zeros(len(ids), dtype=np.bool_)
        unavailable[np.array(self.unavailable)] = True
        covariates = [each.finish(self.rows) for each in self.covariates.values() if len(ids)]
        facts = [cells * 2 + unavailable, *(each.values for each in covariates)]
        kept = self._unrepeated(ids, facts)
        skippable = [] if self.options.skip_bad_rows else [self.incomplete, self.repeated]
        faults = [self.fatal, *skippable]
        if total := sum(each.total for each in faults):
            listed = sorted((f for each in faults for f in each.first), key=lambda f: f.row or 0)
            raise InvalidInput.listing(listed, total)
        if not kept.any():
            raise InvalidInput.at("body", "The roster has a header and no usable rows.")
        places = np.cumsum(kept) - 1
        known = {int(places[index]): each for index, each in self.known.items() if kept[index]}
        strata, cells = self.stratifier.in_order(cells[kept])
        left_out = self.incomplete.total + int((~kept).sum())
        repeated = sum(bool(kept[first]) for first in self.originals)
        if not kept.all():
            ids, covariates = ids[kept], [replace(c, values=c.values[kept]) for c in covariates]
        return Roster(
            ids,
            cells,
            unavailable[kept],
            strata,
            known,
            left_out,
            repeated,
            self.outcome,
            self.treatment,
            covariates,
        )

    def _pack(self, ids: list[str]) -> None:
        if len(self.rows) > limits.ROWS:
            raise TooLarge(TOO_MANY_ROWS)
        self.hashes.extend(map(hash, ids))
        self.pieces.append(np.array(ids, dtype=np.dtypes.StringDType()))
        ids.clear()
        for column, cells in zip(
            self.covariates.values(), zip(*self.cut, strict=True), strict=False
        ):
            column.take(cells)
        self.cut.clear()

    def _fit(self, number: int, row: list[str]) -> bool:
        if any(cell.strip() for cell in row[len(self.names) :]):
            message = "More cells than the header has. Quote any value that holds the separator."
            self.fatal.add(message, number, None)
            return False
        row += [""] * (len(self.names) - len(row))
        return True

    def _refuse_id(self, number: int, row: list[str], sample_id: str) -> None:
        if self.header.repeated_by(number, row, self.sample):
            return
        if sample_id not in _NO_IDS:
            message = f"An id is up to {limits.NAME_LENGTH} printable characters."
            self.fatal.add(message, number, self.names[self.sample])
        elif any(cell.strip() for cell in row):
            self.incomplete.add(f"The id is missing. {_LEAVE_OUT}", number, self.names[self.sample])

    def _cell(self, number: int, values: tuple[str, ...]) -> int | None:
        for column, value, missing in zip(self.columns, values, self.missing, strict=True):
            if plain(value) in missing:
                self.incomplete.add(
                    f"The value is missing. {_LEAVE_OUT}", number, self.names[column]
                )
                return None
        y, t = self.outcome.read(number, values[0]), self.treatment.read(number, values[1])
        if y is None or t is None:
            return None
        return 4 * self.stratifier.read(values[2:]) + 2 * y + t

    def _extras(self, number: int, row: list[str]) -> None:
        index, results = len(self.rows), [row[column].strip() for column in self.results]
        if any(plain(result) not in self.no_result for result in results):
            if len(self.known) == limits.RESULTS_IN_BATCH:
                raise TooLarge(f"A roster may hold {limits.RESULTS_IN_BATCH:,} known results.")
            self.known[index] = Fault("", row=number, column=self.names[self.results[0]]), results
        if self.unavailable_column is not None and (mark := row[self.unavailable_column].strip()):
            if binary(mark):
                self.unavailable.append(index)
            elif binary(mark) is None:
                self.fatal.add(
                    "Write yes, no or nothing.", number, self.names[self.unavailable_column]
                )

    def _unrepeated(self, ids: NDArray[Any], facts: list[NDArray[Any]]) -> NDArray[np.bool_]:
        """Of rows that share an id, one is kept if they agree and none if they do not."""
        hashes = np.array(self.hashes)
        ordered = np.sort(hashes)
        suspects = np.flatnonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]]))
        kept = np.ones(len(ids), dtype=np.bool_)
        firsts: dict[str, int] = {}
        for index, sample_id in zip(suspects.tolist(), ids[suspects].tolist(), strict=True):
            first = firsts.setdefault(sample_id, index)
            if first != index:
                message = (
                    f"The id {sample_id!r} is repeated from row {self.rows[first]}. {_LEAVE_OUT}"
                )
                self.repeated.add(message, self.rows[index], self.names[self.sample])
                self.originals.append(first)
                kept[index] = False
                kept[first] &= self._facts(first, facts) == self._facts(index, facts)
        return kept

    def _facts(self, index: int, facts: list[NDArray[Any]]) -> tuple[list[str], list[str]]:
        # As text, so that a missing value equals another.
        return [str(each[index]) for each in facts], self.known[index][
            1
        ] if index in self.known else []
