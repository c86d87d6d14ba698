"""A file that was sent once, kept while its reader looks it over."""

import asyncio
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from tempfile import SpooledTemporaryFile

from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel
from sqlalchemy import Connection, exc

from service import limits
from service.context import Context
from service.errors import InvalidInput, NotFound, TooLarge, Unavailable
from service.pages.parts import freshness
from service.pages.parts.forms import Form
from service.readers.source import Upload
from service.storage import kept_files
from service.storage.database import Database
from service.storage.kept_files import KeptFile
from service.storage.tables import now
from service.studies.study import Study, load, load_open

KEPT_FOR = timedelta(hours=1)
_SWEEP_SECONDS = 300


class Gone(NotFound):
    """The upload has expired, was discarded, or is someone else's."""


@dataclass(frozen=True)
class Kept:
    """Once there is a `receipt` in `about`, the upload is empty."""

    study: Study
    about: KeptFile
    upload: Upload
    as_of: str


def keep(context: Context, study_id: str, kind: str, form: Form) -> str:
    """The token. A double click gives the same one."""
    if form.file is None or not form.file.size:
        raise InvalidInput.at("file", "Choose a file that is not empty.")
    file, actor = form.file.file, context.caller.name
    digest = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
    token = kind + form.mark(study_id, actor, digest)
    name = "".join(filter(str.isprintable, form.file.filename or ""))[-limits.NAME_LENGTH :]
    sweep(context.database)
    with context.database.write() as tx:
        key = load_open(tx, study_id).row.key
        if (earlier := kept_files.find(tx, token)) and earlier.receipt:
            return token
        _require_room(tx, actor, token, form.file.size)
        kept_files.add(tx, KeptFile(token, key, actor, name, digest, now() + KEPT_FOR))
    file.seek(0)
    try:
        # A part at a time, so that other writers get their turn. They may take the room.
        for position, data in enumerate(iter(lambda: file.read(4 * limits.MEBIBYTE), b"")):
            with context.database.write() as tx:
                _require_room(tx, actor, token, form.file.size)
                kept_files.add_part(tx, token, position, data)
    except TooLarge:
        with context.database.write() as tx:
            kept_files.remove(tx, token)
        raise
    return token


def _require_room(tx: Connection, actor: str, token: str, size: int) -> None:
    others = kept_files.waiting(tx, but=token)
    own = [length for sender, length in others if sender == actor]
    if len(own) >= limits.KEPT_FILES_PER_KEY or sum(own) + size > limits.KEPT_BYTES_PER_KEY:
        raise TooLarge(
            f"Your uploads that wait for confirmation may be {limits.KEPT_FILES_PER_KEY} files and "
            f"{limits.KEPT_BYTES_PER_KEY // limits.MEBIBYTE} MiB in all. Confirm or discard one, "
            "or wait: each is kept for an hour."
        )
    if sum(length for _, length in others) + size > limits.KEPT_BYTES:
        raise TooLarge(
            "Too many uploads are waiting for confirmation. Each is kept for an hour, so try "
            "again later, or gzip the file."
        )


@contextmanager
def fetched(context: Context, study_id: str, kind: str, token: str) -> Iterator[Kept]:
    with SpooledTemporaryFile(limits.MEBIBYTE) as file:
        digest = hashlib.sha256()
        with context.database.read() as tx:
            study, about = load(tx, study_id), kept_files.find(tx, token)
            as_of = freshness.as_of(tx, context.caller, study_id)
            if about and (about.study, about.actor) != (study.row.key, context.caller.name):
                about = None
            for data in kept_files.parts(tx, token) if about else ():
                digest.update(data)
                file.write(data)
        whole = about and (about.receipt or about.digest == digest.hexdigest())
        if not (about and whole and token.startswith(kind)):
            raise Gone("This upload is gone: one is kept for an hour. Send the file again.")
        yield Kept(study, about, Upload(file, about.digest), as_of)


def settle(context: Context, kept: Kept, receipt: BaseModel) -> None:
    with context.database.write() as tx:
        kept_files.settle(tx, kept.about.token, receipt.model_dump_json())


def discard(context: Context, kept: Kept) -> None:
    with context.database.write() as tx:
        kept_files.remove(tx, kept.about.token)


def sweep(database: Database) -> None:
    with database.single_query() as tx:
        tokens = kept_files.expired(tx)
    for token in tokens:
        with database.write() as tx:
            kept_files.remove(tx, token)


async def keep_sweeping(database: Database) -> None:
    """A kept roster has columns that the study will never store, so none may linger."""
    while True:
        with suppress(exc.SQLAlchemyError, Unavailable):
            await run_in_threadpool(sweep, database)
        await asyncio.sleep(_SWEEP_SECONDS)
