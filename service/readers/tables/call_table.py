"""Calls from a table's rows, once its layout is decided."""

import re
from dataclasses import replace

from core.notices import Notice
from service.errors import Fault, InvalidInput
from service.readers.account import MOST_SHOWN
from service.readers.archive import stem
from service.readers.filters import failing
from service.readers.numbers import marks_in
from service.readers.records import (
    ANOTHER_MARKER,
    NO_CALL_GIVEN,
    Call,
    CallOptions,
    Found,
    Who,
    marker_error,
)
from service.readers.tables import dosages, maf
from service.readers.tables.call_layout import Layout
from service.readers.tables.judging import Judge
from service.readers.tables.table import Table
from service.readers.units import is_unit
from service.readers.values import (
    ROUNDED_ID,
    SPREADSHEET_ERRORS,
    binary,
    identifier,
    is_rounded,
    plain,
)

CONTROL = "control"
_CONTROL = re.compile(r"ntc|no template control|(negative|positive)[ _]control.*|pc_allele.*")
_MONTH = "(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
_DATE = re.compile(
    rf"\d+[-. /]+{_MONTH}([-. /]+\d+)?|{_MONTH}[-. /]+\d+|\d+[-./]\d+[-./]\d+([ T].*)?|[34]\d{{4}}",
    re.IGNORECASE,
)


class MarkerRows:
    """What the rows say of one marker."""

    def __init__(self, table: Table, layout: Layout, options: CallOptions, found: Found) -> None:
        self.table, self.names, self.options, self.found = table, table.header.names, options, found
        self.layout, self.rows = layout, 0
        self.named: list[str] = []  # the markers of the latest row
        self.covered: dict[Who, None] = {}
        self.wanted = plain(options.marker) if options.marker and layout.markers else None
        self.seen: list[dict[str, str]] = [{} for _ in layout.markers]
        self.judge = Judge(table.header, layout, options)
        self.before = len(found.calls), len(found.covered)
        self.cells_given = 0  # by rows that count, at any marker
        # Beside letters, 0 is PLINK's missing allele.
        lettered = any(
            row[at].strip().isalpha()
            for row in table.first
            for at in layout.values
            if at < len(row)
        )
        self.no_allele = {"", "0"} if lettered else {""}
        known = (*options.words.alleles, *options.words.levels, *options.words.aliases)
        digits = {allele for name in known for allele in name.split("/") if allele.isdecimal()}
        self.numbered_from_one = bool(digits) and "0" not in digits
        if options.measured and table.format != "xlsx":
            found.decimal_marks |= marks_in(table.first)
        self.date_like = bool(re.fullmatch(rf"{_MONTH}\d\d?", self.wanted or ""))
        self.overlong = 0
        # Each one's header row, the calls before it, and its title.
        self.titled_parts: list[tuple[int, int, str]] = []

    def names_in(self, cells: list[str]) -> list[str]:
        own = [self.options.renamed.get(cells[at], cells[at]) for at in self.layout.markers]
        self.named = self.named if self.layout.marker_runs_on and not any(own) else own
        return self.named

    def learn_from(self, other: "MarkerRows") -> None:
        """The other has the same layout, and saw every row."""
        self.seen, self.cells_given = other.seen, other.cells_given
        self.found.other_calls |= other.found.other_calls
        for who in other.covered:
            self.found.cover(who)

    def take(
        self, record: int, number: int, row: list[str], cells: list[str], named: list[str]
    ) -> None:
        layout, found = self.layout, self.found
        self.rows += 1
        who = Who("")
        if layout.sample is not None:
            who = Who(identifier(cells[layout.sample]), getattr(row[layout.sample], "stored", None))
        if self.options.unit == "%" and (
            percent := getattr(row[layout.values[0]], "percent", None)
        ):
            cells[layout.values[0]] = percent
        keys = [key for key in map(plain, named) if key not in SPREADSHEET_ERRORS]
        for seen, name in zip(self.seen, named, strict=True):
            if name and len(seen) < 1000:
                seen.setdefault(plain(name), name)
        if layout.gene_id is not None and (gene := plain(cells[layout.gene_id])).isdecimal():
            found.symbols.setdefault(gene.lstrip("0"), set()).update(filter(None, named))
        skip = self._reason_to_skip(who, cells)
        if not skip and who.sample_id:
            found.cover(who)
            if who in found.covered:
                self.covered[who] = None
            self.cells_given += any(keys)
        if self.wanted is None:
            is_other = any(len(seen) > 1 for seen in self.seen)
        else:
            is_other = any(keys) and self.wanted not in keys
            skip = skip or (None if any(keys) else "names no marker")
        if is_other:
            found.passed[ANOTHER_MARKER] += 1
            self._note_other(number, named, cells)
        elif layout.mutations and maf.is_silent(cells[layout.values[0]], self.options.words):
            found.marker_seen = True
            found.passed["silent change"] += 1
        elif layout.mutations and maf.is_disproved(cells[at] for at in layout.statuses):
            found.passed["not a mutation, by its status"] += 1
        else:
            call = self._call(record, number, who, cells, skip)
            if self.options.blank and call.is_blank:  # before its status is judged
                call = call.as_reference()
            found.add(call)
            self.judge.see(call, len(found.calls) - 1, cells)

    def _note_other(self, number: int, named: list[str], cells: list[str]) -> None:
        if self.date_like and (date := next(filter(_DATE.fullmatch, named), None)):
            message = (
                f"A spreadsheet has made a gene's name the date {date!r}, and it may be "
                f"{self.options.marker!r}. Enter it again in a column formatted as text."
            )
            raise InvalidInput.listing([Fault(message, row=number)])
        if len(self.found.other_calls) < MOST_SHOWN and not self.layout.mutations:
            self.found.other_calls.add("/".join(cells[at] for at in self.layout.values))

    def _reason_to_skip(self, who: Who, cells: list[str]) -> str | None:
        layout = self.layout
        if layout.omit is not None and binary(cells[layout.omit]):
            return "omitted"
        if any(plain(cells[at]) == value for at, value in layout.skip_where):
            return "left out as asked"
        if layout.task is not None and plain(cells[layout.task]) == "standard":
            return CONTROL
        places = layout.values if layout.task is None else (*layout.values, layout.task)
        if any(_CONTROL.fullmatch(plain(c)) for c in (who.sample_id, *(cells[p] for p in places))):
            return CONTROL
        return None

    def _call(self, record: int, number: int, who: Who, cells: list[str], skip: str | None) -> Call:
        layout, words = self.layout, self.options.words
        parts = [cells[at] for at in layout.values]
        place = Fault("", row=number, column=self.names[layout.values[0]])
        if all(plain(part) in words.missing for part in parts):
            skip = skip or NO_CALL_GIVEN
        if not skip:
            self._check(place, who, cells)
        call = Call(record, place, who, ("/".join(parts),), skip=skip)
        if well := " ".join(cells[at] for at in layout.wells).strip():
            call = call._replace(well=well)
        if layout.mutations:
            filters = "" if layout.filter is None else cells[layout.filter]
            if cause := failing(filters, words.pass_filters):
                return call._replace(spellings=(), written=cause)
            spellings, zygosity = maf.meaning(parts[0], words)
            return call._replace(spellings=spellings, zygosity=zygosity, written=parts[0])
        if layout.dosage and not skip:
            spelt = dosages.genotype(parts[0], *layout.dosage)
            return call._replace(spellings=(spelt,), written=f"{parts[0]} ({spelt})")
        unread = parts == ["-", "-"] and "-" not in words.alleles
        unread |= parts == ["0", "0"] and self.numbered_from_one
        if len(parts) == 2 and (unread or self.no_allele & set(parts)):
            return call._replace(spellings=(), written=call.text)
        if len(parts) == 2 and parts[0] == parts[1] and layout.values[0] == layout.values[1]:
            return call._replace(spellings=(parts[0],))
        return call

    def _check(self, place: Fault, who: Who, cells: list[str]) -> None:
        layout, beyond = self.layout, cells[len(self.names) :]
        self.overlong += any(beyond)
        cause = None
        if is_rounded(who.sample_id):
            cause = ROUNDED_ID
        elif self.options.measured and (len(layout.values) > 1 or self._may_be_shifted(cells)):
            cause = "A measure takes one column. Quote a value that has a decimal comma."
        elif layout.values == (len(self.names) - 1,) and _is_split(cells[layout.values[0] :]):
            cause = (
                "A second allele lies beyond the last column. Quote the call, or name that column."
            )
        if cause:
            raise InvalidInput.listing([replace(place, message=cause)])

    def _may_be_shifted(self, cells: list[str]) -> bool:
        """A row longer than the header, unless the measure's unit still stands in its column."""
        after = self.layout.values[0] + 1
        in_place = "unit" in "".join(self.table.header.keys[after : after + 1])
        return any(cells[len(self.names) :]) and not (in_place and is_unit(cells[after]))

    def finish(self) -> None:
        found, most = self.found, max(self.seen, key=len, default={})
        for name in most.values():
            found.see(name)
        if self.wanted is None and len({plain(name) for name in found.markers}) > 1:
            raise marker_error(None, list(found.markers))
        if self.titled_parts and not self.layout.markers and not self.layout.wide:
            self._refuse_titled_markers(*self.titled_parts[0])
        if not self.layout.mutations:
            self.judge.settle(found, marker_named=any(self.seen) and self.wanted is not None)
            # A list of variants is sparse; a table of genotypes has nearly every sample and marker.
            grid = len(most) * (len(found.covered) - self.before[1])
            found.all_genotypes |= len(most) > 1 and self.cells_given > 0.75 * grid
        else:
            found.format, found.variants_only = "maf", True
            listed = maf.sequenced(self.table.preamble)
            found.names_everyone &= bool(listed or found.file or self.options.sample_id)
            for name in listed:
                found.cover(Who(name))
            if found.file and not self.table.first:
                found.cover(Who(stem(found.file)))
        if self.overlong:
            found.notices.append(Notice("extra_cells", rows=self.overlong))

    def _refuse_titled_markers(self, row: int, before: int, title: str) -> None:
        ids = [None if call.skip else call.sample_id for call in self.found.calls]
        named = re.search(r"\b(rs\d+|assay|marker|snp|gene)\b", plain(title))
        if named or set(ids[:before]) & set(ids[before:]) - {None}:
            message = "This table's title may be another marker's. Send each table by itself."
            raise InvalidInput.listing([Fault(message, row=row)])


def _is_split(cells: list[str]) -> bool:
    """Rows may be longer than the header, but the G of an unquoted G,A would read as GG."""
    return len(cells) > 1 and all(re.fullmatch("[ACGTacgt]", cell) for cell in cells[:2])
