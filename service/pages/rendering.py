"""Templates, with every value escaped and nothing loaded from elsewhere."""

from typing import Any

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from service.access.roles import KEYLESS
from service.pages import wording

_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; "
    "frame-ancestors 'none'; base-uri 'none'"
)

_TEMPLATES = Environment(
    loader=PackageLoader("service.pages"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(
    figure=wording.figure, whole=wording.whole, percent=wording.percent, span=wording.span
)
_TEMPLATES.globals.update(policy_names=wording.POLICIES, group_names=wording.GROUPS)


def root(request: Request) -> str:
    """The prefix of every link, behind a proxy that strips one."""
    return str(request.scope.get("root_path", ""))


def render(
    request: Request,
    template: str,
    status: int = 200,
    headers: dict[str, str] | None = None,
    **values: Any,
) -> HTMLResponse:
    caller = getattr(request.state, "caller", KEYLESS)
    page = _TEMPLATES.get_template(template).render(
        signed_in=None if caller is KEYLESS else caller,
        base_url=request.base_url,
        root=root(request),
        **values,
    )
    return HTMLResponse(page, status, {"Content-Security-Policy": _POLICY, **(headers or {})})
