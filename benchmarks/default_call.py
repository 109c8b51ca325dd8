"""The default request, with densities and greeks, beside release 67e6f09 and beside QuantLib.

The release is taken from git, and must compile its kernels, which adds a minute or two. To spare
that, name a checkout of it in SMILECAL_RELEASE and its kernel cache in SMILECAL_RELEASE_CACHE.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from benchmarks import timed_process
from benchmarks.harness import poster, ratio_header, ratio_row, real_market, swaption_cube
from tests.servers import running_server
from tests.support import ROOT

RELEASE = "67e6f09"
PDE, FORMULA = {"type": "sabr"}, {"type": "sabr", "method": "hagan_normal"}
SERVERS = (
    (sys.executable, "-m", "smilecal", "serve"),
    (sys.executable, "-c", "from app.cli import cli; cli()", "serve"),
)
# A side takes turns until it has had this many seconds, or this many turns.
PATIENCE, MOST_TURNS = 8.0, 21


class Case(NamedTuple):
    name: str
    route: str
    request: dict
    in_process: float  # the target, as a multiple of the release's speed
    over_http: float | None = None


def cases():
    def calibration(name, model, smiles, *targets):
        return Case(name, "calibrate", {"model": model, "market": {"smiles": smiles}}, *targets)

    random = np.random.default_rng(0)
    cube = [smile | {"id": number} for number, smile in enumerate(swaption_cube())]
    yield calibration("`pde`, SOFR cube", PDE, cube, 5, 4)
    yield calibration("`hagan_normal`, SOFR cube", FORMULA, cube, 12, 4)
    for name, model, file, *targets in (
        ("`pde`, EUR shifted", PDE, "swpt_eur_shifted_2016-06-17", 8, 6),
        ("`pde`, steep Black", PDE, "swpt_black_smu_undated", 8, 6),
        ("`pde`, SPX chain", PDE, "spx_cboe_2022-06-10", 8, 6),
        ("Heston, DAX", {"type": "heston"}, "dax_2002", 5, 3),
        ("Local vol, raw SPX chain", {"type": "local_vol"}, "spx_cboe_2022-06-10.prices", 4, 3),
    ):
        if market := real_market(file):
            yield calibration(name, model, market["smiles"], *targets)
    positions = [
        {"smile": k, "strike": cube[k]["forward"] + random.uniform(-0.02, 0.02), "quantity": 1e6}
        for k in random.integers(len(cube), size=10_000).tolist()
    ]
    book = {"model": FORMULA, "market": {"smiles": cube}, "positions": positions}
    yield Case("10,000 positions, `hagan_normal`", "risk", book, 10)
    if chain := real_market("spx_cboe_2022-06-10"):
        held = [{"smile": smile["id"], "strike": smile["forward"]} for smile in chain["smiles"]]
        book = {"model": {"type": "local_vol"}, "market": chain, "positions": held}
        yield Case("Local vol's quote sensitivities, SPX", "risk", book, 10)


def release_environment(folder):
    """The variables under which Python runs the release, with a kernel cache of its own."""
    checkout = os.environ.get("SMILECAL_RELEASE")
    if not checkout:
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
        )
        (checkout := folder / "release").mkdir()
        subprocess.run(["tar", "-x", "-C", checkout], input=archive.stdout, check=True)
    cache = os.environ.get("SMILECAL_RELEASE_CACHE", folder / "cache")
    return {"PYTHONPATH": str(checkout), "SMILECAL_CACHE_DIR": str(cache)}


@contextmanager
def timer(environment, folder):
    """Gives a function from a case to its CPU seconds, in a process with this environment."""
    command, pipes = [sys.executable, "-P", timed_process.__file__], subprocess.PIPE
    with subprocess.Popen(
        command, env=os.environ | environment, cwd=folder, stdin=pipes, stdout=pipes, text=True
    ) as process:

        def seconds(case):
            (file := folder / "request.json").write_text(json.dumps(case.request))
            print(case.route, file, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def clocked(call, clock=time.perf_counter):
    def seconds():
        start = clock()
        call()
        return clock() - start

    return seconds


def medians(*sides):
    """The sides take turns. The first may load or compile kernels, and does not count."""
    times = [[side()] for side in sides]
    for _ in range(MOST_TURNS):
        for side, own in zip(sides, times, strict=True):
            if sum(own[1:]) < PATIENCE:
                own.append(side())
    return [statistics.median(own[1:]) for own in times]


def quantlib_default_call(smiles, section_of):
    """Fit each smile by the formula; tabulate its density, and bump its greeks at the quotes.

    `section_of` makes a smile from the expiry, the forward, and alpha, beta, nu and rho. The moves
    are the fifteen that our greeks use, and 200 points are about what our densities have.
    """
    moves = [(f, a, 0, 0, 0) for f in (-1, 0, 1) for a in (-1, 0, 1)]
    moves += [(0, 0, *(sign * np.eye(3)[k])) for k in range(3) for sign in (-1, 1)]
    for smile in smiles:
        strikes, quotes, expiry, forward = (
            smile[k] for k in ("strikes", "quotes", "expiry", "forward")
        )
        start, held = (quotes[len(quotes) // 2], 0.0, 0.4, 0.0), (False, True, False, False)
        one_start = (False, None, None, 0.002, False, 1, 0.0, ql.Normal)
        fit = ql.SABRInterpolation(strikes, quotes, expiry, forward, *start, *held, *one_start)
        alpha, nu, rho = fit.alpha(), fit.nu(), fit.rho()
        deviation, section = alpha * expiry**0.5, section_of(expiry, forward, alpha, nu, rho)
        for point in np.linspace(max(forward - 6 * deviation, -0.4), forward + 6 * deviation, 200):
            section.density(point)
            section.digitalOptionPrice(point)
        for f, a, t, r, n in (5e-4 * np.array(moves)).tolist():
            terms = (expiry * (1 + t), forward + f * deviation, alpha * (1 + a))
            section = section_of(*terms, nu * (1 + n), rho + r * (1 - abs(rho)))
            for strike in [*strikes, forward]:
                section.optionPrice(strike)


def formula_section(expiry, forward, alpha, nu, rho):
    """With beta 0 the shift changes no price. It only lets strikes be negative."""
    return ql.SabrSmileSection(expiry, forward, [alpha, 0.0, nu, rho], 0.5, ql.Normal)


def no_arbitrage_section(expiry, forward, alpha, nu, rho):
    """The nearest that its table of absorption allows: beta 0.01, and nu at most 0.8."""
    vol = min(max(alpha / forward, 0.06), 0.95)
    params = [vol * forward**0.99, 0.01, min(max(nu, 0.02), 0.79), min(max(rho, -0.9), 0.9)]
    return ql.NoArbSabrSmileSection(min(expiry, 29.0), forward, params)


def beside_quantlib(by_pde, by_formula, ours):
    print("\nThe cube's fits, densities and greeks, beside QuantLib doing the same job:\n")
    cube = by_pde.request["market"]["smiles"]
    ratio_header()
    peer = clocked(partial(quantlib_default_call, cube, formula_section), time.process_time)
    ratio_row("By formula; `SabrSmileSection`", *medians(partial(ours, by_formula), peer), 1)
    some = cube[:: len(cube) // 12]
    peer = clocked(partial(quantlib_default_call, some, no_arbitrage_section), time.process_time)
    own, others = medians(partial(ours, by_pde), peer)
    work = f"`pde`; `NoArbSabrSmileSection` on the formula's fit, scaled from {len(some)} smiles"
    ratio_row(work, own, others * len(cube) / len(some), 1)


def main():
    every = list(cases())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        environments = {"PYTHONPATH": str(ROOT)}, release_environment(folder)
        with timer(environments[0], folder) as ours, timer(environments[1], folder) as release:
            print(f"In process, in CPU time. The peer is release {RELEASE}.\n")
            ratio_header()
            for case in every:
                ratio_row(
                    case.name,
                    *medians(partial(ours, case), partial(release, case)),
                    case.in_process,
                )
            beside_quantlib(*every[:2], ours)
        print("\nOver HTTP, with two workers:\n")
        ratio_header()
        with ExitStack() as stack:
            servers = [
                stack.enter_context(
                    running_server("--workers", "2", command=command, env=environment)
                )
                for command, environment in zip(SERVERS, environments, strict=True)
            ]
            for case in (case for case in every if case.over_http):
                path, body = f"/v1/{case.route}", json.dumps(case.request).encode()
                sides = (clocked(poster(server, path, body)) for server in servers)
                ratio_row(case.name, *medians(*sides), case.over_http)
