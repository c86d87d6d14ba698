"""What an SPSS, Stata or SAS data set says of its columns, and how that changes their reading."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from typing import Any

from core.notices import Listing, Notice, Option
from service.errors import Fault, InvalidInput
from service.readers.account import Account
from service.readers.rosters.columns import coded_missing
from service.readers.rosters.options import OUTCOME_COLUMNS, TREATMENT_COLUMNS, RosterOptions
from service.readers.tables.cells import Rows
from service.readers.tables.header import Header, column_key
from service.readers.tables.table import Table
from service.readers.values import UNKNOWN, binary, plain
from service.wording.voices import Sentence

_NO_ANSWER = re.compile(
    r"\b((do ?n.?t|do(es)? not) (know|remember|recall)|dk|refus(ed|al)|declined|prefer not|unknown"
    r"|no (answer|response)|not (applicable|asked|answered|stated|recorded|ascertained|sure)"
    r"|inapplicable|not in universe|missing)\b"
)
# Labels that plainly mean 0, and 1.
_WITHOUT = re.compile(
    r"(no|n|false|none|not|non|never|without|absent|negative|controls?|placebo|censored)\b.*"
    r"|un(treated|exposed|affected)|non(case|user|smoker|exposed)s?"
)
_WITH = re.compile("yes|y|true|cases?|present|positive|event|treated|exposed")
_VITAL = {"alive": -1, "living": -1, "dead": 1, "died": 1, "death": 1, "deceased": 1}
_ROUNDED = (
    "The file holds these ids as numbers with too few digits, so they may have been rounded to "
    "other people's. Make the file again from its source, with the ids as text."
)
_UNREAD = "This has an impossible date, or text in another encoding. Mend it, or send a CSV file."


@dataclass(frozen=True)
class Variable:
    """Some row has each of the labelled codes that are `seen`. It is shown in at least `digits`."""

    labels: Mapping[str, str] = field(default_factory=dict)
    seen: Sequence[str] = ()
    is_partly_labelled: bool = False
    is_read: bool = True
    is_rounded: bool = False
    digits: int = 0

    def as_id(self, code: str) -> str:
        return code.zfill(self.digits) if code.isdecimal() else code

    @property
    def is_encoded(self) -> bool:
        """Stata's encode numbers a text's values from 1, and keeps them as the labels."""
        numbers = {str(number) for number in range(1, len(set(self.labels.values())) + 1)}
        return bool(numbers) and set(self.labels) == numbers and not self.is_partly_labelled


class Codebook(dict[str, Variable]):
    def shown(self, header: Header, row: list[str]) -> list[str]:
        """Each code with its label."""
        labels = (self.get(name, Variable()).labels for name in chain(header.names, repeat("")))
        pairs = zip(row, labels, strict=False)
        return [f"{cell} = {own[cell]}" if cell in own else cell for cell, own in pairs]

    def spelt_both_ways(self, rules: Sequence[str]) -> list[str]:
        """With each `column=value` by its code and by its label."""
        found = list(rules)
        for name, _, value in (rule.partition("=") for rule in rules):
            for own in (each for each in self if column_key(each) == column_key(name)):
                pairs = (p for p in self[own].labels.items() if plain(value) in map(plain, p))
                found += (f"{name}={each}" for each in chain(*pairs))
        return found

    def applied(self, table: Table, options: RosterOptions, account: Account) -> Table:
        header, changes = table.header, dict[int, Callable[[str], str]]()
        own = {at: self[name] for at, name in enumerate(header.names) if name in self}
        for at, each in own.items():
            if at == header.find(options.id_column, header.usual_ids):
                if each.is_rounded:
                    raise InvalidInput.listing([Fault(_ROUNDED, column=header.names[at])])
                changes[at] = _replacing(each.labels) if each.is_encoded else each.as_id
            elif each.labels:
                changes[at] = _replacing(
                    _Labelled(each, header, at, options, account).replacements()
                )

        def rows() -> Rows:
            for number, row in table.rows:
                for at, change in changes.items():
                    row[at] = change(row[at])
                yield number, row

        unusable = {at: _UNREAD for at, each in own.items() if not each.is_read}
        return replace(table, rows=rows() if changes else table.rows, unusable=unusable)


def _replacing(codes: Mapping[str, str]) -> Callable[[str], str]:
    return lambda cell: codes.get(cell, cell)


@dataclass
class _Labelled:
    """A column with value labels. What they mean depends on its role."""

    variable: Variable
    header: Header
    at: int
    options: RosterOptions
    account: Account

    def replacements(self) -> dict[str, str]:
        """For its codes. A missing value may be named by its code or its label."""
        options, labels = self.options, self.variable.labels
        missing = UNKNOWN | coded_missing(options, self.header, self.at)
        gone = {c: "" for c, label in labels.items() if {plain(c), plain(label)} & missing}
        known = {code: label for code, label in labels.items() if code not in gone}
        is_outcome = self._is(options.outcome_column, usual=OUTCOME_COLUMNS)
        if is_outcome and options.outcome_type != "continuous":
            named = *options.outcome_value, *options.competing_value, *options.censored_value
            return gone | self._as_coded(known, "outcome", named)
        if options.has_treatment and self._is(options.treatment_column, usual=TREATMENT_COLUMNS):
            return gone | self._as_coded(known, "treatment", options.treatment_value)
        if self._is(options.unavailable_column):
            return gone | self._as_coded(known, "", ())
        is_quantity = is_outcome or self._is(
            options.time_column,
            options.weight_column,
            options.probability_column,
            *options.spline_column,
        )
        if not (is_quantity or self.variable.is_partly_labelled):
            return gone | known
        is_covariate = self._is(*options.adjust_column, *options.proxy_column)
        if is_quantity or (is_covariate and not self._is(*options.category_column)):
            gone |= {c: "" for c, label in known.items() if _NO_ANSWER.search(plain(label))}
            if counted := [f"{c} = {labels[c]!r}" for c in self.variable.seen if c not in gone]:
                self._note(
                    "value_labels.number", values=Listing(counted, 5), either=not is_quantity
                )
        return gone

    def _as_coded(self, known: dict[str, str], role: str, named: Sequence[str]) -> dict[str, str]:
        """1 = Yes and 2 = No go by their labels, and 0 = Alive and 1 = Dead by their codes."""
        if wanted := set(map(plain, named)):
            if wanted.isdisjoint(map(plain, known.values())):
                return {}
            return {code: label for code, label in known.items() if plain(code) not in wanted}
        if None not in map(binary, known.values()):
            return known
        if None in map(binary, known) and not (role == "outcome" and self.options.time_column):
            return known
        if role:
            self._check_direction(known.get("0", ""), known.get("1", ""), role)
        return {}

    def _check_direction(self, zero: str, one: str, role: str) -> None:
        votes = self._meaning(one) - self._meaning(zero)
        facts = {"zero": zero, "one": one, "role": role, "option": Option(f"`{role}_value`")}
        if votes < 0:
            message = Sentence(
                "In column {column!r}, 0 is labelled {zero!r} and 1 is {one!r}. Say which means "
                "{role} = 1 with {option}.",
                column=self.header.names[self.at],
                **facts,
            )
            raise InvalidInput.at(f"{role}_value", message)
        if one and not votes and _VITAL.get(plain(one)) != 1:
            self._note("value_labels", **facts)

    def _meaning(self, label: str) -> int:
        """1, −1 for the lack of it, or 0. Without a time, being alive may be the outcome."""
        vital = _VITAL.get(plain(label), 0) if self.options.time_column else 0
        return vital + bool(_WITH.fullmatch(plain(label))) - bool(_WITHOUT.fullmatch(plain(label)))

    def _is(self, *names: str | None, usual: Sequence[str] = ()) -> bool:
        return any(self.header.find(name, usual) == self.at for name in names)

    def _note(self, key: str, **facts: Any) -> None:
        self.account.notices.append(Notice(key, column=self.header.names[self.at], **facts))
