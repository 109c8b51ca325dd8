"""Gzip for replies. Starlette's middleware uses zlib, which took half as long as fitting a cube."""

import asyncio
import re
from typing import Any

from isal import isal_zlib
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# A reply smaller than one packet gains nothing; a piece larger than this would hold the loop.
SMALLEST, IN_PLACE_UP_TO = 1400, 2**18
# While several replies are being sent, other cores take any piece larger than this.
SHARED_FROM = 2**16
# Digits do not repeat and field names repeat soon, so a short window is both quicker and smaller.
_GZIP, _WINDOW_BITS = 16, 11
_WANTS_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.IGNORECASE)


class Compression:
    """The middleware that gzips replies for clients that accept it."""

    def __init__(self, app: ASGIApp) -> None:
        self._app, self._replies = app, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not _WANTS_GZIP.search(
            Headers(scope=scope).get("accept-encoding", "")
        ):
            return await self._app(scope, receive, send)
        stream: Any = None

        async def compressing(message: Message) -> None:
            nonlocal stream
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if (
                    int(headers.get("content-length", SMALLEST)) >= SMALLEST
                    and message["status"] == 200
                ):
                    stream = isal_zlib.compressobj(1, wbits=_GZIP + _WINDOW_BITS)
                    self._replies += 1
                    del headers["content-length"]
                    headers["content-encoding"] = "gzip"
                    headers.add_vary_header("Accept-Encoding")
            elif stream is not None:
                body = message.get("body", b"")
                large = len(body) > (IN_PLACE_UP_TO if self._replies == 1 else SHARED_FROM)
                packed = (
                    await asyncio.to_thread(stream.compress, body)
                    if large
                    else stream.compress(body)
                )
                # Each piece is flushed, so that a batch's lines can be read as they come.
                mode = isal_zlib.Z_SYNC_FLUSH if message.get("more_body") else isal_zlib.Z_FINISH
                message["body"] = packed + stream.flush(mode)
            await send(message)

        try:
            return await self._app(scope, receive, compressing)
        finally:
            self._replies -= stream is not None
