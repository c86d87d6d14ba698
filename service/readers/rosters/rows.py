"""A roster's rows, taken one by one into arrays so that millions fit."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.cells import cell_of
from core.notices import Notice
from service import limits
from service.errors import Fault, InvalidInput, TooLarge
from service.readers.account import EMPTY, REPEATED_HEADER, WITHDRAWN, Account
from service.readers.numbers import marks_in
from service.readers.rosters.columns import coded_missing, covariates, drawn_within, quantities
from service.readers.rosters.layout import further_header_rows
from service.readers.rosters.options import OUTCOME_COLUMNS, TREATMENT_COLUMNS, RosterOptions
from service.readers.rosters.roles import COMPETING, Coding, Stratifier
from service.readers.tables.allele_pairs import call_columns
from service.readers.tables.cells import Rows
from service.readers.tables.row_filter import NOT_KEPT, RowFilter
from service.readers.tables.table import FORMATS, Table
from service.readers.tables.workbook import TOO_MANY_ROWS
from service.readers.values import (
    MISSING,
    ROUNDED_ID,
    SPREADSHEET_ERRORS,
    binary,
    identifier,
    is_rounded,
    plain,
)
from service.wording.voices import Sentence, Text

_PIECE = 50_000
_REMEMBERED = 100_000
_NO_IDS = (
    MISSING | {"NA", "N/A", "#N/A", "NaN", "NULL"} | {each.upper() for each in SPREADSHEET_ERRORS}
)
LEAVE_OUT = Sentence("To leave such rows out, {@pass_skip}.")
NO_VALUE = Sentence("The value is missing. {cure}", cure=LEAVE_OUT)
_NO_ID = Sentence("The id is missing. {cure}", cure=LEAVE_OUT)
# One number holds a row's cell, and which of the values seen its outcome and treatment have.
PLACES = 128


@dataclass
class _Faults:
    """The first few, and how many there are."""

    first: list[Fault] = field(default_factory=list)
    total: int = 0

    def add(self, message: Text, row: int, column: str | None) -> None:
        self.total += 1
        if len(self.first) < limits.ERRORS_LISTED:
            self.first.append(Fault(message, row=row, column=column))


def _given(places: Sequence[int | None]) -> list[int]:
    return [at for at in places if at is not None]


def _cells_at(places: Sequence[int | None]) -> Callable[[list[str]], Any]:
    """Without a treatment's column, everyone is untreated."""
    if None in places:
        return lambda row: tuple("0" if at is None else row[at] for at in places)
    return itemgetter(*_given(places))


class RosterRows:
    def __init__(self, table: Table, options: RosterOptions, account: Account) -> None:
        header, self.account = table.header, account
        self.header, self.names, self.options = header, header.names, options
        self.sample = header.index(options.id_column, header.usual_ids)
        outcome, treatment = header.index(options.outcome_column, OUTCOME_COLUMNS), None
        if options.has_treatment:
            treatment = header.index(options.treatment_column, TREATMENT_COLUMNS)
        strata = [header.index(name) for name in options.covariate_column]
        self.columns = [outcome, treatment, *strata]
        self.quantities = quantities(options, header)
        own = [
            self.sample,
            *self.columns,
            *(at for n, (at, _) in self.quantities.items() if n in ("time", "weight")),
        ]
        if len(set(own)) < len(own):
            raise InvalidInput.at(
                "body",
                "Id, outcome, treatment, time, weight and strata each need their own column.",
            )
        endings = None
        if options.outcome_type == "survival":
            endings = dict.fromkeys(options.censored_value, 0)
            endings |= dict.fromkeys(options.competing_value, COMPETING)
        self.outcome = Coding("outcome", self.names[outcome], options.outcome_value, endings)
        heading = "" if treatment is None else self.names[treatment]
        self.treatment = Coding("treatment", heading, options.treatment_value)
        self._header_rows = further_header_rows(table, self.sample)
        self.covariates = covariates(options, header, {self.sample, *_given(self.columns[:2])})
        self.drawn_within = drawn_within(options, header)
        # These are read a column at a time.
        self.whole = [*self.covariates, *self.quantities.values(), *self.drawn_within]
        typed = (self.whole or options.result_column) and table.format in FORMATS.values()
        self.file_marks = marks_in(table.first) if typed else frozenset()
        usual = [
            each.missing - {""} if each.role in options.flags else each.missing
            for each in (self.outcome, self.treatment)
        ]
        usual += [MISSING | SPREADSHEET_ERRORS] * len(options.covariate_column)
        self.missing = [
            frozenset() if at is None else codes | coded_missing(options, header, at)
            for at, codes in zip(self.columns, usual, strict=True)
        ]
        # The outcome and treatment of the rows that lack some value, and the codes for neither.
        self.passed_over: Counter[tuple[str, str]] = Counter()
        self.unknown, self._pair = self.missing[:2], _cells_at(self.columns[:2])
        self.stratifier = Stratifier(options.covariate_column)
        self.results = self._result_columns(table)
        self.unavailable_column = header.find(options.unavailable_column)
        self.no_result = [
            words.missing | coded_missing(options, header, columns[0])
            for words, columns in zip(options.words, self.results, strict=False)
        ]
        self.filter = RowFilter(header, options.keep_where)
        self.used = self._used()
        if "outcome" in self.quantities:
            self.columns[0], self.missing[0] = self.columns[1], self.missing[1]
        self.cut: list[tuple[str, ...]] = []  # the covariates of the rows not yet packed
        self.pieces: list[NDArray[Any]] = []
        self.hashes, self.numbers, self.cells = array("q"), array("i"), array("i")
        self.unavailable, self.not_kept = array("i"), array("q")
        self.known: dict[int, tuple[Fault, list[str]]] = {}
        self.originals: list[int] = []  # for each row that repeats an id, the first with it
        self.fatal, self.incomplete, self.repeated = _Faults(), _Faults(), _Faults()

    def _result_columns(self, table: Table) -> list[tuple[int, ...]]:
        places, width = [self.header.index(n) for n in self.options.result_column], len(self.names)
        first = [row + [""] * (width - len(row)) for row in table.first] if places else []
        taken = {self.sample, *_given(self.columns), *places, *(at for at, _ in self.whole)}
        return [
            call_columns(self.header, first, at, words, taken=taken)
            for at, words in zip(places, self.options.words, strict=False)
        ]

    def _used(self) -> dict[str, list[int]]:
        used = {"id": [self.sample], "outcome": _given(self.columns[:1])}
        used["treatment"] = _given(self.columns[1:2])
        used |= {name: [at] for name, (at, _) in self.quantities.items()}
        used |= {"stratum": _given(self.columns[2:]), "result": [*chain(*self.results)]}
        for role in ("adjust", "proxy"):
            used[role] = [at for at, column in self.covariates if column.role == role]
        used["drawn_within"] = [at for at, _ in self.drawn_within]
        used["keep_where"] = list(self.filter.wanted)
        return used | {"unavailable": [at for at in [self.unavailable_column] if at is not None]}

    def take(self, rows: Rows) -> None:
        """The loop that runs millions of times: an ordinary row calls no method."""
        width, sample, describing = len(self.names), self.sample, _cells_at(self.columns)
        has_extras = bool(self.results) or self.unavailable_column is not None
        # Two indexes at least, so that it always gives a tuple.
        cut = itemgetter(*(at for at, _ in self.whole), sample, sample) if self.whole else None
        piece = 5 * _PIECE // max(len(self.whole), 5)
        remembered: dict[tuple[str, ...], int] = {}
        ids: list[str] = []
        withdrawn, is_filtered = self.options.withdrawn or (), bool(self.filter.wanted)
        total = sum(1 for _ in islice(rows, self._header_rows))
        self.account.passed[REPEATED_HEADER] += total
        for number, row in rows:
            total += 1
            if len(row) != width and not self._fit(number, row):
                continue
            if is_filtered and not self.filter.keeps(row):
                is_header = self.header.repeated_by(number, row, sample)
                self.account.passed[REPEATED_HEADER if is_header else NOT_KEPT] += 1
                self.not_kept.extend(() if is_header else [hash(identifier(row[sample]))])
                continue
            sample_id, values = identifier(row[sample]), describing(row)
            if sample_id in withdrawn:
                self.account.passed[WITHDRAWN] += 1
                continue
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
                if (cell := self._cell(number, row, values)) is None:
                    continue
                if len(remembered) < _REMEMBERED:
                    remembered[values] = cell
            if has_extras:
                self._extras(number, row)
            if cut:
                self.cut.append(cut(row))
            ids.append(sample_id)
            self.numbers.append(number)
            self.cells.append(cell)
            if len(ids) == piece:
                self._pack(ids)
        self._pack(ids)
        self.filter.require_some()
        if lost := is_filtered and len(np.setdiff1d(self.not_kept, np.r_[self.hashes, hash("")])):
            self.account.notices.append(Notice("no_row_kept", people=lost))
        self.account.total = total

    def flags(self) -> Iterator[Coding]:
        """The columns whose cells all either mean 1 or are blank, as CDISC writes a flag."""
        for at, coding in enumerate((self.outcome, self.treatment)):
            values = {*coding.seen, *(pair[at] for pair in self.passed_over)}
            filled = {value for value in values if value.strip()}
            is_coded = coding.role not in self.quantities and "" in self.missing[at]
            if is_coded and filled != values and {*map(coding.level, filled)} == {1}:
                yield from [coding] if coding.wanted or "1" not in filled else ()

    def _pack(self, ids: list[str]) -> None:
        if len(self.numbers) > limits.ROWS:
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
            self._pass_over(_NO_ID, number, row, self.sample)
        else:
            self.account.passed[EMPTY] += 1

    def _pass_over(self, cause: Text, number: int, row: list[str], column: int) -> None:
        self.incomplete.add(cause, number, self.names[column])
        self.passed_over[self._pair(row)] += 1

    def _cell(self, number: int, row: list[str], values: tuple[str, ...]) -> int | None:
        for column, value, missing in zip(self.columns, values, self.missing, strict=True):
            if column is not None and plain(value) in missing:
                self._pass_over(NO_VALUE, number, row, column)
                return None
        y = 0 if "outcome" in self.quantities else self.outcome.read(number, values[0])
        t = self.treatment.read(number, values[1])
        if y is None or t is None:
            return None
        cell = cell_of(self.stratifier.read(values[2:]), int(y == 1), t)
        return (cell * PLACES + self.outcome.place(values[0])) * PLACES + self.treatment.place(
            values[1]
        )

    def _extras(self, number: int, row: list[str]) -> None:
        index, results = len(self.numbers), []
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
