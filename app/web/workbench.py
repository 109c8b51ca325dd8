"""The workbench page, its scripts and its examples, served with no network."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

_APP = Path(__file__).parents[1]
# Only our own scripts run, and they can talk only to us. Plotly styles its charts inline.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'none'"
)


class _Revalidated(StaticFiles):
    """Files that a browser must ask about each time, or it would mix two releases' scripts."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["cache-control"] = "no-cache"
        return response


def add_workbench(app: FastAPI) -> None:
    """Serve the page at `/`, and all that it loads under `/workbench`."""
    plotly = find_spec("plotly")  # for its bundle alone; importing it would slow the start
    assert plotly is not None
    bundle = Path(str(plotly.origin)).parent / "package_data" / "plotly.min.js"

    @app.head("/", include_in_schema=False)
    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        headers = {"content-security-policy": _POLICY, "cache-control": "no-cache"}
        return FileResponse(_APP / "workbench" / "index.html", headers=headers)

    @app.get("/workbench/plotly.min.js", include_in_schema=False)
    async def plotting_library() -> FileResponse:
        return FileResponse(bundle, headers={"cache-control": "max-age=3600"})

    app.mount("/workbench/examples", StaticFiles(directory=_APP / "samples"))
    app.mount("/workbench", _Revalidated(directory=_APP / "workbench"))
