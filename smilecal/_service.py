"""Where the library's calls go, and how their refusals and warnings reach the caller."""

import atexit
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import httpx

from app.client import Client as Client
from app.client import SmilecalError as SmilecalError
from app.display.labels import printable
from app.runtime.garbage import not_collecting


class SmilecalWarning(UserWarning):
    """A result stands, with a caveat. Its `code` is the service's, and is stable."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message, code)
        self.message, self.code = message, code

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"


def connect(url: str | None = None, *, api_key: str | None = None) -> Client:
    """Return a `Client`, which has a method for every route: for a server, or for this process."""
    if url is None:
        with not_collecting():
            from app.workers.in_process import LocalTransport

        return Client(transport=LocalTransport())
    address = url if "://" in url else f"http://{url}"
    return Client(address, api_key=api_key or os.environ.get("SMILECAL_API_KEY"))


@dataclass(frozen=True, slots=True)
class Service:
    """The address that a result came from, and sends its own calls to. It can be pickled."""

    url: str | None = None
    api_key: str | None = field(default=None, repr=False)

    @contextmanager
    def client(self) -> Iterator[Client]:
        """Lend a client, whose failures to connect become `SmilecalError`s too."""
        try:
            yield _shared_client(self)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            detail = f"The service could not be reached: {error}. Check `url`, or leave it out."
            raise refusal("unreachable", detail, status=503) from error


@cache
def _shared_client(service: Service) -> Client:
    client = connect(service.url, api_key=service.api_key)
    atexit.register(client.close)
    return client


def refusal(code: str, detail: str, *, status: int = 422) -> SmilecalError:
    """Make an error of the library's own, in the same shape as the service's."""
    title = httpx.codes.get_reason_phrase(status)
    return SmilecalError({"status": status, "title": title, "code": code, "detail": detail})


def read_file(path: str | os.PathLike[str]) -> bytes:
    """Read a user's file, or refuse with the reason."""
    try:
        return Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise refusal("unreadable_file", f"The file cannot be read: {error}.") from error


def warn_of(messages: Iterable[Mapping[str, Any]]) -> None:
    """Raise a reply's warnings as Python warnings, on the line of the user's own call."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    for each in messages:
        warnings.warn(SmilecalWarning(printable(each["message"]), each["code"]), stacklevel=level)
