"""Request bodies as they arrive: decompressed a little at a time, and never past their limit."""

import asyncio
import zlib
from collections.abc import AsyncIterator

from starlette.requests import Request

from app.protocol.problems import Problem, too_large
from app.workers.admission import Claim

_PIECE = 2**18
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


async def read_body(request: Request, limit: int, room: Claim) -> bytes:
    """Return a whole body, which is held in `room` as it grows."""
    pieces, size = [], 0
    async for piece in body_pieces(request, limit, "bytes in a body (SMILECAL_MAX_BODY_BYTES)"):
        size += len(piece)
        room.resize(size)
        pieces.append(piece)
    return b"".join(pieces)


async def body_pieces(request: Request, limit: int, what: str) -> AsyncIterator[bytes]:
    """Yield a body, decompressed, until it passes `limit` of `what`."""
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise too_large(limit, what)
    encoding = request.headers.get("content-encoding", "identity").strip().lower()
    if encoding not in ("identity", "gzip", "x-gzip", "deflate"):
        raise Problem(
            415, "unsupported_encoding", "Send the body as it is, or with gzip or deflate."
        )
    pieces = _counted(request.stream(), limit, what)
    async for piece in (
        pieces if encoding == "identity" else _counted(_inflated(pieces), limit, what)
    ):
        yield piece


async def _counted(pieces: AsyncIterator[bytes], limit: int, what: str) -> AsyncIterator[bytes]:
    size = 0
    async for piece in pieces:
        size += len(piece)
        if size > limit:
            raise too_large(limit, what)
        yield piece


async def _inflated(pieces: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    stream = zlib.decompressobj(_GZIP_OR_ZLIB)
    try:
        async for piece in pieces:
            while piece:
                if stream.eof:  # gzip files may be joined end to end
                    stream = zlib.decompressobj(_GZIP_OR_ZLIB)
                yield stream.decompress(piece, _PIECE)
                piece = stream.unused_data if stream.eof else stream.unconsumed_tail
                await asyncio.sleep(0)  # one piece can expand a thousandfold
        yield stream.flush()
        if not stream.eof:
            raise zlib.error
    except zlib.error:
        detail = "The body is not the complete gzip or deflate stream that its header says it is."
        raise Problem(422, "invalid_encoding", detail) from None
