"""Samples that a file covers without a line for the marker."""

from collections import Counter
from collections.abc import Iterator, Sequence

from core.notices import Notice
from service.errors import Fault, InvalidInput, TooLarge
from service.readers.records import Call, Found, Who, reference_spellings
from service.results.plausibility import SIZEABLE
from service.storage.tables import FAILED
from service.studies.calls import Interpreter
from service.wording.voices import Sentence
from service.wording.warnings import ONLY_CARRIERS

NO_LINE = "no line for the marker"
_MISSED_BY_CHANCE = 5  # where so many are expected, none turn up less than once in 100


def as_reference(found: Found, people: Sequence[Who]) -> list[Call]:
    if len(found.covered) > found.most:
        raise TooLarge(f"A file may cover {found.most:,} samples. Split it.")
    spellings, place = reference_spellings(found.reference), Fault("", "unlisted")
    return [Call(None, place, who, spellings, "absent", written="(unlisted)") for who in people]


def only_variants(
    found: Found, calls: Sequence[Call], missed: int, interpreter: Interpreter
) -> Iterator[Notice]:
    """For a file sent without `unlisted`, of whose samples `missed` have no line."""
    said = {(c.spellings, c.zygosity) for c in calls if c.spellings and c.action != "retraction"}
    said = {each for each in said if interpreter.level(*each) != FAILED}
    states = {interpreter.state(spellings[0], stated) for spellings, stated in said}
    levels = {interpreter.level(*each) for each in said}
    carriers = states and not states & {"absent", None}
    if found.variants_only and missed and "absent" not in {stated for _, stated in said}:
        raise InvalidInput.at(
            "unlisted",
            Sentence(
                "The file lists only variants, and has none for {missed:#sample}. "
                + ONLY_CARRIERS
                + ".",
                missed=missed,
            ),
        )
    if found.all_genotypes or any(
        interpreter.state(call, None) == "absent" or interpreter.level([call]) == FAILED
        for call in found.other_calls
    ):
        return
    alike = missed and len(levels) == 1 and "absent" not in states
    if alike or (carriers and (missed or found.variants_only or _too_many(calls, interpreter))):
        yield Notice("only_variants")


def _too_many(carriers: Sequence[Call], interpreter: Interpreter) -> bool:
    """By Hardy-Weinberg, het² / (4 hom) people have no copy: few, if the variant is common."""
    said = Counter((call.spellings[0], call.zygosity) for call in carriers if call.spellings)
    hom = sum(count for each, count in said.items() if interpreter.state(*each) == "homozygous")
    return len(carriers) >= SIZEABLE and (said.total() - hom) ** 2 >= 4 * hom * _MISSED_BY_CHANCE
