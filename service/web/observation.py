"""Request ids, the log and the metrics, and the last catch for errors.

Nothing here sees a path, query, body or error message, any of which could hold a sample id.
"""

import logging
import os
import re
import time
import traceback
import uuid

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.web import problems

# Where several workers pool their metrics.
SHARED_METRICS = "PROMETHEUS_MULTIPROC_DIR"

log = logging.getLogger("deconfound")

_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})
_REGISTRY = CollectorRegistry()
_REQUESTS = Counter(
    "deconfound_requests", "Requests answered.", ["method", "route", "status"], registry=_REGISTRY
)
_SECONDS = Histogram(
    "deconfound_request_seconds", "Time to answer.", ["method", "route"], registry=_REGISTRY
)
_PRIVATE = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]


def metrics() -> bytes:
    if SHARED_METRICS not in os.environ:
        return generate_latest(_REGISTRY)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)


class Observer:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        request_id = Headers(scope=scope).get("x-request-id", "")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,64}", request_id):
            request_id = uuid.uuid4().hex
        started, status = time.perf_counter(), 0

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                stamp = b"x-request-id", request_id.encode()
                message["headers"] = [*message["headers"], stamp, *_PRIVATE]
            await send(message)

        try:
            await self.app(scope, receive, stamped)
        except ClientDisconnect:
            status = 499
        except Exception as error:
            frames = "" if problems.is_expected(error) else _frames(error)
            cause = type(getattr(error, "orig", error)).__name__
            log.error("request=%s failed with %s%s", request_id, cause, frames)
            if not status:
                await problems.respond(error)(scope, receive, stamped)
        seconds = time.perf_counter() - started
        state = scope.get("state", {})
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = state.get("route", "other")
        _REQUESTS.labels(method, route, status).inc()
        _SECONDS.labels(method, route).observe(seconds)
        caller = state["caller"].name if "caller" in state else "-"
        log.info(
            "%s %s %d %.0f ms request=%s by=%s",
            *(method, route, status, 1000 * seconds, request_id, caller),
        )
        return None


def _frames(error: Exception) -> str:
    return "\n" + "".join(traceback.format_tb(error.__traceback__))
