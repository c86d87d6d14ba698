"""Which rows are meant, in a table with several for a person."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from core.tables import listing
from service.errors import InvalidInput
from service.readers.account import MOST_SHOWN
from service.readers.tables.header import Header
from service.readers.values import plain

NOT_KEPT = "not among the rows to keep"


def conditions(header: Header, rules: Sequence[str], option: str) -> Iterator[tuple[int, str]]:
    """Each `column=value` as a place and a plain value."""
    for name, equals, value in (rule.partition("=") for rule in rules):
        if not equals:
            raise InvalidInput.at(option, "Give a column, then “=”, then its value.")
        yield from ((at, plain(value)) for at in header.named(name.strip(), option))


class RowFilter:
    """A row is kept if, in each column that the rules name, it has one of their values."""

    def __init__(self, header: Header, rules: Sequence[str]) -> None:
        self._names, self._any_kept = header.names, False
        self.wanted = defaultdict[int, set[str]](set)
        self._seen = defaultdict[int, set[str]](set)
        for at, value in conditions(header, rules, "keep_where"):
            self.wanted[at].add(value)

    def keeps(self, row: Sequence[str]) -> bool:
        for at, values in self.wanted.items():
            if plain(cell := row[at] if at < len(row) else "") not in values:
                if len(self._seen[at]) < MOST_SHOWN:
                    self._seen[at].add(cell.strip()[:50])
                return False
        self._any_kept = True
        return True

    def require_some(self) -> None:
        if self._seen and not self._any_kept:
            seen = (
                f" Column {self._names[at]!r} holds {listing(sorted(map(repr, values)), 20)}."
                for at, values in self._seen.items()
            )
            raise InvalidInput.at("keep_where", "No row is kept." + "".join(seen))
