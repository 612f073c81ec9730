"""The API as an OpenAPI 3.1 document."""

import json

from flowd import __version__
from flowd.model import Payload, payload_schema
from flowd.web.parameters import PREFIX, ROUTES, Paged, Route

_REFUSALS = {
    "400": "A parameter is wrong. `error` says how, and `parameter` names it.",
    "401": "The token is missing or wrong.",
    "403": "The station has no token, and the request does not name a loopback host.",
    "503": "There is no reading yet, the ledger cannot be read, or too many queries wait.",
}


def document() -> Payload:
    schemas: Payload = {}
    for name in (route.item for route in ROUTES.values() if route.item):
        text = json.dumps(payload_schema(name)).replace("#/$defs/", "#/components/schemas/")
        schemas |= (schema := json.loads(text)).pop("$defs", {}) | {name: schema}
    return {
        "openapi": "3.1.0",
        "info": {"title": "flowd", "version": __version__, "description": "It is read-only."},
        "paths": {
            PREFIX + name: {"get": _operation(name, route)} for name, route in ROUTES.items()
        },
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
        "security": [{}, {"token": []}],
    }


def _operation(name: str, route: Route) -> Payload:
    query = route.query.model_json_schema()
    parameters = [
        {
            "name": key,
            "in": "query",
            "required": key in query.get("required", ()),
            "description": schema.pop("description"),
            "schema": schema,
        }
        for key, schema in query["properties"].items()
    ]
    item = {"$ref": f"#/components/schemas/{route.item}"} if route.item else {"type": "object"}
    fields: Payload = (
        {"meters": item} if name == "statement" else {name: {"type": "array", "items": item}}
    )
    if issubclass(route.query, Paged):
        fields["next"] = {"type": ["integer", "null"], "description": "The next page's `cursor`."}
    body = {"type": "object", "properties": fields, "required": list(fields)}
    found = {"description": route.summary, "content": {"application/json": {"schema": body}}}
    refusals = {status: {"description": words} for status, words in _REFUSALS.items()}
    return {
        "operationId": name,
        "summary": route.summary,
        "parameters": parameters,
        "responses": {"200": found, **refusals},
    }
