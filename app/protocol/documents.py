"""Telling a JSON request from a file of quotes, which may be JSON too."""

import json
from typing import Any

from schemas.importing import REQUEST_FIELDS


def request_in(content: bytes) -> dict[str, Any] | None:
    """The request, market or smile in a file, or None if the file is one for the importer.

    Raises `ValueError` or `RecursionError` if it begins as a JSON object and is not valid.
    """
    if not content[:200].lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"{"):
        return None
    text = content.decode(json.detect_encoding(content), "surrogatepass").lstrip()
    first, _ = json.JSONDecoder().raw_decode(text)  # records may come one on each line
    return dict(json.loads(text)) if REQUEST_FIELDS & first.keys() else None
