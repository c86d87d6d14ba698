"""How a study maps a lab's calls onto its levels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from service import limits
from service.errors import InvalidInput
from service.fields import Name, NameOrNumber, Request
from service.readers.records import Vocabulary, Zygosity
from service.readers.values import MISSING, MISSING_CODES, MISSING_NUMBERS, binary, plain
from service.storage.tables import FAILED
from service.studies.zygosity import alleles, by_alleles, in_words, of_level

NO_CALLS = (
    *("undetermined", "undefined", "und", "noamp", "uncallable", "?", "--", "qns"),
    *("no call", "nocall", "no-call", "indeterminate", "failed", "./.", ".|.", "."),
    *("no amp", "no amplification", "invalid", "fail", "inconclusive", "inv", "missing", "bad"),
)
_NO_ALLELES = frozenset({*NO_CALLS, "na", "nan"})
# "Homozygous" alone does not say for which allele.
_WORDS: dict[str, Zygosity] = {
    "absent": "absent",
    "present": "present",
    "heterozygous": "heterozygous",
    "both": "heterozygous",
}
# Names of levels that leave no doubt which end of a coding they belong to.
_NO_COPY = re.compile("0|0/0|no|false|absent|negative|non.?carrier|wild(.?type)?|wt")
_SOME_COPY = re.compile("[01]/1|yes|true|present|positive|carrier|mutant|mutated")
_FLAGS: dict[str, Zygosity] = dict.fromkeys(("0", "no", "false", "negative", "neg"), "absent")
_FLAGS |= dict.fromkeys(("1", "yes", "true", "positive", "pos", "mut", "variant"), "present")
_CODED: dict[str, dict[Zygosity, int]] = {
    "carrier": {"absent": 0, "present": 1, "heterozygous": 1, "homozygous": 1},
    "genotype": {"absent": 0, "heterozygous": 1, "homozygous": 2},
}


class CallMap(Request):
    """A call that is a level's name needs no mapping; nor does letter case or allele order."""

    confounder: Name | None = Field(
        None, description="Which of several. Without it, this serves them all."
    )
    marker: Name | None = Field(None, description="The assay, column, VCF site or gene to read.")
    aliases: dict[Name, NameOrNumber] = Field({}, max_length=1000, description="Call to level.")
    no_calls: list[Name] = Field([], max_length=100, description="More words for a failed test.")
    coding: Literal["carrier", "genotype"] | None = Field(
        None,
        description="carrier: the two levels are no copy and any copy of the variant, in that "
        "order. genotype: the three levels are no copy, heterozygous and homozygous.",
    )
    reference: Name | None = Field(None, description="With `coding`: the other allele.")
    variant: Name | None = Field(None, description="With `coding`: the allele that is counted.")
    pass_filters: list[Name] = Field(
        [], max_length=100, description="More FILTER values of VCF or MAF that are no failure."
    )

    def beside(self, shared: "CallMap", levels: Sequence[str]) -> "CallMap":
        """With what is `shared` by all the confounders, as far as this says nothing else."""
        own = {*levels, *self.aliases, *self.no_calls}
        aliases = {c: to for c, to in shared.aliases.items() if c not in own and to in levels}
        merged: dict[str, object] = {
            "aliases": aliases | self.aliases,
            "no_calls": [*(call for call in shared.no_calls if call not in own), *self.no_calls],
            "pass_filters": [*shared.pass_filters, *self.pass_filters],
        }
        for names in (("coding",), ("reference", "variant")):
            if not any(getattr(self, name) for name in names):
                merged |= {name: getattr(shared, name) for name in names}
        return self.model_copy(update=merged)


class Mapped(NamedTuple):
    """A call that someone has given a level, for one confounder or all. None is a failed test."""

    confounder: str | None
    call: str
    level: str | None


_CallMaps = Annotated[list[CallMap], Field(max_length=limits.MARKERS + 1)]
CallMaps = Annotated[
    _CallMaps,
    BeforeValidator(
        lambda value: [value] if isinstance(value, dict) else value,
        json_schema_input_type=CallMap | _CallMaps,
    ),
]


def interpreters(
    levels: Mapping[str | None, Sequence[str]], maps: Sequence[CallMap]
) -> dict[str | None, "Interpreter"]:
    """For each confounder's `levels`."""
    places: dict[str | None, int] = {}
    for index, mapping in enumerate(maps):
        name = mapping.confounder or (next(iter(levels)) if len(levels) == 1 else None)
        if (
            (name and name not in levels)
            or name in places
            or (mapping.marker and name not in levels)
        ):
            raise InvalidInput.at(
                f"calls[{index}].confounder",
                "Give each of the study's confounders at most one mapping, by its name. One more, "
                "with no confounder and no marker, may serve them all.",
            )
        places[name] = index
    shared = maps[places[None]] if None in places and None not in levels else CallMap()
    for name in set(shared.aliases.values()).difference(*levels.values()):
        raise InvalidInput.at(
            f"calls[{places[None]}].aliases", f"{name!r} is not one of the levels."
        )
    return {
        name: Interpreter(
            own,
            (maps[places[name]] if name in places else CallMap()).beside(shared, own),
            f"calls[{places.get(name, places.get(None))}]",
        )
        for name, own in levels.items()
    }


class Interpreter:
    """Tells the level of one confounder from a call."""

    def __init__(self, levels: Sequence[str], mapping: CallMap, field: str = "calls") -> None:
        _check(levels, mapping, field)
        self.levels, self.mapping = levels, mapping
        self._exact = {name: level for level, name in enumerate(levels)}
        self._exact |= {call: levels.index(name) for call, name in mapping.aliases.items()}
        self._exact |= dict.fromkeys(mapping.no_calls, FAILED)
        self._loose = dict.fromkeys(map(_key, NO_CALLS), FAILED) | _unambiguous(self._exact.items())
        truths = [binary(name) for name in levels]
        self._yes_no = truths if set(truths) == {0, 1} and len(levels) == 2 else None
        states = [of_level(name) for name in levels]
        self._by_state = {s: at for at, s in enumerate(states) if s and states.count(s) == 1}
        if mapping.coding:
            self._check_order(_CODED[mapping.coding], field)

    @cached_property
    def missing(self) -> frozenset[str]:
        """The words for an empty cell, less any that name a level, as "null" does for GSTM1."""
        empty = {word for word in MISSING if self.level([word]) in (None, FAILED)}
        codes = MISSING_CODES | MISSING_NUMBERS
        return frozenset(empty | {code for code in codes if self.level([code]) is None})

    def vocabulary(self, measured: bool, missing: Iterable[str] = ()) -> Vocabulary:
        mapping = self.mapping
        codes = self.missing - MISSING_NUMBERS if measured else self.missing
        return Vocabulary(
            levels=frozenset(map(plain, self.levels)),
            aliases=frozenset(map(plain, mapping.aliases)),
            alleles=tuple(plain(each) for each in (mapping.reference, mapping.variant) if each),
            missing=codes | set(map(plain, missing)),
            pass_filters=frozenset(map(plain, mapping.pass_filters)),
            no_calls=frozenset(
                plain(c) for c in (*NO_CALLS, *mapping.no_calls) if self.level([c]) == FAILED
            ),
        )

    def _check_order(self, coded: dict[Zygosity, int], field: str) -> None:
        for level, name in enumerate(self.levels):
            state = self._zygosity(name, None)
            misplaced = _NO_COPY if level else _SOME_COPY
            if misplaced.fullmatch(plain(name)) or (state and coded.get(state, level) != level):
                raise InvalidInput.at(
                    f"{field}.coding",
                    "A coding takes the levels in order, no copy of the variant first, so "
                    f"{name!r} is out of place. Reorder the levels, or use aliases instead.",
                )

    def level(self, spellings: Sequence[str], zygosity: Zygosity | None = None) -> int | None:
        """The level or FAILED; None if the call is unknown. The first known spelling decides."""
        # With a coding, the study says which allele is the variant, whatever the file calls it.
        for call in spellings[:1] if self.mapping.coding else spellings:
            if (level := self._exact.get(call, self._loose.get(_key(call)))) is not None:
                return level
        level = self._by_meaning(spellings[0], zygosity)
        parts = alleles(spellings[0])
        unread = parts in (["nn"], ["n", "n"], ["00"], ["0 0"]) or (
            len(parts) > 1 and _NO_ALLELES & set(parts)
        )
        return FAILED if level is None and unread else level

    def state(self, call: str, stated: Zygosity | None) -> Zygosity | None:
        return self._zygosity(call, stated) or in_words(call) or self._as_flag(call)

    def _as_flag(self, call: str) -> Zygosity | None:
        """Only carriers can be told by 0 and 1, or no and yes. Beside alleles, 0 is a failure."""
        if self.mapping.coding != "carrier" or self.mapping.variant:
            return None
        return _FLAGS.get(plain(call))

    def _by_meaning(self, call: str, stated: Zygosity | None) -> int | None:
        if self.mapping.coding:
            state = self.state(call, stated)
            return _CODED[self.mapping.coding].get(state) if state else None
        if self._yes_no and (truth := binary(call)) is not None:
            return self._yes_no.index(truth)
        # Levels such as "absent" need not be about a variant, so words alone do not map to them.
        if state := stated or (in_words(call) if "heterozygous" in self._by_state else None):
            as_carrier = state != "absent" and len(self.levels) == 2
            return self._by_state.get(state, self._by_state.get("present") if as_carrier else None)
        # TaqMan writes a homozygote, and VCF a haploid call, as one allele.
        return self._loose.get(_key(call * 2)) if re.fullmatch("[ACGTacgt]", call) else None

    def _zygosity(self, call: str, stated: Zygosity | None) -> Zygosity | None:
        if plain(call) in _WORDS:
            return _WORDS[plain(call)]
        if not (self.mapping.reference and self.mapping.variant) or call == stated:
            return stated
        return by_alleles(call, plain(self.mapping.reference), plain(self.mapping.variant))


def _key(call: str) -> str:
    """Equal for calls that differ only in letter case, separator or the order of two alleles."""
    # A colon also joins the fields of an HLA allele, whose order matters.
    return plain(call) if re.search(r"\d:\d", call) else "/".join(sorted(alleles(call)))


def _unambiguous(calls: Iterable[tuple[str, int]]) -> dict[str, int]:
    levels: dict[str, set[int]] = {}
    for call, level in calls:
        levels.setdefault(_key(call), set()).add(level)
    return {key: found.pop() for key, found in levels.items() if len(found) == 1}


def _check(levels: Sequence[str], mapping: CallMap, field: str) -> None:
    for call, name in mapping.aliases.items():
        if name not in levels:
            raise InvalidInput.at(f"{field}.aliases", f"{name!r} is not one of the levels.")
        if call in levels and call != name:
            raise InvalidInput.at(f"{field}.aliases", f"{call!r} is itself a level.")
    for call in set(mapping.no_calls) & {*levels, *mapping.aliases}:
        raise InvalidInput.at(f"{field}.no_calls", f"{call!r} is also a level or an alias.")
    if mapping.coding and len(levels) != (needed := max(_CODED[mapping.coding].values()) + 1):
        raise InvalidInput.at(f"{field}.coding", f"{mapping.coding} coding needs {needed} levels.")
    named = {plain(allele) for allele in (mapping.reference, mapping.variant) if allele}
    if named and (len(named) != 2 or not mapping.coding):
        raise InvalidInput.at(
            f"{field}.variant", "Give coding, reference and variant together, the alleles distinct."
        )
