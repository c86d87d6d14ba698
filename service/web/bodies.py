"""Reading a request's body, within limits."""

import hashlib
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import Any

from fastapi import Request
from pydantic_core import from_json

from service import limits
from service.errors import InvalidInput, TooLarge, WrongMediaType
from service.readers.source import Upload


class ReadRequest(Request):
    """A request whose body has been taken already, as JSON or as a file."""

    raw = b""
    parsed: Any = None
    upload: Upload | None = None

    async def body(self) -> bytes:
        return self.raw

    async def json(self) -> Any:
        return self.parsed

    def fingerprint(self) -> str:
        """The same for a retry, even if its JSON is spaced or ordered otherwise."""
        content = self.upload.digest if self.upload else self.parsed
        whole = [self.method, self.url.path, sorted(self.query_params.multi_items()), content]
        return hashlib.sha256(json.dumps(whole, sort_keys=True).encode()).hexdigest()


def is_json(request: Request) -> bool:
    return _media_type(request) == "application/json"


async def read_bytes(request: Request, most: int) -> bytes:
    return b"".join([chunk async for chunk in _chunks(request, most)])


async def read_json(request: ReadRequest, most: int) -> None:
    request.raw = await read_bytes(request, most)
    if not request.raw:
        return
    if not is_json(request):
        raise WrongMediaType("Send JSON, with the header `Content-Type: application/json`.")
    try:
        # Unlike the standard parser this one limits nesting, and refuses broken Unicode.
        request.parsed = from_json(request.raw.decode(json.detect_encoding(request.raw)))
    except ValueError as error:
        cause = str(error).replace("recursion limit exceeded", "it is nested too deeply")
        raise InvalidInput.at("body", f"Not usable as JSON: {cause}.") from None


@asynccontextmanager
async def read_file(request: ReadRequest) -> AsyncIterator[None]:
    if _media_type(request).startswith("multipart/"):
        raise WrongMediaType("Send the file itself as the body: curl --data-binary @FILE, not -F.")
    digest = hashlib.sha256()
    with SpooledTemporaryFile(limits.MEBIBYTE) as file:
        async for chunk in _chunks(request, limits.FILE_BYTES):
            digest.update(chunk)
            file.write(chunk)
        request.upload = Upload(file, digest.hexdigest())
        yield


async def _chunks(request: Request, most: int) -> AsyncIterator[bytes]:
    refusal = f"This body may be at most {most / limits.MEBIBYTE:g} MiB. Split or gzip a file."
    if int(request.headers.get("content-length", 0)) > most:
        raise TooLarge(refusal)
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > most:
            raise TooLarge(refusal)
        yield chunk


def _media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()
