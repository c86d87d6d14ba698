"""Choosing what each of a roster's columns is."""

from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any
from zlib import crc32

from service.context import Context
from service.errors import Fault, InvalidInput, TooLarge
from service.pages.parts import wording
from service.pages.parts.forms import Form
from service.pages.uploads.keeping import Kept
from service.readers.rosters.options import OUTCOME_COLUMNS, TREATMENT_COLUMNS
from service.readers.rosters.preview import Glimpse, glimpse
from service.readers.source import opened
from service.readers.tables.header import ID_COLUMNS, ROW_NUMBERS, TableOptions
from service.rosters import cohorts
from service.rosters.schemas import CohortQuery, CohortReceipt
from service.wording.terms import ROLES
from service.wording.voices import Sentence

Receipt = CohortReceipt

_NEEDED = {
    "id": (*ID_COLUMNS, ROW_NUMBERS),
    "outcome": OUTCOME_COLUMNS,
    "treatment": TREATMENT_COLUMNS,
}
_USUAL = _NEEDED | {"time": ("time", "follow_up_time", "follow_up", "futime")}
_SINGLE = (*_NEEDED, "time", "weight", "cluster", "unavailable")
_VALUES = "outcome", "treatment", "missing", "competing", "censored"
MOST_COLUMNS, ROWS_SHOWN = 2000, 4


def review(
    context: Context,
    kept: Kept,
    form: Form,
    store: bool,
    put: Callable[[CohortQuery], CohortReceipt] | None = None,
) -> dict[str, Any]:
    """`put` takes the file if it is not the study's own roster."""
    put_elsewhere = put is not None
    replacing = not put_elsewhere and kept.study.row.has_roster
    put = put or partial(cohorts.put_roster, context, kept.study.row.id, kept.upload)
    names: list[str] = []
    spec, roles = kept.study.spec, dict(ROLES)
    if not spec.has_treatment:
        del roles["treatment"]
    needed = [role for role in _NEEDED if role in roles]
    view: dict[str, Any] = {"names": names, "rows": [], "roles": roles, "receipt": None}
    view |= {"has_results": False, "role": spec.role}
    with context.database.read() as tx:
        view["amending"] = replacing and cohorts.testing_has_begun(tx, kept.study)

    def place(fault: Fault) -> str | None:
        role = (fault.field or "").removesuffix("_column")
        for at, name in enumerate(names):
            if name == fault.column or role in form[f"role-{at}"].split():
                return f"role-{at}"
        return fault.field

    with form.catching(place):
        first = _first_rows(kept, form)
        names += first.header.names[:MOST_COLUMNS]
        view["rows"] = first.rows[:ROWS_SHOWN]
        # What was chosen under another header, as on another sheet, does not carry over.
        if form["header"] != (header := _header_mark(first)):
            chosen = ("within-", "probability_column")
            form.typed = {n: text for n, text in form.typed.items() if not n.startswith(chosen)}
            form.typed |= {"header": header, **(guessed := _guessed(first, roles))}
            if put_elsewhere or sorted(guessed.values()) != sorted(needed):
                return view  # there is something to choose before a preview
        view["has_results"] = any(form[f"role-{at}"] == "result" for at in range(len(names)))
        query = _query(form, names, needed).model_copy(update={"dry_run": not store})
        if view["amending"] and not query.amendment:
            if not form.sent:
                return view  # it has not been asked for yet
            raise InvalidInput.at("amendment", "Say why the roster is amended.")
        receipt = put(query)
        view |= {
            "receipt": receipt,
            "groups": wording.groups(spec, receipt.labels, receipt.outcome),
        }
    return view


def recalled(kept: Kept, chosen: dict[str, str]) -> dict[str, str]:
    """Earlier choices serve any file with the same columns, such as a corrected one."""
    with suppress(InvalidInput, TooLarge):
        if chosen and chosen.get("header") == _header_mark(_first_rows(kept, Form(typed=chosen))):
            return chosen
    return chosen if chosen.get("digest") == kept.about.digest else {}


def reusable(chosen: dict[str, str]) -> dict[str, str]:
    """An amendment reads the roster as before, and needs a reason of its own."""
    return {name: text for name, text in chosen.items() if name != "amendment"}


def _header_mark(first: Glimpse) -> str:
    return str(crc32("\n".join(first.header.names[:MOST_COLUMNS]).encode()))


def _first_rows(kept: Kept, form: Form) -> Glimpse:
    with opened(kept.upload, form["encoding"] or None) as source:
        row_names = {"true": True, "false": False}.get(form["row_names"])
        return glimpse(source, TableOptions(sheet=form["sheet"] or None, row_names=row_names))


def _guessed(first: Glimpse, offered: Collection[str]) -> dict[str, str]:
    roles = dict.fromkeys(range(len(first.header.names)), "")
    for role, usual in (each for each in _USUAL.items() if each[0] in offered):
        usual = (*first.header.usual_ids, ROW_NUMBERS) if role == "id" else usual
        for at in [at for name in usual for at in first.header.matches(name)][:1]:
            roles[at] = role
    return {
        f"role-{at}": role
        for at, role in roles.items()
        if at < MOST_COLUMNS and first.header.names[at]
    }


def _query(form: Form, names: list[str], needed: list[str]) -> CohortQuery:
    chosen = defaultdict(list)
    for at, name in enumerate(names):
        for role in form[f"role-{at}"].split() if form[f"role-{at}"] in ROLES else ():
            chosen[role].append(" ".join(name.split()))
    if not chosen["id"]:
        if not form["number_rows"]:
            message = "Choose one column as {@id_column}, or {@pass_numbers}."
            raise InvalidInput.at("id_column", Sentence(message))
        chosen["id"] = [ROW_NUMBERS]
    for role in _SINGLE:
        if len(chosen[role]) > 1 or (role in needed and not chosen[role]):
            raise InvalidInput.at(f"{role}_column", f"Choose one column as “{ROLES[role]}”.")
    options: dict[str, Any] = {
        f"{role}_column": found[0] if role in _SINGLE else found
        for role, found in chosen.items()
        if found
    }
    options |= form.texts(
        "sheet", "encoding", "row_names", "outcome_type", "horizon", "skip_bad_rows", "amendment"
    )
    options |= {f"{name}_value": form.several(f"{name}_value") for name in _VALUES}
    options["keep_where"] = form.several("keep_where")
    if chosen["result"]:
        named = {str(at): " ".join(name.split()) for at, name in enumerate(names)}
        options["drawn_within_column"] = [n for at, n in named.items() if form[f"within-{at}"]]
        options["probability_column"] = named.get(form["probability_column"])
    if chosen["time"] and not form["outcome_type"]:
        options["outcome_type"] = "survival"
    elif form["outcome_type"] == "weighted":
        options["outcome_type"] = "binary"
    return CohortQuery.model_validate(options | {"undrawn": "accept"})
