"""The service's problem responses, as exceptions."""

from typing import Any

import httpx


class DeconfoundError(Exception):
    """The base of everything this package raises about a request."""


class Unavailable(DeconfoundError):
    """The service could not be reached, or stayed busy, through every retry."""


class ApiError(DeconfoundError):
    """The service refused. Each of `errors` has a message, and a field or a row and column."""

    def __init__(
        self, status: int, detail: str, errors: list[dict[str, Any]], request_id: str | None
    ) -> None:
        super().__init__(status, detail, errors, request_id)
        self.status, self.detail, self.errors, self.request_id = status, detail, errors, request_id

    def __str__(self) -> str:
        lines = [f"{self.detail} (HTTP {self.status})"]
        if len(self.errors) > 1:
            lines += [f"  {_place(error)}: {error['message']}" for error in self.errors]
        return "\n".join(lines)


class InvalidInput(ApiError):
    """The request or file is wrong, or too large."""


class NotAllowed(ApiError):
    """The key is missing or revoked, or its role does not allow this."""


class NotFound(ApiError):
    """There is no such study or wave."""


class Conflict(ApiError):
    """The study's state does not allow this, as when a result contradicts a stored one."""


_KINDS = {
    **dict.fromkeys((401, 403), NotAllowed),
    404: NotFound,
    409: Conflict,
    **dict.fromkeys((413, 415, 422), InvalidInput),
}


def from_response(response: httpx.Response) -> ApiError:
    try:
        problem = response.json()
        detail, errors = problem["detail"], problem["errors"]
    except (ValueError, LookupError, TypeError):
        # A proxy's page, or another service.
        detail, errors = f"{response.url} answered: {response.reason_phrase}", []
    kind = _KINDS.get(response.status_code, ApiError)
    return kind(response.status_code, detail, errors, response.headers.get("x-request-id"))


def _place(error: dict[str, Any]) -> str:
    cell = ", ".join(f"{name} {error[name]}" for name in ("row", "column") if name in error)
    return str(error.get("field", cell))
