"""The web application: every feature's routes, behind the shared guard."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache

from fastapi import APIRouter, FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from service import VERSION
from service.analysis import routes as analysis
from service.audit import routes as audit
from service.errors import DeconfoundError
from service.pages import routes as pages
from service.pages import sign_in
from service.pages.uploads import keeping
from service.pages.uploads import routes as uploads
from service.results import routes as results
from service.rosters import routes as rosters
from service.settings import Settings
from service.storage import schema
from service.storage.database import Database
from service.studies import findings
from service.studies import routes as studies
from service.transfer import routes as transfer
from service.waves import routes as waves
from service.web import description, gates, health, methods, observation, problems

ROUTERS: list[APIRouter] = [
    feature.router
    for feature in (analysis, studies, rosters, waves, results, transfer, audit, health)
] + [pages.router, uploads.router, sign_in.router]

_INTRODUCTION = """
Outcome `y` and treatment `t` are known for a whole cohort; the confounder `z` takes a costly test.
Deconfound says whom to test and how many, takes the results back, and reports the average
treatment effect (ATE).

To try a study here, create one, paste its `id` into the routes below it, and run their examples.
"""


def create_app(database_url: str | None = None) -> FastAPI:
    database = Database(database_url or Settings().database_url)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        schema.upgrade(database)
        sweeper = asyncio.create_task(keeping.keep_sweeping(database))
        yield
        sweeper.cancel()
        await asyncio.wait([sweeper])
        database.close()

    app = FastAPIOffline(
        title="Deconfound",
        version=VERSION,
        description=_INTRODUCTION,
        lifespan=lifespan,
        redoc_url=None,
        separate_input_output_schemas=False,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    app.state.database = database
    app.state.is_large = findings.is_large
    app.state.gates = {name: gates.Gate(name) for name in gates.SIZES}
    routes = [each for router in ROUTERS for each in router.routes if isinstance(each, APIRoute)]
    app.add_middleware(methods.Methods, routes=routes)
    app.add_middleware(observation.Observer)
    for refusal in (DeconfoundError, RequestValidationError, HTTPException):
        app.add_exception_handler(refusal, problems.handle)
    for router in ROUTERS:
        app.include_router(router)

    describe = app.openapi
    app.openapi = cache(lambda: description.complete(describe()))  # type: ignore[method-assign]
    return app
