"""Running the application under uvicorn."""

import os
import re
import socket
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from ipaddress import ip_network
from tempfile import TemporaryDirectory
from typing import Any

import uvicorn
from fastapi import FastAPI

from service.access import keys
from service.app import create_app
from service.errors import SetupError
from service.storage import schema
from service.storage.database import Database
from service.web.admission import is_loopback
from service.web.observation import SHARED_METRICS

# How long SIGTERM waits for requests in flight.
GRACE_SECONDS = 60
# How long a worker may be silent before it is replaced. A large export can hold it for seconds.
SILENT_SECONDS = 120

_LOGGING: dict[str, Any] = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"format": "%(asctime)s %(levelname)s %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "loggers": {
        name: {"handlers": ["stderr"], "level": "INFO"} for name in ("deconfound", "uvicorn")
    },
}


def serve(
    database_url: str,
    host: str,
    port: int,
    workers: int,
    root_path: str = "",
    proxies: list[str] | None = None,
) -> None:
    if not re.fullmatch(r"(/[\w.~-]+)*/?", root_path, re.ASCII):
        raise SetupError("--root-path is a plain path such as /deconfound.")
    for proxy in set(proxies or ()) - {"*"}:
        try:
            ip_network(proxy)
        except ValueError:
            raise SetupError(
                f"--trusted-proxy is an address or a network, not {proxy!r}."
            ) from None
    with closing(Database(database_url)) as database:
        schema.upgrade(database)
        if not is_loopback(host) and not keys.listed(database):
            raise SetupError(
                f"Without a key anyone who reaches {host} could read and change every study. Make "
                "one first: deconfound keys create NAME --role admin"
            )
    with ExitStack() as stack:
        # A lone worker needs no folder, and dies of its SIGTERM before it could remove one.
        if workers > 1:
            folder = stack.enter_context(TemporaryDirectory(prefix="deconfound-metrics-"))
            os.environ.setdefault(SHARED_METRICS, folder)
        uvicorn.run(
            "service.server:worker_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            log_config=_LOGGING,
            # Its lines hold whole URLs; `web.observation` logs each request without them.
            access_log=False,
            timeout_graceful_shutdown=GRACE_SECONDS,
            timeout_worker_healthcheck=SILENT_SECONDS,
            root_path=root_path.rstrip("/"),
            forwarded_allow_ips=proxies or None,
        )


def worker_app() -> FastAPI:
    # These libraries' warnings quote cells and names, which must stay out of the log.
    warnings.filterwarnings("ignore", module="openpyxl")
    warnings.filterwarnings("ignore", message="Glyph ")
    return create_app()


@contextmanager
def in_background(app: FastAPI, port: int = 0) -> Iterator[str]:
    """Serve on loopback from a thread, and yield the address. Port 0 is any free one."""
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False))
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise SetupError(f"Cannot listen on port {port}: {error.strerror}") from None
    # asyncio turns Nagle's delay off only for sockets that it made itself.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    address = f"http://127.0.0.1:{listener.getsockname()[1]}"
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise SetupError("The server did not start.")
            time.sleep(0.005)
        yield address
    finally:
        server.should_exit = True
        thread.join()
        listener.close()
