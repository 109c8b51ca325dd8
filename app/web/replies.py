"""Replies that are already encoded, and refusals."""

import asyncio

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.protocol.problems import MEDIA_TYPE, Problem
from app.tasks.shared.plan import Chunks, encode

_JOINED_UP_TO = 2**18
# No more than this is handed to a connection at once, which keeps a copy of what it cannot send.
# The client then also unpacks one piece of a gzipped reply while the next is being packed.
_PIECE = 2**18


class ChunksResponse(Response):
    """JSON in pieces, so that a large reply is never held twice."""

    media_type = "application/json"

    def __init__(self, chunks: Chunks) -> None:
        size = sum(map(len, chunks))
        super().__init__(headers={"content-length": str(size)})
        self._chunks = joined_if_small(chunks)[::-1]
        chunks.clear()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        while self._chunks:
            await send_in_pieces(send, self._chunks.pop(), is_last=not self._chunks)


def joined_if_small(chunks: Chunks) -> Chunks:
    """Join the chunks of a reply if a copy costs less than the writes that it saves."""
    return [b"".join(chunks)] if sum(map(len, chunks)) <= _JOINED_UP_TO else chunks


async def send_in_pieces(send: Send, content: bytes, *, is_last: bool) -> None:
    """Send part of a reply's body, no faster than the client reads it."""
    for start in range(0, len(content) or 1, _PIECE):
        is_more = not is_last or start + _PIECE < len(content)
        body = content[start : start + _PIECE]
        await send({"type": "http.response.body", "body": body, "more_body": is_more})
        if is_more:
            await asyncio.sleep(0)  # a quick reader of a large reply must not hold the loop


def problem_response(problem: Problem, headers: dict[str, str] | None = None) -> Response:
    """Make the reply that states a problem."""
    headers = dict(headers or {})
    if problem.retry_after is not None:
        headers["Retry-After"] = str(problem.retry_after)
    return Response(encode(problem.details()), problem.status, headers, MEDIA_TYPE)
