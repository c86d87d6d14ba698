"""The forms on a study's page, each put to the API's own use case."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from core.tables import GROUPS
from service.access.roles import ADMINS, REPORTERS, Role
from service.context import Context
from service.errors import InvalidInput
from service.pages import lab
from service.pages.parts import questions, wording
from service.pages.parts.forms import Form, nested, number
from service.pages.uploads import analyses
from service.results import from_json
from service.results.recording import why_withdrawn
from service.results.schemas import Result, ResultQuery
from service.rosters import availability, withdrawing
from service.rosters.schemas import Availability, WithdrawalRequest
from service.storage import samples
from service.storage.ledger import Reading
from service.storage.people import Index
from service.studies import lifecycle
from service.studies.assays.base import LevelValue
from service.studies.schemas import StudyChanges
from service.studies.study import Study, load
from service.waves import ordering
from service.waves.schemas import WaveRequest

Step = Callable[[Context, str, Form], None]


def order_wave(context: Context, study_id: str, form: Form) -> None:
    ordering.order(context, study_id, WaveRequest.model_validate(form.numbers("size")))


def place_wave(context: Context, study_id: str, form: Form) -> None:
    if not (given := form.numbers(*(f"allocation.{group}" for group in GROUPS))):
        raise InvalidInput.at("allocation.y0t0", "Fill in at least one number.")
    ordering.order(context, study_id, WaveRequest.model_validate(nested(given)))


def cancel_wave(context: Context, study_id: str, form: Form) -> None:
    if not (form["number"].isdecimal() and len(form["number"]) < 10):
        raise InvalidInput.at("number", "Give a wave's number.")
    ordering.cancel(context, study_id, int(form["number"]))


def change(context: Context, study_id: str, form: Form) -> None:
    """Only what differs is sent, so that the audit trail says what changed."""
    study = _study(context, study_id)
    given = (
        form.texts("name", "policy", "estimand", "engine", "hazards", "adjustment")
        | form.texts("labels.treated", "labels.outcome")
        | form.numbers("budget")
        | aim(form, study.continuous)
    )
    if "labels.confounder" in form.typed:
        given["labels.confounder"] = form["labels.confounder"] or None
    if form["archived"]:
        given["archived"] = form["archived"] == "true"
    measure = study.spec.measure
    for name in ("log", "spline"):
        typed = form[f"measure.{name}"]
        if typed and (typed == "true") != getattr(measure, name, None):
            given[f"measure.{name}"] = typed == "true"
    if measure and (df := number(form["measure.spline_df"])) not in ("", measure.df):
        given["measure.spline_df"] = int(df) if isinstance(df, float) and df % 1 == 0 else df
    if proxies := [value for name, value in form.typed.items() if name.startswith("proxy.")]:
        given["post_treatment_proxies"] = [name for name in proxies if name]
    if "measure.contrast" in form.typed and measure and contrast(form) != measure.contrast:
        given["measure.contrast"] = contrast(form)
    wanted = StudyChanges.model_validate(nested(given))
    current = dict(study.spec) | {"archived": study.row.archived}
    current["epsilon"] = None if study.spec.target else study.spec.epsilon
    changes = {n: value for n, value in wanted if value is not None and value != current[n]}
    if "focus" in form.typed and (form["focus"] or None) != study.spec.focus:
        changes["focus"] = form["focus"] or None
    if changes:
        lifecycle.patch(context, study_id, StudyChanges(**changes))


def contrast(form: Form) -> list[float | str] | None:
    return [number(each) for each in form.several("measure.contrast")] or None


def aim(form: Form, continuous: bool) -> dict[str, Any]:
    """The chosen target's field. A difference of risks is typed in percentage points."""
    if (name := form["aim"]) not in ("epsilon", "target.ratio", "target.full_cohort"):
        return {}
    value = number(form[name])
    if name == "epsilon" and isinstance(value, float) and not continuous:
        if not 0.0001 <= value <= 100:
            raise InvalidInput.at(name, "Give from 0.0001 to 100 percentage points.")
        value = round(value / wording.POINTS, 12)
    return {name: value}


def correct(context: Context, study_id: str, form: Form) -> None:
    if not form["reason"]:
        raise InvalidInput.at("reason", "Say why. It is kept in the ledger.")
    result: dict[str, Any] = {"sample_id": form["sample_id"], "retraction": form["reason"]}
    if form["change"] != "retract":
        z = None if form["change"] == "fail" else _level(_study(context, study_id), form["z"])
        result = {"sample_id": form["sample_id"], "z": z, "correction": form["reason"]}
    query = ResultQuery(undrawn="accept" if form["undrawn"] else "refuse")
    receipt = from_json.report(context, study_id, [Result.model_validate(result)], query)
    if receipt.batch is None:
        cause = "has no result to retract" if form["change"] == "retract" else "has that result"
        if why_withdrawn(context.caller) in (each.reason for each in receipt.skipped):
            cause = "is not in the roster" if context.caller.blind else "was withdrawn and erased"
        raise InvalidInput.at("sample_id", f"This sample {cause}.")


def enter_counts(context: Context, study_id: str, form: Form) -> None:
    """For a study without a roster: how many of each group had each level, or failed."""
    study, results = _study(context, study_id), {}
    shared = form.texts("stratum", "retraction")
    for h, group in enumerate(GROUPS):
        for level, z in enumerate([*_levels(study).values(), None]):
            if (count := form[name := f"{group}-{level}"]) in ("", "0"):
                continue
            if not (count.isdecimal() and len(count) < 13):
                raise InvalidInput.at(name, "Give a whole number.")
            given = {"y": h // 2, "t": h % 2, "z": z, "count": int(count)}
            results[name] = Result.model_validate(given | shared)
    if not results:
        raise InvalidInput.at("y0t0-0", "Fill in at least one number.")
    try:
        from_json.report(context, study_id, list(results.values()), ResultQuery())
    except InvalidInput as error:
        cells = {f"results[{index}]": name for index, name in enumerate(results)}
        faults = [
            replace(each, field=cells.get(each.field or "", each.field)) for each in error.faults
        ]
        raise InvalidInput.listing(faults, error.total) from None


def mark_unavailable(context: Context, study_id: str, form: Form) -> None:
    given = {
        "sample_ids": _ids(context, study_id, form),
        "unavailable": form["unavailable"] != "false",
    }
    availability.mark(context, study_id, Availability.model_validate(given))


def withdraw(context: Context, study_id: str, form: Form) -> None:
    given = {"sample_ids": _ids(context, study_id, form), "reason": form["reason"]}
    request = WithdrawalRequest.model_validate(given)
    if not form["confirmed"]:
        with context.database.read() as tx:
            study = load(tx, study_id)
            asked = withdrawing.Asked.of(
                tx, study, Index.read(tx, study.row.key), request.sample_ids
            )
        context = replace(context, after=partial(questions.before_withdrawing, asked))
    withdrawing.withdraw(context, study_id, request)


def _ids(context: Context, study_id: str, form: Form) -> list[str]:
    """Commas or spaces separate them too, except within an id that the study has."""
    pieces = [each.strip() for each in re.split("[;\n]", form["sample_ids"]) if each.strip()]
    parts = {each: [part.strip() for part in each.split(",") if part.strip()] for each in pieces}
    words = {part: part.split() for own in parts.values() for part in own}
    with context.database.read() as tx:
        known = samples.find(tx, load(tx, study_id).row, chain(pieces, words, *words.values()))
    found: list[str] = []
    for part in (part for each in pieces for part in ([each] if each in known else parts[each])):
        is_list = part not in known and all(word in known for word in words[part])
        found += words[part] if is_list else [part]
    return found


def forget_call(context: Context, study_id: str, form: Form) -> None:
    """Take back what a call was mapped to, so that the next file with it asks again."""
    call, maps = form.typed.get("call"), []
    for each in _study(context, study_id).spec.calls:
        if (each.confounder or "") == form["confounder"]:
            aliases = {name: level for name, level in each.aliases.items() if name != call}
            no_calls = [name for name in each.no_calls if name != call]
            each = each.model_copy(update={"aliases": aliases, "no_calls": no_calls})
        maps.append(each)
    lifecycle.patch(context, study_id, StudyChanges(calls=maps))


def _level(study: Study, text: str) -> LevelValue:
    if not text:
        raise InvalidInput.at("z", "Give the new result.")
    by_name = _levels(study) | lab.marker_choices(study)
    return by_name.get(text, text)


def _levels(study: Study) -> dict[str, LevelValue]:
    return {name: study.assay.value(Reading(z)) for z, name in enumerate(study.names.levels)}


def _study(context: Context, study_id: str) -> Study:
    with context.database.single_query() as tx:
        return load(tx, study_id)


# By the last part of the form's address.
STEPS: dict[str, tuple[Step, tuple[Role, ...]]] = {
    "wave": (order_wave, ADMINS),
    "allocation": (place_wave, ADMINS),
    "cancel": (cancel_wave, ADMINS),
    "budget": (change, ADMINS),
    "settings": (change, ADMINS),
    "archive": (change, ADMINS),
    "forget": (forget_call, ADMINS),
    "unavailable": (mark_unavailable, ADMINS),
    "withdraw": (withdraw, ADMINS),
    "remove-analysis": (analyses.remove, ADMINS),
    "counts": (enter_counts, ADMINS),
    "correction": (correct, REPORTERS),
}
