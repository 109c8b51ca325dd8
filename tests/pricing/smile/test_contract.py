"""What every model promises, whatever its type or method."""

import copy
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.references.svi import svi
from tests.support import (
    SABR_METHODS,
    call,
    cev,
    check_density,
    dynamic_sabr,
    heston,
    hull_white,
    local_vol,
    price,
    sabr,
)

DISCOUNT = 0.9


class Sabr(NamedTuple):
    model: dict
    vol_type: str
    absent: tuple = ()

    def moved(self, forward=0, expiry=0, level=0, correlation=0, vol_of_vol=0):
        """The request's model and expiry. `level` is relative."""
        model = copy.deepcopy(self.model)
        model["forward"] += forward
        model["expiry"] += expiry
        model["params"]["alpha"] *= 1 + level
        if correlation or vol_of_vol:
            model["params"]["rho"] += correlation
            model["params"]["nu"] += vol_of_vol
        return {"model": model}

    @property
    def forward(self):
        return self.model["forward"]

    @property
    def expiry(self):
        return self.model["expiry"]

    @property
    def shift(self):
        return self.model.get("shift", 0)

    @property
    def level_per_forward(self):
        alpha, beta, rho, nu = [*self.model["params"].values(), 0, 0][:4]
        return rho * nu / (self.forward + self.shift) ** beta / alpha


class Heston(NamedTuple):
    model: dict
    expiry: float
    absent: tuple = ()
    forward, shift, vol_type = 100.0, 0, "black"

    def moved(self, forward=0, expiry=0, **move):
        """A change of `expiry` is today moving, so it moves every slice too."""
        curve = {"expiries": [self.expiry + expiry], "forwards": [self.forward + forward]}
        model = copy.deepcopy(self.model) | {"curve": curve | {"discounts": [DISCOUNT]}}
        self.move_params(model["params"], forward, **move)
        for piece in model["params"].get("slices", ()):
            piece["expiry"] += expiry
        return {"model": model, "expiry": self.expiry + expiry}

    def move_params(self, params, _forward, level=0, correlation=0, vol_of_vol=0):
        params["v0"] *= 1 + level
        params["rho"] += correlation
        params["sigma"] += vol_of_vol

    @property
    def level_per_forward(self):
        params = self.model["params"]
        return params["rho"] * params["sigma"] / self.forward / params["v0"]


class HullWhite(Heston):
    def move_params(self, params, _forward, level=0, correlation=0, vol_of_vol=0):
        params["v0"] *= 1 + level
        params["rho"] += correlation
        params["xi"] += vol_of_vol

    @property
    def level_per_forward(self):
        params = self.model["params"]
        return params["rho"] * params["xi"] / self.forward / params["v0"] ** 0.5


class DynamicSabr(Heston):
    def move_params(self, params, _forward, level=0, correlation=0, vol_of_vol=0):
        for piece in params["slices"]:
            piece["alpha"] *= 1 + level
            piece["rho"] += correlation
            piece["nu"] += vol_of_vol

    @property
    def level_per_forward(self):
        params = self.model["params"]
        _, alpha, rho, nu = params["slices"][0].values()
        return rho * nu / self.forward ** params["beta"] / alpha


class LocalVol(Heston):
    level_per_forward, absent = 0, ("vanna", "volga")

    def move_params(self, params, forward, level=0, **_):
        for piece in params["slices"]:
            piece["log_moneyness"] = piece["log_moneyness"] - np.log1p(forward / self.forward)
            piece["vols"] = (1 + level) * np.array(piece["vols"])


class Svi(Heston):
    def moved(self, forward=0, expiry=0, level=0):
        """A day takes its share of the ATM variance from every strike."""
        first = self.model["params"]["slices"][0]["expiry"]
        share = self.variances([0], first)[0] / first / self.variances([0], self.expiry)[0]
        factor = (1 + level) ** 2 * (1 + expiry * share)
        stretch = 1 + expiry / self.expiry
        slices = [
            piece | {"expiry": piece["expiry"] * stretch} | {n: piece[n] * factor for n in "ab"}
            for piece in self.model["params"]["slices"]
        ]
        curve = {"expiries": [self.expiry + expiry], "forwards": [self.forward + forward]}
        model = self.model | {"params": {"slices": slices}}
        model["curve"] = curve | {"discounts": [DISCOUNT]}
        return {"model": model, "expiry": self.expiry + expiry}

    def variances(self, log_moneyness, expiry):
        reply = price(self.model, self.forward * np.exp(log_moneyness), expiry=expiry)
        return np.square(reply["black_vols"]) * expiry

    @property
    def level_per_forward(self):
        below, at, above = self.variances([-1e-5, 0, 1e-5], self.expiry)
        return (above - below) / 2e-5 / at / self.forward


SVI = svi((0.25, 0.004, 0.04, -0.6, 0.02, 0.1), (1.0, 0.015, 0.09, -0.55, 0.05, 0.22))
POINTS = np.linspace(-1, 1, 41)
SKEWED = local_vol(
    (0.25, POINTS, 0.2 - 0.2 * POINTS + 0.3 * POINTS**2), (1.0, POINTS, 0.25 - 0.1 * POINTS)
)
SLICES = (0.5, 2.0, -0.5, 0.8), (2.0, 1.7, -0.2, 0.4)
NO_NOISE = ("black", ("vanna", "volga"))


def one_smile(model, *rest):
    return Sabr(model | {"discount": DISCOUNT}, *rest)


CASES = {
    "capped-pde": one_smile(sabr(0.3, 0.5, -0.3, 1.0, cap=1.5), "black"),
    "capped-universal": one_smile(
        sabr(0.2, 0.5, -0.3, 0.8, method="universal", cap=1.5, boundary_correction=True), "black"
    ),
    "two_factor": one_smile(sabr(0.2, 0.5, -0.4, 0.5, method="two_factor"), "black"),
    "ray": one_smile(sabr(0.2, -1.0, 0.0, 0.8, expiry=0.25, method="ray"), "black", ("vanna",)),
    "cev-default": one_smile(cev(0.3, -1.0), *NO_NOISE),
    "cev-bubble": one_smile(cev(0.15, 2.0), *NO_NOISE),
    "cev-ray": one_smile(cev(0.15, 0.5, method="ray"), *NO_NOISE),
    "cev-hagan_woodward": one_smile(cev(0.2, 0.5, method="hagan_woodward"), *NO_NOISE),
    "dynamic_sabr": DynamicSabr(dynamic_sabr(0.5, *SLICES), 1.3),
    "dynamic-two_factor": DynamicSabr(dynamic_sabr(0.5, *SLICES, method="two_factor"), 1.3),
    "effective_medium": DynamicSabr(dynamic_sabr(0.5, *SLICES, method="effective_medium"), 1.3),
    "hull_white": HullWhite(hull_white(0.04, 0.2, 1.0, -0.5), 1.0),
    "mixing": HullWhite(hull_white(0.04, 0.2, 1.0, 0.0, method="mixing"), 1.0, ("vanna",)),
    "heston-week": Heston(heston(0.04, 1.5, 0.06, 0.7, -0.6), 0.02),
    "heston-years": Heston(heston(0.09, 0.5, 0.04, 0.5, 0.3), 3.0),
    "svi-before": Svi(SVI, 0.1, ("vanna", "volga")),
    "svi-between": Svi(SVI, 0.6, ("vanna", "volga")),
    "svi-beyond": Svi(SVI, 2.5, ("vanna", "volga")),
    "local_vol-before": LocalVol(SKEWED, 0.1),
    "local_vol-at": LocalVol(SKEWED, 0.25),
    "local_vol-beyond": LocalVol(SKEWED, 2.5),
} | {
    f"{method}-{name}": Sabr(sabr(*params, method=method, discount=DISCOUNT, **more), vol_type)
    for method in SABR_METHODS
    for name, params, more, vol_type in [
        ("shifted", (0.035, 0.5, -0.3, 0.4, -0.002, 2.0), {"shift": 0.03}, "black"),
        ("normal", (0.006, 0.0, 0.3, 0.5, 0.04, 1.0), {}, "normal"),
        ("crypto", (0.5, 1.0, -0.2, 6.0, 80_000.0, 0.004), {}, "black"),
    ]
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def deviation_of(case):
    return 2.5 * price(strikes=[case.forward], **case.moved())["prices"][0] / DISCOUNT


def strikes_of(case):
    return case.forward + deviation_of(case) * np.array([-2.2, -1, -0.1, 0, 0.5, 1.5, 3.5])


@pytest.mark.parametrize("other_vol_type", [False, True])
def test_greeks_match_bumps_of_the_price(case, other_vol_type):
    strikes, df, small = strikes_of(case), 4e-3 * deviation_of(case), 2e-3
    vol_type = {"black": "normal", "normal": "black"}[case.vol_type] if other_vol_type else None
    kind = vol_type or case.vol_type

    def value(**move):
        return np.array(price(strikes=strikes, **case.moved(**move))["prices"])

    def atm(forward=0, **move):
        request = case.moved(forward=forward, **move)
        return price(strikes=[case.forward + forward], **request)[f"{kind}_vols"][0]

    def vega(forward=0, level=0):
        up, down = ({"forward": forward, "level": level + side * small} for side in (1, -1))
        return (value(**up) - value(**down)) / (atm(**up) - atm(**down))

    def holding_atm(forward):
        level = brentq(lambda level: atm(forward, level=level) - atm(), -0.1, 0.1, xtol=1e-14)
        return value(forward=forward, level=level)

    def at_own_vol(forward):
        request = {"expiry": case.expiry, "discount": DISCOUNT, "shift": case.shift}
        request |= {"quote_type": f"{kind}_vol", "quotes": reply[f"{kind}_vols"]}
        return np.array(
            call("convert", forward=case.forward + forward, strikes=strikes, **request)["prices"]
        )

    def slope(function, step):
        return (function(step) - function(-step)) / (2 * step)

    reply = call("price", strikes=strikes, vol_type=vol_type, **case.moved())
    wanted = {
        "delta": slope(lambda h: value(forward=h), df),
        "delta_bartlett": slope(lambda h: value(forward=h, level=h * case.level_per_forward), df),
        "delta_sticky_atm": slope(holding_atm, df),
        "delta_sticky_strike": slope(at_own_vol, df),
        "gamma": (value(forward=df) - 2 * value() + value(forward=-df)) / df**2,
        "theta": -slope(lambda h: value(expiry=h), small * case.expiry),
        "vega": vega(),
        "vanna": "vanna" in case.absent or slope(lambda h: value(correlation=h), small),
        "volga": "volga" in case.absent or slope(lambda h: value(vol_of_vol=h), small),
        "vanna_spot": slope(lambda h: vega(forward=h), df),
        "volga_atm": slope(lambda h: vega(level=h), small) / slope(lambda h: atm(level=h), small),
        "gamma_sticky_strike": (at_own_vol(df) - 2 * at_own_vol(0) + at_own_vol(-df)) / df**2,
    }
    assert reply["vol_type"] == kind
    assert list(reply["greeks"]) == list(wanted)
    for name in case.absent:
        assert set(reply["greeks"][name]) == {None}
        del wanted[name]
    for name, bumped in wanted.items():
        assert reply["greeks"][name] == pytest.approx(bumped, abs=1e-3 * np.abs(bumped).max()), name


def test_put_call_parity(case):
    strikes = strikes_of(case)
    calls, puts = (
        call("price", strikes=strikes, option_type=kind, **case.moved()) for kind in ("call", "put")
    )
    parity = np.subtract(calls["prices"], puts["prices"])
    assert parity == pytest.approx(DISCOUNT * (case.forward - strikes), rel=1e-13)
    for name, values in calls["greeks"].items():
        if name.startswith("delta"):
            assert np.subtract(values, puts["greeks"][name]) == pytest.approx(DISCOUNT, abs=1e-14)
        else:
            assert values == puts["greeks"][name]


def test_vols_follow_from_the_prices(case):
    strikes = strikes_of(case)
    reply = price(strikes=strikes, **case.moved())
    terms = {"forward": case.forward, "expiry": case.expiry, "shift": case.shift}
    implied = call(
        "convert",
        strikes=strikes,
        quote_type="price",
        quotes=reply["prices"],
        discount=DISCOUNT,
        **terms,
    )
    for kind in ("black_vols", "normal_vols"):
        assert reply[kind] == pytest.approx(implied[kind], rel=1e-10)


def test_density_keeps_its_promises(case):
    request = case.moved()
    check_density(call("density", **request), forward=case.forward, discount=DISCOUNT, **request)


def test_pdf_and_cdf_are_the_prices_derivatives(case):
    density, step = call("density", **case.moved()), 1e-3 * deviation_of(case)
    points = np.array(density["points"])
    near = np.abs(points - case.forward) < 2 * deviation_of(case)
    below, at, above = (
        np.array(price(strikes=points[near] + move, option_type="put", **case.moved())["prices"])
        / DISCOUNT
        for move in (-step, 0, step)
    )
    assert np.array(density["cdf"])[near] == pytest.approx((above - below) / (2 * step), abs=1e-5)
    assert np.array(density["pdf"])[near] == pytest.approx(
        (above - 2 * at + below) / step**2, rel=1e-3
    )
