"""What was chosen for an upload, kept in a cookie so that it outlives the page and the file."""

import base64
import zlib
from urllib.parse import parse_qsl, quote, urlencode

from fastapi import Request, Response

from service import limits
from service.pages.parts.rendering import root

_COOKIE = "deconfound_choices"
_MOST = 3800  # a browser drops a cookie of over 4,096 bytes


def recall(request: Request) -> dict[str, str]:
    """A damaged cookie, or one made under another key, holds nothing."""
    try:
        packed = base64.urlsafe_b64decode(request.cookies.get(_COOKIE, "") + "==")
        text = zlib.decompressobj().decompress(packed, limits.MEBIBYTE).decode()
    except (ValueError, zlib.error):
        return {}
    chosen = dict(parse_qsl(text, keep_blank_values=True))
    return chosen if chosen.pop("chooser", None) == request.state.caller.name else {}


def remember(request: Request, response: Response, path: str, chosen: dict[str, str]) -> Response:
    """For the pages under `path`, until the browser closes. Choosing nothing forgets."""
    path = quote(root(request) + path)
    if chosen and fit(request, chosen):
        packed, secure = _packed(request, chosen), request.url.scheme == "https"
        response.set_cookie(_COOKIE, packed, path=path, httponly=True, secure=secure)
    else:
        response.delete_cookie(_COOKIE, path=path)
    return response


def fit(request: Request, chosen: dict[str, str]) -> bool:
    return len(_packed(request, chosen)) <= _MOST


def _packed(request: Request, chosen: dict[str, str]) -> str:
    # A call may itself be empty.
    chosen = {name: text for name, text in chosen.items() if text or name.startswith("call-")}
    text = urlencode(chosen | {"chooser": request.state.caller.name})
    return base64.urlsafe_b64encode(zlib.compress(text.encode())).decode().rstrip("=")
