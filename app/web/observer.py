"""The outermost middleware: an id, Server-Timing, a log line and metrics for every request."""

import logging
import re
import secrets
import time
from collections.abc import Container

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.runtime.metrics import REQUEST_SECONDS, REQUESTS
from app.web.connection import IS_CUT_OFF
from app.web.prefix import route_path

# A caller's own id goes into a header and the log, so only plain ones are taken.
_PLAIN_ID = re.compile(rb"[A-Za-z0-9._:-]{1,128}")
_PROBES = ("/healthz", "/readyz", "/metrics")
CLIENT_LEFT = 499
log = logging.getLogger("smilecal.requests")


class Observer:
    """The middleware that records every request. `routes` are the paths that it may name."""

    def __init__(self, app: ASGIApp, routes: Container[str]) -> None:
        self._app, self._routes = app, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        start, is_complete = time.perf_counter(), False
        given = next((value for name, value in scope["headers"] if name == b"x-request-id"), b"")
        request_id = given.decode() if _PLAIN_ID.fullmatch(given) else secrets.token_hex(8)
        scope["request_id"] = request_id
        # Any other path is the caller's text, which belongs in neither a label nor the log.
        route = path if (path := route_path(scope)) in self._routes else "other"

        async def observe(message: Message) -> None:
            nonlocal is_complete
            if message["type"] == "http.response.start":
                scope["status"] = message["status"]
                timing = b"total;dur=%.2f" % (1e3 * (time.perf_counter() - start))
                added = [(b"x-request-id", request_id.encode()), (b"server-timing", timing)]
                message["headers"] = [*message["headers"], *added]
            else:
                is_complete = not message.get("more_body")
            await send(message)

        try:
            return await self._app(scope, receive, observe)
        finally:
            seconds, status = (
                time.perf_counter() - start,
                scope["status"] if is_complete and IS_CUT_OFF not in scope else CLIENT_LEFT,
            )
            REQUESTS.labels(route, status).inc()
            REQUEST_SECONDS.labels(route).observe(seconds)
            fields = {
                "request_id": request_id,
                "method": scope["method"],
                "route": route,
                "status": status,
                "ms": round(1e3 * seconds, 2),
            }
            level = logging.DEBUG if route in _PROBES else logging.INFO
            log.log(level, "request", extra={"fields": fields})
