"""The route class that guards every route, and the terms on which a route is offered."""

import re
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute

from service import limits
from service.access.roles import ADMINS, Role
from service.context import Context
from service.errors import InvalidInput
from service.fields import PRINTABLE
from service.readers.source import Upload
from service.web import admission, bodies
from service.web.gates import GateName

TERMS = "x-terms"
IDEMPOTENCY_KEY = r"^[!-~]{1,255}$"


@dataclass(frozen=True)
class Terms:
    roles: tuple[Role, ...] = ADMINS
    all_studies: bool = False  # refuses a key that is limited to one study
    gate: GateName | None = None
    fits: bool = False  # reads a study's estimates, so a large study waits at a gate of its own
    stores: bool = False  # takes an Idempotency-Key
    file: bool = False  # takes a file as its body
    json_bytes: int = limits.JSON_BYTES
    conflicts: bool = False  # may answer 409


def terms(roles: tuple[Role, ...], **others: Any) -> dict[str, Any]:
    """Arguments for a route's decorator. A route without them is for admins only."""
    return {"openapi_extra": {TERMS: Terms(roles, **others)}}


class GuardedRoute(APIRoute):
    """Admits the caller before reading the body, and receives the body before taking a turn."""

    by_cookie = False

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()
        offer: Terms = (self.openapi_extra or {}).get(TERMS, Terms())
        models = [each.field_info.annotation for each in self.dependant.body_params]
        takes_query = bool(self.dependant.query_params)

        async def guarded(unread: Request) -> Response:
            request = bodies.ReadRequest(unread.scope, unread.receive)
            request.state.route = self.path
            if not offer.roles:
                return await handler(request)
            await admission.admit(request, offer.roles, offer.all_studies, self.by_cookie)
            if not takes_query and request.scope["query_string"]:
                _refuse_query(list(request.query_params))
            async with AsyncExitStack() as stack:
                await self.prepare(request, offer, next(iter(models), None), stack)
                return await handler(request)

        return guarded

    async def prepare(
        self, request: bodies.ReadRequest, offer: Terms, model: Any, stack: AsyncExitStack
    ) -> None:
        """A request that waits its turn holds only a spooled file."""
        gates, enter = request.app.state.gates, stack.enter_async_context
        as_file = offer.file and not (model and bodies.is_json(request))
        body = None
        if as_file or model:
            most = limits.FILE_BYTES if as_file else offer.json_bytes
            body = await enter(bodies.spooled(request, most, as_file))
        key = request.state.idempotency_key = _idempotency_key(request) if offer.stores else None
        await self.take_turn(request, offer, stack)
        if body and model and not as_file:
            if not bodies.is_small(body, limits.MEBIBYTE):
                await enter(gates["large bodies"].entered())
            await bodies.read_json(request, body, model, offer.json_bytes, mark=bool(key))
            return
        request.upload = body
        if key:
            request.mark(body and body.digest)

    async def take_turn(self, request: Request, offer: Terms, stack: AsyncExitStack) -> None:
        gates = request.app.state.gates
        if offer.fits and await _is_large(request):
            # A page's query changes only its note of what was done.
            asking = request.url.path + ("" if self.by_cookie else f"?{request.url.query}")
            await stack.enter_async_context(gates["large studies"].entered(asking))
        elif offer.gate:
            await stack.enter_async_context(gates[offer.gate].entered())


def make_router(tag: str, route_class: type[APIRoute] = GuardedRoute) -> APIRouter:
    """A route's operation id is its function's name, which generated clients depend on."""
    return APIRouter(
        tags=[tag], route_class=route_class, generate_unique_id_function=lambda route: route.name
    )


async def _is_large(request: Request) -> bool:
    app, study_id = request.app.state, request.path_params["id"]
    is_blind = request.state.caller.blind  # a lab's pages fit nothing
    return not is_blind and await run_in_threadpool(app.is_large, app.database, study_id)


def _refuse_query(names: Sequence[str]) -> None:
    for name in names:
        raise InvalidInput.at(name[: limits.NAME_LENGTH], "This route takes no query parameters.")


def _idempotency_key(request: Request) -> str | None:
    key = request.headers.get("idempotency-key")
    if key is not None and not re.fullmatch(IDEMPOTENCY_KEY, key):
        raise InvalidInput.at(
            "Idempotency-Key", "Use 1 to 255 visible ASCII characters, as a UUID."
        )
    # The header's draft standard quotes the key, and most clients do not.
    return key and re.sub(r'^"(.+)"$', r"\1", key)


async def _context(request: Request) -> Context:
    assert isinstance(request, bodies.ReadRequest)
    key = getattr(request.state, "idempotency_key", None)
    return Context(request.app.state.database, request.state.caller, key, request.fingerprint)


async def _upload(request: Request) -> Upload | None:
    assert isinstance(request, bodies.ReadRequest)
    return request.upload


Called = Annotated[Context, Depends(_context)]
Uploaded = Annotated[Upload, Depends(_upload)]
StudyId = Annotated[
    str, Path(alias="id", pattern=PRINTABLE, description="The `id` that creating the study gave.")
]
