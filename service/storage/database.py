"""Connections and transactions."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, exc, make_url

from service.errors import SetupError, Unavailable

# How long to wait for a lock or a connection before telling the caller to retry.
PATIENCE_SECONDS = 5
# What a lost, busy or full database raises.
PASSING_FAULTS = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)


class Database:
    def __init__(self, url: str) -> None:
        self.url = _checked(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        # SQLite's own wait is a sleeping poll, under which a writer can starve.
        self._writers = threading.Lock()
        connect_args: dict[str, Any] = {"timeout": PATIENCE_SECONDS}
        if not self.is_sqlite:
            connect_args = {"connect_timeout": PATIENCE_SECONDS, "tcp_user_timeout": 15_000}
        try:
            self.engine = create_engine(
                self.url,
                connect_args=connect_args,
                # Transactions are begun by hand below, since their mode matters.
                isolation_level="AUTOCOMMIT",
                pool_reset_on_return=None,
                pool_pre_ping=not self.is_sqlite,
                pool_size=10,
                # A SQLite reader must never wait for a connection: the event loop is one.
                max_overflow=-1 if self.is_sqlite else 10,
                pool_timeout=PATIENCE_SECONDS,
                hide_parameters=True,
            )
        except ImportError as error:
            raise SetupError('PostgreSQL needs its driver: pip install ".[postgres]"') from error
        event.listen(self.engine, "connect", self._configure)

    @property
    def name(self) -> str:
        """For messages, so without the password or the options, which may hold one."""
        if self.is_sqlite:
            return str(Path(self.url.database or "").resolve())
        return self.url.set(query={}).render_as_string(hide_password=True)

    def _configure(self, connection: Any, _: Any) -> None:
        if self.is_sqlite:
            for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
                connection.execute(f"PRAGMA {pragma}")
        else:
            connection.execute(f"SET lock_timeout = '{PATIENCE_SECONDS}s'")

    def glance(self) -> Connection:
        """A connection for a single query, which needs no transaction."""
        return self.engine.connect()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Queries that all see the same moment."""
        mode = "" if self.is_sqlite else "ISOLATION LEVEL REPEATABLE READ READ ONLY"
        with self._transaction(mode) as tx:
            yield tx

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Durable once the block is left. On PostgreSQL, lock a study's row to change it."""
        if not self.is_sqlite:
            with self._transaction("ISOLATION LEVEL READ COMMITTED") as tx:
                yield tx
            return
        if not self._writers.acquire(timeout=PATIENCE_SECONDS):
            raise Unavailable("The database is busy. Nothing was stored; try again shortly.")
        try:
            # A deferred transaction that reads and then writes fails at once, whatever the timeout.
            with self._transaction("IMMEDIATE") as tx:
                yield tx
        finally:
            self._writers.release()

    @contextmanager
    def _transaction(self, mode: str) -> Iterator[Connection]:
        with self.engine.connect() as tx:
            tx.exec_driver_sql(f"BEGIN {mode}")
            try:
                yield tx
                tx.exec_driver_sql("COMMIT")
            except BaseException:
                try:
                    tx.exec_driver_sql("ROLLBACK")
                except exc.SQLAlchemyError:
                    # The fault has already ended the transaction, or the connection.
                    tx.invalidate()
                raise

    def backup(self, target: Path) -> None:
        """A consistent copy of a live SQLite database."""
        if not self.is_sqlite:
            raise SetupError("backup copies SQLite files. For PostgreSQL, use pg_dump.")
        source = Path(self.url.database or "")
        if not source.is_file():
            raise SetupError(f"There is no database at {source}. Set DECONFOUND_DATABASE_URL.")
        if target.exists():
            raise SetupError(f"{target} already exists. Choose another name.")
        partial = target.with_name(f"{target.name}.partial")
        try:
            partial.touch(mode=0o600)
            with (
                closing(sqlite3.connect(source)) as live,
                closing(sqlite3.connect(partial)) as copy,
            ):
                live.backup(copy)
                copy.execute("PRAGMA journal_mode=DELETE")
            partial.rename(target)
        except (OSError, sqlite3.Error) as error:
            partial.unlink(missing_ok=True)
            raise SetupError(f"Could not write {target}: {error}") from error

    def close(self) -> None:
        self.engine.dispose()


def _checked(text: str) -> URL:
    advice = "Set DECONFOUND_DATABASE_URL to sqlite:///FILE or postgresql://USER@HOST/DATABASE."
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise SetupError(f"The database URL is malformed. {advice}") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise SetupError(f"That kind of database is not supported. {advice}")
    return url
