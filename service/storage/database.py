"""Connections and transactions."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, exc, make_url
from sqlalchemy.engine import ExceptionContext

from service.errors import SetupError, Unavailable
from service.storage.watchdog import Watchdog

# How long to wait for a lock or a connection before telling the caller to retry.
PATIENCE_SECONDS = 5
# PostgreSQL is taken to be frozen if BEGIN takes this long, or a whole transaction that.
BEGIN_SECONDS, TRANSACTION_SECONDS = 3, 600
READ_ONLY = "The database is read-only, as after a failover. Nothing was stored; try again shortly."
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
            connect_args["client_encoding"] = "utf8"
        try:
            self.engine = create_engine(
                self.url,
                connect_args=connect_args,
                # Transactions are begun by hand below, since their mode matters.
                isolation_level="AUTOCOMMIT",
                pool_reset_on_return=None,
                pool_size=10,
                # A SQLite reader must never wait for a connection: the event loop is one.
                max_overflow=-1 if self.is_sqlite else 10,
                pool_timeout=PATIENCE_SECONDS,
                hide_parameters=True,
            )
        except ImportError as error:
            raise SetupError('PostgreSQL needs its driver: pip install ".[postgres]"') from error
        self._watchdog = Watchdog()
        if self.is_sqlite:
            event.listen(self.engine, "connect", _configure_sqlite)
        else:
            event.listen(self.engine, "connect", self._configure_postgresql)
            event.listen(self.engine, "handle_error", _on_postgresql_error)

    @property
    def name(self) -> str:
        """For messages, so without the password or the options, which may hold one."""
        if self.is_sqlite:
            return str(Path(self.url.database or "").resolve())
        return self.url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)

    def _configure_postgresql(self, connection: Any, _: Any) -> None:
        """A pooler makes up the backend's id, and may give each transaction another backend."""
        with self._watchdog.within(BEGIN_SECONDS, connection.fileno()):
            [backend] = connection.execute("SELECT pg_backend_pid()").fetchone()
            connection.commit()
        if backend != connection.info.backend_pid:
            connection.prepare_threshold = None

    def single_query(self) -> AbstractContextManager[Connection]:
        """For a single query, which on SQLite needs no transaction."""
        return self.engine.connect() if self.is_sqlite else self.read()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Queries that all see the same moment."""
        mode = "" if self.is_sqlite else "ISOLATION LEVEL REPEATABLE READ READ ONLY"
        with self._transaction(mode) as tx:
            yield tx

    @contextmanager
    def write(self, seconds: float = TRANSACTION_SECONDS) -> Iterator[Connection]:
        """Durable once the block is left. On PostgreSQL, lock a study's row to change it."""
        if not self.is_sqlite:
            with self._transaction("ISOLATION LEVEL READ COMMITTED", seconds) as tx:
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
    def _transaction(self, mode: str, seconds: float = TRANSACTION_SECONDS) -> Iterator[Connection]:
        with self._begun(mode) as tx, self._deadline(tx, seconds):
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

    def _begun(self, mode: str, retry: bool = True) -> Connection:
        """BEGIN also tests a connection from the pool. If that is dead, a new one is tried."""
        limit = "" if self.is_sqlite else f"; SET LOCAL lock_timeout = '{PATIENCE_SECONDS}s'"
        tx = self.engine.connect()
        if retry and not self.is_sqlite and "READ ONLY" not in mode and _began_read_only(tx):
            tx.invalidate()
            tx.close()
            self.engine.dispose()
            return self._begun(mode, retry=False)
        try:
            with self._deadline(tx, BEGIN_SECONDS):
                tx.exec_driver_sql(f"BEGIN {mode}{limit}")
        except BaseException as error:
            tx.close()
            if retry and getattr(error, "connection_invalidated", False):
                return self._begun(mode, retry=False)
            raise
        return tx

    def _deadline(self, tx: Connection, seconds: float) -> AbstractContextManager[None]:
        driver: Any = tx.connection.driver_connection
        return nullcontext() if self.is_sqlite else self._watchdog.within(seconds, driver.fileno())

    def require_writable(self) -> None:
        if not self.is_sqlite:
            with self.write(PATIENCE_SECONDS) as tx:
                # It changes no row, but a read-only server refuses it.
                tx.exec_driver_sql("DELETE FROM alembic_version WHERE false")

    def backup(self, target: Path, replace: bool = False) -> None:
        """A consistent copy of a live SQLite database."""
        if not self.is_sqlite:
            raise SetupError("backup copies SQLite files. For PostgreSQL, use pg_dump.")
        source = Path(self.url.database or "")
        if not source.is_file():
            raise SetupError(f"There is no database at {source}. Set DECONFOUND_DATABASE_URL.")
        if target.exists() and not replace:
            raise SetupError(f"{target} already exists. Choose another name, or pass --replace.")
        if target.with_name(f"{target.name}-wal").exists() or target.resolve() == source.resolve():
            raise SetupError(f"{target} is a database in use. Choose another name.")
        partial = target.with_name(f"{target.name}.partial")
        try:
            partial.unlink(missing_ok=True)
            partial.touch(mode=0o600)
            with (
                closing(sqlite3.connect(source)) as live,
                closing(sqlite3.connect(partial)) as copy,
            ):
                live.backup(copy)
                copy.execute("PRAGMA journal_mode=DELETE")
            partial.replace(target)
        except (OSError, sqlite3.Error) as error:
            partial.unlink(missing_ok=True)
            raise SetupError(f"Could not write {target}: {error}") from error

    def close(self) -> None:
        self.engine.dispose()


def _configure_sqlite(connection: Any, _: Any) -> None:
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "secure_delete=ON"):
        connection.execute(f"PRAGMA {pragma}")


def _began_read_only(tx: Connection) -> bool:
    """Such a connection may stay so after the database has recovered, or moved."""
    driver: Any = tx.connection.driver_connection
    settings = "default_transaction_read_only", "in_hot_standby"
    return "on" in map(driver.info.parameter_status, settings)


def _on_postgresql_error(context: ExceptionContext) -> None:
    if getattr(context.original_exception, "sqlstate", None) == "25006":
        # The pool is dropped, so that new connections can find the new primary.
        context.is_disconnect = True
        raise Unavailable(READ_ONLY)


def _checked(text: str) -> URL:
    advice = "Set DECONFOUND_DATABASE_URL to sqlite:///FILE or postgresql://USER@HOST/DATABASE."
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise SetupError(f"The database URL is malformed. {advice}") from None
    if "@" in (url.host or ""):
        raise SetupError("The database URL is malformed. Write an @ in its password as %40.")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise SetupError(f"That kind of database is not supported. {advice}")
    if sqlite3.sqlite_version_info < (3, 35):
        raise SetupError(
            f"This Python has SQLite {sqlite3.sqlite_version}, and 3.35 or later is needed. Use a "
            "newer Python or system library, or PostgreSQL."
        )
    return url
