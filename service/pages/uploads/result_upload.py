"""Seeing how a lab's file was read, and giving its unknown calls a level."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from service.context import Context
from service.errors import UnknownCalls
from service.pages.parts.forms import Form
from service.pages.uploads.keeping import Kept
from service.results import from_file, schemas
from service.studies import lifecycle
from service.studies.calls import Mapped
from service.studies.schemas import StudyChanges

Receipt = schemas.Receipt

MOST_MAPPED = 100
_FAILED, _NOT_YET = "failed", "not_yet"
_LISTS = ("missing_value", "ignore_column", "skip_where", "keep_where")
_ALLELES = re.compile(r"(?i)^[acgtbidxy]{1,2}$|\S\s*[/|:>]\s*\S|allele|^[acgt][ ,;][acgt]$")
_OPTIONS = set(schemas.ResultFileQuery.model_fields) - {"dry_run", *_LISTS}


def review(context: Context, kept: Kept, form: Form, store: bool) -> dict[str, Any]:
    study, receipt = kept.study, None
    levels = {
        name or "": () if study.spec.measure else each.levels
        for name, each in study.spec.interpreters().items()
    }
    if is_shared := len(levels) > 1 and len(set(map(tuple, levels.values()))) == 1:
        levels[""] = next(iter(levels.values()))
    choices = {
        name: {
            "": "Choose…",
            **{str(at): level for at, level in enumerate(own)},
            _FAILED: "A failed test",
            _NOT_YET: "Not yet: the sample stays on the pick list",
        }
        for name, own in levels.items()
    }
    mapped = [
        Mapped(name or None, call, None if level == _FAILED else choices[name][level])
        for name, call, level in _calls(form)
        if level not in ("", _NOT_YET) and level in choices.get(name, ())
    ]
    not_yet = [(name or None, call) for name, call, level in _calls(form) if level == _NOT_YET]
    with form.catching(lambda fault: fault.field):
        options = form.texts(*_OPTIONS) | {name: form.several(name) for name in _LISTS}
        query = schemas.ResultFileQuery.model_validate(options | {"dry_run": not store})
        try:
            receipt = from_file.report(context, study.row.id, kept.upload, query, mapped, not_yet)
        except UnknownCalls as error:
            _ask_about(form, error, is_shared)
            if study.spec.measure:  # its errors say more than that a word is unknown
                raise
    if store and receipt and mapped and not context.caller.blind:
        # So that the next file needs no mapping. A call too long to be an alias is not kept.
        with suppress(ValidationError):
            calls = [each.model_dump() for each in study.spec.with_calls(mapped).calls]
            once = replace(context, idempotency_key=f"{context.idempotency_key}:calls", before=None)
            lifecycle.patch(once, study.row.id, StudyChanges.model_validate({"calls": calls}))
    calls_shown = [(call, name, choices.get(name, {})) for name, call, _ in _calls(form)]
    return {"receipt": receipt, "calls": calls_shown}


def recalled(kept: Kept, chosen: dict[str, str]) -> dict[str, str]:
    """Choices such as whose file it is hold for the very same file alone."""
    return chosen if chosen.get("digest") == kept.about.digest else {}


def reusable(chosen: dict[str, str]) -> dict[str, str]:
    return {}


def _calls(form: Form) -> list[tuple[str, str, str]]:
    """Each one's confounder, text and chosen level."""
    asked = (n for n in range(MOST_MAPPED) if f"call-{n}" in form.typed)
    return [(form[f"confounder-{n}"], form.typed[f"call-{n}"], form[f"level-{n}"]) for n in asked]


def _ask_about(form: Form, error: UnknownCalls, is_shared: bool) -> None:
    """Markers with the same levels share their words, though not the meaning of their alleles."""
    asked = [each[:2] for each in _calls(form)]
    unknown = ((name if _ALLELES.search(c) or not is_shared else "", c) for name, c in error.calls)
    new = dict.fromkeys((name or "", call) for name, call in unknown)
    fresh = (each for each in new if each not in asked)
    for n, (name, call) in zip(range(len(asked), MOST_MAPPED), fresh, strict=False):
        form.typed |= {f"confounder-{n}": name, f"call-{n}": call, f"level-{n}": ""}
