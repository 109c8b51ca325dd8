"""A client for a command, and its failures as messages and exit codes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import httpx
import typer
from rich.console import Console

from app.client import Client, SmilecalError
from app.display.labels import printable

# Labels and messages quote users' files, so nothing printed is markup.
stdout = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
stderr = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def fail(message: str) -> NoReturn:
    """Print an error, and end the command with exit code 1."""
    stderr.print(f"error: {printable(message)}", style="red")
    raise typer.Exit(1)


@contextmanager
def connected(url: str | None, api_key: str | None) -> Iterator[Client]:
    """Lend a client of the service at `url`, or with none of this process."""
    transport = None
    if url is None:
        from app.workers.in_process import LocalTransport

        transport = LocalTransport()
    address = url if url and "://" in url else f"http://{url or 'localhost'}"
    try:
        with Client(address, api_key=api_key, transport=transport) as client:
            yield client
    except SmilecalError as error:
        fail(as_flags(error.detail) if error.code != "missing_parameter" else _questions(error))
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        fail(f"The service could not be reached: {error}. Check --url, or leave it out.")
    except BrokenPipeError:
        raise typer.Exit(141) from None
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}")


def as_flags(message: str) -> str:
    """An import's parameters, as this command spells them."""
    return re.sub(r"the parameter `(\w+)`", lambda found: f"--read {found[1]}=...", message)


def _questions(error: SmilecalError) -> str:
    return as_flags(" ".join(fault["msg"] for fault in error.errors))
