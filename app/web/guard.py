"""The innermost middleware: API keys, and every fault turned into a problem."""

import hashlib
import hmac
import logging
from collections.abc import Sequence

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from app.protocol.problems import Problem, internal_error
from app.runtime.garbage import collect_soon
from app.web.prefix import route_path
from app.web.replies import problem_response

_OPEN_PATHS = ("/", "/healthz", "/readyz", "/docs", "/openapi.json")
_KEY_NUMBER = "smilecal.key_number"
log = logging.getLogger("smilecal")


def needs_key(path: str) -> bool:
    """Say whether a route is closed to callers with no key, where keys are set."""
    return path not in _OPEN_PATHS and not path.startswith(("/docs/assets/", "/workbench/"))


def caller_of(scope: Scope) -> str:
    """Name the caller, for fair shares: its address, and which of the keys it has."""
    address = scope["client"][0] if scope.get("client") else ""
    return f"{address} {scope.get(_KEY_NUMBER, 0)}"


class Guard:
    """The middleware that checks keys, and answers for any request that raises."""

    def __init__(self, app: ASGIApp, keys: Sequence[str]) -> None:
        self._app, self._digests = app, [_digest(key.encode()) for key in keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if self._digests and needs_key(route_path(scope)):
            scope[_KEY_NUMBER] = self._key_number(Headers(scope=scope))
        if scope.get(_KEY_NUMBER) == 0:
            detail = "Send a valid API key, as `Authorization: Bearer KEY` or `X-API-Key: KEY`."
            refusal = problem_response(
                Problem(401, "bad_key", detail), {"WWW-Authenticate": "Bearer"}
            )
            return await refusal(scope, receive, send)
        try:
            return await self._app(scope, receive, send)
        except ClientDisconnect:
            collect_soon()
            return None
        except Problem as raised:
            problem = raised
        except Exception as error:
            problem = internal_error(error)
        collect_soon()
        if problem.status == 500:
            fields = {"request_id": scope["request_id"], "code": problem.code}
            log.error("A request failed.", exc_info=problem, extra={"fields": fields})
        # Once a reply has begun, all that can be done is to leave it visibly unfinished.
        return (
            None if scope.get("status") else await problem_response(problem)(scope, receive, send)
        )

    def _key_number(self, headers: Headers) -> int:
        """Counted from 1, and 0 if no key is right."""
        scheme, _, token = headers.get("authorization", "").partition(" ")
        offered = [
            headers.get("x-api-key", ""),
            token.strip() if scheme.lower() == "bearer" else "",
        ]
        # Digests have one length, and every pair is compared, so the time taken tells nothing.
        given = [_digest(key.encode("latin-1")) for key in offered]
        known = enumerate(self._digests, 1)
        return max(number * hmac.compare_digest(a, b) for number, b in known for a in given)


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()
