"""Ending a request's work early: when its time is up, or its client has left."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from app.protocol.problems import Problem

_Result = TypeVar("_Result")


@asynccontextmanager
async def time_limit(seconds: float) -> AsyncIterator[None]:
    """Stop what is inside with a 504 after this long."""
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError:
        detail = (
            f"The request was stopped at its time limit of {seconds:g} s (SMILECAL_TIME_LIMIT). "
            "Send less at a time, leave out extras with `include`, or use /v1/batch."
        )
        raise Problem(504, "time_limit", detail) from None


async def client_leaves(receive: Receive) -> None:
    """Wait for the client to go, and discard whatever more it sends."""
    while (await receive())["type"] != "http.disconnect":
        pass


async def unless_client_leaves(receive: Receive, work: Coroutine[Any, Any, _Result]) -> _Result:
    """Do the work, or cancel it and raise if the client goes first."""
    working, leaving = asyncio.create_task(work), asyncio.create_task(client_leaves(receive))
    try:
        await asyncio.wait((working, leaving), return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            raise ClientDisconnect
        return working.result()
    finally:
        working.cancel()
        leaving.cancel()
