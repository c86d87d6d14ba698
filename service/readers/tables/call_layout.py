"""Which column of a table of calls is what, decided once from its header and its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from service.errors import InvalidInput
from service.readers import units
from service.readers.records import CallOptions
from service.readers.tables import dosages
from service.readers.tables.allele_pairs import call_columns
from service.readers.tables.header import ID_COLUMNS, Header, column_key
from service.readers.tables.row_filter import conditions
from service.readers.values import plain
from service.wording.voices import Sentence

CALL_COLUMNS = ("call", "genotype", "genotype call", "result", "z", "value", "level")
MARKER_COLUMNS = (
    *("marker", "marker name", "snp name", "snp id", "snp", "rsid", "assay id", "assay name"),
    *("snp assay name", "assay", "ncbi snp reference", "gene", "target", "target name", "locus"),
    *("variant", "variant id", "test name", "test code", "hugo symbol"),
)
_MAF_GENE, _MAF_CLASS, _MAF_SAMPLE = "hugo symbol", "variant classification", "tumor sample barcode"
_ALLELE = re.compile(r"allele([12])(forward|top|ab|plus|design|call|)")
_WORDS = "assay|marker|snp|target|locus|gene|analyte|variant|rs"
_MARKER_HEADING = re.compile(rf"({_WORDS})({_WORDS}|name|id|or|/|symbol|code)*")
_NO_MARKER_HEADING = re.compile("well|position|plate|comment|note|remark")
_WELL = re.compile(r"[A-P]:?([01]?\d|2[0-4])")
_WELL_HEADING = re.compile(r"(wells?|rep|r[eé]pli[ck]\w*|duplicate)(position|id|no|number|#)?")
_MARKER_NAME = re.compile(r"rs\d+|c_+\d+_\w\d")


@dataclass(frozen=True)
class Layout:
    """Columns by their place. `values` is a call's column, or its two alleles'."""

    sample: int | None
    values: tuple[int, ...]
    markers: tuple[int, ...] = ()
    marker_runs_on: bool = False  # it is written once, above the rows that it is for
    wide: bool = False  # the marker has a column of its own
    mutations: bool = False  # a MAF
    omit: int | None = None
    task: int | None = None
    wells: tuple[int, ...] = ()  # what tells a measure's replicates apart
    ignored: tuple[int, ...] = ()  # at the caller's word
    skip_where: tuple[tuple[int, str], ...] = ()
    filter: int | None = None
    statuses: tuple[int, ...] = ()
    gene_id: int | None = None
    dosage: tuple[str, str] | None = None  # the allele that a call counts, and the other

    @property
    def used(self) -> dict[str, list[int]]:
        single = {"id": self.sample, "omit": self.omit, "task": self.task}
        single |= {"filter": self.filter}
        used = {use: [] if at is None else [at] for use, at in single.items()}
        used["status"] = list(dict.fromkeys([*self.statuses, *(at for at, _ in self.skip_where)]))
        used["replicate"] = list(self.wells)
        return {**used, "call": list(self.values), "marker": list(self.markers)}


def lacking(options: CallOptions, header: Header) -> list[str]:
    """The options whose columns a possible header lacks."""
    nameless = options.sample_id and not options.id_column
    found = {
        "id_column": nameless or header.has(options.id_column, ID_COLUMNS),
        "value_column": _is_maf(header, options) or _value_columns(header, options),
        "marker_column": not options.marker_column or header.has(options.marker_column),
    }
    return [option for option, there in found.items() if not there]


def tidied(header: Header, rows: Sequence[list[str]]) -> list[list[str]]:
    """A table's first rows, as `decide` takes them."""
    width = len(header.names)
    first = [[c.strip() for c in row[:width]] + [""] * (width - len(row)) for row in rows]
    return [row for row in first if any(row) and row[1:] != header.names[1:]]


def decide(header: Header, first: list[list[str]], options: CallOptions) -> Layout:
    ignored = tuple(at for n in options.ignore_column for at in header.named(n, "ignore_column"))
    skip_where = tuple(conditions(header, options.skip_where, "skip_where"))
    if _is_maf(header, options):
        return Layout(
            header.find(options.id_column, (_MAF_SAMPLE, *ID_COLUMNS)),
            (header.index(_MAF_CLASS),),
            (header.index(options.marker_column, [_MAF_GENE]),),
            mutations=True,
            filter=header.find("filter"),
            statuses=(*header.matches("mutation status"), *header.matches("validation status")),
            skip_where=skip_where,
            gene_id=None if options.marker_column else header.find("entrez gene id"),
        )
    values, *others = _value_columns(header, options)
    if others:
        strands = ", ".join(repr(header.names[pair[0]]) for pair in (values, *others))
        raise InvalidInput.at(
            "value_column", f"The alleles are on several strands: {strands}. Choose one."
        )
    sample = header.find(options.id_column, header.usual_ids)
    taken = {*values} if sample is None else {sample, *values}
    taken |= {*ignored}
    markers = _marker_columns(header, first, options, taken)
    if len(values) == 1 and not options.measured:
        values = call_columns(header, first, values[0], options.words, markers, taken)
    _require_marker(header, options, markers, taken | set(values))
    return Layout(
        sample,
        values,
        markers,
        _runs_on(first, markers, sample),
        wide=bool(_own_columns(header, options)),
        omit=None if header.find("omit") in ignored else header.find("omit"),
        task=None if header.find("task") in ignored else header.find("task"),
        wells=_wells(header, first, taken | {*markers}) if options.measured else (),
        ignored=ignored,
        skip_where=skip_where,
        dosage=dosages.alleles(header, values[0], options),
    )


def _wells(header: Header, first: list[list[str]], taken: set[int]) -> tuple[int, ...]:
    """By their heading, or as places on a plate. Visits D1 and D7 recur where wells do not."""

    def holds_wells(at: int) -> bool:
        values = {row[at] for row in first} - {""}
        return all(map(_WELL.fullmatch, values)) and 2 * len(values) > min(len(first), 96)

    free = [at for at in range(len(header.names)) if at not in taken]
    return tuple(at for at in free if _WELL_HEADING.fullmatch(header.keys[at]) or holds_wells(at))


def _is_maf(header: Header, options: CallOptions) -> bool:
    """A caller who names the column of calls has it read as any table's."""
    as_table = options.value_column and not options.unlisted
    return header.has(_MAF_GENE) and header.has(_MAF_CLASS) and not as_table


def _own_columns(header: Header, options: CallOptions) -> tuple[int, ...]:
    """In a table with a column for each marker: the marker's, such as rs9 or rs9_1 and rs9_2."""
    given = [name.strip() for name in (options.value_column or "").split(",")]
    if len(given) == 2 and options.marker in given and all(map(header.has, given)):
        return tuple(map(header.index, given))
    if not options.marker or options.value_column not in (None, options.marker):
        return ()
    if named := header.matches(options.marker):
        return _one_or_twins(header, options.marker, named)
    if options.measured:
        return _with_unit(header, options)
    pattern = rf"{re.escape(plain(options.marker))}[ ._(-]+(allele ?|a)?[12ab]\)?"
    pair = [at for at, name in enumerate(header.names) if re.fullmatch(pattern, plain(name))]
    return tuple(pair) if len(pair) == 2 else dosages.column(header, options.marker)


def _with_unit(header: Header, options: CallOptions) -> tuple[int, ...]:
    """A measure's column headed as in "Ferritin (µg/L)": of several, that in the study's unit."""
    own, found = column_key(options.marker or ""), []
    for at in (at for at, key in enumerate(header.keys) if key.startswith(own)):
        name, unit = units.in_heading(header.names[at])
        if unit and column_key(name) == own:
            found.append((at, units.key(unit) == units.key(options.unit or "")))
    places = [at for at, same in found if same] or [at for at, _ in found]
    return tuple(places) if len(places) == 1 else ()


def _one_or_twins(header: Header, name: str, named: list[int]) -> tuple[int, ...]:
    twins = len(named) == 2 and named[1] == named[0] + 1
    return tuple(named) if twins else (header.index(name),)


def _value_columns(header: Header, options: CallOptions) -> list[tuple[int, ...]]:
    """The ways to read a call."""
    if own := _own_columns(header, options):
        return [own]
    strands: dict[str, list[int]] = {}
    for at, key in enumerate(header.keys):
        if allele := _ALLELE.fullmatch(key):
            strands.setdefault(allele[2], []).append(at)
    pairs = {strand: tuple(places) for strand, places in strands.items() if len(places) == 2}
    given = options.value_column or next(filter(header.has, CALL_COLUMNS), None)
    if given is None:
        return list(pairs.values())
    # Naming one allele column means its pair: one allele alone would be a wrong call.
    strand = re.sub("^allele[12]", "", column_key(given))
    if strand in pairs and (strand != "call" or not header.has(strand)):
        return [pairs[strand]]
    if named := header.matches(given):
        return [_one_or_twins(header, given, named)]
    names = [name.strip() for name in given.split(",", 1)]
    return [tuple(map(header.index, names))] if all(map(header.has, names)) else []


def _marker_columns(
    header: Header, first: list[list[str]], options: CallOptions, taken: set[int]
) -> tuple[int, ...]:
    """Those with a usual heading or with the marker in them, or else any that look the part."""
    if _own_columns(header, options):
        return ()
    if options.marker_column:
        return tuple(at for at in header.matches(options.marker_column) if at not in taken)
    free = [at for at in range(len(header.names)) if at not in taken]
    found = [at for name in MARKER_COLUMNS for at in header.matches(name) if at in free]
    wanted = plain(options.marker or "")
    holding = [at for at in free if any(plain(row[at]) == wanted for row in first)]
    # A number or a letter could stand in any column, and F5 is a gene and a well.
    if len(wanted) > 1 and not wanted.isdecimal() and not set(holding) & set(found):
        found += [at for at in holding if not _NO_MARKER_HEADING.search(header.keys[at])]
    if not any(row[at] for row in first for at in found):
        found += [
            at
            for at in free
            if any(_MARKER_NAME.fullmatch(plain(row[at])) for row in first)
            or (wanted and _MARKER_HEADING.fullmatch(header.keys[at]))
        ]
    return tuple(dict.fromkeys(found))


def _require_marker(
    header: Header, options: CallOptions, markers: tuple[int, ...], taken: set[int]
) -> None:
    if not options.marker or markers or _own_columns(header, options):
        return
    # Any further column might name another marker than the study's.
    spare = any(name and at not in taken for at, name in enumerate(header.names))
    if not options.marker_optional or (spare and not options.value_column):
        raise InvalidInput.at(
            "marker",
            Sentence(
                "No column is named {marker!r}, and none names each row's marker. Give that "
                "one as {@`marker_column`}. If all rows are of this marker, give "
                "{@`value_column`} and no {@`marker`}.",
                marker=options.marker,
            ),
        )


def _runs_on(first: list[list[str]], markers: tuple[int, ...], sample: int | None) -> bool:
    """Each marker heads a block of rows without one, in which no sample comes twice."""
    named = [tuple(row[at] for at in markers) for row in first]
    if not named or not any(named[0]) or all(map(any, named)):
        return False
    if any(any(one) and one == following for one, following in pairwise(named)):
        return False
    seen: set[str] = set()
    for marker, row in zip(named, first, strict=True):
        seen = set() if any(marker) else seen
        if sample is not None and row[sample] and row[sample] in seen:
            return False
        seen.add("" if sample is None else row[sample])
    return True
