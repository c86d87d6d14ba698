"""Throwaway servers and databases on loopback, for the benchmarks and the tests."""

import os
import pwd
import shutil
import signal
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import httpx
from sqlalchemy import make_url

POSTGRES_URL = os.environ.get("DECONFOUND_TEST_POSTGRES_URL")
DATABASES = ["sqlite", "postgres"] if POSTGRES_URL else ["sqlite"]


@contextmanager
def scratch_database(kind: str) -> Iterator[str]:
    """The URL of an empty database. On PostgreSQL it is a schema of its own."""
    if kind == "sqlite":
        with TemporaryDirectory() as folder:
            yield f"sqlite:///{folder}/scratch.db"
        return
    import psycopg

    assert POSTGRES_URL
    schema = f"scratch_{uuid.uuid4().hex}"
    url = make_url(POSTGRES_URL).set(drivername="postgresql")
    with psycopg.connect(url.render_as_string(hide_password=False), autocommit=True) as admin:
        admin.execute(f"CREATE SCHEMA {schema}")
        try:
            own = url.update_query_dict({"options": f"-csearch_path={schema}"})
            yield own.render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP SCHEMA {schema} CASCADE")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class Server:
    """`deconfound serve` in its own process, or another command that takes --port."""

    def __init__(
        self, database_url: str, *options: str, command: list[str] | None = None, **popen: Any
    ) -> None:
        port = free_port()
        self.address = f"http://127.0.0.1:{port}"
        start = command or [sys.executable, "-m", "service", "serve"]
        self._command = [*start, "--port", str(port), *options]
        self._popen = {
            "env": {**os.environ, "DECONFOUND_DATABASE_URL": database_url},
            "stderr": subprocess.DEVNULL,
            "start_new_session": True,
            **popen,
        }

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        self.process = subprocess.Popen(self._command, **self._popen)
        deadline = time.monotonic() + 60
        with self.client() as client:
            while self.process.poll() is None and time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    client.get("/healthz")
                    return
                time.sleep(0.05)
        self.kill()
        raise RuntimeError("The server did not start.")

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def client(self) -> httpx.Client:
        return httpx.Client(base_url=self.address, timeout=300, trust_env=False)

    def cpu_seconds(self) -> float:
        """So far, on Linux. Unlike the clock, it does not count the wait on a busy machine."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def megabytes(self, field: str = "VmRSS") -> float:
        """Resident memory, on Linux; VmHWM is its peak."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6


class OwnPostgres:
    """A PostgreSQL that a check starts for itself, and so may crash."""

    def __enter__(self) -> Self:
        debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        initdb = debian[-1] if debian else shutil.which("initdb")
        if initdb is None:
            raise RuntimeError("PostgreSQL's initdb is not installed.")
        self._programs, self._port = Path(initdb).parent, free_port()
        self._folder = TemporaryDirectory()
        # PostgreSQL refuses to run as root.
        self._user = pwd.getpwnam("postgres").pw_uid if os.geteuid() == 0 else None
        if self._user:
            os.chown(self._folder.name, self._user, -1)
        self.url = f"postgresql://owner@127.0.0.1:{self._port}/postgres"
        self._run("initdb", "--username=owner", "--auth=trust", "--encoding=UTF8", "--no-sync")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(subprocess.CalledProcessError):
            self.crash()
        self._folder.cleanup()

    def start(self) -> None:
        options = f"-p {self._port} -h 127.0.0.1 -k {self._folder.name}"
        self._run("pg_ctl", "start", "--wait", "--log=log", "-o", options)

    def crash(self) -> None:
        """Stop without a checkpoint, so that the next start has to recover."""
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def execute(self, *statements: str) -> list[tuple]:
        """The last one's rows."""
        import psycopg

        with psycopg.connect(self.url, autocommit=True) as connection:
            for statement in statements:
                cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else []

    def become_standby(self) -> None:
        self._run("pg_ctl", "stop", "--wait", "--mode=fast")
        Path(self._folder.name, "data/standby.signal").touch()
        self.start()

    def promote(self) -> None:
        self._run("pg_ctl", "promote", "--wait")

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Its processes are stopped, and its sockets stay open."""
        main = Path(self._folder.name, "data/postmaster.pid").read_text().split()[0]
        others = self.execute("SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()")
        processes = [int(main), *(pid for (pid,) in others)]
        try:
            for pid in processes:
                os.kill(pid, signal.SIGSTOP)
            yield
        finally:
            for pid in processes:
                os.kill(pid, signal.SIGCONT)

    def _run(self, program: str, *arguments: str) -> None:
        command = [str(self._programs / program), "-D", "data", *arguments]
        subprocess.run(
            command, cwd=self._folder.name, user=self._user, check=True, stdout=subprocess.DEVNULL
        )
