"""The routes that an operator's probes call."""

from typing import Literal

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from service.access.roles import PUBLIC, READERS
from service.storage import schema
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
def check_readiness(request: Request) -> Health:
    """The database answers, and has the schema that this code expects."""
    schema.require_current(request.app.state.database)
    return Health(status="ok")


@router.get("/metrics", response_class=PlainTextResponse, **terms(READERS, all_studies=True))
def get_metrics() -> Response:
    """Requests and their durations by route, for Prometheus."""
    return Response(observation.metrics(), media_type=CONTENT_TYPE_LATEST)
