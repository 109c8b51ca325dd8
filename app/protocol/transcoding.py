"""Bringing a stream of JSON lines to UTF-8, as it arrives."""

import codecs

_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class Utf8Stream:
    """Turns a body that begins with UTF-16's mark into UTF-8, and passes any other through.

    PowerShell saves text so. It must be decoded before it is cut into lines, since a line break is
    then two bytes, and one of them also occurs inside other characters.
    """

    def __init__(self) -> None:
        self._start: bytes | None = b""  # None once the encoding is known
        self._decoder: codecs.IncrementalDecoder | None = None

    def feed(self, piece: bytes, *, is_last: bool = False) -> bytes:
        """Return the UTF-8 for this piece, holding back a character that it cuts short."""
        if self._start is not None:
            piece = self._start + piece
            if piece in (b"", b"\xff", b"\xfe") and not is_last:
                self._start = piece
                return b""
            self._start = None
            if piece.startswith(_UTF16_MARKS):
                self._decoder = codecs.getincrementaldecoder("utf-16")(errors="replace")
        return self._decoder.decode(piece, is_last).encode() if self._decoder else piece
