"""Bring a database to the current schema."""

import math
import time
from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, exc

from service.errors import SetupError, Unavailable
from service.storage.database import Database

_ADVISORY_LOCK = 0x4445434F4E46


def upgrade(database: Database) -> None:
    """Create or upgrade the schema. Safe when several processes start at once."""
    try:
        if database.is_sqlite and not (file := Path(database.url.database or "")).exists():
            file.touch(mode=0o600)
        for attempts_left in reversed(range(10)):
            try:
                return _upgrade(database)
            except exc.OperationalError as error:
                # Switching a new file to WAL does not wait for a lock as other statements do.
                if not attempts_left or "is locked" not in str(error.orig):
                    raise
                time.sleep(0.1)
    except (OSError, exc.DBAPIError, Unavailable) as error:
        cause = getattr(error, "orig", error)
        raise SetupError(f"Cannot open the database {database.name}: {cause}") from error


def _upgrade(database: Database) -> None:
    with database.read() as tx:
        if not database.is_sqlite:
            _require_utf8(tx)
        if _revision(tx) == _revisions()[0]:
            return
    with database.write(seconds=math.inf) as tx:
        if not database.is_sqlite:
            tx.exec_driver_sql("SET LOCAL lock_timeout = 0")
            tx.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})")
        if (found := _revision(tx)) and found not in _revisions():
            raise SetupError(
                f"The database has schema {found}, newer than the {_revisions()[0]} that this "
                "version of Deconfound knows. Upgrade Deconfound; the database was not changed."
            )
        config = alembic_config()
        config.attributes["connection"] = tx
        command.upgrade(config, "head")


def _require_utf8(tx: Connection) -> None:
    if (encoding := tx.exec_driver_sql("SHOW server_encoding").scalar()) != "UTF8":
        raise SetupError(
            f"The database's encoding is {encoding}, which cannot hold every name. Make one with "
            "createdb --encoding=UTF8 --template=template0, and move any data with pg_dump."
        )


def require_current(database: Database) -> None:
    with database.read() as tx:
        found = _revision(tx)
    if found != _revisions()[0]:
        newer = found and found not in _revisions()
        cure = (
            "newer than this code: upgrade Deconfound" if newer else "old: run deconfound migrate"
        )
        raise Unavailable(f"The database's schema is {cure}.")


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", "migrations:")
    return config


@cache
def _revisions() -> list[str]:
    """Newest first."""
    scripts = ScriptDirectory.from_config(alembic_config())
    return [script.revision for script in scripts.walk_revisions()]


def _revision(tx: Connection) -> str | None:
    return MigrationContext.configure(tx).get_current_revision()
