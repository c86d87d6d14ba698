import re
from collections.abc import Callable, Coroutine
from typing import Annotated, Any
from urllib.parse import parse_qs

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from service.access import keys
from service.access.roles import KEYLESS, PUBLIC, READERS
from service.errors import Forbidden, Unauthenticated
from service.pages import overview, planner, report
from service.pages.rendering import render, root
from service.studies.schemas import StudyQuery
from service.web import bodies, problems
from service.web.admission import COOKIE
from service.web.routing import Called, GuardedRoute, StudyId, make_router, terms


class PageRoute(GuardedRoute):
    """Takes the sign-in cookie, which the API does not, and answers errors as pages."""

    by_cookie = True

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def as_page(request: Request) -> Response:
            try:
                return await handler(request)
            except Unauthenticated as error:
                status = problems.describe(error).status
                return render(
                    request,
                    "sign_in.html",
                    status,
                    {"WWW-Authenticate": "Bearer"},
                    back=request.scope["path"].removeprefix(root(request)),
                )
            except problems.EXPECTED as error:
                problem = problems.describe(error)
                headers = problems.headers(error, problem)
                return render(request, "error.html", problem.status, headers, problem=problem)

        return as_page


router = make_router("pages", PageRoute)
router.include_in_schema = False


@router.get("/", **terms(READERS, gate="plans"))
def show_studies(
    request: Request, context: Called, query: Annotated[StudyQuery, Query()]
) -> Response:
    return render(request, "studies.html", **overview.view(context, query))


@router.get("/planner", **terms(READERS, gate="plans"))
def show_planner(request: Request, form: Annotated[planner.Form, Query()]) -> Response:
    view = planner.view(form)
    return render(request, "planner.html", 422 if view["problems"] else 200, **view)


@router.get("/studies/{id}", **terms(READERS, gate="plans"))
def show_report(request: Request, context: Called, study_id: StudyId) -> Response:
    return render(request, "report.html", **report.view(context, study_id))


@router.get("/sign-in", **terms(PUBLIC))
def show_sign_in(request: Request) -> Response:
    return render(request, "sign_in.html", back="/")


@router.post("/sign-in", **terms(PUBLIC))
async def sign_in(request: Request) -> Response:
    _require_own_form(request)
    form = parse_qs((await bodies.read_bytes(request, 4096)).decode(errors="replace"))
    database, secret, back = (
        request.app.state.database,
        *(form.get(n, [""])[0] for n in ("key", "back")),
    )
    # Only a path of this site, or the form could send people elsewhere.
    back = back if re.fullmatch(r"/(\w[\w/-]*)?", back, re.ASCII) else "/"
    try:
        caller = await run_in_threadpool(keys.identify, database, secret.strip())
    except Unauthenticated:
        return render(request, "sign_in.html", 401, back=back, refused=True)
    response = RedirectResponse(root(request) + back, 303)
    if caller is not KEYLESS:
        response.set_cookie(
            COOKIE,
            await run_in_threadpool(keys.sign_in, database, caller),
            max_age=int(keys.SIGNED_IN_FOR.total_seconds()),
            path=root(request) or "/",
            httponly=True,
            samesite="lax",
            secure=request.headers.get("origin", str(request.url)).startswith("https:"),
        )
    return response


@router.post("/sign-out", **terms(PUBLIC))
def sign_out(request: Request) -> Response:
    _require_own_form(request)
    if token := request.cookies.get(COOKIE):
        keys.sign_out(request.app.state.database, token)
    response = RedirectResponse(f"{root(request)}/", 303)
    response.delete_cookie(COOKIE, root(request) or "/")
    return response


def _require_own_form(request: Request) -> None:
    """Browsers say where a form was. Behind a proxy, only the first of these still tells."""
    site = request.headers.get("sec-fetch-site")
    host = request.headers.get("host", "")
    origin = request.headers.get("origin", f"//{host}").partition("//")[2]
    if site not in ("same-origin", "none") and (site or origin != host):
        raise Forbidden("This form works only from the service's own pages.")
