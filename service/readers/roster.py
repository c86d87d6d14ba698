"""A roster from a table with a row for each sample, held in arrays so that millions fit."""

from array import array
from dataclasses import dataclass, field, replace
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.people.columns import Covariate
from service import limits
from service.errors import Fault, InvalidInput, TooLarge
from service.readers import archive
from service.readers.account import EMPTY, REPEATED_HEADER, Account
from service.readers.allele_pairs import call_columns
from service.readers.cells import Rows
from service.readers.header import ID_COLUMNS
from service.readers.roster_columns import Coding, Stratifier
from service.readers.roster_options import (
    OUTCOME_COLUMNS,
    TREATMENT_COLUMNS,
    Quantity,
    RosterOptions,
)
from service.readers.source import Source
from service.readers.table import Table, open_table
from service.readers.values import (
    MISSING,
    ROUNDED_ID,
    SPREADSHEET_ERRORS,
    binary,
    identifier,
    is_rounded,
    plain,
)
from service.readers.workbook import TOO_MANY_ROWS

_PIECE = 50_000
_REMEMBERED = 100_000
_NO_IDS = (
    MISSING | {"NA", "N/A", "#N/A", "NaN", "NULL"} | {each.upper() for each in SPREADSHEET_ERRORS}
)
_LEAVE_OUT = "To leave such rows out, pass skip_bad_rows=true."
# One number holds a row's cell, and which of the values seen its outcome and treatment have.
_PLACES = 128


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
    account: Account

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
    account = Account()
    with archive.members(source, account) as members:
        file = next(members)
        if account.files > 1:
            raise InvalidInput.at(
                "body", "A roster is one table, and this zip holds several files."
            )
        if file.start.startswith(("{", "[{")):
            raise InvalidInput.at("body", "To send JSON, add `Content-Type: application/json`.")
        with open_table(file, options.lacking, options) as table:
            roster = from_table(table, options, account)
    categories = (each.categories for each in roster.covariates)
    account.notices += file.notices(chain(roster.strata, roster.ids, *categories))
    return roster


def from_table(table: Table, options: RosterOptions, account: Account) -> Roster:
    reading = _Reading(table, options, account)
    reading.take(table.read(reading.used, account))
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
    def __init__(self, table: Table, options: RosterOptions, account: Account) -> None:
        header, self.account = table.header, account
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
        self.missing = [each.missing | coded for each in (self.outcome, self.treatment)]
        self.missing += [MISSING | SPREADSHEET_ERRORS | coded] * len(options.covariate_column)
        self.stratifier = Stratifier(options.covariate_column)
        self.results = self._result_columns(table)
        self.unavailable_column = header.find(options.unavailable_column)
        self.no_result = [each.missing | coded for each in options.words]
        self.used = self._used()
        if "outcome" in self.quantities:
            self.columns[0], self.missing[0] = self.columns[1], self.missing[1]
        self.cut: list[tuple[str, ...]] = []  # the covariates of the rows not yet packed
        self.pieces: list[NDArray[Any]] = []
        self.hashes, self.rows, self.cells = array("q"), array("i"), array("i")
        self.unavailable = array("i")
        self.known: dict[int, tuple[Fault, list[str]]] = {}
        self.originals: list[int] = []  # for each row that repeats an id, the first with it
        self.fatal, self.incomplete, self.repeated = _Faults(), _Faults(), _Faults()

    def _result_columns(self, table: Table) -> list[tuple[int, ...]]:
        places, width = [self.header.index(n) for n in self.options.result_column], len(self.names)
        first = [row + [""] * (width - len(row)) for row in table.first] if places else []
        taken = {self.sample, *self.columns, *places, *(at for at, _ in self.whole)}
        return [
            call_columns(self.header, first, at, words, taken=taken)
            for at, words in zip(places, self.options.words, strict=False)
        ]

    def _used(self) -> dict[str, list[int]]:
        used = {"id": [self.sample], "outcome": self.columns[:1], "treatment": self.columns[1:2]}
        used |= {name: [at] for name, (at, _) in self.quantities.items()}
        used |= {"stratum": self.columns[2:], "result": [*chain(*self.results)]}
        for role in ("adjust", "proxy"):
            used[role] = [at for at, column in self.covariates if column.role == role]
        return used | {"unavailable": [at for at in [self.unavailable_column] if at is not None]}

    def take(self, rows: Rows) -> None:
        """The loop that runs millions of times: an ordinary row calls no method."""
        width, sample, describing = len(self.names), self.sample, itemgetter(*self.columns)
        has_extras = bool(self.results) or self.unavailable_column is not None
        # Two indexes at least, so that it always gives a tuple.
        cut = itemgetter(*(at for at, _ in self.whole), sample, sample) if self.whole else None
        piece = 5 * _PIECE // max(len(self.whole), 5)
        remembered: dict[tuple[str, ...], int] = {}
        ids: list[str] = []
        total = 0
        for number, row in rows:
            total += 1
            if len(row) != width and not self._fit(number, row):
                continue
            sample_id, values = identifier(row[sample]), describing(row)
            too_long = len(sample_id) > limits.NAME_LENGTH
            if too_long or sample_id in _NO_IDS or not sample_id.isprintable():
                self._refuse_id(number, row, sample_id)
                continue
            if "E+" in sample_id and is_rounded(sample_id):
                self.fatal.add(ROUNDED_ID, number, self.names[sample])
            cell = remembered.get(values)
            if cell is None:
                if self.header.repeated_by(number, row, sample):
                    self.account.passed[REPEATED_HEADER] += 1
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
        self.account.total = total

    def finish(self) -> Roster:
        self.outcome.require_understood()
        self.treatment.require_understood()
        ids, cells = np.concatenate(self.pieces), np.array(self.cells, dtype=np.int64)
        for coding in (self.treatment, self.outcome):
            coding.counts = np.bincount(cells % _PLACES, minlength=_PLACES).tolist()
            cells //= _PLACES
        self.pieces.clear()
        unavailable = np.zeros(len(ids), dtype=np.bool_)
        unavailable[np.array(self.unavailable)] = True
        if not len(ids):
            self.covariates, self.quantities = [], {}
        covariates = [each.finish(self.rows) for _, each in self.covariates]
        quantities = {name: each.finish(self.rows) for name, (_, each) in self.quantities.items()}
        facts = [cells * 2 + unavailable, *(c.values for c in (*covariates, *quantities.values()))]
        kept, left_out = self._unrepeated(ids, facts), self.incomplete.total
        unrepeated = int(kept.sum())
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
        repeated = sum(bool(kept[first]) for first in self.originals)
        self.account.passed["missing value"] += left_out + unrepeated - int(kept.sum())
        self.account.passed["repeated id, not kept"] += len(ids) - unrepeated - repeated
        return Roster(
            ids=ids,
            cells=cells,
            unavailable=unavailable,
            strata=strata,
            known=self.known,
            left_out=left_out + int((~kept).sum()),
            repeated=repeated,
            outcome=self.outcome,
            treatment=self.treatment,
            covariates=covariates,
            quantities=quantities,
            account=self.account,
        ).only(kept)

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
            self.account.passed[REPEATED_HEADER] += 1
        elif sample_id not in _NO_IDS:
            message = f"An id is up to {limits.NAME_LENGTH} printable characters."
            self.fatal.add(message, number, self.names[self.sample])
        elif any(cell.strip() for cell in row):
            self.incomplete.add(f"The id is missing. {_LEAVE_OUT}", number, self.names[self.sample])
        else:
            self.account.passed[EMPTY] += 1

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
        cell = 4 * self.stratifier.read(values[2:]) + 2 * y + t
        return (cell * _PLACES + self.outcome.place(values[0])) * _PLACES + self.treatment.place(
            values[1]
        )

    def _extras(self, number: int, row: list[str]) -> None:
        index, results = len(self.rows), []
        for columns, missing in zip(self.results, self.no_result, strict=False):
            parts = [row[at].strip() for at in columns]
            unread = parts in (["0", "0"], ["-", "-"]) or not missing.isdisjoint(map(plain, parts))
            results.append("" if unread else "/".join(parts))
        if any(results):
            if len(self.known) == limits.RESULTS_IN_BATCH:
                raise TooLarge(f"A roster may hold {limits.RESULTS_IN_BATCH:,} known results.")
            self.known[index] = (
                Fault("", row=number, column=self.names[self.results[0][0]]),
                results,
            )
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
