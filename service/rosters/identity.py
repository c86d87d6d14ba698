"""Whether a later roster's ids still belong to the same people."""

from dataclasses import replace
from itertools import compress

import numpy as np

from core.cohort.columns import Covariate
from core.cohort.roster import Roster
from core.tables import Bools, Ints
from service.errors import InvalidInput
from service.readers.rosters.roster import ParsedRoster
from service.readers.tables.header import ROW_NUMBERS
from service.rosters import changes
from service.storage import people
from service.wording.voices import Sentence

# Conventions: so few changes are corrections, and so many differing neighbours would show a shift.
FEW = 5


def as_the_study_writes(roster: ParsedRoster, index: people.Index, seed: str) -> ParsedRoster:
    """An id that gained zeros, as 012 or 12.0, is the person 12 unless the roster has both."""
    ids = roster.ids
    rows = np.flatnonzero(np.strings.startswith(ids, "0") | np.strings.endswith(ids, ".0"))
    rows = rows[index.find(ids[rows], people.ranks(seed, ids[rows])) < 0]
    bare = np.array([people.as_number(each) or each for each in ids[rows]], dtype=ids.dtype)
    ranks = people.ranks(seed, bare)
    if not (known := index.find(bare, ranks) >= 0).any():
        return roster
    known &= ~np.isin(ranks, np.r_[people.ranks(seed, ids), people.repeated(ranks)])
    (ids := ids.copy())[rows[known]] = bare[known]
    return replace(roster, ids=ids)


def require_same_people(old: Roster, new: Roster, parsed: ParsedRoster, rows: Ints) -> None:
    """Ids that count a file's rows pass to other people if a row is lost, or the file is sorted.

    So if people's values have changed, another column must vouch for them. The rosters are over the
    study's index, and `rows` are its people's places in the file.
    """
    if not (is_unnamed(parsed) or _counts_rows(parsed)):
        return
    stays, columns = old.listed & new.listed, [each[1:] for each in changes.paired(old, new)]
    differs = np.array([changes.differing(*each, stays) for each in columns])
    changed, in_file = differs.sum(axis=0), np.flatnonzero(stays)[np.argsort(rows[stays])]
    for own, (_, column) in zip(differs, columns, strict=True):
        if _vouches(column, own[in_file], (changed > own)[in_file], in_file):
            return
    count, same_people = int(np.count_nonzero(changed)), (old.listed == new.listed).all()
    if is_unnamed(parsed):
        is_doubted = count > (FEW if same_people else 0)
    else:  # they may be true ids, so it takes a sign that rows have moved
        much = compress(columns, differs.sum(axis=1) > FEW)
        shuffled = sum(_same_values(before, after, old, new) for before, after in much)
        # One column is sign enough, unless it changed for everyone: then it was recoded.
        is_doubted = shuffled > (0 if same_people and count < stays.sum() else 1)
    if is_doubted:
        message = Sentence(
            "The ids only count the rows, and {count:#person has|people have} other values than "
            "before. If a row was lost or the file was sorted, results would go to the wrong "
            "people. Add a column with the number that each person had, as {@id_column}. Or "
            "change one column at a time, beside another that stays as it was.",
            count=count,
        )
        raise InvalidInput.at("id_column", message)


def is_unnamed(roster: ParsedRoster) -> bool:
    """Whether the file has no ids, so that its rows were numbered."""
    return roster.account.columns.get("id") == [ROW_NUMBERS]


def _counts_rows(roster: ParsedRoster) -> bool:
    """But for rows that were left out."""
    ids = roster.ids
    if not (np.strings.isdecimal(ids).all() and np.strings.str_len(ids).max() < 10):
        return False
    numbers = np.fromiter(map(int, ids), np.int64)
    return bool((np.diff(numbers) > 0).all() and numbers[-1] <= roster.account.total)


def _vouches(column: Covariate, differs: Bools, doubted: Bools, in_file: Ints) -> bool:
    """It is as it was for all who changed in other columns, where a shift would have shown."""
    values = np.nan_to_num(column.values[in_file], nan=np.inf)
    would_show = (values != np.roll(values, 1)) & doubted
    return bool(would_show.sum() >= FEW and not (differs & doubted).any())


def _same_values(before: Covariate, after: Covariate, old: Roster, new: Roster) -> bool:
    """Whether the shorter roster's values are among the longer's, each as often."""
    values = np.r_[before.values[old.listed], after.values[new.listed]]
    sign = np.r_[np.ones(old.listed.sum()), -np.ones(new.listed.sum())]
    surplus = np.bincount(np.unique(values, return_inverse=True)[1], sign)
    return bool(np.abs(surplus).sum() == abs(sign.sum()))
