"""A roster from a table with a row for each sample."""

from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.cells import without_empty_strata
from core.cohort.columns import Covariate
from core.notices import Notice, Option
from core.tables import Ints
from service.errors import Fault, InvalidInput
from service.readers import archive
from service.readers.account import WITHDRAWN, Account
from service.readers.rosters import labels
from service.readers.rosters.censoring import require_event_named, reversal_notices
from service.readers.rosters.columns import Quantity, lacking, wants_row_numbers
from service.readers.rosters.datasets import open_roster
from service.readers.rosters.layout import numbered
from service.readers.rosters.losses import count_people
from service.readers.rosters.options import RosterOptions
from service.readers.rosters.roles import COMPETING, Coding
from service.readers.rosters.rows import LEAVE_OUT, NO_VALUE, PLACES, RosterRows
from service.readers.source import Source
from service.readers.tables.header import ROW_NUMBERS
from service.readers.tables.table import Table
from service.wording.voices import Sentence

_IMPOSSIBLE = {"time": "A time cannot be negative.", "weight": "A weight must be above 0."}
_NO_PROBABILITY = (
    "Everyone needs a probability from 0 to 1, tested or not. A weight is its inverse."
)
_NO_VALUE = {
    "cluster": Sentence(
        "The cluster is missing. Give someone who is in none a value of their own. {cure}",
        cure=LEAVE_OUT,
    )
}


@dataclass(frozen=True)
class ParsedRoster:
    """`known` holds results already known, by sample index.

    `repeated` of the rows `left_out` only repeat one that was kept. `fates` counts the people
    by kept or left out, y and t.
    """

    ids: NDArray[Any]
    cells: NDArray[np.int64]
    unavailable: NDArray[np.bool_]
    strata: list[str]
    known: dict[int, tuple[Fault, list[str]]]
    left_out: int
    repeated: int
    fates: Ints
    file_marks: frozenset[str]
    outcome: Coding
    treatment: Coding
    covariates: list[Covariate]
    quantities: dict[Quantity, Covariate]
    account: Account
    competing: NDArray[np.bool_] | None = None  # for a survival outcome

    def only(self, kept: NDArray[np.bool_]) -> "ParsedRoster":
        """These people, and the strata that they are in."""
        if kept.all():
            return self
        places, (present, cells) = np.cumsum(kept) - 1, without_empty_strata(self.cells[kept])
        return replace(
            self,
            ids=self.ids[kept],
            cells=cells,
            unavailable=self.unavailable[kept],
            competing=None if self.competing is None else self.competing[kept],
            strata=[self.strata[x] for x in present] if self.strata else [],
            known={int(places[index]): each for index, each in self.known.items() if kept[index]},
            covariates=[replace(each, values=each.values[kept]) for each in self.covariates],
            quantities={n: replace(c, values=c.values[kept]) for n, c in self.quantities.items()},
        )


def read(source: Source, options: RosterOptions) -> ParsedRoster:
    account = Account()
    with archive.members(source, account) as members:
        file = next(members)
        if account.files > 1:
            raise InvalidInput.at(
                "body", "A roster is one table, and this zip holds several files."
            )
        if file.start.startswith(("{", "[{")):
            raise InvalidInput.at(
                "body",
                Sentence(
                    (
                        "To send JSON, add `Content-Type: application/json`.",
                        "Upload the roster as a table, with a row for each person.",
                    )
                ),
            )
        rows = _from_file(file, options, deepcopy(account))
        # Only the last row can show that a column is a flag.
        if flags := [_role_of(each) for each in rows.flags()]:
            rows = _from_file(file, replace(options, flags=flags), account)
    roster = _finish(rows)
    categories = (each.categories for each in roster.covariates)
    roster.account.notices += file.notices(chain(roster.strata, roster.ids, *categories))
    return roster


def _role_of(flag: Coding) -> str:
    if not flag.wanted:
        message = Sentence(
            "Column {column!r} is blank wherever it is not yes. If a blank means no, give the "
            "other value as {option}.",
            column=flag.column,
            option=Option(f"`{flag.role}_value`"),
        )
        raise InvalidInput.at(f"{flag.role}_value", message)
    return flag.role


def _from_file(file: Source, options: RosterOptions, account: Account) -> RosterRows:
    with ExitStack() as stack:
        try:
            opening = open_roster(file, partial(lacking, options), options)
            table, codebook = stack.enter_context(opening)
        except InvalidInput as error:
            if options.id_column or "id_column" not in (each.field for each in error.faults):
                raise
            raise InvalidInput.listing([_with_way_out(each) for each in error.faults]) from None
        if wants_row_numbers(options) and not table.header.has(ROW_NUMBERS):
            table = numbered(table)
        options = replace(options, keep_where=codebook.spelt_both_ways(options.keep_where))
        return _taken(codebook.applied(table, options, account), options, account)


def _with_way_out(fault: Fault) -> Fault:
    message = Sentence(
        "{cause} If it has no ids, add a column of those that the lab knows; or {@pass_numbers} "
        "to number the people from 1, in the file's order.",
        cause=fault.message,
    )
    return replace(fault, message=message) if fault.field == "id_column" else fault


def from_table(table: Table, options: RosterOptions, account: Account) -> ParsedRoster:
    return _finish(_taken(table, options, account))


def _taken(table: Table, options: RosterOptions, account: Account) -> RosterRows:
    rows = RosterRows(table, options, account)
    if "outcome" not in rows.quantities:
        require_event_named(rows.outcome, timed="time" in rows.quantities)
    rows.take(table.read(rows.used, account))
    if skipped := account.passed[WITHDRAWN]:
        account.notices.append(Notice("withdrawn", rows=skipped))
    return rows


def _finish(rows: RosterRows) -> ParsedRoster:
    rows.outcome.require_understood()
    rows.treatment.require_understood()
    ids, cells = np.concatenate(rows.pieces), np.array(rows.cells, dtype=np.int64)
    endings = [
        place for place, level in enumerate(rows.outcome.seen.values()) if level == COMPETING
    ]
    competing = np.isin(cells // PLACES % PLACES, endings)
    for coding in (rows.treatment, rows.outcome):
        coding.counts = np.bincount(cells % PLACES, minlength=PLACES).tolist()
        cells //= PLACES
    rows.pieces.clear()
    unavailable = np.zeros(len(ids), dtype=np.bool_)
    unavailable[np.array(rows.unavailable)] = True
    if not len(ids):
        rows.covariates, rows.quantities, rows.drawn_within = [], {}, []
    covariates = [each.finish(rows.numbers, rows.file_marks) for _, each in rows.covariates]
    quantities = {
        name: each.finish(rows.numbers, rows.file_marks)
        for name, (_, each) in rows.quantities.items()
    }
    if within := [each.finish(rows.numbers, rows.file_marks) for _, each in rows.drawn_within]:
        quantities["drawn_within"] = labels.combined(within)
    facts = [
        cells * 4 + 2 * competing + unavailable,
        *(c.values for c in (*covariates, *quantities.values())),
    ]
    left_out = rows.incomplete.total
    kept, is_first = _unrepeated(rows, ids, facts)
    unrepeated = int(kept.sum())
    for name, column in quantities.items():
        kept &= _usable(rows, name, column)
    skippable = [] if rows.options.skip_bad_rows else [rows.incomplete, rows.repeated]
    faults = [rows.fatal, *skippable]
    if total := sum(each.total for each in faults):
        listed = sorted((f for each in faults for f in each.first), key=lambda f: f.row or 0)
        raise InvalidInput.listing(listed, total)
    if not kept.any():
        raise InvalidInput.at("body", "The roster has a header and no usable rows.")
    quantity = quantities["outcome"].values if "outcome" in quantities else None
    fates = count_people(rows, cells, quantity, kept, is_first & ~kept)
    if "time" in quantities:
        times = quantities["time"].values[kept]
        rows.account.notices += reversal_notices(rows.outcome, cells[kept], times)
    strata, cells = rows.stratifier.in_order(cells)
    repeated = sum(bool(kept[first]) for first in rows.originals)
    rows.account.passed["missing value"] += left_out + unrepeated - int(kept.sum())
    rows.account.passed["repeated id, not kept"] += len(ids) - unrepeated - repeated
    return ParsedRoster(
        ids=ids,
        cells=cells,
        unavailable=unavailable,
        strata=strata,
        known=rows.known,
        left_out=left_out + int((~kept).sum()),
        repeated=repeated,
        fates=fates,
        file_marks=rows.file_marks,
        outcome=rows.outcome,
        treatment=rows.treatment,
        covariates=covariates,
        quantities=quantities,
        account=rows.account,
        competing=competing if rows.outcome.is_survival else None,
    ).only(kept)


def _usable(rows: RosterRows, name: Quantity, column: Covariate) -> NDArray[np.bool_]:
    values, missing = column.values, np.isnan(column.values)
    if name == "probability":  # to leave out the rows that lack one would leave only the tested
        for index in np.flatnonzero(missing | (values < 0) | (values > 1)).tolist():
            rows.fatal.add(_NO_PROBABILITY, rows.numbers[index], column.name)
        return ~missing
    unweighted = np.flatnonzero(missing | (values == 0)).tolist() if name == "weight" else []
    of_the_untested = (
        len({*unweighted, *rows.known}) == len(unweighted) + len(rows.known) == len(values)
    )
    if rows.known and unweighted and of_the_untested and not rows.options.skip_bad_rows:
        raise InvalidInput.at("weight_column", Notice("design_weight.untested", column=column.name))
    for index in np.flatnonzero(missing).tolist():
        rows.incomplete.add(_NO_VALUE.get(name, NO_VALUE), rows.numbers[index], column.name)
    wrong = {"time": values < 0, "weight": values <= 0}.get(name, missing & False)
    if wrong.any():
        cause = Sentence("{rule} {cure}", rule=_IMPOSSIBLE[name], cure=LEAVE_OUT)
        for index in np.flatnonzero(wrong).tolist():
            rows.incomplete.add(cause, rows.numbers[index], column.name)
    return ~(missing | wrong)


def _unrepeated(
    rows: RosterRows, ids: NDArray[Any], facts: list[NDArray[Any]]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The rows kept, and each id's first. Of rows that share one, none is kept unless all agree."""
    hashes = np.array(rows.hashes)
    ordered = np.sort(hashes)
    suspects = np.flatnonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]]))
    kept = np.ones(len(ids), dtype=np.bool_)
    is_first = kept.copy()
    firsts: dict[str, int] = {}
    for index, sample_id in zip(suspects.tolist(), ids[suspects].tolist(), strict=True):
        first = firsts.setdefault(sample_id, index)
        if first != index:
            message = Sentence(
                "The id {id!r} is repeated from row {row}. If a person has several rows, say which "
                "is meant with {@keep_where}. {cure}",
                id=sample_id,
                row=rows.numbers[first],
                cure=LEAVE_OUT,
            )
            rows.repeated.add(message, rows.numbers[index], rows.names[rows.sample])
            rows.originals.append(first)
            kept[index] = is_first[index] = False
            kept[first] &= _facts(rows, first, facts) == _facts(rows, index, facts)
    return kept, is_first


def _facts(rows: RosterRows, index: int, facts: list[NDArray[Any]]) -> tuple[list[str], list[str]]:
    results = rows.known[index][1] if index in rows.known else []
    # As text, so that a missing value equals another.
    return [str(each[index]) for each in facts], results
