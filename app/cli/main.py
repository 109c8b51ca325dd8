"""The `smilecal` command. Heavy imports wait inside the commands, so that --help is instant."""

import io
import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.runtime.cores import ONE_THREAD_EACH
from app.runtime.garbage import tune_for_a_command

if TYPE_CHECKING:
    from app.runtime.settings import Settings

cli = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_Url = Annotated[
    str | None,
    typer.Option(envvar="SMILECAL_URL", help="Use the service there, instead of this process."),
]
_ApiKey = Annotated[str | None, typer.Option(envvar="SMILECAL_API_KEY", help="For --url.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"smilecal {version('smilecal')}")
        raise typer.Exit


@cli.callback()
def _before_any_command(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Calibrate smile models; get parameters, arbitrage-free densities and greeks."""
    # A Windows console or a redirected file may not have every character of a user's labels.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for name, value in ONE_THREAD_EACH.items():  # numpy reads them as it loads
        os.environ.setdefault(name, value)
    tune_for_a_command()


@cli.command("serve")
def serve_command(
    host: Annotated[
        str | None, typer.Option(help="Address to bind.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, typer.Option(help="Port to bind.", show_default="8000")] = None,
    workers: Annotated[
        int | None, typer.Option(help="Cores to solve on.", show_default="the usable cores")
    ] = None,
    root_path: Annotated[
        str | None, typer.Option(help="The path under which a proxy serves it, as /smilecal.")
    ] = None,
) -> None:
    """Start the service. Settings also come from SMILECAL_* environment variables."""
    _check_can_serve()
    settings = _settings(host=host, port=port, workers=workers, root_path=root_path)

    from app.web import server

    raise typer.Exit(server.serve(settings))


@cli.command(no_args_is_help=True)
def calibrate(
    file: Annotated[
        Path,
        typer.Argument(
            exists=True,
            dir_okay=False,
            allow_dash=True,
            help=(
                "CSV, TSV, xlsx, xls or ods; or a JSON market, request or FX quotes. - is standard "
                "input."
            ),
        ),
    ],
    model: Annotated[
        str | None,
        typer.Option(help="Such as sabr, svi, heston or local_vol.", show_default="sabr"),
    ] = None,
    method: Annotated[str | None, typer.Option(help="Such as pde or hagan_normal.")] = None,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter: beta=0.5.")
    ] = None,
    bound: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="Bound one: nu=0.1:2.")
    ] = None,
    shift: Annotated[float | None, typer.Option(help="The model's shift.")] = None,
    match_atm: Annotated[bool, typer.Option("--match-atm", help="Hit the ATM vol.")] = False,
    weighting: Annotated[
        str | None, typer.Option(help="equal, vega or spread.", show_default="auto")
    ] = None,
    min_delta: Annotated[
        float | None, typer.Option(help="Fit only quotes of at least this delta: 0.1 is 10 to 90.")
    ] = None,
    max_deviations: Annotated[
        float | None, typer.Option(help="Fit only strikes within this many ATM deviations.")
    ] = None,
    valuation_date: Annotated[
        str | None, typer.Option(metavar="DATE", help="Of the quotes, as 2030-06-28.")
    ] = None,
    exercise: Annotated[
        str | None, typer.Option(help="american removes early exercise from prices.")
    ] = None,
    spot: Annotated[float | None, typer.Option(help="The underlying's price.")] = None,
    rate: Annotated[float | None, typer.Option(help="Continuously compounded: 0.04.")] = None,
    dividend: Annotated[
        list[str] | None,
        typer.Option(metavar="TIME=AMOUNT", help="An ex-date and its cash: 2030-02-08=0.75."),
    ] = None,
    read: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="Supply what the file lacks: forward=101.5, expiry=3M, sheet=Vols, premium=coin. "
            "An error names any that is needed.",
        ),
    ] = None,
    json: Annotated[Path | None, typer.Option(help="Write the whole reply; - for stdout.")] = None,
    csv: Annotated[
        Path | None, typer.Option(help="Write a row for each quote; - for stdout.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the fit as .png, .svg or .pdf.")] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 for a poor fit too.")] = False,
    url: _Url = None,
    api_key: _ApiKey = None,
) -> None:
    """Fit a model to a file of quotes. Exits 1 if the file is refused or any fit fails."""
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise typer.BadParameter("give a name that ends in .png, .svg or .pdf", param_hint="--plot")
    spec = {"type": model, "method": method, "shift": shift, "match_atm": match_atm or None}
    parameters = {
        "fixed": _pairs(fix, "--fix", float),
        "bounds": _pairs(bound, "--bound", _interval),
    }
    options = {
        "weighting": weighting or None,
        "min_delta": min_delta,
        "max_deviations": max_deviations,
    }
    changes: dict[str, Any] = {name: v for name, v in options.items() if v is not None}
    changes["model"] = {name: v for name, v in (spec | parameters).items() if v not in (None, {})}
    reading = _pairs(read, "--read", str) | (
        {"valuation_date": valuation_date} if valuation_date else {}
    )
    terms: dict[str, Any] = {"exercise": exercise, "spot": spot, "rate": rate}
    paid = _pairs(dividend, "--dividend", float)  # which takes a date's hyphens for a name's
    terms["dividends"] = {time.replace("_", "-"): cash for time, cash in paid.items()} or None
    changes["market"] = {name: value for name, value in terms.items() if value is not None}

    from app.cli.calibrate import Outputs, calibrate_file

    outputs = Outputs(json=json, csv=csv, plot=plot, strict=strict)
    calibrate_file(file, reading, changes, outputs, url, api_key)


@cli.command(no_args_is_help=True)
def batch(
    file: Annotated[
        Path,
        typer.Argument(
            exists=True,
            dir_okay=False,
            allow_dash=True,
            help="One calibration request a line. - is standard input.",
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="For the replies, one a line; - for stdout.")
    ] = Path("-"),
    url: _Url = None,
    api_key: _ApiKey = None,
) -> None:
    """Run many calibrations. Exits 1 if any request is refused or any fit fails."""
    from app.cli.batch import run_batch

    run_batch(file, output, url, api_key)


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
        int | None, typer.Option(help="Cores to solve on.", show_default="the usable cores")
    ] = None,
) -> None:
    """Join a Dask cluster as a warmed worker."""
    _check_can_serve()
    settings = _settings(scheduler=scheduler, workers=workers)
    if settings.scheduler is None:
        raise typer.BadParameter("give --scheduler, or set SMILECAL_SCHEDULER")

    import asyncio

    from app.runtime.logs import configure_logs
    from app.workers.cluster_worker import serve_cluster
    from app.workers.local import LocalPool

    configure_logs(settings.log_level)
    pool = LocalPool(settings.workers, settings.max_worker_bytes)
    asyncio.run(serve_cluster(settings.scheduler, host, pool))


@cli.command("compile")
def compile_command(
    portable: Annotated[
        bool,
        typer.Option(
            "--portable",
            help="For use on other machines, as in an image: with AVX2, and for any processor.",
        ),
    ] = False,
) -> None:
    """Compile the kernels now, on every core, so that the first start is as quick as any other."""
    from app.workers import compiling
    from pricing.compiled.processors import environment_for, runnable_here

    try:
        if portable:
            for processor in runnable_here():
                compiling.compile_kernels(environment_for(processor))
        elif not compiling.is_compiled():
            compiling.compile_kernels()
    except ChildProcessError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None


def _check_can_serve() -> None:
    """The workers are Unix processes on socket pairs."""
    if os.name != "posix" or not hasattr(os, "nice") or not find_spec("fcntl"):
        typer.echo(
            "error: The service runs on Linux and macOS. Here, use the container (`docker compose "
            "up`) or WSL. `smilecal calibrate` and `import smilecal` need no service.",
            err=True,
        )
        raise typer.Exit(1)


def _pairs(items: list[str] | None, flag: str, convert: Callable[[str], Any]) -> dict[str, Any]:
    try:
        pairs = (item.split("=", 1) for item in items or ())
        return {name.strip().replace("-", "_"): convert(value) for name, value in pairs}
    except ValueError:
        raise typer.BadParameter("give it as --help shows", param_hint=flag) from None


def _interval(text: str) -> list[float | None]:
    low, high = text.split(":")
    return [float(end) if end else None for end in (low, high)]


def _settings(**flags: Any) -> "Settings":
    from pydantic import ValidationError

    from app.runtime.settings import Settings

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
