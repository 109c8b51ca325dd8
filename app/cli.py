"""The `smilecal` command. Heavy imports wait inside the commands, so that --help is instant."""

import os
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from app.settings import Settings

cli = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@cli.callback()
def _before_any_command() -> None:
    """Calibrate smile models; get parameters, arbitrage-free densities and greeks."""
    # The pool is the parallelism. Workers inherit these before they import numpy.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@cli.command()
def serve(
    host: Annotated[
        str | None, typer.Option(help="Address to bind.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, typer.Option(help="Port to bind.", show_default="8000")] = None,
    workers: Annotated[
        int | None, typer.Option(help="Size of the solver pool.", show_default="the usable cores")
    ] = None,
) -> None:
    """Start the service. Settings also come from SMILECAL_* environment variables."""
    settings = _settings(host=host, port=port, workers=workers)

    from app import server

    raise typer.Exit(server.serve(settings))


@cli.command()
def worker(
    scheduler: Annotated[
        str | None,
        typer.Option(help="Such as tcp://10.0.0.5:8786.", show_default="$SMILECAL_SCHEDULER"),
    ] = None,
    host: Annotated[
        str | None,
        typer.Option(
            help="Private address to bind.", show_default="the one that faces the scheduler"
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Solver processes.", show_default="the usable cores")
    ] = None,
) -> None:
    """Join a Dask cluster as a warmed worker."""
    settings = _settings(scheduler=scheduler, workers=workers)
    if settings.scheduler is None:
        raise typer.BadParameter("give --scheduler, or set SMILECAL_SCHEDULER")

    import asyncio

    from app.logs import configure_logs
    from app.workers.cluster_worker import serve_cluster

    configure_logs(settings.log_level)
    asyncio.run(serve_cluster(settings.scheduler, host, settings.workers))


@cli.command("compile")
def compile_kernels() -> None:
    """Compile the kernels now, so that the first start is as quick as any other."""
    from app import warmup

    warmup.compile_kernels()


def _settings(**flags: Any) -> "Settings":
    from pydantic import ValidationError

    from app.settings import Settings

    try:
        settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = [f"{fault['loc'][0]}: {fault['msg']}" for fault in error.errors()]
        raise typer.BadParameter("; ".join(faults)) from None
    if settings.scheduler and not find_spec("distributed"):
        raise typer.BadParameter(
            "a scheduler needs Dask: install smilecal with its `cluster` extra"
        )
    return settings
