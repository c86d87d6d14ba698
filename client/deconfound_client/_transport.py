"""Requests that are safe to repeat, and are repeated."""

import io
import os
import random
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from email.utils import mktime_tz, parsedate_tz
from functools import partial
from json import dumps
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from time import sleep, time
from typing import IO, Any, Protocol

import httpx

from deconfound_client._errors import ApiError, DeconfoundError, Unavailable, from_response


class _PandasFrame(Protocol):
    def to_csv(self) -> Any: ...


class _PolarsFrame(Protocol):
    def write_csv(self) -> Any: ...


File = str | os.PathLike[str] | bytes | _PandasFrame | _PolarsFrame
OnProgress = Callable[[int, int], object]

_PASSING = (429, 502, 503, 504)
_LOST = httpx.NetworkError, httpx.TimeoutException, httpx.RemoteProtocolError, httpx.ProxyError
_FIRST_WAIT, _LONGEST_WAIT, _LONGEST_ASKED = 0.25, 15.0, 40.0
_CHUNK = 256 * 1024


class Transport:
    def __init__(self, http: httpx.Client, retries: int) -> None:
        self.http, self.retries = http, retries

    def call(self, method: str, path: str, json: Any = None, **query: Any) -> Any:
        if json is None:
            return self.send(method, path, query, dict)
        # NaN is let through, so that the service's answer names the field that holds it.
        content, headers = dumps(json, default=_plain), {"Content-Type": "application/json"}
        return self.send(method, path, query, lambda: {"content": content}, headers)

    def upload(
        self,
        method: str,
        path: str,
        file: File,
        progress: OnProgress | None,
        query: Mapping[str, Any],
        media_type: str = "application/octet-stream",
    ) -> Any:
        with _rereadable(file) as stream:
            size = stream.seek(0, os.SEEK_END)
            headers = {"Content-Type": media_type, "Content-Length": str(size)}
            return self.send(
                method, path, query, lambda: {"content": _chunks(stream, size, progress)}, headers
            )

    def download(self, path: str, file: str | os.PathLike[str]) -> None:
        """JSON, into a file."""
        target = Path(file)
        with TemporaryDirectory(dir=target.parent) as folder:
            unfinished = Path(folder, target.name)
            self.send("GET", path, {}, dict, receive=partial(_save, unfinished))
            unfinished.replace(target)

    def text(self, path: str, **query: Any) -> str:
        return str(self.send("GET", path, query, dict))

    def pages(self, path: str, **query: Any) -> Iterator[Any]:
        cursor = None
        while True:
            page = self.call("GET", path, cursor=cursor, **query)
            yield from page["items"]
            if (cursor := page["next_cursor"]) is None:
                return

    def send(
        self,
        method: str,
        path: str,
        query: Mapping[str, Any],
        body: Callable[[], dict[str, Any]],
        headers: Mapping[str, str] | None = None,
        receive: Callable[[httpx.Response], Any] | None = None,
    ) -> Any:
        """`body` is called for each attempt, since a stream can be sent only once."""
        params = {name: value for name, value in query.items() if value is not None}
        # One key for all attempts: if an answer was lost, the repeat gets it and stores nothing.
        marks = {"Idempotency-Key": str(uuid.uuid4())} if method == "POST" else {}
        attempt = 0
        while True:
            wait = min(_FIRST_WAIT * 2**attempt, _LONGEST_WAIT)
            failure: Exception
            try:
                with self.http.stream(
                    method, path, params=params, headers={**marks, **(headers or {})}, **body()
                ) as response:
                    if response.is_success:
                        return (receive or _answer)(response)
                    response.read()
            except _LOST as error:
                failure = error
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                raise DeconfoundError(
                    f"The request to {self.http.base_url} failed: {error}"
                ) from error
            else:
                if method == "DELETE" and attempt and response.status_code == 404:
                    return None
                failure = from_response(response)
                if response.status_code not in _PASSING:
                    raise failure
                asked = _seconds_asked(response.headers.get("retry-after", ""))
                wait = max(wait, min(asked, _LONGEST_ASKED))
            if attempt >= self.retries:
                message = f"No answer from {self.http.base_url} in {attempt + 1} tries: {failure}"
                raise Unavailable(message) from failure
            sleep(wait * random.uniform(1, 1.5))
            attempt += 1


def _plain(value: Any) -> Any:
    """The numbers and arrays of numpy and pandas, as Python's own."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"A value of type {type(value).__name__} cannot be sent as JSON.")
    return value.tolist()


def _answer(response: httpx.Response) -> Any:
    response.read()
    if response.status_code == 204:
        return None
    if response.headers.get("content-type", "").startswith(("text/csv", "text/x-r")):
        return response.text
    with suppress(ValueError):
        if isinstance(answer := response.json(), dict):
            return answer
    raise _not_json(response)


def _save(file: Path, response: httpx.Response) -> None:
    if not response.headers.get("content-type", "").startswith("application/json"):
        raise _not_json(response)
    with file.open("wb") as stream:
        stream.writelines(response.iter_bytes(_CHUNK))


def _not_json(response: httpx.Response) -> ApiError:
    detail = f"{response.url} did not answer with JSON. Is a proxy or a sign-in page in the way?"
    return ApiError(response.status_code, detail, [], response.headers.get("x-request-id"))


def _seconds_asked(retry_after: str) -> float:
    if retry_after.isdecimal():
        return float(retry_after)
    date = parsedate_tz(retry_after)
    with suppress(OverflowError, ValueError):
        return mktime_tz(date) - time() if date else 0
    return 0


def _as_csv(frame: Any) -> bytes:
    """A pandas index is sent if it has a name or holds text. Otherwise it only counts the rows."""
    if hasattr(frame, "write_csv"):
        return str(frame.write_csv()).encode()
    if not hasattr(frame, "to_csv"):
        kind = type(frame).__name__
        raise TypeError(f"Give a path, bytes, or a pandas or polars DataFrame, not a {kind}.")
    is_data = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    is_data = is_data and not set(frame.index.names) <= set(frame.columns)
    return str(frame.to_csv(index=is_data, lineterminator="\n")).encode()


@contextmanager
def _rereadable(file: File) -> Iterator[IO[bytes]]:
    """A pipe is copied, since a retry has to send it again."""
    if not isinstance(file, str | os.PathLike | bytes):
        file = _as_csv(file)
    with io.BytesIO(file) if isinstance(file, bytes) else Path(file).open("rb") as stream:
        if stream.seekable():
            yield stream
            return
        with TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            yield copy


def _chunks(stream: IO[bytes], size: int, progress: OnProgress | None) -> Iterator[bytes]:
    stream.seek(0)
    while chunk := stream.read(_CHUNK):
        yield chunk
        if progress:
            progress(stream.tell(), size)
