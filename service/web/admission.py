"""Who may make a request."""

from ipaddress import ip_address
from urllib.parse import urlsplit

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from service.access import keys
from service.access.roles import KEYLESS, Role
from service.errors import Forbidden
from service.storage.database import Database

COOKIE = "deconfound_sign_in"


async def admit(
    request: Request, roles: tuple[Role, ...], all_studies: bool, by_cookie: bool
) -> None:
    """Leaves the caller in the request's state, or refuses."""
    database: Database = request.app.state.database
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    secret = secret.strip() if scheme.lower() == "bearer" else ""
    signed_in = by_cookie and not secret
    if signed_in:
        secret = request.cookies.get(COOKIE, "")
    if database.is_sqlite:
        # A WAL reader never waits, and is quicker than the hand-over to a thread.
        caller = keys.identify(database, secret, signed_in)
    else:
        caller = await run_in_threadpool(keys.identify, database, secret, signed_in)

    request.state.caller = caller
    if caller is KEYLESS and not _is_local(request):
        raise Forbidden(
            "Without keys the service answers only its own machine, at localhost. To open it to "
            "others, make a key: deconfound keys create NAME --role admin"
        )
    if caller.role not in roles:
        raise Forbidden(f"This needs a key with the role {' or '.join(roles)}.")
    own = caller.study_id
    if own is not None and (all_studies or request.path_params.get("id", own) != own):
        raise Forbidden(f"This key is limited to the study {own}.")


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _is_local(request: Request) -> bool:
    """A web page elsewhere can reach loopback through the user's browser; its headers tell."""
    try:
        host = urlsplit(f"//{request.headers.get('host', '')}")
        origin = urlsplit(request.headers["origin"]) if "origin" in request.headers else host
        names = [request.client and request.client.host, host.hostname, origin.hostname]
        return origin.port == host.port and all(is_loopback(name or "") for name in names)
    except ValueError:
        return False
