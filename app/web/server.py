"""Put the service together and run it."""

import asyncio
import ipaddress
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

import uvicorn
from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware

from app.runtime.logs import configure_logs
from app.runtime.settings import Settings
from app.web.compression import Compression
from app.web.connection import LimitedConnection
from app.web.guard import Guard
from app.web.observer import Observer
from app.web.openapi import add_docs
from app.web.prefix import Prefix
from app.web.routes import add_routes
from app.web.workbench import add_workbench
from app.workers.dispatch import Dispatcher
from app.workers.local import LocalPool
from app.workers.pool import Pool

log = logging.getLogger("smilecal")


def create_app(settings: Settings, give_up: Callable[[], None]) -> FastAPI:
    """Build the application. `give_up` is called if the workers cannot be started."""
    dispatcher = Dispatcher(_pool(settings))

    async def start() -> None:
        try:
            await dispatcher.start()
        except Exception:
            log.exception("Start-up failed.")
            give_up()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        starting = asyncio.create_task(start())  # /healthz must not wait for it
        yield
        starting.cancel()
        await asyncio.wait([starting])
        await dispatcher.pool.stop()

    app = FastAPI(
        title="smilecal",
        version=version("smilecal"),
        description="Market smiles in; parameters, arbitrage-free densities and greeks out.",
        lifespan=lifespan,
        servers=[{"url": settings.root_path}] if settings.root_path else None,
        docs_url=None,
        redoc_url=None,
    )
    add_routes(app, settings, dispatcher)
    add_docs(app, bool(settings.api_keys))
    add_workbench(app)
    # From the inside out.
    app.add_middleware(Guard, keys=[key.get_secret_value() for key in settings.api_keys])
    app.add_middleware(Compression)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization", "Content-Encoding", "X-API-Key", "X-Request-ID"],
            expose_headers=["Retry-After", "Server-Timing", "X-Request-ID"],
        )
    app.add_middleware(Observer, routes={getattr(route, "path", "") for route in app.routes})
    if settings.root_path:
        app.add_middleware(Prefix, prefix=settings.root_path)
    return app


def serve(settings: Settings) -> int:
    """Run until told to stop, and return the exit code."""
    exit_code = 0

    def give_up() -> None:
        nonlocal exit_code
        exit_code, server.should_exit = 1, True

    app = create_app(settings, give_up)
    configure_logs(settings.log_level)
    if warning := exposure_warning(settings):
        log.warning(warning)
    connection: Any = partial(LimitedConnection, settings=settings)
    config = uvicorn.Config(
        app,
        host=settings.host,
        port=settings.port,
        access_log=False,
        log_config=None,
        http=connection,
        ws="none",
        timeout_graceful_shutdown=int(settings.time_limit) + 5,
    )
    server = uvicorn.Server(config)
    server.run()
    return exit_code if server.started else 1


def exposure_warning(settings: Settings) -> str | None:
    """Say so if these settings let anyone on the network use the service."""
    try:
        is_loopback = ipaddress.ip_address(settings.host).is_loopback
    except ValueError:
        is_loopback = settings.host == "localhost"
    if is_loopback or settings.api_keys:
        return None
    return (
        f"Listening on {settings.host} with no API key: anyone who can reach the port can use the "
        "service. Set SMILECAL_API_KEYS."
    )


def _pool(settings: Settings) -> Pool:
    if settings.scheduler is None:
        return LocalPool(settings.workers, settings.max_worker_bytes)
    from app.workers.cluster import ClusterPool  # Dask is optional

    return ClusterPool(settings.scheduler)
