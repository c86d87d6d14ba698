"""The least a FastAPI server can do, to measure the service against."""

import sys

import uvicorn
from fastapi import FastAPI
from sqlalchemy import create_engine, event, make_url, text

from service.settings import Settings

COMMAND = [sys.executable, "-m", "benchmarks.bare"]


def main() -> None:
    url = make_url(Settings().database_url)
    sqlite = url.get_backend_name() == "sqlite"
    engine = create_engine(url if sqlite else url.set(drivername="postgresql+psycopg"))
    if sqlite:

        @event.listens_for(engine, "connect")
        def as_durable_as_the_service(connection, _):
            connection.execute("PRAGMA journal_mode=WAL")
            connection.execute("PRAGMA synchronous=FULL")

    with engine.begin() as tx:
        tx.execute(text("CREATE TABLE bare (body TEXT)"))
    app = FastAPI()

    @app.get("/healthz")
    async def empty() -> dict:
        return {}

    @app.post("/row")
    def commit_one_row(body: dict) -> dict:
        with engine.begin() as tx:
            tx.execute(text("INSERT INTO bare VALUES (:body)"), {"body": str(body)})
        return {}

    uvicorn.run(app, port=int(sys.argv[-1]), access_log=False)


if __name__ == "__main__":
    main()
