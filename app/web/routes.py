"""The routes: bodies in, replies and problems out."""

from collections.abc import Awaitable, Callable

from fastapi import FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException
from starlette.routing import Route

from app.adapters.registry import MODEL_TYPES
from app.protocol.problems import Problem
from app.runtime.metrics import POOL_SIZE
from app.runtime.settings import Settings
from app.tasks.endpoints import ENDPOINTS, IMPORT
from app.tasks.importing import with_query
from app.tasks.shared.plan import Task
from app.web.batch import BatchRoute
from app.web.bodies import read_body
from app.web.lifetime import time_limit, unless_client_leaves
from app.web.replies import ChunksResponse, problem_response
from app.workers.admission import Admission
from app.workers.dispatch import Dispatcher
from schemas.common import Health
from schemas.models import Catalogue


def add_routes(app: FastAPI, settings: Settings, dispatcher: Dispatcher) -> None:
    admission = Admission(settings.max_queue, settings.max_body_bytes)

    def handler(task: Task) -> Callable[[Request], Awaitable[Response]]:
        async def handle(request: Request) -> Response:
            await dispatcher.wait_until_started()
            with admission.room_for_body() as grow_to:
                async with time_limit(settings.time_limit):
                    body = await read_body(request, settings.max_body_bytes, grow_to)
                    if task.read:
                        body = with_query(request.scope["query_string"], body)
                    outcome = dispatcher.in_place(task, body)
                    if isinstance(outcome, list):
                        return ChunksResponse(outcome)
                    dispatcher.pool.check_available()
                    with admission.place_in_queue():
                        work = dispatcher.on_pool(task, body, outcome)
                        return ChunksResponse(await unless_client_leaves(request.receive, work))

        return handle

    # Plain routes: the body is parsed wherever the work runs, which FastAPI cannot know.
    for endpoint in (*ENDPOINTS, IMPORT):
        app.add_route(endpoint.path, handler(endpoint.task), methods=["POST"])
    app.router.routes.append(
        Route("/v1/batch", BatchRoute(settings, dispatcher, admission), methods=["POST"])
    )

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

    @app.get("/metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        POOL_SIZE.set(dispatcher.pool.size)
        return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)

    app.add_exception_handler(HTTPException, _no_such_route)


async def _no_such_route(_: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    code, detail = (
        error.detail.lower().replace(" ", "_"),
        f"{error.detail}. The routes are listed at /docs.",
    )
    return problem_response(Problem(error.status_code, code, detail), dict(error.headers or {}))
