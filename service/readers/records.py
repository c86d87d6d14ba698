"""What the readers of lab files take and give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from core.tables import listing
from service import limits
from service.errors import Fault, InvalidInput, TooLarge
from service.readers.account import Account
from service.readers.tables.header import TableOptions
from service.readers.values import MISSING
from service.wording.voices import Sentence

Zygosity = Literal["absent", "present", "heterozygous", "homozygous"]
Action = Literal["result", "correction", "retraction"]

ANOTHER_MARKER = "another marker"
NOT_FINAL = "not final"
NO_CALL_GIVEN = "no call given"
NO_GENOTYPE = "no call"  # as VCF's ./. is shown
_MOST_MARKERS = 1000


@dataclass(frozen=True)
class Vocabulary:
    """The study's own words, each as `plain` gives it."""

    levels: frozenset[str] = frozenset()
    aliases: frozenset[str] = frozenset()
    alleles: tuple[str, ...] = ()  # the reference and the variant, if it names them
    missing: frozenset[str] = MISSING
    pass_filters: frozenset[str] = frozenset()
    no_calls: frozenset[str] = frozenset()


@dataclass(frozen=True)
class CallOptions(TableOptions):
    """`marker_optional`: the marker is the study's default, and a file that names none will do."""

    marker: str | None = None
    value_column: str | None = None
    marker_column: str | None = None
    sample_id: str | None = None
    unlisted: bool = False
    blank: bool = False  # an empty cell, or ./., is no variant
    marker_optional: bool = False
    words: Vocabulary = field(default_factory=Vocabulary)
    measured: bool = False
    unit: str | None = None
    ignore_column: Sequence[str] = ()
    skip_where: Sequence[str] = ()
    renamed: Mapping[str, str] = field(default_factory=dict)  # genes, from their other symbols


class Who(NamedTuple):
    """`other_id` serves only if the roster lacks `sample_id`."""

    sample_id: str
    other_id: str | None = None


class Call(NamedTuple):
    """`spellings` are the ways to say the call, most exact first; none for a failed test."""

    record: int | None  # which of the file's rows it is; None for an unlisted sample
    place: Fault
    who: Who
    spellings: tuple[str, ...]
    zygosity: Zygosity | None = None  # where the format itself states it
    action: Action = "result"
    reason: str | None = None  # for a correction or retraction
    skip: str | None = None  # why it does not count
    written: str | None = None  # what the file has, if not the first spelling
    well: str | None = None  # what tells it from its replicates

    @property
    def sample_id(self) -> str:
        return self.who.sample_id

    @property
    def text(self) -> str:
        return self.written or next(iter(self.spellings), NO_GENOTYPE)

    @property
    def is_blank(self) -> bool:
        """An empty cell, or ./. in a VCF. Some labs mean no variant by it."""
        if self.skip:
            return self.skip == NO_CALL_GIVEN and self.spellings in (("",), ("/",))
        return self.written == NO_GENOTYPE

    def as_reference(self, allele: str | None = None) -> "Call":
        none = reference_spellings(allele)
        return Call(self.record, self.place, self.who, none, "absent", written="(blank)")


@dataclass
class Found(Account):
    """What a file says of one marker. Each row that is not `passed` has one of the `calls`."""

    calls: list[Call] = field(default_factory=list)
    covered: dict[Who, None] = field(default_factory=dict)  # whom it speaks of, at any marker
    markers: dict[str, None] = field(default_factory=dict)  # some that it has
    marker_seen: bool = False
    variants_only: bool = False  # its format, or its content, shows no non-carrier
    all_genotypes: bool = False  # it has a call for each sample, carrier or not
    other_calls: set[str] = field(default_factory=set)  # some of a table's, at other markers
    names_everyone: bool = True  # whereas a MAF has no row for a sample without a mutation
    symbols: dict[str, set[str]] = field(default_factory=dict)  # a MAF's, by Entrez id
    reference: str | None = None  # the marker's reference allele
    decimal_marks: frozenset[str] = frozenset()  # in any column of a table of measures
    absent: bool = False  # the file lacks this marker of a panel
    most: int = field(default_factory=lambda: limits.RESULTS_IN_BATCH)  # calls, or people

    def add(self, call: Call) -> None:
        if len(self.calls) == self.most:
            raise TooLarge(f"A file may hold {self.most:,} calls of a marker. Split it.")
        if self.file and not call.place.field:
            call = call._replace(place=replace(call.place, field=self.file))
        self.calls.append(call)
        self.marker_seen = True

    def cover(self, who: Who) -> None:
        # One past the limit shows that there were more.
        if len(self.covered) <= self.most:
            self.covered[who] = None

    def see(self, marker: str) -> None:
        if len(self.markers) < _MOST_MARKERS:
            self.markers[marker] = None


# Each marker that is wanted, with what the file has been found to say of it.
Markers = Sequence[tuple[CallOptions, Found]]


def reference_spellings(allele: str | None) -> tuple[str, ...]:
    return (f"{allele}/{allele}", "0/0", "absent") if allele else ("absent", "0/0")


def marker_error(marker: str | None, seen: list[str]) -> InvalidInput:
    cause = f"The file has no marker {marker!r}" if marker else "The file has several markers"
    choices = f" It has {listing([repr(name[:80]) for name in seen], 20)}." if seen else ""
    return InvalidInput.at(
        "marker",
        Sentence(
            "{cause}. Choose one with {@`marker`}.{choices}{named:if  If it lists only variants, "
            "{@pass_unlisted}.}",
            cause=cause,
            choices=choices,
            named=bool(marker),
        ),
    )
