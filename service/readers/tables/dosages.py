"""PLINK's .raw files, whose column rs8_T counts a marker's copies of the allele T."""

import re

from service.errors import Fault, InvalidInput
from service.readers.records import CallOptions
from service.readers.tables.header import Header
from service.readers.values import plain


def column(header: Header, marker: str) -> tuple[int, ...]:
    found = tuple(at for at, name in enumerate(header.names) if _heading(name, marker))
    return found if len(found) == 1 and header.has("iid") else ()


def alleles(header: Header, at: int, options: CallOptions) -> tuple[str, str] | None:
    """The counted one is PLINK 1's minor allele and PLINK 2's reference: no count is a level."""
    heading = _heading(header.names[at], options.marker or "")
    if not heading or column(header, options.marker or "") != (at,) or options.value_column:
        return None
    counted, words = plain(heading[1]), options.words
    named = (name for name in words.levels | words.aliases if re.fullmatch("[acgt]/?[acgt]", name))
    known = {*words.alleles} or {*"".join(named)} - {"/"}
    if heading[2] or (counted in known and len(known) == 2):
        return heading[1], heading[2] or min(known - {counted}).upper()
    message = (
        f"This counts the allele {heading[1]}, which may be the variant or the other one. Give the "
        "marker's reference and variant in the study's calls; one of them must be this."
    )
    raise InvalidInput.listing([Fault(message, column=header.names[at])])


def genotype(count: str, counted: str, other: str) -> str:
    """Anything but 0, 1 or 2, such as an imputed dosage, stays as it is."""
    pairs = {"0": (other, other), "1": (other, counted), "2": (counted, counted)}
    return "/".join(pairs.get(plain(count), [count]))


def _heading(name: str, marker: str) -> re.Match[str] | None:
    return re.fullmatch(rf"(?i:{re.escape(marker)})_([ACGT]+|[0-4DIB])(?:\(/(\w+)\))?", name)
