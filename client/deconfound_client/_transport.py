"""Requests that are safe to repeat, and are repeated."""

import io
import os
import random
import uuid
from collections.abc import Callable, Iterator, Mapping
from json import dumps
from pathlib import Path
from time import sleep
from typing import Any

import httpx

from deconfound_client._errors import Unavailable, from_response

File = str | os.PathLike[str] | bytes
OnProgress = Callable[[int, int], object]

_PASSING = (429, 502, 503, 504)
_FIRST_WAIT, _LONGEST_WAIT = 0.25, 15.0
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
    ) -> Any:
        size = len(file) if isinstance(file, bytes) else Path(file).stat().st_size
        headers = {"Content-Type": "application/octet-stream", "Content-Length": str(size)}
        return self.send(
            method, path, query, lambda: {"content": _chunks(file, size, progress)}, headers
        )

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
                response = self.http.request(
                    method, path, params=params, headers={**marks, **(headers or {})}, **body()
                )
            except (httpx.NetworkError, httpx.TimeoutException, httpx.RemoteProtocolError) as error:
                failure = error
            else:
                if response.is_success:
                    return response.json() if response.content else None
                if method == "DELETE" and attempt and response.status_code == 404:
                    return None
                failure = from_response(response)
                if response.status_code not in _PASSING:
                    raise failure
                if (asked := response.headers.get("retry-after", "")).isdigit():
                    wait = max(wait, int(asked))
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


def _chunks(file: File, size: int, progress: OnProgress | None) -> Iterator[bytes]:
    sent = 0
    with io.BytesIO(file) if isinstance(file, bytes) else Path(file).open("rb") as stream:
        while chunk := stream.read(_CHUNK):
            yield chunk
            sent += len(chunk)
            if progress:
                progress(sent, size)
