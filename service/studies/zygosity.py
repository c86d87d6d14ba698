"""How labs write a genotype: as two alleles, or in words."""

import re

from service.readers.records import Zygosity
from service.readers.values import plain

_HOM = "hom(o|ozygous|ozygote)?"
_REFERENCE, _VARIANT = "(ref|reference|wild ?type|wt)", "(alt|alternate|var|variant|mut|mutant)"
# "Homozygous" alone does not say for which allele.
_SPELLINGS: dict[Zygosity, str] = {
    "absent": rf"({_HOM} ?)?{_REFERENCE}|{_REFERENCE}( {_HOM}|/{_REFERENCE})|non ?carrier"
    "|not detected|absent",
    "heterozygous": rf"het(ero|erozygous|erozygote)?( ({_VARIANT}|carrier))?|both"
    rf"|{_REFERENCE}/{_VARIANT}|{_VARIANT}/{_REFERENCE}",
    "homozygous": rf"{_HOM} ?{_VARIANT}|{_VARIANT}( {_HOM}|/{_VARIANT})",
    "present": "present|carrier|detected|mutant|mutated",
}


def in_words(call: str) -> Zygosity | None:
    text = re.sub("[_-]", " ", plain(call))
    return next((state for state, form in _SPELLINGS.items() if re.fullmatch(form, text)), None)


def of_level(name: str) -> Zygosity | None:
    """Among a study's levels, "homozygous" does mean for the variant."""
    return "homozygous" if re.fullmatch(_HOM, plain(name)) else in_words(name)


def alleles(call: str) -> list[str]:
    text = re.sub(r"^(homo|hetero)zygous (?=.*/)", "", plain(call))
    if re.fullmatch("[acgt][ ,;]?[acgt]|[ab]{2}", text):
        return [text[0], text[-1]]
    return [allele.strip() for allele in re.split("[/|:]", text)]


def by_alleles(call: str, reference: str, variant: str) -> Zygosity | None:
    """`reference` and `variant` are as `plain` gives them."""
    text, worded = re.subn("^(homo|hetero)zyg(ous|ote) ", "", plain(call))
    found = {text} if text in (reference, variant) else set(alleles(text))
    if worded:
        found = {
            f"allele {each}" if f"allele {each}" in (reference, variant) else each for each in found
        }
    if found == {variant, "."}:
        return "present"
    # VCF's * is a deletion over the site, and so no copy of the variant.
    found = {reference if each == "*" else each for each in found}
    if not found <= {reference, variant}:
        return None
    if len(found) == 2:
        return "heterozygous"
    if worded and plain(call).startswith("het"):
        return None
    return "homozygous" if variant in found else "absent"
