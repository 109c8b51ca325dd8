"""Chapter 10 of Majmin (2005), "Local and stochastic volatility models", against the service.

It prices TOP40 options on 24 March 2005 from the SABR parameters printed in section 10.5.2: by
simulating SABR, and on a trinomial tree implied by the SABR smiles of every expiry.

    python examples/majmin.py [URL]
"""

import math
import sys
from datetime import date, timedelta

from app.client import Client

TODAY, SPOT, BETA = date(2005, 3, 24), 11_963.0, 0.7
PRINTED = [  # expiry, future, ATM vol, alpha, nu, rho
    (date(2005, 6, 15), 12_050, 0.1400, 2.0373, 1.1874, -0.5471),
    (date(2005, 9, 15), 12_140, 0.1415, 2.3904, 0.9042, -0.7809),
    (date(2005, 12, 15), 12_274, 0.1350, 2.2741, 0.8494, -0.7087),
    (date(2006, 3, 16), 12_366, 0.1475, 2.4727, 0.7945, -0.6365),
    (date(2006, 6, 15), 12_503, 0.1500, 2.5168, 0.7690, -0.6232),
    (date(2006, 9, 21), 12_666, 0.1525, 2.5619, 0.7414, -0.6088),
    (date(2006, 12, 21), 12_833, 0.1575, 2.6508, 0.7159, -0.5955),
    (date(2007, 3, 15), 13_001, 0.1575, 2.4567, 0.6923, -0.5832),
]
ONE_YEAR, TWO_YEARS = 3, 7
PRINTED_BARRIER_PRICES = {"SABR": 706.83, "tree": 570.10}


def years(day):
    return (day - TODAY).days / 365


def document(row):
    day, future, _, alpha, nu, rho = row
    rate = 0.0744 if day <= PRINTED[ONE_YEAR][0] else 0.0775
    return {
        "type": "sabr",
        "method": "hagan_lognormal",
        "expiry": years(day),
        "forward": future,
        "discount": math.exp(-rate * years(day)),
        "spot": SPOT,
        "params": {"alpha": alpha, "beta": BETA, "rho": rho, "nu": nu},
    }


def local_vol(client, documents):
    """Fitted to the SABR smiles, from 2.5 deviations below the future to 1.5 above."""
    smiles = []
    for model in documents:
        deviation = 0.15 * math.sqrt(model["expiry"])
        strikes = [model["forward"] * math.exp(deviation * k / 2) for k in range(-5, 4)]
        quotes = client.price(model, strikes, include=[])["black_vols"]
        terms = {key: model[key] for key in ("expiry", "forward", "discount")}
        smiles.append(terms | {"quote_type": "black_vol", "strikes": strikes, "quotes": quotes})
    market = {"spot": SPOT, "smiles": smiles}
    return client.calibrate("local_vol", market, include=[])["results"][0]["model"]


def up_and_out():
    days = [TODAY + timedelta(n) for n in range(1, (PRINTED[TWO_YEARS][0] - TODAY).days + 1)]
    checks = [years(day) for day in days if day.weekday() < 5]
    terms = {"strike": 10_000, "barrier": 14_000, "barrier_type": "up_out", "monitoring": checks}
    return {"type": "barrier", "expiry": checks[-1], **terms}


def main(client, paths=100_000):
    simulation = {"type": "monte_carlo", "paths": paths, "seed": 1}
    printed = [document(row) for row in PRINTED]
    marked = [
        client.remark(model, atm_vol=row[2])["model"]
        for model, row in zip(printed, PRINTED, strict=True)
    ]
    print("Alpha, as printed and from the ATM vol (the first and last are misprinted)")
    for row, model in zip(PRINTED, marked, strict=True):
        print(f"  {row[0]}  {row[3]:.4f}  {model['params']['alpha']:.4f}")
    surface = local_vol(client, marked)

    def compare(label, number, product):
        sabr = client.exotics(marked[number], product, engine=simulation)
        tree = client.exotics(surface, product, engine={"type": "tree"})
        print(f"  {label:34} {sabr['price']:8.2f} +- {sabr['std_error']:4.2f} {tree['price']:9.2f}")

    print(f"\n{'With alphas from the ATM vols':37}{'SABR':>8}{'tree':>18}")
    for name, number, count in (("1y", ONE_YEAR, 8), ("2y", TWO_YEARS, 16)):
        expiry = marked[number]["expiry"]
        fixings = [expiry * (k + 1) / count for k in range(count)]
        for strike in (10_000, 12_000, 14_000):
            terms = {"strike": strike, "expiry": expiry}
            compare(f"{name} call at {strike}", number, {"type": "european", **terms})
            asian = {"type": "asian", "fixings": fixings, **terms}
            compare(f"{name} Asian at {strike}, {count} fixings", number, asian)
    compare("2y up-and-out, 10000 and 14000", TWO_YEARS, up_and_out())

    reply = client.exotics(printed[TWO_YEARS], up_and_out(), engine=simulation)
    print(
        f"\nThe up-and-out with the printed alpha: {reply['price']:.2f} +- {reply['std_error']:.2f}"
    )
    print(
        "Majmin has {SABR} from 10,000 paths and {tree} from 20 steps.".format(
            **PRINTED_BARRIER_PRICES
        )
    )
    return reply


if __name__ == "__main__":
    with Client(*sys.argv[1:]) as connected:
        main(connected)
