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
from pydantic import TypeAdapter

from app.endpoints import ENDPOINTS, Endpoint
from app.problems import MEDIA_TYPE
from schemas.common import ProblemDetails

_REFUSALS = {
    "422": "The request is at fault; `errors` names the fields.",
    "503": "Not ready, or busy. Try again after `Retry-After` seconds.",
}


def add_docs(app: FastAPI) -> None:
    app.openapi = cache(lambda: _document(app))  # type: ignore[method-assign]
    assets = StaticFiles(directory=str(files("fastapi_swagger.resources")))
    app.mount("/docs/assets", assets)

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


def _document(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    kinds = [ProblemDetails, *(kind for e in ENDPOINTS for kind in (e.task.schema, e.reply))]
    _, definitions = TypeAdapter.json_schemas(
        [(kind, "validation", TypeAdapter(kind)) for kind in kinds],
        ref_template="#/components/schemas/{model}",
    )
    document["components"]["schemas"].update(definitions["$defs"])
    document["paths"]["/readyz"]["get"]["responses"]["503"] = _refusal("503")
    computing = {endpoint.path: {"post": _operation(endpoint)} for endpoint in ENDPOINTS}
    document["paths"] = computing | document["paths"]
    return document


def _operation(endpoint: Endpoint) -> dict[str, Any]:
    examples = {
        name: {"summary": f"{name} (synthetic)", "value": orjson.loads(body)}
        for name, body in endpoint.examples().items()
    }
    request = {"schema": _reference(endpoint.task.schema), "examples": examples}
    reply = {"application/json": {"schema": _reference(endpoint.reply)}}
    return {
        "operationId": endpoint.name,
        "summary": endpoint.summary,
        "requestBody": {"required": True, "content": {"application/json": request}},
        "responses": {
            "200": {"description": "The result.", "content": reply},
            **{status: _refusal(status) for status in _REFUSALS},
        },
    }


def _refusal(status: str) -> dict[str, Any]:
    content = {MEDIA_TYPE: {"schema": _reference(ProblemDetails)}}
    return {"description": _REFUSALS[status], "content": content}


def _reference(kind: type) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{kind.__name__}"}
