"""Templates, with every value escaped and nothing loaded from elsewhere."""

import base64
import hashlib
import re
from dataclasses import replace
from importlib.resources import files
from typing import Any

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from markupsafe import Markup

from service.access.roles import KEYLESS
from service.pages.parts import wording
from service.pages.parts.forms import Form
from service.wording import terms
from service.wording.voices import API, PageVoice

_SCRIPT = files("service.pages").joinpath("templates/progress.js").read_text("utf-8")
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = (
    f"default-src 'none'; script-src 'sha256-{_SCRIPT_HASH}'; connect-src 'self'; "
    "style-src 'unsafe-inline'; img-src data:; form-action 'self'; frame-ancestors 'none'; "
    "base-uri 'none'"
)

_TEMPLATES = Environment(
    loader=PackageLoader("service.pages"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(
    figure=wording.figure,
    whole=wording.whole,
    counted=lambda count, noun: API.format_field(count, f"#{noun}"),
    percent=wording.percent,
    span=wording.span,
    share=wording.share,
    p_value=wording.p_value,
    beside=wording.beside,
    series=wording.series,
    quoted="“{}”".format,
    outcome_label=wording.outcome_label,
    mean_with=wording.mean_with,
    said=pass_context(lambda page, text: page["voice"](text)),
    pair=lambda name: (name, name),
)
_TEMPLATES.globals.update(
    voice=PageVoice(),
    policy_names=terms.POLICIES,
    engine_names=terms.ENGINES,
    adjustment_names=terms.ADJUSTMENTS,
    hazards_names=terms.HAZARDS,
    label_of=terms.LABELS,
    group_names=terms.GROUPS,
    progress_script=Markup(_SCRIPT),
)


def root(request: Request) -> str:
    """The prefix of every link, behind a proxy that strips one."""
    return str(request.scope.get("root_path", ""))


def fragment(template: str, **values: Any) -> Markup:
    return Markup(_TEMPLATES.get_template(template).render(values).strip())


def svg_file(drawing: Markup, name: str) -> Response:
    # A name may hold a control character, which HTML bears and XML does not.
    text = re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", str(drawing))
    headers = {
        "Content-Disposition": f'attachment; filename="{name}.svg"',
        "Content-Security-Policy": _POLICY,
    }
    declaration = '<?xml version="1.0" encoding="utf-8"?>\n'
    return Response(declaration + text, headers=headers, media_type="image/svg+xml")


def render(
    request: Request,
    template: str,
    status: int = 200,
    headers: dict[str, str] | None = None,
    sent: Form | None = None,
    as_of: str = "",
    **values: Any,
) -> HTMLResponse:
    """Of a page's several forms, only the one that was `sent` has typed values and errors."""
    caller = getattr(request.state, "caller", None)
    page = _TEMPLATES.get_template(template).render(
        viewer=caller,
        signed_in=caller and caller is not KEYLESS,
        root=root(request),
        form_named=lambda name: replace(
            sent if sent and sent.name == name else Form(name), as_of=as_of
        ),
        sent=sent or Form(),
        **values,
    )
    return HTMLResponse(page, status, {"Content-Security-Policy": _POLICY, **(headers or {})})
