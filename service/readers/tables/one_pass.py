"""One pass over a table of calls, which hands each row to the markers that it may speak of."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from service.errors import InvalidInput
from service.readers.account import EMPTY, REPEATED_HEADER
from service.readers.records import ANOTHER_MARKER, Markers
from service.readers.source import Source
from service.readers.tables import call_layout
from service.readers.tables.call_table import MarkerRows
from service.readers.tables.header import Header, second_table
from service.readers.tables.row_filter import NOT_KEPT, RowFilter
from service.readers.tables.table import Table, open_table
from service.readers.values import plain

ANOTHER_TABLE = "another table"


def read(sources: Iterable[Source], markers: Markers) -> None:
    for source in sources:
        with open_table(source, partial(_lacking, markers), markers[0][0]) as table:
            following = _Pass(table, markers).take()
            if following and (third := _Pass(following, markers).take()):
                raise second_table(third.header_row)


def _lacking(markers: Markers, header: Header) -> list[str]:
    """A header will do if it does for any marker."""
    return min((call_layout.lacking(options, header) for options, _ in markers), key=len)


def _readers(table: Table, markers: Markers) -> list[MarkerRows]:
    """For those markers that the table has a column for, or may have rows for."""
    first, readers, refusals = call_layout.tidied(table.header, table.first), [], []
    for options, found in markers:
        if len(markers) > 1 and call_layout.lacking(options, table.header):
            continue
        try:
            layout = call_layout.decide(table.header, first, options)
        except InvalidInput as error:
            if [fault.field for fault in error.faults] != ["marker"]:
                raise
            refusals.append(error)
        else:
            readers.append(MarkerRows(table, layout, options, found))
    if not readers:
        raise refusals[0]
    calls = {at for each in readers if each.layout.wide for at in each.layout.values}
    for each in readers:
        each.judge.side.know_as_calls(calls)
    return readers


class _Pass:
    """The `lead` sees every row. Those that share its layout see only the rows that name them."""

    def __init__(self, table: Table, markers: Markers) -> None:
        self.filter = RowFilter(table.header, markers[0][0].keep_where)
        table = replace(table, first=list(filter(self.filter.keeps, table.first)))
        self.table, self.markers, self.readers = table, markers, _readers(table, markers)
        self.lead = lead = self.readers[0]
        self.by_name, self.for_every_row = defaultdict(list), [lead]
        for each in self.readers[1:]:
            if each.wanted and each.layout == lead.layout and not each.date_like:
                self.by_name[each.wanted].append(each)
            else:
                self.for_every_row.append(each)
        self.total = lead.found.total
        self.passed = Counter[str]()

    def take(self) -> Table | None:
        """Gives the table below, if this one turns out to be only the plate's set-up."""
        lead, header = self.lead, self.table.header
        title = ""  # the row above, if it looks like one
        after_gap = elsewhere = False
        for number, row in self.table.read(self._used(), lead.found):
            self.total += 1
            row += [""] * (len(header.names) - len(row))
            cells = [cell.strip() for cell in row]
            filled = [cell for cell in cells if cell]
            if after_gap and len(filled) > 1 and header.differs_from(Header(cells)):
                if not _lacking(self.markers, Header(cells)):
                    return self._give_way(Header(cells), number)
                elsewhere = elsewhere or title.startswith("[")
            elif after_gap and cells == header.names:
                elsewhere = False
            after_gap = len(filled) < 2
            if not filled:
                self.passed[EMPTY] += 1
            elif elsewhere:
                self.passed[ANOTHER_TABLE] += 1
            elif header.repeated_by(number, row, lead.layout.sample or 0):
                self.passed[REPEATED_HEADER] += 1
                lead.titled_parts += [(number, len(lead.found.calls), title)] * bool(title)
            elif not self.filter.keeps(cells):
                self.passed[NOT_KEPT] += 1
            else:
                title = " ".join(filled) if len(filled) == 1 or filled[0].endswith(":") else ""
                self._hand_out(number, row, cells)
        self.filter.require_some()
        self._count()
        for each in self.readers:
            each.finish()
        return None

    def _used(self) -> dict[str, list[int]]:
        for each in self.readers[1:]:
            self.table.read(each.layout.used, each.found)
        uses = [each.layout.used for each in self.readers]
        calls = [at for used in uses for at in used["call"]]
        return self.lead.layout.used | {"call": calls, "keep_where": list(self.filter.wanted)}

    def _hand_out(self, number: int, row: list[str], cells: list[str]) -> None:
        for each in self.for_every_row:
            each.take(self.total, number, row, cells, each.names_in(cells))
        for name in set(map(plain, self.lead.named)) if self.by_name else ():
            for each in self.by_name.get(name, ()):
                each.take(self.total, number, row, cells, self.lead.named)

    def _count(self) -> None:
        """Give each marker what it would have learned from the rows that it was not shown."""
        taken = {id(each.found): each.rows for each in self.readers}
        for _, found in self.markers:
            unseen = self.lead.rows - taken.get(id(found), 0)
            found.total = self.total
            found.passed += self.passed + Counter({ANOTHER_MARKER: unseen})
        for readers in self.by_name.values():
            for each in readers:
                each.learn_from(self.lead)

    def _give_way(self, header: Header, number: int) -> Table:
        self._count()
        for each in self.readers:
            found, (calls, covered) = each.found, each.before
            if any(call.sample_id and not call.skip for call in found.calls[calls:]):
                raise second_table(number)
            found.passed[ANOTHER_TABLE] += len(found.calls) - calls
            del found.calls[calls:]
            while len(found.covered) > covered:
                found.covered.popitem()
        for _, found in self.markers:
            found.passed[ANOTHER_TABLE] += 1
        return self.table.following(header, number)
