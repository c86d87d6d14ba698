"""What was typed into a form, and what is wrong with it.

A field is named like the API's own, with dots for nesting, so that an error finds its place.
"""

import hashlib
import json
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import ValidationError
from starlette.datastructures import UploadFile

from service.context import Context
from service.errors import Conflict, Fault, InvalidInput, TooLarge
from service.pages.parts.questions import Unconfirmed
from service.web import problems
from service.wording.voices import Text


@dataclass
class Form:
    """`name` tells a page's forms apart. `status` is 200 until something is wrong.

    `as_of` is the state of the study on the page that shows the form, as `freshness` marks it.
    """

    name: str = ""
    typed: dict[str, str] = field(default_factory=dict)
    file: UploadFile | None = None
    errors: dict[str, list[Text]] = field(default_factory=dict)
    summary: Text = ""
    status: int = 200
    as_of: str = ""
    asking: Unconfirmed | None = None
    sent: bool = True  # False while it is only filled in for its reader

    def __getitem__(self, name: str) -> str:
        return self.typed.get(name, "").strip()

    @property
    def once(self) -> str:
        """A new value for each showing of a form. What is sent twice under it is stored once."""
        return secrets.token_hex(16)

    def texts(self, *names: str) -> dict[str, Any]:
        return {name: self[name] for name in names if self[name]}

    def numbers(self, *names: str) -> dict[str, Any]:
        return {name: number(text) for name, text in self.texts(*names).items()}

    def several(self, name: str, separator: str = ";") -> list[str]:
        return [each.strip() for each in self[name].split(separator) if each.strip()]

    def mark(self, *others: str) -> str:
        typed = {**self.typed, "once": self["once"] or self.once}
        whole = json.dumps([self.name, sorted(typed.items()), others])
        return hashlib.sha256(whole.encode()).hexdigest()[:40]

    @property
    def choices_mark(self) -> str:
        """The same while the same is chosen, whichever fields were left empty."""
        return replace(self, name="", typed={n: v for n, v in self.typed.items() if v}).mark()

    def storing_once(self, context: Context, *others: str) -> Context:
        return replace(context, idempotency_key=f"form:{self.mark(*others)}")

    @contextmanager
    def catching(self, place: Callable[[Fault], str | None] = lambda _: None) -> Iterator[None]:
        """A refusal or question ends the block, and is noted. `place` may name a fault's field."""
        try:
            try:
                yield
            except ValidationError as error:
                found = [{**each, "loc": ("form", *each["loc"])} for each in error.errors()]
                raise InvalidInput.listing(list(map(problems.fault_of, found))) from None
        except Unconfirmed as question:
            self.asking = question
        except (InvalidInput, Conflict, TooLarge) as error:
            self.status, self.summary = problems.describe(error).status, error.detail
            for index, fault in enumerate(error.faults):
                unplaced = replace(fault, field=None)
                if name := place(fault) or self._field_of(fault):
                    self.errors.setdefault(name, []).append(unplaced.text)
                if not index and (name or (fault.field or "").startswith(("body", "results["))):
                    self.summary = error.listing([unplaced], error.total).detail

    def _field_of(self, fault: Fault) -> str | None:
        wanted = re.sub(r"^results\[\d+\]\.|\[\d+\]", "", fault.field or "")
        names = [*self.typed, "file"]
        return next((n for n in names if n == wanted or n.startswith(f"{wanted}.")), None)


def number(text: str) -> float | str:
    """Text that is no number is left for validation to refuse."""
    try:
        return float(text)
    except ValueError:
        return text


def nested(flat: dict[str, Any]) -> dict[str, Any]:
    whole: dict[str, Any] = {}
    for name, value in flat.items():
        *outer, last = name.split(".")
        inner = whole
        for part in outer:
            inner = inner.setdefault(part, {})
        inner[last] = value
    return whole
