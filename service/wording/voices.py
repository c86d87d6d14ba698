"""Filling in a sentence's facts. Beside `str.format`'s own, a sentence may have

{@horizon}              an option, which a page calls by its label in `terms`
{left:#test}            a count and its noun; {n:#person is|people are} gives both forms
{fact:if some words}    the words if the fact is given and not False; `unless` is the reverse
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from string import Formatter
from typing import Any

from core.advice.targets import Target
from core.notices import Difference, Group, Listing, NamedPolicy, Notice, Option, Risk
from core.tables import GROUPS
from service.wording import roles, terms

# The key of a notice that only says for which role another is to be worded.
FOR_ROLE = "for_role"


class Sentence:
    """An error's text, kept apart from its facts until it is shown.

    Where a page must put it another way, `template` is a pair: the API's, and then the pages'.
    """

    def __init__(self, template: str | tuple[str, str], /, **facts: object) -> None:
        self.template, self.facts = template, facts

    def __str__(self) -> str:
        return API(self)


Text = str | Sentence | Notice


@dataclass(frozen=True)
class Voice(Formatter):
    """The API's: options by their names, groups by their codes, and figures as they are."""

    role: str = field(default="confounder", kw_only=True)

    def __call__(self, text: Text) -> str:
        if isinstance(text, Notice) and text.key == FOR_ROLE:
            return replace(self, role=str(text.facts["role"])).format("{said}", **text.facts)
        if isinstance(text, Notice):
            entry = roles.SENTENCES[self.role][text.key]
            return self.vformat(self.template(entry), (), text.facts)
        if isinstance(text, Sentence):
            return self.vformat(self.template(text.template), (), text.facts)
        return text

    def template(self, entry: str | tuple[str, str]) -> str:
        """An entry with two has the API's, and then the pages'."""
        return entry if isinstance(entry, str) else entry[0]

    def term(self, name: str) -> str:
        entry = terms.TERMS.get(name)
        return entry[0] if isinstance(entry, tuple) else name

    def difference(self, value: float, spec: str) -> str:
        return format(value, spec)

    def risk(self, value: float, spec: str) -> str:
        return format(value, spec)

    def group(self, code: str) -> str:
        return code

    def policy(self, name: str) -> str:
        return name

    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        is_term = field_name.startswith("@")
        return self.term(field_name[1:]) if is_term else kwargs[field_name], field_name

    def format_field(self, value: Any, format_spec: str) -> str:
        condition, _, words = format_spec.partition(" ")
        if condition in ("if", "unless"):
            given = value is not None and value is not False
            return words if given == (condition == "if") else ""
        if format_spec.startswith("#") and value is not None:
            one, _, several = format_spec[1:].partition("|")
            return f"{value:,.0f} {one if value == 1 else several or one + 's'}"
        return self._fact(value, format_spec)

    def _fact(self, value: Any, spec: str) -> str:
        match value:
            case None:
                return ""
            case Notice() | Sentence():
                return self(value)
            case Difference(figure):
                return self.difference(figure, spec)
            case Risk(figure):
                return self.risk(figure, spec)
            case Group(index, stratum):
                within = "" if stratum is None else f" in stratum {stratum!r}"
                return self.group(GROUPS[index]) + within
            case NamedPolicy(name):
                return self.policy(name)
            case Option(name):
                return self.term(name)
            case Target(kind, figure):
                return self(Notice(f"target.{kind}", factor=figure, margin=Difference(figure)))
            case Listing(items, most):
                # The spec `r` quotes each.
                shown = (repr(i) if spec == "r" else self._fact(i, spec) for i in items[:most])
                rest = f" and {len(items) - most:,} more" if len(items) > most else ""
                return ", ".join(filter(None, shown)) + rest
        return format(value, spec)


@dataclass(frozen=True)
class PageVoice(Voice):
    """In a study's own labels. Differences are multiplied by `scale`, and followed by `unit`."""

    groups: Mapping[str, str] = field(default_factory=lambda: terms.GROUPS)
    scale: float = 100
    unit: str = "percentage points"

    def template(self, entry: str | tuple[str, str]) -> str:
        return entry if isinstance(entry, str) else entry[1]

    def term(self, name: str) -> str:
        bare = re.sub(r"`|\[\d+\]", "", name)
        if (code := bare.rpartition(".")[2]) in self.groups:
            return self.group(code)
        # A fault's place may also be a file in a zip, whose name is the user's own.
        entry = terms.TERMS.get(bare) or (bare.replace("_", " ") if bare.isidentifier() else name)
        return entry if isinstance(entry, str) else entry[1]

    def difference(self, value: float, spec: str) -> str:
        return f"{self.scale * float(format(value, spec)):.6g} {self.unit}"

    def risk(self, value: float, spec: str) -> str:
        return f"{100 * float(format(value, spec)):.3g}%"

    def group(self, code: str) -> str:
        return f"“{self.groups[code]}”" if code in self.groups else ""

    def policy(self, name: str) -> str:
        return f"the {terms.POLICIES[name]} policy"


API = Voice()
