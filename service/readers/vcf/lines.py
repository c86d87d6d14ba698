"""One line of a VCF file: what it has to do with a marker, and what its genotypes say of it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from service.errors import Fault, InvalidInput
from service.readers.filters import failing
from service.readers.records import NO_GENOTYPE, Zygosity, reference_spellings
from service.readers.sites import Site, change, chromosome
from service.wording.voices import Text

# Its name if that is known, and whether it is the variant.
Allele = tuple[str | None, bool]

_UNKNOWN: Allele = None, False
_UNSPECIFIED = ("<*>", "<NON_REF>")
_END = re.compile(r"(?:^|;)END=(\d{1,12})")


class Genotype(NamedTuple):
    """No `spellings` is a failed test, and then `written` is its cause."""

    spellings: tuple[str, ...]
    zygosity: Zygosity | None = None
    written: str | None = None


class Line(NamedTuple):
    row: int
    record: int  # how many genotypes came before it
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

    @property
    def is_block(self) -> bool:
        return self.alt in (".", *_UNSPECIFIED)

    @property
    def rules_out_others(self) -> bool:
        """Whether its genotypes also speak of alleles that it does not list."""
        return self.is_block or self.alt.endswith(_UNSPECIFIED)

    @property
    def last_position(self) -> int:
        """No site beyond this is the line's, or covered by it."""
        return max(int(self.pos) + len(self.ref), *self._ends())

    def is_marker(self, marker: str, site: Site | None) -> bool:
        if marker.lower() in self.ids.lower().split(";") or marker == self.label:
            return True
        if site is None or not self._is_on(site):
            return False
        near = abs(int(self.pos) - site.pos) <= len(self.ref)
        return near and bool(self._same_as(site)) if site.ref else int(self.pos) == site.pos

    def covers(self, site: Site, strict: bool) -> bool:
        """If `strict`, a line that contradicts the site's reference base is refused."""
        if not self._is_on(site):
            return False
        start, end = int(self.pos), max(self._ends())
        if not start - len(site.ref or "N") < site.pos <= end:
            return False
        base = self.ref[site.pos - start :][:1].upper() if start <= site.pos else ""
        agrees = site.ref in (None, "-") or base in (str(site.ref)[0], "", "N")
        if strict and not agrees:
            raise malformed(
                self.row,
                f"The file has {base} where the marker has {site.ref}. Check the marker's "
                "alleles and the genome build.",
            )
        return agrees

    def stops_short(self, site: Site) -> set[int]:
        """The samples, by their place, whose own reference block ends before the site."""
        ends = self._ends() if self.is_block and self._is_on(site) else []
        return {index for index, end in enumerate(ends) if end < site.pos}

    def _ends(self) -> list[int]:
        """One for the line, or for each sample if they have a LEN, as from VCF 4.5."""
        start = int(self.pos)
        own = start + len(self.ref) - 1
        if not self.is_block:
            return [own]
        info, keys, entries = [*self.rest.rstrip().split("\t", 4), "", "", "", ""][2:5]
        end = int(stated[1]) if (stated := _END.search(info)) else own
        if "LEN" not in keys.split(":"):
            return [end]
        ends = []
        for entry in entries.split("\t"):
            fields = dict(zip(keys.split(":"), entry.split(":"), strict=False))
            if re.fullmatch("[0-9]{1,12}", fields.get("LEN", "")):
                ends.append(start + int(fields["LEN"]) - 1)
            else:
                ends.append(end if fields.get("GT", "").strip("./|") else start - 1)
        return ends

    def genotypes(
        self, samples: list[str], site: Site | None, exact: bool, passing: frozenset[str]
    ) -> Iterator[Genotype]:
        """A line that is not `exact`ly the marker's only covers its site."""
        columns = [column.strip() for column in self.rest.rstrip().split("\t")]
        keys, entries = "".join(columns[3:4]).split(":"), columns[4:]
        if samples == [""] and len(columns) > 1:
            keys, entries = ["GT"], ["0" if self.is_block else "1/."]
        if len(entries) != len(samples):
            raise malformed(
                self.row,
                f"This line does not have a column for each of the {len(samples)} samples.",
            )
        if keys[0] != "GT":
            raise malformed(
                self.row, "This site has no genotypes: its FORMAT does not start with GT."
            )
        if not self.rest.endswith("\n") and re.fullmatch("[0-9]+", "".join(columns[4:][-1:])):
            raise malformed(self.row, "The file may be cut short: it ends in one allele, mid-line.")
        alleles = self._alleles(site, exact)
        for sample_id, entry in zip(samples, entries, strict=True):
            fields = dict(zip(keys, entry.split(":"), strict=False))
            indexes = re.split("[/|]", fields["GT"].lstrip("/|"))
            if cause := failing(f"{columns[1]};{fields.get('FT', '.')}", passing):
                yield Genotype((), written=cause)
            elif not set(indexes) <= alleles.keys():
                raise malformed(
                    self.row, "This GT is malformed, or names an absent allele.", sample_id
                )
            elif set(indexes) == {"0"} and _has_no_reads(fields):
                yield Genotype((), written="no reads")
            else:
                yield _genotype([alleles[each] for each in indexes])

    def _is_on(self, site: Site) -> bool:
        return chromosome(self.chrom) == site.chrom and self.pos.isdecimal() and len(self.pos) < 13

    def _same_as(self, site: Site) -> set[str]:
        """The ALT alleles that are the variant which the site names."""
        if not (site.ref and site.alt and self._is_on(site)):
            return set()
        wanted = {change(site.pos, site.ref, alt) for alt in site.alt.split(",")}
        return {
            alt for alt in self.alt.split(",") if change(int(self.pos), self.ref, alt) in wanted
        }

    def _alleles(self, site: Site | None, exact: bool) -> dict[str, Allele]:
        """By index in GT."""
        alts = [] if self.alt == "." else self.alt.split(",")
        found = self._as_cover(site, alts) if site and not exact else self._as_marker(site, alts)
        known = {str(n): each for n, each in enumerate(found)} | {".": _UNKNOWN}
        return known | {str(n): _UNKNOWN for n, alt in enumerate(alts, 1) if alt in _UNSPECIFIED}

    def _as_marker(self, site: Site | None, alts: list[str]) -> list[Allele]:
        if site and (same := self._same_as(site)):
            padded = site.ref != self.ref.upper()
            named = [(site.alt if padded and alt in same else alt, alt in same) for alt in alts]
            return [(site.ref if padded else self.ref, False), *named]
        # An id such as 1:500:A:G may stay on a line whose alleles have been swapped.
        swapped = bool(site and site.alt == self.ref.upper())
        return [(self.ref, swapped), *((alt, alt != "*" and not swapped) for alt in alts)]

    def _as_cover(self, site: Site, alts: list[str]) -> list[Allele]:
        at = site.pos - int(self.pos)
        ref = site.ref or self.ref[at : at + 1]
        if len(ref) > 1 or len(site.alt or ref) > 1 or "-" in (ref, site.alt):
            # A longer variant can be written in several ways, so another one here may be it.
            return [(ref, False), *[_UNKNOWN] * len(alts)]
        # A change of several bases at once may hold the marker's among them.
        bases = [alt[at : at + 1].upper() if len(alt) == len(self.ref) else ref for alt in alts]
        is_it = [base != ref and base == (site.alt or base) for base in bases]
        return [(ref, False), *((b if it else ref, it) for b, it in zip(bases, is_it, strict=True))]


def _has_no_reads(fields: dict[str, str]) -> bool:
    """Some callers write no call as 0/0. A depth of 0 alone is also what imputed calls have."""
    depths = [fields.get(key, ".") for key in ("MIN_DP", "DP", "AD")]
    qualities = [fields.get(key, ".") for key in ("GQ", "RGQ", "PL")]
    return all(any(set(f.split(",")) == {"0"} for f in figures) for figures in (depths, qualities))


def _genotype(alleles: list[Allele]) -> Genotype:
    names, copies = [name for name, _ in alleles], sorted(int(counts) for _, counts in alleles)
    if all(name is None for name in names):
        return Genotype((), written=NO_GENOTYPE)
    spelled = "/".join("." if name is None else name for name in names)
    if None in names:
        # One variant allele makes a carrier, whatever the other is.
        return Genotype((spelled, "present"), "present") if any(copies) else Genotype((spelled,))
    if not any(names):
        return Genotype(reference_spellings(None), "absent")
    zygosity: Zygosity = (
        "absent" if not any(copies) else "homozygous" if all(copies) else "heterozygous"
    )
    spellings = [spelled]
    if len(copies) > 1:
        spellings.append("/".join(map(str, copies)))
    spellings += [zygosity, "present"] if any(copies) else [zygosity]
    return Genotype(tuple(spellings), zygosity)


def malformed(row: int, message: Text, column: str | None = None) -> InvalidInput:
    return InvalidInput.listing([Fault(message, row=row, column=column)])
