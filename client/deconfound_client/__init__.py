"""A client for the Deconfound service. Start with `Client`."""

from deconfound_client._client import Client, Study
from deconfound_client._errors import (
    ApiError,
    Conflict,
    DeconfoundError,
    InvalidInput,
    NotAllowed,
    NotFound,
    Unavailable,
)

__all__ = [
    "ApiError",
    "Client",
    "Conflict",
    "DeconfoundError",
    "InvalidInput",
    "NotAllowed",
    "NotFound",
    "Study",
    "Unavailable",
]
