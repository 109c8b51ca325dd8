"""The OpenAPI document, and its page, served with no network."""

from functools import cache
from importlib.resources import files
from typing import Any

import orjson
from fastapi import FastAPI
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.openapi.utils import get_openapi
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

from app.protocol.problems import MEDIA_TYPE
from app.tasks.endpoints import CALIBRATE, ENDPOINTS, IMPORT, Endpoint
from app.web.batch import NDJSON
from app.web.components import components, query_fields, reference
from app.web.guard import needs_key
from schemas.calibration import BatchLine
from schemas.common import Health, ProblemDetails
from schemas.models import Catalogue

_REFUSALS = {
    "413": "The request is past a limit, which `detail` names.",
    "431": "The address and headers are too long.",
    "415": "The body's Content-Encoding is not supported.",
    "422": "The request is at fault; `errors` names the fields.",
    "503": "Not ready, or busy. Try again after `Retry-After` seconds.",
    "504": "The request ran out of time.",
}
_CONVENTIONS = """

Numbers are decimals (0.2 is 20%, and 0.008 is 80 bp) and times are years, unless a field says
otherwise. A request may also give a time as a tenor or a date. A number that does not exist is
null.

Read each reply's `warnings`. Their codes are listed under the schema `Message`, and those of
refusals under `ProblemDetails`."""
# Each tag's description, and its operations by id.
_TAGS = {
    "Calibration": ("Fit models to quotes.", ("calibrate", "batch", "models")),
    "Markets": (
        "Make a market from a file or a broker's quotes, and check it.",
        ("import", "fx", "caps", "arbitrage", "convert"),
    ),
    "Pricing": (
        "Prices, densities and trees from a model document.",
        ("price", "density", "surface", "exotics", "compare", "trees"),
    ),
    "Risk": (
        "Value and hedge a book, and move or reduce its models.",
        ("risk", "remark", "interpolate", "beta", "reduce"),
    ),
    "Service": ("Probes and metrics.", ("healthz", "readyz", "metrics")),
}


def add_docs(app: FastAPI, has_keys: bool) -> None:
    """Serve the OpenAPI document, and the page that shows it."""
    app.openapi = cache(lambda: _document(app, has_keys))  # type: ignore[method-assign]
    assets = StaticFiles(directory=str(files("fastapi_swagger.resources")))
    app.mount("/docs/assets", assets)

    @app.head("/docs", include_in_schema=False)
    @app.get("/docs", include_in_schema=False)
    async def page() -> HTMLResponse:
        # Relative addresses, so that the page also works behind a proxy's path prefix.
        return get_swagger_ui_html(
            openapi_url="openapi.json",
            title="smilecal API",
            swagger_js_url="docs/assets/swagger-ui-bundle.js",
            swagger_css_url="docs/assets/swagger-ui.css",
            swagger_favicon_url="docs/assets/favicon-32x32.png",
            swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
        )


def _document(app: FastAPI, has_keys: bool) -> dict[str, Any]:
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description + _CONVENTIONS,
        tags=[{"name": tag, "description": about} for tag, (about, _) in _TAGS.items()],
        routes=app.routes,
        servers=app.servers,
    )
    kinds = [
        ProblemDetails,
        Catalogue,
        Health,
        BatchLine,
        IMPORT.reply,
        *(kind for e in ENDPOINTS for kind in (e.task.schema, e.reply)),
    ]
    document["components"]["schemas"] = components(kinds)
    document["paths"]["/readyz"]["get"]["responses"]["503"] = _refusal("503")
    computing = {endpoint.path: {"post": _operation(endpoint)} for endpoint in ENDPOINTS}
    computing |= {IMPORT.path: {"post": _import()}, "/v1/batch": {"post": _batch()}}
    document["paths"] = computing | document["paths"]
    tags = {name: tag for tag, (_, names) in _TAGS.items() for name in names}
    for methods in document["paths"].values():
        for operation in methods.values():
            if tag := tags.get(operation["operationId"]):
                operation["tags"] = [tag]
    if has_keys:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for path in filter(needs_key, document["paths"]):
            for operation in document["paths"][path].values():
                operation["security"] = [{"key": []}]
                operation["responses"]["401"] = _refusal("401", "The API key is missing or wrong.")
    return document


def _batch() -> dict[str, Any]:
    lines = [
        orjson.dumps(orjson.loads(body) | {"include": []}) for body in CALIBRATE.examples().values()
    ]
    request = {"schema": {"type": "string"}, "example": b"\n".join(lines).decode()}
    reply = {NDJSON: {"schema": reference(BatchLine)}}
    return {
        "operationId": "batch",
        "summary": "Many calibrations, one request a line",
        "requestBody": {"required": True, "content": {NDJSON: request}},
        "responses": {
            "200": {"description": "A line for each, as it finishes.", "content": reply},
            **{status: _refusal(status) for status in _REFUSALS},
        },
    }


def _import() -> dict[str, Any]:
    examples = {
        name: {"summary": f"{name} (synthetic)", "value": body.decode()}
        for name, body in IMPORT.examples().items()
    }
    content = {
        "text/plain": {"schema": {"type": "string"}, "examples": examples},
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
    }
    parameters = [
        {
            "name": name,
            "in": "query",
            "description": f["description"],
            "schema": f["anyOf"][0],
        }
        for name, f in query_fields(IMPORT.task.schema).items()
    ]
    return _described(IMPORT, content) | {"parameters": parameters}


def _operation(endpoint: Endpoint) -> dict[str, Any]:
    examples = {
        name: {"summary": f"{name} (synthetic)", "value": orjson.loads(body)}
        for name, body in endpoint.examples().items()
    }
    request = {"schema": reference(endpoint.task.schema), "examples": examples}
    return _described(endpoint, {"application/json": request})


def _described(endpoint: Endpoint, content: dict[str, Any]) -> dict[str, Any]:
    reply = {"application/json": {"schema": reference(endpoint.reply)}}
    return {
        "operationId": endpoint.name,
        "summary": endpoint.summary,
        "requestBody": {"required": True, "content": content},
        "responses": {
            "200": {"description": "The result.", "content": reply},
            **{status: _refusal(status) for status in _REFUSALS},
        },
    }


def _refusal(status: str, description: str | None = None) -> dict[str, Any]:
    content = {MEDIA_TYPE: {"schema": reference(ProblemDetails)}}
    return {"description": description or _REFUSALS[status], "content": content}
