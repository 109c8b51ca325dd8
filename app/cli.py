"""The `smilecal` command. Heavy imports wait inside the commands, so that --help is instant."""

import os
from typing import Annotated, Any

import typer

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
    from pydantic import ValidationError

    from app.settings import Settings

    flags: dict[str, Any] = {"host": host, "port": port, "workers": workers}
    try:
        settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = [f"{fault['loc'][0]}: {fault['msg']}" for fault in error.errors()]
        raise typer.BadParameter("; ".join(faults)) from None

    from app import server

    server.serve(settings)


@cli.command("compile")
def compile_kernels() -> None:
    """Compile the kernels now, so that the first start is as quick as any other."""
    from app import warmup

    warmup.compile_kernels()
