"""Calls at the wanted sites of a VCF file, read line by line."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from core.tables import listing
from service.errors import Fault, InvalidInput
from service.readers.archive import stem
from service.readers.records import (
    ANOTHER_MARKER,
    Call,
    CallOptions,
    Found,
    Markers,
    Who,
    marker_error,
)
from service.readers.sites import Site
from service.readers.source import Source
from service.readers.vcf.lines import Genotype, Line, malformed
from service.readers.vcf.wanted import Wanted
from service.wording.voices import Sentence

_REFERENCE_CALL = re.compile(r"\t0([/|]0)*[:\t\n]")
_MOST_LINES = 20
_REFERENCE, _DOUBT, _VARIANT = range(3)


@dataclass
class _Part:
    """What lies under one header; joined files have several. A list of sites has the sample ""."""

    samples: list[str]
    lines: int = 0
    # By the marker's place.
    exact: dict[int, list[Line]] = field(default_factory=lambda: defaultdict(list))
    covering: dict[int, list[Line]] = field(default_factory=lambda: defaultdict(list))
    has_ids: bool = False
    has_blocks: bool = False
    has_reference: bool = False


def recognises(source: Source) -> bool:
    return source.start.lower().startswith(("##fileformat=vcf", "#chrom"))


def read(sources: Iterable[Source], markers: Markers) -> None:
    wanted, (options, first) = Wanted([own.marker for own, _ in markers]), markers[0]
    for (_, found), site in zip(markers, wanted.sites, strict=True):
        found.format, found.unit, found.variants_only = "vcf", "genotypes", True
        found.reference, found.markers = site.ref if site else None, first.markers
    for source in sources:
        source.require_short_lines()
        with source.text() as text:
            for part in _parts(text, [own for own, _ in markers], wanted, first):
                for at, (own, found) in enumerate(markers):
                    found.total, found.header_row = first.total, first.header_row
                    _take(part, at, source.name, own, wanted.sites[at], found)
    if not first.markers and not options.unlisted:
        message = Sentence(
            "This VCF file has no sites. If it lists only variants, {@pass_unlisted}."
        )
        raise InvalidInput.at("body", message)


def _parts(
    text: Iterable[str], markers: Sequence[CallOptions], wanted: Wanted, found: Found
) -> Iterator[_Part]:
    part, options = None, markers[0]
    for row, content in enumerate(text, 1):
        content = content.removeprefix("\ufeff")
        if content.startswith("#") or not content.strip():
            if content[:6].upper() == "#CHROM":
                samples = _samples(row, content, options, bool(found.file))
                if part and part.samples != samples:
                    yield part
                if not part or part.samples != samples:
                    part, found.header_row = _Part(samples), row
            continue
        if part is None:
            break
        fields = content.split("\t", 5)
        if len(fields) < 6:
            raise malformed(row, "This line is cut short, or its columns have no tabs between.")
        line = Line(row, found.total, *fields)
        found.total += len(part.samples)
        part.lines += 1
        if part.lines <= 1000:
            found.see(line.label)
        part.has_ids = part.has_ids or line.ids != "."
        part.has_blocks = part.has_blocks or line.is_block
        part.has_reference = part.has_reference or bool(_REFERENCE_CALL.search(line.rest))
        for at in wanted.candidates(line):
            marker, site = markers[at].marker, wanted.sites[at]
            if marker is None or line.is_marker(marker, site):
                part.exact[at] += [line][: _MOST_LINES - len(part.exact[at])]
            elif site and line.covers(site, strict=line.rules_out_others or options.unlisted):
                part.covering[at] += [line][: _MOST_LINES - len(part.covering[at])]
    if part is None:
        raise InvalidInput.at("body", "This VCF file has no #CHROM line above its sites.")
    yield part


def _samples(row: int, line: str, options: CallOptions, in_zip: bool) -> list[str]:
    columns = [name.strip() for name in line.rstrip().split("\t")]
    if columns[9:] or (len(columns) >= 8 and (options.sample_id or in_zip)):
        return columns[9:] or [""]
    raise malformed(
        row,
        Sentence(
            "The #CHROM line names no samples. Its columns need tabs between; or, if the file"
            " lists one person's variants, give {@`sample_id`}."
        ),
    )


def _take(
    part: _Part, at: int, file: str | None, options: CallOptions, site: Site | None, found: Found
) -> None:
    people = _people(part.samples, file, options)
    for who in people.values():
        found.cover(who)
    found.variants_only &= not part.has_reference
    exact = _only_match(part.exact[at], options.marker, found)
    speaking = exact or [
        each for each in part.covering[at] if each.rules_out_others or options.unlisted
    ]
    if options.unlisted and not speaking and not site:
        _require_ids(part, str(options.marker))
    if exact and not (site and site.ref):
        found.reference = found.reference or exact[0].ref
    lines = speaking and list(dict.fromkeys(speaking + part.covering[at]))
    passing = options.words.pass_filters
    by_line = {n: list(n.genotypes(part.samples, site, n in exact, passing)) for n in lines}
    short = {line: line.stops_short(site) if site else set() for line in lines}
    before = len(found.calls)
    for index, who in people.items() if lines else ():
        said = [(line, by_line[line][index]) for line in lines if index not in short[line]]
        said = [(line, g) for line, g in said if line in speaking or _weight(g) == _VARIANT]
        if not said:
            continue
        line, genotype = max(said, key=lambda pair: _weight(pair[1]))
        place = Fault("", row=line.row, column=who.sample_id)
        call = Call(line.record + index, place, who, *genotype[:2], written=genotype.written)
        found.add(call.as_reference(found.reference) if options.blank and call.is_blank else call)
    found.passed[ANOTHER_MARKER] += part.lines * len(people) - (len(found.calls) - before)
    found.passed["another sample"] += part.lines * (len(part.samples) - len(people))


def _weight(genotype: Genotype) -> int:
    """Of the lines that cover a site, a variant outranks a doubt, and that the reference."""
    return {"absent": _REFERENCE, None: _DOUBT}.get(genotype.zygosity, _VARIANT)


def _people(samples: list[str], file: str | None, options: CallOptions) -> dict[int, Who]:
    """By column. In a zip, one person's file may be named for them and call them TUMOR."""
    chosen = dict(enumerate(samples))
    if options.sample_id and len(samples) > 1 and options.value_column not in (None, *samples):
        raise InvalidInput.at("value_column", f"The file's samples are {listing(samples)}.")
    for name in (options.value_column, options.sample_id):
        if name in samples and (options.sample_id or file):
            chosen = {samples.index(name): name}
            break
    if not file or len(chosen) > 1:
        return {index: Who(name) for index, name in chosen.items()}
    return {index: Who(name or stem(file), stem(file)) for index, name in chosen.items()}


def _only_match(exact: list[Line], marker: str | None, found: Found) -> list[Line]:
    if marker is None and len(found.markers) > 1:
        raise marker_error(None, list(found.markers))
    distinct = {(*line[2:-1], line.rest.rstrip()): line for line in reversed(exact)}
    matches = [line for line in exact if line in distinct.values()]
    matches = [line for line in matches if not line.is_block] or matches
    if len(matches) > 1 and len(set(map(str, matches))) == 1:
        raise malformed(matches[1].row, f"This site is on row {matches[0].row} too, and differs.")
    if len(matches) > 1:
        choices = listing([repr(str(line)) for line in matches])
        raise InvalidInput.at("marker", f"Several sites match. Choose one, such as {choices}.")
    return matches


def _require_ids(part: _Part, marker: str) -> None:
    """That no line bears a name shows nothing, unless the file names its lines that way."""
    nameless = part.lines and (part.has_blocks or not part.has_ids)
    if nameless or not re.fullmatch(r"(rs|cos[mv])\d+", marker, re.IGNORECASE):
        raise InvalidInput.at(
            "marker",
            Sentence(
                "No line has the id {marker!r}, but the file may hold the variant without it."
                " With {@`unlisted`}, give the marker as chrom:pos:ref:alt.",
                marker=marker,
            ),
        )
