"""HTTP only: bodies in, replies and problems out."""

from collections.abc import Awaitable, Callable

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from app.endpoints import ENDPOINTS, Endpoint
from app.models.registry import MODEL_TYPES
from app.problems import MEDIA_TYPE, Problem
from app.tasks.plan import encode
from app.workers.dispatch import Dispatcher
from schemas.common import Health
from schemas.models import Catalogue

JSON = "application/json"


def add_routes(app: FastAPI, dispatcher: Dispatcher) -> None:
    for endpoint in ENDPOINTS:
        # Plain routes: the body is parsed wherever the work runs, which FastAPI cannot know.
        app.add_route(endpoint.path, _handler(endpoint, dispatcher), methods=["POST"])

    @app.get("/v1/models", summary="Model types, methods, parameters and default bounds")
    async def models() -> Catalogue:
        return {"models": [kind.info for kind in MODEL_TYPES.values()]}

    @app.get("/healthz", summary="Whether the process is up")
    async def healthz() -> Health:
        return {"status": "ok"}

    @app.get("/readyz", summary="Whether kernels and workers are warm")
    async def readyz() -> Health:
        dispatcher.check_ready()
        return {"status": "ready"}

    for kind in (Problem, HTTPException, Exception):
        app.add_exception_handler(kind, _refuse)


def _handler(
    endpoint: Endpoint, dispatcher: Dispatcher
) -> Callable[[Request], Awaitable[Response]]:
    async def handle(request: Request) -> Response:
        return Response(
            await dispatcher.reply(endpoint.task, await request.body()), media_type=JSON
        )

    return handle


async def _refuse(_: Request, error: Exception) -> Response:
    headers: dict[str, str] = {}
    if isinstance(error, Problem):
        problem = error
    elif isinstance(error, HTTPException):
        code = error.detail.lower().replace(" ", "_")
        problem = Problem(
            error.status_code, code, f"{error.detail}. The routes are listed at /docs."
        )
        headers.update(error.headers or {})
    else:
        problem = Problem(500, "internal_error", "The service failed; its log says why.")
    if problem.retry_after is not None:
        headers["Retry-After"] = str(problem.retry_after)
    return Response(encode(problem.details()), problem.status, headers, MEDIA_TYPE)
