"""Signing in to the pages with a key, and out again."""

import re

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from service.access import keys
from service.access.roles import KEYLESS, PUBLIC
from service.errors import Unauthenticated
from service.pages.parts.rendering import render, root
from service.pages.parts.routing import go_to, make_page_router, read_form
from service.web.admission import COOKIE
from service.web.routing import terms

router = make_page_router()


@router.get("/sign-in", **terms(PUBLIC))
def show_sign_in(request: Request) -> Response:
    return render(request, "sign_in.html", back="/")


@router.post("/sign-in", **terms(PUBLIC))
async def sign_in(request: Request) -> Response:
    form, database = await read_form(request, 4096), request.app.state.database
    # Only a path of this site, or the form could send people elsewhere.
    back = form["back"] if re.fullmatch(r"/(\w[\w/-]*)?", form["back"], re.ASCII) else "/"
    try:
        caller = await run_in_threadpool(keys.identify, database, form["key"])
    except Unauthenticated:
        return render(request, "sign_in.html", 401, back=back, refused=True)
    response = go_to(request, "/" if caller.blind and not back.startswith("/lab/") else back)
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
    if token := request.cookies.get(COOKIE):
        keys.sign_out(request.app.state.database, token)
    response = go_to(request, "/")
    response.delete_cookie(COOKIE, root(request) or "/")
    return response
