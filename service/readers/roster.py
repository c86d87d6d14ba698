"""A roster from a table with a row for each sample, held in arrays so that millions fit."""

from array import array
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.people.columns import Covariate
from service import limits
from service.errors import Fault, InvalidInput, TooLarge
from service.readers.roster_columns import Coding, Stratifier
from service.readers.roster_options import (
    OUTCOME_COLUMNS,
    TREATMENT_COLUMNS,
    Quantity,
    RosterOptions,
)
from service.readers.source import Source
from service.readers.table import ID_COLUMNS, Header, Table, open_table
from service.readers.values import MISSING, UNKNOWN, binary, identifier, plain
from service.readers.workbook import TOO_MANY_ROWS

_PIECE = 50_000
_REMEMBERED = 100_000
_NO_IDS = MISSING | {"NA", "N/A", "#N/A", "NaN", "NULL"}
_LEAVE_OUT = "To leave such rows out, pass skip_bad_rows=true."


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
    quantities: dict[Quantity, Covariate]

    def only(self, kept: NDArray[np.bool_]) -> "Roster":
        """These people, and the strata that they are in."""
        if kept.all():
            return self
        places, cells = np.cumsum(kept) - 1, self.cells[kept]
        present, stratum = np.unique(cells // 4, return_inverse=True)
        return replace(
            self,
            ids=self.ids[kept],
            cells=4 * stratum + cells % 4,
            unavailable=self.unavailable[kept],
            strata=[self.strata[x] for x in present] if self.strata else [],
            known={int(places[index]): each for index, each in self.known.items() if kept[index]},
            covariates=[replace(each, values=each.values[kept]) for each in self.covariates],
            quantities={n: replace(c, values=c.values[kept]) for n, c in self.quantities.items()},
        )


def read(source: Source, options: RosterOptions) -> Roster:
    if source.start.startswith(("{", "[{")):
        raise InvalidInput.at("body", "To send JSON, add `Content-Type: application/json`.")
    with open_table(source, options.lacking, options.sheet) as table:
        return from_table(table, options)


def from_table(table: Table, options: RosterOptions) -> Roster:
    reading = _Reading(table.header, options)
    reading.take(table)
    return reading.finish()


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
        self.quantities = options.quantities(header)
        own = [
            self.sample,
            *self.columns,
            *(at for n, (at, _) in self.quantities.items() if n != "outcome"),
        ]
        if len(set(own)) < len(own):
            raise InvalidInput.at(
                "body",
                "Id, outcome, treatment, time, weight and strata each need their own column.",
            )
        self.outcome = Coding("outcome", self.names[self.columns[0]], options.outcome_value)
        self.treatment = Coding("treatment", self.names[self.columns[1]], options.treatment_value)
        coded = options.coded_missing
        self.covariates = options.covariates(header, {self.sample, *self.columns[:2]})
        self.whole = [*self.covariates, *self.quantities.values()]  # read a column at a time
        if "outcome" in self.quantities:
            self.columns[0] = self.columns[1]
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
        cut = itemgetter(*(at for at, _ in self.whole), sample, sample) if self.whole else None
        piece = 5 * _PIECE // max(len(self.whole), 5)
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
        if not len(ids):
            self.covariates, self.quantities = [], {}
        covariates = [each.finish(self.rows) for _, each in self.covariates]
        quantities = {name: each.finish(self.rows) for name, (_, each) in self.quantities.items()}
        facts = [cells * 2 + unavailable, *(c.values for c in (*covariates, *quantities.values()))]
        kept, left_out = self._unrepeated(ids, facts), self.incomplete.total
        for name, column in quantities.items():
            kept &= self._usable(name, column)
        skippable = [] if self.options.skip_bad_rows else [self.incomplete, self.repeated]
        faults = [self.fatal, *skippable]
        if total := sum(each.total for each in faults):
            listed = sorted((f for each in faults for f in each.first), key=lambda f: f.row or 0)
            raise InvalidInput.listing(listed, total)
        if not kept.any():
            raise InvalidInput.at("body", "The roster has a header and no usable rows.")
        strata, cells = self.stratifier.in_order(cells)
        lost = left_out + int((~kept).sum()), sum(bool(kept[first]) for first in self.originals)
        columns = self.outcome, self.treatment
        everyone = Roster(
            ids, cells, unavailable, strata, self.known, *lost, *columns, covariates, quantities
        )
        return everyone.only(kept)

    def _usable(self, name: Quantity, column: Covariate) -> NDArray[np.bool_]:
        values, missing = column.values, np.isnan(column.values)
        for index in np.flatnonzero(missing).tolist():
            self.incomplete.add(
                f"The value is missing. {_LEAVE_OUT}", self.rows[index], column.name
            )
        wrong = {"outcome": missing & False, "time": values < 0, "weight": values <= 0}[name]
        cause = "A time cannot be negative." if name == "time" else "A weight must be above 0."
        for index in np.flatnonzero(wrong).tolist():
            self.fatal.add(cause, self.rows[index], column.name)
        return ~missing

    def _pack(self, ids: list[str]) -> None:
        if len(self.rows) > limits.ROWS:
            raise TooLarge(TOO_MANY_ROWS)
        self.hashes.extend(map(hash, ids))
        self.pieces.append(np.array(ids, dtype=np.dtypes.StringDType()))
        ids.clear()
        for (_, column), cells in zip(self.whole, zip(*self.cut, strict=True), strict=False):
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
        y = 0 if "outcome" in self.quantities else self.outcome.read(number, values[0])
        t = self.treatment.read(number, values[1])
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
        results = self.known[index][1] if index in self.known else []
        # As text, so that a missing value equals another.
        return [str(each[index]) for each in facts], results
