"""Answers that are too large to hold in memory: written to a temporary file, then sent from it."""

from collections.abc import Callable, Iterator
from tempfile import SpooledTemporaryFile
from typing import IO

from fastapi import Response
from fastapi.responses import StreamingResponse

from service import limits


def download(
    write: Callable[[IO[bytes]], None], media_type: str, name: str | None = None
) -> Response:
    """Any error is raised before the answer starts, so none is cut short."""

    def chunks() -> Iterator[bytes]:
        with SpooledTemporaryFile(limits.MEBIBYTE) as file:
            write(file)
            yield str(file.tell()).encode()
            file.seek(0)
            while chunk := file.read(limits.MEBIBYTE):
                yield chunk

    body = chunks()
    headers = {"Content-Length": next(body).decode()}
    if name:
        headers["Content-Disposition"] = f'attachment; filename="{name}"'
    return StreamingResponse(body, media_type=media_type, headers=headers)
