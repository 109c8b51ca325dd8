"""Put the service together and run it."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

import uvicorn
from fastapi import FastAPI

from app.openapi import add_docs
from app.routes import add_routes
from app.settings import Settings
from app.workers.dispatch import Dispatcher
from app.workers.pool import LocalPool


def create_app(settings: Settings) -> FastAPI:
    dispatcher = Dispatcher(LocalPool(settings.workers))

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        starting = asyncio.create_task(dispatcher.start())  # /healthz must not wait for it
        yield
        starting.cancel()
        await asyncio.wait([starting])
        await dispatcher.stop()

    app = FastAPI(
        title="smilecal",
        version=version("smilecal"),
        description="Market smiles in; parameters, arbitrage-free densities and greeks out.",
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
    )
    add_routes(app, dispatcher)
    add_docs(app)
    return app


def serve(settings: Settings) -> None:
    logging.basicConfig(level=logging.INFO, format="%(levelname)s:     %(message)s")
    uvicorn.run(create_app(settings), host=settings.host, port=settings.port, access_log=False)
