"""Files that give only the carriers a result: the rest have no line, a blank, or no row at all."""

from collections import Counter
from collections.abc import Iterator, Sequence

from sqlalchemy import Connection

from core.notices import Notice
from service.errors import Fault, InvalidInput, TooLarge
from service.readers.records import Call, Found, Who, reference_spellings
from service.results.plausibility import SIZEABLE
from service.storage import samples
from service.storage.samples import SampleRow
from service.storage.tables import FAILED
from service.studies.calls import Interpreter
from service.wording.voices import Sentence
from service.wording.warnings import ONLY_CARRIERS

NO_LINE = "no line for the marker"
_MISSED_BY_CHANCE = 5  # where so many are expected, none turn up less than once in 100
# Conventions: more blanks than a lab's failures explain, and the non-carriers that are strays.
_MANY_BLANKS, _STRAYS = 0.2, 0.1


def as_reference(found: Found, people: Sequence[Who]) -> list[Call]:
    if len(found.covered) > found.most:
        raise TooLarge(f"A file may cover {found.most:,} samples. Split it.")
    spellings, place = reference_spellings(found.reference), Fault("", "unlisted")
    return [Call(None, place, who, spellings, "absent", written="(unlisted)") for who in people]


def blank_notices(calls: Sequence[Call], interpreter: Interpreter) -> Iterator[Notice]:
    blanks = sum(each.is_blank for each in calls)
    said = Counter((c.spellings, c.zygosity) for c in calls if c.spellings and not c.skip)
    states, levels = Counter[str | None](), set()
    for (spellings, stated), count in said.items():
        if (level := interpreter.level(spellings, stated)) != FAILED:
            states[interpreter.state(spellings[0], stated)] += count
            levels.add(level)
    # Where the words do not tell a carrier, a lone level other than the first may be one.
    others = states["absent"] + states[None] * (len(levels) > 1 or 0 in levels)
    if levels and blanks >= _MANY_BLANKS * len(calls) and others <= _STRAYS * states.total():
        yield Notice("only_variants.blank")


def left_at_lab(tx: Connection, study: int, named: Sequence[SampleRow]) -> Iterator[Notice]:
    """For a file that cannot name a sample without a variant."""
    waves, ids = {each.wave for each in named if each.wave}, {each.sample_id for each in named}
    waiting = (each for wave in waves for each in samples.at_lab(tx, study, wave))
    if left := sum(each.sample_id not in ids for each in waiting):
        yield Notice("only_variants.no_row", samples=left)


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
