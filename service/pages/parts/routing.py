"""The route class of the pages: the cookie, forms, and errors as pages."""

from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from typing import Annotated, Any
from urllib.parse import parse_qsl

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from service import limits
from service.errors import DeconfoundError, Forbidden, InvalidInput, Unauthenticated
from service.pages.parts.forms import Form
from service.pages.parts.rendering import render, root
from service.web import bodies, problems
from service.web.routing import GuardedRoute, Terms, make_router
from service.wording.voices import PageVoice


class PageRoute(GuardedRoute):
    """Takes the sign-in cookie, which the API does not."""

    by_cookie = True

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def as_page(request: Request) -> Response:
            try:
                if request.method == "POST":
                    _require_own_form(request)
                return await handler(request)
            except problems.EXPECTED as error:
                problem = problems.describe(error)
                status, headers = problem.status, problems.headers(error, problem)
                detail = error.detail if isinstance(error, DeconfoundError) else problem.detail
                if is_scripted(request):
                    return PlainTextResponse(PageVoice()(detail), status, headers)
                if isinstance(error, Unauthenticated):
                    path = request.scope["path"].removeprefix(root(request))
                    back = path if request.method == "GET" else "/"
                    return render(request, "sign_in.html", status, headers, back=back)
                return render(
                    request, "error.html", status, headers, problem=problem, detail=detail
                )

        return as_page

    async def prepare(
        self, request: bodies.ReadRequest, offer: Terms, model: Any, stack: AsyncExitStack
    ) -> None:
        if request.method == "POST":
            read = _with_file(request, stack) if offer.file else read_form(request, limits.MEBIBYTE)
            request.state.form = await read
            request.state.form.name = self.path.rpartition("/")[2]
        await self.take_turn(request, offer, stack)


def make_page_router() -> APIRouter:
    router = make_router("pages", PageRoute)
    router.include_in_schema = False
    return router


async def read_form(request: Request, most: int) -> Form:
    text = (await bodies.read_bytes(request, most)).decode(errors="replace")
    return Form(typed=dict(parse_qsl(text, keep_blank_values=True)))


def is_scripted(request: Request) -> bool:
    """The script behind the progress bar takes its answers as text."""
    return request.headers.get("accept") == "text/plain"


def go_to(request: Request, path: str) -> Response:
    """After a form, so that a reload sends nothing again."""
    place = root(request) + path
    return PlainTextResponse(place) if is_scripted(request) else RedirectResponse(place, 303)


async def _with_file(request: Request, stack: AsyncExitStack) -> Form:
    if not request.headers.get("content-type", "").startswith("multipart/form-data"):
        return Form()
    chunks = bodies.chunks(request, limits.FILE_BYTES + 4096, " Split or gzip the file.")
    try:
        data = await MultiPartParser(request.headers, chunks, max_files=1, max_fields=10).parse()
    except (MultiPartException, ValueError):
        raise InvalidInput.at("file", "The upload was damaged on its way. Send it again.") from None
    stack.push_async_callback(data.close)
    file = data.get("file")
    typed = {name: value for name, value in data.items() if isinstance(value, str)}
    return Form(typed=typed, file=file if isinstance(file, UploadFile) else None)


def _require_own_form(request: Request) -> None:
    """Browsers say where a form was. Behind a proxy, only the first of these still tells."""
    site = request.headers.get("sec-fetch-site")
    host = request.headers.get("host", "")
    origin = request.headers.get("origin", f"//{host}").partition("//")[2]
    if site not in ("same-origin", "none") and (site or origin != host):
        raise Forbidden("This form works only from the service's own pages.")


async def _form(request: Request) -> Form:
    return getattr(request.state, "form", None) or Form()


Sent = Annotated[Form, Depends(_form)]
