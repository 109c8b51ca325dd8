"""The routes: bodies in, replies and problems out."""

from dataclasses import dataclass

from fastapi import FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from app.adapters.registry import catalogue
from app.protocol.problems import Problem
from app.runtime.metrics import POOL_REQUESTS, POOL_SIZE
from app.runtime.settings import Settings
from app.tasks.endpoints import ENDPOINTS, IMPORT
from app.tasks.importing import with_query
from app.tasks.shared.plan import Chunks, Task
from app.web.batch import BatchRoute
from app.web.bodies import read_body
from app.web.guard import caller_of
from app.web.lifetime import time_limit, unless_client_leaves
from app.web.replies import ChunksResponse, problem_response
from app.workers.admission import Admission, Claim
from app.workers.dispatch import Dispatcher
from app.workers.pool import Usage
from schemas.common import Health
from schemas.models import Catalogue


@dataclass(frozen=True, slots=True)
class _TaskRoute:
    """A plain route: the body is parsed wherever the work runs, which FastAPI cannot know."""

    task: Task
    settings: Settings
    dispatcher: Dispatcher
    admission: Admission

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self.dispatcher.wait_until_started()
        caller = caller_of(scope)
        with self.admission.replies.claim(caller) as room:
            async with time_limit(self.settings.time_limit):
                chunks = await self._reply_to(Request(scope, receive), caller, room)
            await ChunksResponse(chunks)(scope, receive, send)

    async def _reply_to(self, request: Request, caller: str, reply_room: Claim) -> Chunks:
        with self.admission.bodies.claim(caller) as body_room:
            body = await read_body(request, self.settings.max_body_bytes, body_room)
            if self.task.read:
                body = with_query(request.scope["query_string"], body)
            outcome = await self.dispatcher.in_place(self.task, body)
            if isinstance(outcome, list):
                return outcome
            self.dispatcher.pool.check_available()
            with self.admission.requests.claim(caller, 1):
                usage, size = Usage(caller), self.dispatcher.pool.size
                work = self.dispatcher.on_pool(self.task, body, outcome, usage, reply_room, size)
                return await unless_client_leaves(request.receive, work)


def add_routes(app: FastAPI, settings: Settings, dispatcher: Dispatcher) -> None:
    """Serve every task, the batch, the catalogue and the probes."""
    admission = Admission(settings)
    for endpoint in (*ENDPOINTS, IMPORT):
        route = _TaskRoute(endpoint.task, settings, dispatcher, admission)
        app.router.routes.append(Route(endpoint.path, route, methods=["POST"]))
    batch = BatchRoute(settings, dispatcher, admission)
    app.router.routes.append(Route("/v1/batch", batch, methods=["POST"]))

    @app.get(
        "/v1/models",
        operation_id="models",
        summary="Model types, methods, parameters and default bounds",
    )
    async def models() -> Catalogue:
        return catalogue()

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", operation_id="healthz", summary="Whether the process is up")
    async def healthz() -> Health:
        return {"status": "ok"}

    @app.head("/readyz", include_in_schema=False)
    @app.get(
        "/readyz",
        operation_id="readyz",
        summary="Whether a small request would be answered promptly",
    )
    async def readyz(request: Request) -> Health:
        dispatcher.check_ready()
        admission.requests.check_room(caller_of(request.scope), 1)
        return {"status": "ready"}

    @app.get(
        "/metrics",
        operation_id="metrics",
        summary="Prometheus metrics",
        response_class=PlainTextResponse,
    )
    async def metrics() -> Response:
        POOL_REQUESTS.set(admission.requests.total)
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
