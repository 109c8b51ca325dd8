"""Replies that are already encoded, and refusals."""

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.protocol.problems import MEDIA_TYPE, Problem
from app.tasks.shared.plan import Chunks, encode

_JOINED_UP_TO = 2**18


class ChunksResponse(Response):
    """JSON in pieces, so that a large reply is never held twice."""

    media_type = "application/json"

    def __init__(self, chunks: Chunks) -> None:
        size = sum(map(len, chunks))
        super().__init__(headers={"content-length": str(size)})
        self._chunks = [b"".join(chunks)] if size <= _JOINED_UP_TO else chunks[::-1]
        chunks.clear()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        while self._chunks:
            body = self._chunks.pop()
            await send(
                {"type": "http.response.body", "body": body, "more_body": bool(self._chunks)}
            )


def problem_response(problem: Problem, headers: dict[str, str] | None = None) -> Response:
    headers = dict(headers or {})
    if problem.retry_after is not None:
        headers["Retry-After"] = str(problem.retry_after)
    return Response(encode(problem.details()), problem.status, headers, MEDIA_TYPE)
