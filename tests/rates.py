"""Swaption cubes and cap grids as requests: synthetic ones, and real ones."""

import math
from datetime import date

import numpy as np

from schemas.times import years_of
from tests.support import call, outside_data

# Every annual swap rate on the curve exp(-0.03 t).
FORWARD = math.expm1(0.03)
OFFSETS = [-0.02, -0.01, -0.005, 0.0, 0.005, 0.01, 0.02]
ATM = {1: [100, 96, 90], 2: [98, 95, 88], 5: [92, 89, 84]}
TENORS = [2, 5, 10]
SPREADS = {
    (1, 2): [14, 3, 0, 0, 3, 8, 21],
    (1, 10): [11, 2, -0.5, 0, 3, 7.5, 19],
    (5, 2): [1, -2, -1.5, 0, 2.5, 5.5, 13],
    (5, 10): [0, -2.5, -1.5, 0, 2.5, 5.5, 12.5],
}


def node(expiry, tenor, quotes, offsets=None, forward=FORWARD, **more):
    """A smile of normal vols in bp; one quote is at the money."""
    quoted = {"quote_type": "normal_vol", "quote_unit": "bp", "strike_type": "offset"}
    strikes = offsets or ([0.0] if len(quotes) == 1 else OFFSETS)
    where = {"id": f"{expiry}x{tenor}", "expiry": expiry, "tenor": tenor, "forward": forward}
    return where | quoted | {"strikes": strikes, "quotes": list(quotes)} | more


def small_cube():
    """Synthetic: nine ATM vols, with smiles at the four corners."""
    return [
        node(expiry, tenor, [vol + spread for spread in SPREADS.get((expiry, tenor), [0])])
        for expiry, vols in ATM.items()
        for tenor, vol in zip(TENORS, vols, strict=True)
    ]


def fit_cube(smiles, include=(), **spec):
    model, market = {"type": "sabr_cube", **spec}, {"smiles": smiles}
    (result,) = call("calibrate", model=model, market=market, include=include)["results"]
    return result


def cube_vols(model, expiry, tenor, offsets=(0.0,), forward=FORWARD):
    """Normal vols, in bp."""
    where = {"expiry": expiry, "tenor": tenor, "forward": forward}
    reply = call("price", model=model, strikes=forward + np.array(offsets), include=[], **where)
    return 1e4 * np.array(reply["normal_vols"])


def real_cube(data):
    """The smiles of an outside cube as they are, and a lone quote for each other ATM node."""
    smiles, atm = data["market"]["smiles"], data["atm"]
    quoted = {smile["id"] for smile in smiles}
    return smiles + [
        node(expiry, tenor, [atm["quotes"][i][j]], forward=atm["forwards"][i][j])
        for i, expiry in enumerate(atm["expiries"])
        for j, tenor in enumerate(atm["tenors"])
        if f"{expiry}x{tenor}" not in quoted
    ]


def real_caps(name):
    """An outside cap grid as a request. Periods run from the valuation date, with no holidays."""
    data = outside_data(f"rates/caps_{name}_2025-02-10.json")
    today, is_overnight = date.fromisoformat(data["valuation_date"]), name == "sofr"

    def discount(curve, time):
        times = [(date.fromisoformat(day) - today).days / 365 for day in curve["dates"]]
        return math.exp(np.interp(time, times, np.log(curve["discounts"])))

    def after(months):
        years, month = divmod(today.month - 1 + months, 12)
        return (today.replace(year=today.year + years, month=month + 1) - today).days / 365

    step, curves, periods = 3 if is_overnight else 6, data["curves"], []
    last, index = years_of(data["maturities"][-1], None), curves.get("forward", curves["discount"])
    for months in range(0 if is_overnight else step, round(12 * last), step):
        start, end = after(months), after(months + step)
        accrual = (end - start) * 365 / 360
        forward = (discount(index, start) / discount(index, end) - 1) / accrual
        terms = {
            "accrual": accrual,
            "forward": forward,
            "discount": discount(curves["discount"], end),
        }
        periods.append({"fixing": start, "end": end, **terms})
    at_money = data.get("atm_flat_vols") or [None] * len(data["maturities"])
    caps = [
        {"maturity": maturity, "strikes": data["strikes"], "quotes": quotes, "atm_quote": atm}
        for maturity, quotes, atm in zip(
            data["maturities"], data["flat_vols"], at_money, strict=True
        )
    ]
    quoted = {"quote_type": "normal_vol", "quote_unit": "bp", "backward_looking": is_overnight}
    return {"periods": periods, "caps": caps, **quoted}
