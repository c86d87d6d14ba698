"""The routes that an operator's probes call."""

from typing import Literal

import anyio
from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from service.access.roles import PUBLIC, READERS
from service.errors import Unavailable
from service.storage import schema
from service.storage.database import PATIENCE_SECONDS, Database
from service.web import observation
from service.web.routing import make_router, terms

router = make_router("operations")


class Health(BaseModel):
    status: Literal["ok"]


@router.get("/healthz", **terms(PUBLIC))
async def check_health() -> Health:
    """The process is up. It does not touch the database."""
    return Health(status="ok")


@router.get("/readyz", **terms(PUBLIC))
async def check_readiness(request: Request) -> Health:
    """The database answers, takes writes, and has the schema that this code expects."""
    with anyio.move_on_after(PATIENCE_SECONDS):
        # With a limiter of its own, since a sick database may hold every other thread.
        await anyio.to_thread.run_sync(
            _check,
            request.app.state.database,
            abandon_on_cancel=True,
            limiter=anyio.CapacityLimiter(1),
        )
        return Health(status="ok")
    raise Unavailable(f"The database has not answered in {PATIENCE_SECONDS} seconds.")


def _check(database: Database) -> None:
    schema.require_current(database)
    database.require_writable()


@router.get("/metrics", response_class=PlainTextResponse, **terms(READERS, all_studies=True))
def get_metrics() -> Response:
    """Requests and their durations by route, for Prometheus."""
    return Response(observation.metrics(), media_type=CONTENT_TYPE_LATEST)
