"""Reading a request's body, within limits."""

import gzip
import hashlib
import io
import json
import zlib
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, Any, cast

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from service import limits
from service.errors import InvalidInput, TooLarge, WrongMediaType
from service.readers.source import Upload
from service.web import json_pieces, validation

_GZIP = b"\x1f\x8b"
_EMPTY = hashlib.sha256().hexdigest()


class ReadRequest(Request):
    """A request whose body has been taken already, as JSON or as a file."""

    parsed: Any = None
    upload: Upload | None = None
    fingerprint = ""

    async def body(self) -> bytes:
        """FastAPI asks only whether there is one."""
        return b"" if self.parsed is None else b"JSON"

    async def json(self) -> Any:
        return self.parsed

    def mark(self, content: Any) -> None:
        """The same for a retry, even if its JSON is spaced or ordered otherwise."""
        whole = [self.method, self.url.path, sorted(self.query_params.multi_items()), content]
        self.fingerprint = hashlib.sha256(json.dumps(whole, sort_keys=True).encode()).hexdigest()


def is_json(request: Request) -> bool:
    return _media_type(request) == "application/json"


async def read_bytes(request: Request, most: int) -> bytes:
    return b"".join([chunk async for chunk in chunks(request, most, "")])


@asynccontextmanager
async def spooled(request: Request, most: int, as_file: bool) -> AsyncIterator[Upload]:
    if as_file and _media_type(request).startswith("multipart/"):
        raise WrongMediaType("Send the file itself as the body: curl --data-binary @FILE, not -F.")
    digest = hashlib.sha256()
    with SpooledTemporaryFile(limits.MEBIBYTE) as file:
        async for chunk in chunks(request, most, " Split or gzip it." if as_file else " Split it."):
            digest.update(chunk)
            file.write(chunk)
        if file.tell() and not as_file and not is_json(request):
            raise WrongMediaType("Send JSON, with the header `Content-Type: application/json`.")
        yield Upload(file, digest.hexdigest())


def is_small(body: Upload, most: int) -> bool:
    body.file.seek(0)
    return body.file.read(2) != _GZIP and body.file.seek(0, io.SEEK_END) <= most


async def read_json(request: ReadRequest, body: Upload, model: type, most: int, mark: bool) -> None:
    """A small body is left for FastAPI to validate. Any other is validated off the event loop."""
    if not is_small(body, json_pieces.PIECE):
        await run_in_threadpool(_read_large, request, body, model, most, mark)
        return
    with _as_text(body.file) as text:
        request.parsed = json_pieces.parse(text.read()) if body.digest != _EMPTY else None
    if mark:
        request.mark(request.parsed)


def _read_large(request: ReadRequest, body: Upload, model: type, most: int, mark: bool) -> None:
    with _unpacked(body.file, most) as file:
        size = file.seek(0, io.SEEK_END)
        with _as_text(file) as text:
            request.parsed = validation.validated(text, model)
            text.seek(0)
            if mark:
                # An import may be too large to hold twice.
                whole = size <= limits.JSON_BYTES
                request.mark(json_pieces.parse(text.read()) if whole else body.digest)


@contextmanager
def _unpacked(file: IO[bytes], most: int) -> Iterator[IO[bytes]]:
    file.seek(0)
    if file.read(2) != _GZIP:
        yield file
        return
    file.seek(0)
    with (
        SpooledTemporaryFile(limits.MEBIBYTE) as plain,
        gzip.GzipFile(fileobj=file, mode="rb") as packed,
    ):
        try:
            while chunk := packed.read(limits.MEBIBYTE):
                plain.write(chunk)
                if plain.tell() > most:
                    raise TooLarge(f"Unpacked, this body may be at most {_size(most)}. Split it.")
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InvalidInput.at("body", "The gzip body is damaged or cut short.") from None
        yield plain


@contextmanager
def _as_text(file: IO[bytes]) -> Iterator[IO[str]]:
    file.seek(0)
    encoding = json.detect_encoding(file.read(4))
    file.seek(0)
    text = io.TextIOWrapper(cast(Any, file), encoding, newline="")
    try:
        yield text
    except UnicodeError:
        raise json_pieces.not_json(f"it is not {encoding} text") from None
    finally:
        text.detach()


async def chunks(request: Request, most: int, cure: str) -> AsyncGenerator[bytes, None]:
    refusal = f"This body may be at most {_size(most)}.{cure}"
    if int(request.headers.get("content-length", 0)) > most:
        raise TooLarge(refusal)
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > most:
            raise TooLarge(refusal)
        yield chunk


def _size(most: int) -> str:
    return f"{most / limits.MEBIBYTE:g} MiB"


def _media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()
