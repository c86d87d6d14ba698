"""Calls at one site of a VCF file, read line by line."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from core.tables import listing
from service.errors import Fault, InvalidInput
from service.readers.records import Call, CallOptions, Zygosity, marker_error
from service.readers.source import Source

_POSITION = re.compile(r"(?P<chrom>[^:]+):(?P<pos>\d+)(:(?P<ref>[^:]+):(?P<alt>.+))?")
_UNSPECIFIED = ("*", "<*>", "<NON_REF>")


class _Site(NamedTuple):
    row: int
    chrom: str
    pos: str
    ids: str
    ref: str
    alt: str
    rest: str

    def __str__(self) -> str:
        return f"{self.chrom}:{self.pos}:{self.ref}:{self.alt}"

    @property
    def label(self) -> str:
        """How an error offers the site, and so one more way to choose it."""
        return str(self) if self.ids == "." else f"{self.ids} ({self.chrom}:{self.pos})"


def recognises(source: Source) -> bool:
    return source.start.lower().startswith(("##fileformat=vcf", "#chrom"))


def read(source: Source, options: CallOptions) -> Iterator[Call]:
    source.require_short_lines()
    position = _POSITION.fullmatch(options.marker or "")
    with source.text() as text:
        lines = enumerate(text, 1)
        samples = _samples(lines)
        site = _only_match(_sites(lines), options.marker, position)
    columns = site.rest.rstrip().split("\t")
    if len(columns) != 4 + len(samples):
        raise _malformed(
            site.row, f"This line does not have a column for each of the {len(samples)} samples."
        )
    _, filters, _, layout, *entries = (column.strip() for column in columns)
    keys = layout.split(":")
    if keys[0] != "GT":
        raise _malformed(site.row, "This site has no genotypes: its FORMAT does not start with GT.")
    if not site.rest.endswith("\n") and re.fullmatch("[0-9]+", entries[-1]):
        raise _malformed(site.row, "The file may be cut short: it ends in one allele, mid-line.")
    alleles = [site.ref, *(site.alt.split(",") if site.alt != "." else [])]
    counted = ((position and position["alt"]) or site.alt).upper().split(",")
    for sample_id, entry in zip(samples, entries, strict=True):
        place = Fault("", row=site.row, column=sample_id)
        fields = dict(zip(keys, entry.split(":"), strict=False))
        indexes = re.split("[/|]", fields["GT"].lstrip("/|"))
        if "." in indexes or not {filters, fields.get("FT", ".")} <= {"PASS", "."}:
            yield Call(place, sample_id, ())
        elif all(re.fullmatch("[0-9]{1,6}", each) and int(each) < len(alleles) for each in indexes):
            yield _call(place, sample_id, [alleles[int(each)] for each in indexes], counted)
        else:
            raise _malformed(
                site.row, "This GT is malformed, or names an absent allele.", sample_id
            )


def _call(place: Fault, sample_id: str, alleles: list[str], counted: list[str]) -> Call:
    if any(allele in _UNSPECIFIED for allele in alleles):
        return Call(place, sample_id, ("/".join(alleles),))
    copies = sorted(int(allele.upper() in counted) for allele in alleles)
    zygosity: Zygosity = (
        "absent" if not any(copies) else "homozygous" if all(copies) else "heterozygous"
    )
    spellings = ["/".join(alleles)]
    if len(copies) > 1:
        spellings.append("/".join(map(str, copies)))
    spellings += [zygosity, "present"] if any(copies) else [zygosity]
    return Call(place, sample_id, tuple(spellings), zygosity)


def _samples(lines: Iterable[tuple[int, str]]) -> list[str]:
    for row, line in lines:
        if line.upper().startswith("#CHROM"):
            if samples := [name.strip() for name in line.rstrip().split("\t")[9:]]:
                return samples
            raise _malformed(
                row, "The #CHROM line names no samples. Its columns need tabs between."
            )
    raise InvalidInput.at("body", "This VCF file has no #CHROM line.")


def _sites(lines: Iterable[tuple[int, str]]) -> Iterator[_Site]:
    for row, line in lines:
        fields = line.split("\t", 5)
        if line.isspace() or line.startswith("#"):
            continue
        if len(fields) < 6:
            raise _malformed(row, "This line is cut short, or its columns have no tabs between.")
        yield _Site(row, *fields)


def _only_match(
    sites: Iterable[_Site], marker: str | None, position: re.Match[str] | None
) -> _Site:
    seen: list[str] = []
    matches: list[_Site] = []
    for site in sites:
        if len(seen) < 1000:
            seen.append(site.label)
        if len(matches) < 10 and (marker is None or _matches(site, marker, position)):
            matches.append(site)
    if len(matches) == 1:
        return matches[0]
    if not seen:
        raise InvalidInput.at("body", "This VCF file has no sites.")
    if marker and matches:
        choices = listing([repr(str(site)) for site in matches])
        raise InvalidInput.at("marker", f"Several sites match. Choose one, such as {choices}.")
    # A site that is absent may not have been read at all, so it is not taken as reference.
    raise marker_error(marker, list(dict.fromkeys(seen)))


def _matches(site: _Site, marker: str, position: re.Match[str] | None) -> bool:
    if marker.lower() in site.ids.lower().split(";") or marker == site.label:
        return True
    if position is None or position["pos"] != site.pos:
        return False
    if position["chrom"].lower().removeprefix("chr") != site.chrom.lower().removeprefix("chr"):
        return False
    alts = site.alt.upper()
    return not position["ref"] or (
        position["ref"].upper() == site.ref.upper()
        and position["alt"].upper() in (alts, *alts.split(","))
    )


def _malformed(row: int, message: str, column: str | None = None) -> InvalidInput:
    return InvalidInput.listing([Fault(message, row=row, column=column)])
