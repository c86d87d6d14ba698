"""Whether a column holds calls, or only one of each call's two alleles."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from service.errors import InvalidInput
from service.readers.header import Header
from service.readers.records import Vocabulary
from service.readers.values import plain

_ALLELES = frozenset("acgtbid-")
_GENOTYPE = re.compile(r"[acgtb]{2}|[^n].*[/|:].+|both|(het|hom).*")
# Headings that a program makes up for a column without one.
_UNNAMED = re.compile(r"|unnamed: ?\d+|\.\.\.\d+|x(\.\d+)?|(column|col|v|field) ?\d+")
_ABOUT_THE_MARKER = re.compile(
    "(ref|reference|alt|variant|major|minor|effect|risk)(allele)?|strand"
)
_ORDINAL = r"(?<![a-z0-9])(?:allele|all|a)?[ ._-]?(?:[12ab]|x|y)(?![a-z0-9])"


def call_columns(
    header: Header,
    first: Sequence[list[str]],
    column: int,
    words: Vocabulary,
    markers: Sequence[int] = (),
    taken: Collection[int] = (),
) -> tuple[int, ...]:
    """The column, with its partner if it has one. `first` are rows as wide as the header."""

    def holds_alleles(at: int) -> bool:
        return _holds_alleles([plain(row[at]) for row in first], words)

    names, own = header.names, holds_alleles(column)
    others = [at for at in range(len(names)) if at != column and at not in (*taken, *markers)]
    if own or "allele" in header.keys[column]:
        for at in (at for at in others if _related(names, column, at)):
            by_name = all("allele" in header.keys[each] for each in (at, column))
            if by_name or (own and holds_alleles(at)):
                return min(at, column), max(at, column)
    for at in (column + 1, column - 1) if own else ():
        if at not in others or _ABOUT_THE_MARKER.fullmatch(header.keys[at]):
            continue
        if holds_alleles(at) and _could_pair(first, column, at, markers):
            raise InvalidInput.at(
                "value_column",
                f"Columns {names[column]!r} and {names[at]!r} may be the two alleles of one call. "
                f"If so, pass value_column={names[column]},{names[at]}. If the first holds whole "
                f"calls, pass value_column={names[column]},{names[column]}.",
            )
    return (column,)


def _holds_alleles(cells: list[str], words: Vocabulary) -> bool:
    alleles = [cell for cell in cells if cell in _ALLELES or cell in words.alleles]
    if not set(alleles) - words.levels - {"-"}:
        return False
    others = set(cells) - set(alleles) - {"n/a", "./.", "#n/a"}
    return not any(_GENOTYPE.fullmatch(cell) for cell in others)


def _related(names: list[str], column: int, other: int) -> bool:
    """rs9 beside a blank, rs9 and rs9.1, or Allele 1 Call and Allele 2 Call."""
    left, right = (plain(names[at]) for at in sorted((column, other)))
    beside = abs(column - other) == 1
    if beside and left and (_UNNAMED.fullmatch(right) or left == right):
        return not (_UNNAMED.fullmatch(left) and right)
    if beside and left and re.fullmatch(rf"{re.escape(left)}[ ._(-]+(\d+|b)\)?", right):
        return True
    stems = [re.sub(_ORDINAL, "#", name) for name in (left, right)]
    return left != right and stems[0] == stems[1] and "#" in stems[0]


def _could_pair(first: Sequence[list[str]], one: int, two: int, markers: Sequence[int]) -> bool:
    """A marker has two alleles. If the columns never differ, either reading gives the same."""
    seen, differ = defaultdict[tuple[str, ...], set[str]](set), False
    for row in first:
        pair = {plain(row[one]), plain(row[two])} & _ALLELES - {"-"} or {
            plain(row[at]) for at in (one, two) if plain(row[at]).startswith("allele")
        }
        seen[tuple(row[at] for at in markers)] |= pair
        differ |= len(pair) == 2
    return differ and all(len(alleles) <= 2 for alleles in seen.values())
