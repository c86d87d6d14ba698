"""One line of a VCF file: what it has to do with a marker, and what its genotypes say of it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from service.errors import Fault, InvalidInput
from service.readers.filters import failing
from service.readers.records import Zygosity, reference_spellings
from service.readers.sites import Site, chromosome, trimmed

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

    def is_marker(self, marker: str, site: Site | None) -> bool:
        if marker.lower() in self.ids.lower().split(";") or marker == self.label:
            return True
        if site is None or self.pos != str(site.pos) or chromosome(self.chrom) != site.chrom:
            return False
        return not site.ref or bool(self._counted(site))

    def covers(self, site: Site) -> bool:
        if chromosome(self.chrom) != site.chrom or not re.fullmatch("[0-9]{1,12}", self.pos):
            return False
        start = int(self.pos)
        end = start + len(self.ref) - 1
        if self.is_block and (stated := _END.search("".join(self.rest.split("\t", 3)[2:3]))):
            end = int(stated[1])
        if not start <= site.pos <= end:
            return False
        base = self.ref[site.pos - start :][:1].upper()
        if site.ref and base not in (site.ref[0], "", "N"):
            raise malformed(
                self.row,
                f"The file has {base} where the marker has {site.ref[0]}. Check the marker's "
                "alleles and the genome build.",
            )
        return True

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

    def _counted(self, site: Site | None) -> set[str]:
        """The ALT alleles that are the marker's variant."""
        alts = set(self.alt.split(","))
        if site is None or not site.ref or not site.alt:
            return alts - {"*"}
        if (site.ref, site.alt) == (self.ref.upper(), self.alt.upper()):
            return alts
        return {alt for alt in alts if trimmed(self.ref, alt) == trimmed(site.ref, site.alt)}

    def _alleles(self, site: Site | None, exact: bool) -> dict[str, tuple[str | None, bool]]:
        """By index in GT: each allele's name, and whether it is the variant."""
        alts = [] if self.alt == "." else self.alt.split(",")
        found: list[tuple[str | None, bool]]
        if exact or site is None:
            counted = self._counted(site)
            found = [(self.ref, False), *((alt, alt in counted) for alt in alts)]
            if site and site.ref and site.ref != self.ref.upper():
                found = [(site.ref, False), *((site.alt if c else a, c) for a, c in found[1:])]
        else:
            at = site.pos - int(self.pos)
            ref = site.ref or self.ref[at : at + 1]
            # A change of several bases at once may hold the marker's among them.
            bases = [alt[at : at + 1].upper() if len(alt) == len(self.ref) else ref for alt in alts]
            is_snv = len(ref) == 1 and len(site.alt or ref) == 1
            changed = [is_snv and base != ref and base == (site.alt or base) for base in bases]
            found = [
                (ref, False),
                *((b if c else ref, c) for b, c in zip(bases, changed, strict=True)),
            ]
        known = {str(n): each for n, each in enumerate(found)} | {".": (None, False)}
        return known | {
            str(n): (None, False) for n, alt in enumerate(alts, 1) if alt in _UNSPECIFIED
        }


def _has_no_reads(fields: dict[str, str]) -> bool:
    """Some callers write no call as 0/0. A depth of 0 alone is also what imputed calls have."""
    depths = [fields.get(key, ".") for key in ("MIN_DP", "DP", "AD")]
    return fields.get("GQ") == "0" and any(set(each.split(",")) == {"0"} for each in depths)


def _genotype(alleles: list[tuple[str | None, bool]]) -> Genotype:
    names, copies = [name for name, _ in alleles], sorted(int(counts) for _, counts in alleles)
    if all(name is None for name in names):
        return Genotype((), written="no call")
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


def malformed(row: int, message: str, column: str | None = None) -> InvalidInput:
    return InvalidInput.listing([Fault(message, row=row, column=column)])
