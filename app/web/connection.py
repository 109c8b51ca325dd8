"""Limits on a connection itself, which uvicorn lacks: on headers, and on a client that stalls."""

import asyncio
from http import HTTPStatus
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.protocol.problems import MEDIA_TYPE, Problem
from app.runtime.metrics import CONNECTIONS_DROPPED
from app.runtime.settings import Settings
from app.tasks.shared.plan import encode

MOST_HEADER_BYTES = 2**16  # with the request line
MOST_PIPELINED = 100
# Keys of a request's scope: its route minds its own pace; its reply was given up.
IS_STREAM, IS_CUT_OFF = "smilecal.is_stream", "smilecal.is_cut_off"
_WATCH_SECONDS = 0.5


class _LimitPassedError(Exception):
    """Stops the parser, from within one of its callbacks."""


class LimitedConnection(HttpToolsProtocol):
    """An HTTP connection that its client can neither fill nor keep for nothing."""

    def __init__(self, *args: Any, settings: Settings, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._settings = settings
        self._bytes_of_no_body = 0  # since the last headers or piece of a body
        self._is_in_body = False
        # Counted in watches, so that a server that was itself held up blames no client.
        self._seconds_without_request = self._seconds_unread = 0.0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._next_watch = self.loop.call_later(_WATCH_SECONDS, self._watch)

    def connection_lost(self, exc: Exception | None) -> None:
        self._next_watch.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        # The parser keeps an unfinished header to itself. This also covers a body's trailers.
        self._bytes_of_no_body += len(data)
        super().data_received(data)
        if self._bytes_of_no_body > MOST_HEADER_BYTES:
            self._refuse_headers()

    def on_headers_complete(self) -> None:
        size = len(self.url) + sum(len(name) + len(value) + 4 for name, value in self.headers)
        if size > MOST_HEADER_BYTES:
            self._refuse_headers()
        elif len(self.pipeline) >= MOST_PIPELINED:
            self._drop("pipelining")
        if self.transport.is_closing():
            raise _LimitPassedError
        if not self._is_answering() and not self.transport.get_write_buffer_size():
            self._seconds_unread = 0.0
        self._bytes_of_no_body, self._is_in_body = 0, True
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._bytes_of_no_body = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._is_in_body, self._seconds_without_request = False, 0.0
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._seconds_without_request = 0.0
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        if not self.transport.is_closing():
            super().send_400_response(msg)

    def _watch(self) -> None:
        self._next_watch = self.loop.call_later(_WATCH_SECONDS, self._watch)
        settings, is_answering = self._settings, self._is_answering()
        if self.transport.get_write_buffer_size():
            if not (is_answering and IS_STREAM in self.cycle.scope):
                self._seconds_unread += _WATCH_SECONDS
            if self._seconds_unread > settings.time_limit:
                self._drop("unread_reply")
        elif not is_answering:
            self._seconds_without_request += _WATCH_SECONDS
            # Many clients send the whole of a refused body before they read the refusal.
            patience = max(settings.header_time_limit, self._is_in_body * settings.time_limit)
            if self._seconds_without_request > patience:
                detail = (
                    f"The headers did not arrive within {settings.header_time_limit:g} s "
                    "(SMILECAL_HEADER_TIME_LIMIT)."
                )
                self._refuse(Problem(408, "slow_headers", detail))

    def _is_answering(self) -> bool:
        return self.cycle is not None and not self.cycle.response_complete

    def _refuse_headers(self) -> None:
        detail = f"The limit is {MOST_HEADER_BYTES:,} bytes in the address and headers."
        self._refuse(Problem(431, "headers_too_large", detail))

    def _refuse(self, problem: Problem) -> None:
        """Give the reason only where it cannot be taken for another request's reply."""
        if self.transport.is_closing():
            return
        if self._is_in_body or self._is_answering() or self.scope is None:
            self._drop(problem.code)
            return
        CONNECTIONS_DROPPED.labels(problem.code).inc()
        body = encode(problem.details())
        head = (
            f"HTTP/1.1 {problem.status} {HTTPStatus(problem.status).phrase}\r\n"
            f"content-type: {MEDIA_TYPE}\r\ncontent-length: {len(body)}\r\n"
            "connection: close\r\n\r\n"
        )
        self.transport.write(head.encode() + body)
        self.transport.close()

    def _drop(self, reason: str) -> None:
        """A plain close would wait for ever to send what is buffered."""
        CONNECTIONS_DROPPED.labels(reason).inc()
        if self.cycle is not None:
            scope: Any = self.cycle.scope
            scope[IS_CUT_OFF] = True
        self.transport.abort()
