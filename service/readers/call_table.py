"""Calls from a table with a row for each call, or a column for each marker."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from service.errors import Fault, InvalidInput
from service.readers.records import NO_CALL_GIVEN, Call, CallOptions, marker_error
from service.readers.source import Source
from service.readers.table import ID_COLUMNS, Header, Table, column_key, open_table
from service.readers.values import binary, identifier, plain

CALL_COLUMNS = ("call", "genotype", "genotype call", "result", "z", "value", "level")
MARKER_COLUMNS = (
    *("marker", "marker name", "snp name", "snp id", "snp", "rsid", "assay id", "assay name"),
    *("snp assay name", "assay", "ncbi snp reference", "gene", "target", "target name", "locus"),
    *("variant", "variant id", "test name", "test code"),
)
_ALLELE = re.compile(r"allele([12])(forward|top|ab|plus|design|)")
_CONTROL = re.compile(r"ntc|no template control|(negative|positive)[ _]control.*|pc_allele.*")


def read(source: Source, options: CallOptions) -> Iterator[Call]:
    with open_table(source, partial(_lacking, options), options.sheet) as table:
        yield from _calls(table, options)


def _lacking(options: CallOptions, header: Header) -> list[str]:
    found = {
        "id_column": header.has(options.id_column, ID_COLUMNS),
        "value_column": bool(_value_columns(header, options)),
        "marker_column": not options.marker_column or header.has(options.marker_column),
    }
    return [option for option, there in found.items() if not there]


def _is_wide(header: Header, options: CallOptions) -> bool:
    return header.has(options.marker) and options.value_column in (None, options.marker)


def _value_columns(header: Header, options: CallOptions) -> list[list[str]]:
    """The ways to read a call: each is one column's name, or two allele columns'."""
    given = options.marker if _is_wide(header, options) else options.value_column
    strands: dict[str, list[str]] = {}
    for name, key in zip(header.names, header.keys, strict=True):
        if allele := _ALLELE.fullmatch(key):
            strands.setdefault(allele[2], []).append(name)
    pairs = {strand: names for strand, names in strands.items() if len(names) == 2}
    if given is None:
        return [[name] for name in CALL_COLUMNS if header.has(name)][:1] or list(pairs.values())
    # Naming one allele column means its pair: one allele alone would be a wrong call.
    if (strand := re.sub("^allele[12]", "", column_key(given))) in pairs:
        return [pairs[strand]]
    names = [given] if header.has(given) else [name.strip() for name in given.split(",", 1)]
    return [names] if all(header.has(name) for name in names) else []


def _calls(table: Table, options: CallOptions) -> Iterator[Call]:
    header = table.header
    names, *others = _value_columns(header, options)
    if others:
        strands = ", ".join(repr(pair[0]) for pair in (names, *others))
        raise InvalidInput.at(
            "value_column", f"The alleles are on several strands: {strands}. Choose one."
        )
    values = [header.index(name) for name in names]
    sample = header.index(options.id_column, ID_COLUMNS)
    markers = _marker_columns(header, options, {sample, *values})
    omit, task = header.find("omit"), header.find("task")
    wanted = plain(options.marker) if options.marker and markers else None
    seen: dict[int, dict[str, str]] = {column: {} for column in markers}
    matched = False
    for number, row in table.rows:
        cells = [cell.strip() for cell in row] + [""] * (len(header.names) - len(row))
        if not any(cells) or header.repeated_by(number, cells, sample):
            continue
        for column in markers:
            if cells[column] and len(seen[column]) < 1000:
                seen[column].setdefault(plain(cells[column]), cells[column])
        if wanted is None:
            if any(len(found) > 1 for found in seen.values()):
                continue
        elif all(plain(cells[column]) != wanted for column in markers):
            continue
        matched = True
        sample_id, parts = identifier(cells[sample]), [cells[column] for column in values]
        skip = None
        if omit is not None and binary(cells[omit]):
            skip = "omitted"
        elif any(
            _CONTROL.fullmatch(plain(c))
            for c in (sample_id, *parts, cells[task] if task is not None else "")
        ):
            skip = "control"
        elif all(plain(part) in options.missing for part in parts):
            skip = NO_CALL_GIVEN
        failed = len(parts) == 2 and (parts == ["-", "-"] or "" in parts)
        place = Fault("", row=number, column=header.names[values[0]])
        if options.measured and (len(values) > 1 or any(cells[len(header.names) :])):
            message = "A measure takes one column. Quote a value that has a decimal comma."
            raise InvalidInput.listing([replace(place, message=message)])
        if len(values) == 1 and values[0] == len(header.names) - 1:
            _refuse_split_call(place, cells[values[0] :])
        yield Call(place, sample_id, () if failed else ("/".join(parts),), skip=skip)
    most = list(max(seen.values(), key=len, default={}).values())
    if (wanted and not matched) or (not wanted and len(most) > 1):
        raise marker_error(options.marker, most)


def _refuse_split_call(place: Fault, cells: list[str]) -> None:
    """Rows may be longer than the header, but the G of an unquoted G,A would read as GG."""
    if len(cells) > 1 and all(re.fullmatch("[ACGTacgt]", cell) for cell in cells[:2]):
        message = (
            "A second allele lies beyond the last column. Quote the call, or name that column."
        )
        raise InvalidInput.listing([replace(place, message=message)])


def _marker_columns(header: Header, options: CallOptions, taken: set[int]) -> list[int]:
    if _is_wide(header, options):
        return []
    names = [options.marker_column] if options.marker_column else MARKER_COLUMNS
    columns = [column for name in names for column in header.matches(name) if column not in taken]
    # Any further column might name another marker than the study's.
    unmistakable = options.value_column or sum(map(bool, header.names)) == len(taken)
    if options.marker and not columns and not (options.marker_optional and unmistakable):
        raise InvalidInput.at(
            "marker",
            f"No column is named {options.marker!r}, and none names each row's marker. Give that "
            "one as `marker_column`. If all rows are of this marker, give `value_column` and no "
            "`marker`.",
        )
    return columns
