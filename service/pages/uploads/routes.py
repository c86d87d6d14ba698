"""A file's way through the pages: sent once, looked over until it reads rightly, then confirmed."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Annotated, Any

from fastapi import Path, Request, Response

from service.access.roles import ADMINS, REPORTERS, Role
from service.context import Context
from service.pages import lab
from service.pages.parts import freshness, wording
from service.pages.parts.forms import Form
from service.pages.parts.rendering import render
from service.pages.parts.routing import Sent, go_to, is_scripted, make_page_router
from service.pages.routes import study_page
from service.pages.uploads import analyses, choices, keeping, result_upload, roster_upload
from service.web.routing import Called, StudyId, terms

router = make_page_router()

_CONTROLS = "action", "seen", "as_of"

Token = Annotated[str, Path(pattern="^[a-z0-9]{1,64}$")]


def _add_routes(kind: str, way: ModuleType, roles: tuple[Role, ...]) -> None:
    """`way` has the `Receipt` of a file of this kind, `review` to try it or to store it, and
    `recalled` and `reusable` to say which choices serve another upload.
    """
    route = f"/studies/{{id}}/{kind}"

    @router.post(route, **terms(roles, file=True, gate="uploads"))
    def send(request: Request, context: Called, study_id: StudyId, form: Sent) -> Response:
        with nullcontext() if is_scripted(request) else form.catching():
            token = keeping.keep(context, study_id, kind, form)
            return go_to(request, f"/studies/{study_id}/{kind}/{token}")
        return study_page(request, context, study_id, form)

    @router.api_route(route + "/{token}", methods=["GET", "POST"], **terms(roles, gate="uploads"))
    def review(
        request: Request, context: Called, study_id: StudyId, token: Token, form: Sent
    ) -> Response:
        try:
            return _look_over(request, context, study_id, token, form, kind, way)
        except keeping.Gone:
            path, home = f"/studies/{study_id}/{kind}", lab.home(context, study_id)
            page = render(request, "upload_again.html", 404, path=path, kind=kind, home=home)
            return choices.remember(request, page, path, _chosen(form)) if form.typed else page


_add_routes("roster", roster_upload, ADMINS)
_add_routes("results", result_upload, REPORTERS)
_add_routes("analysis", analyses, ADMINS)


def _chosen(form: Form) -> dict[str, str]:
    return {name: text for name, text in form.typed.items() if name not in ("once", *_CONTROLS)}


def _look_over(
    request: Request,
    context: Context,
    study_id: str,
    token: str,
    form: Form,
    kind: str,
    way: ModuleType,
) -> Response:
    path, home = f"/studies/{study_id}/{kind}", lab.home(context, study_id)
    here, form.name = f"{path}/{token}", kind
    action, seen, as_of = (form.typed.pop(name, "") for name in _CONTROLS)
    current = partial(freshness.require_current, context.caller, study_id, as_of)
    with keeping.fetched(context, study_id, kind, token) as kept:
        page: dict[str, Any] = {
            "kept": kept.about,
            "name": kept.study.spec.name,
            "home": home,
            "here": here,
        }
        page["margin"] = kept.study.spec.own_margin
        if not context.caller.blind:  # a lab must not learn the labels
            page["voice"] = wording.voice_of(
                kept.study.spec, kept.study.spec.labels, kept.study.outcome
            )
        if kept.about.receipt and request.method == "POST":
            return go_to(request, f"{home}?done={kind}")
        if kept.about.receipt:
            receipt = way.Receipt.model_validate_json(kept.about.receipt)
            return render(request, f"{kind}_upload.html", receipt=receipt, stored=True, **page)
        if action == "discard":
            keeping.discard(context, kept)
            return go_to(request, home)
        earlier, form.sent = choices.recall(request), request.method == "POST"
        if not form.sent:
            form.typed = way.recalled(kept, earlier)
        form.typed["digest"] = kept.about.digest
        # A browser cannot go back to the answer to a POST. `earlier` shows that it keeps cookies.
        if action == "preview" and earlier and choices.fit(request, _chosen(form)):
            return choices.remember(request, go_to(request, here), path, _chosen(form))
        # Only what has been previewed is stored. The upload is the one thing that is done once.
        form.typed["once"], form.as_of = token, kept.as_of
        store = action == "confirm" and seen == form.choices_mark
        view = way.review(replace(form.storing_once(context), before=current), kept, form, store)
        if store and view["receipt"]:
            keeping.settle(context, kept, view["receipt"])
            onward = go_to(request, f"{home}?done={kind}")
            return choices.remember(request, onward, path, way.reusable(_chosen(form)))
    changed = action == "confirm" and not store
    page |= {"form": form, "stored": False, "changed": changed}
    shown = render(request, f"{kind}_upload.html", form.status, **(page | view))
    if earlier and not form.sent:
        return shown
    return choices.remember(request, shown, path, _chosen(form))
