"""The OpenAPI description: FastAPI's own, with each route's terms written into it."""

import json
from typing import Any

from service.fields import EXAMPLE
from service.storage.answers import KEPT_FOR
from service.web import problems
from service.web.routing import IDEMPOTENCY_KEY, TERMS, Terms

_SCHEMAS = "#/components/schemas/"
_ERRORS = {
    401: "No valid key was sent.",
    403: "The key's role or study does not allow this.",
    404: "There is no such study or wave.",
    409: "The study's state does not allow this. Nothing was stored.",
    413: "The body is too large.",
    415: "The body is of the wrong kind.",
    422: "The input is wrong; `errors` says where. Nothing was stored.",
    503: "A passing fault. Retry after `Retry-After` seconds.",
}
_RETRY_HEADER = {
    "name": "Idempotency-Key",
    "in": "header",
    "required": False,
    "description": f"Makes a retry safe: for {KEPT_FOR.days} days a repeat gets the first answer.",
    "schema": {"type": "string", "pattern": IDEMPOTENCY_KEY},
}


def complete(document: dict[str, Any]) -> dict[str, Any]:
    schemas = document["components"]["schemas"]
    problem = problems.Problem.model_json_schema(ref_template=_SCHEMAS + "{model}")
    schemas.update(problem.pop("$defs"), Problem=problem)
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    for schema in schemas.values():
        if EXAMPLE in schema:
            schema["examples"] = [json.loads(schema.pop(EXAMPLE))]
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            _write_terms(path, operation, Terms(**operation.pop(TERMS, {})))
    return document


def _write_terms(path: str, operation: dict[str, Any], offer: Terms) -> None:
    statuses = [] if path == "/healthz" else [503]
    if offer.roles:
        operation["security"] = [{"key": []}]
        operation["description"] += f"\n\nRoles: {', '.join(offer.roles)}."
        statuses += [401, 403, 422]
    if offer.stores:
        operation.setdefault("parameters", []).append(_RETRY_HEADER)
    if offer.file:
        body = operation.setdefault("requestBody", {"content": {}})
        file = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
        body.update(required=True, content=file | body["content"])
    statuses += [404] * ("{id}" in path) + [409] * offer.conflicts
    statuses += [413, 415] * ("requestBody" in operation)
    content = {problems.MEDIA_TYPE: {"schema": {"$ref": _SCHEMAS + "Problem"}}}
    for status in sorted(statuses):
        operation["responses"][str(status)] = {"description": _ERRORS[status], "content": content}
