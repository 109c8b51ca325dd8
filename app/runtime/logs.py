"""Logs as one JSON object a line, with no market data."""

import logging
import traceback
from datetime import UTC, datetime

import orjson


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[1]:
            entry["error"] = describe(record.exc_info[1])
        return orjson.dumps(entry).decode()


def describe(error: BaseException) -> list[str]:
    """List an error's places and its type. Its message could quote a request, and is left out."""
    frames = traceback.extract_tb(error.__traceback__)
    places = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
    return [*places, type(error).__name__, *getattr(error, "origin", ())]


def configure_logs(level: str) -> None:
    """Send every library's log, and Python's warnings, to standard error as JSON."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    dask = logging.getLogger("distributed")
    dask.handlers, dask.propagate = [], True
    dask.setLevel(logging.WARNING)
