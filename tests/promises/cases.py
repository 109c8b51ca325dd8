"""Synthetic requests and command lines for the recorder, beside the release's own samples.

They state as little as they can, so that the replies show what each default means. The replay
reads only the recordings, so a change here alters nothing that is already promised.
"""

CURVE = {"expiries": [0.5, 2.0], "forwards": [101.0, 104.0], "discounts": [0.985, 0.94]}
SURFACE = {"curve": CURVE, "spot": 100.0}
RATES = {"expiry": 2.0, "forward": 0.03, "discount": 0.9, "shift": 0.01}
SABR = {"type": "sabr", **RATES, "params": {"alpha": 0.04, "beta": 0.5, "rho": -0.2, "nu": 0.4}}
NORMAL_SABR = {
    "type": "sabr",
    "expiry": 2.0,
    "forward": -0.002,
    "params": {"alpha": 0.008, "beta": 0.0, "rho": 0.3, "nu": 0.4},
}
LOGNORMAL_SABR = {
    "type": "sabr",
    "expiry": 1.0,
    "forward": 1.2,
    "params": {"alpha": 0.1, "beta": 1.0, "rho": -0.2, "nu": 0.5},
}
CEV = {"type": "cev", **RATES, "params": {"alpha": 0.04, "beta": 0.5}}
HESTON = {
    "type": "heston",
    **SURFACE,
    "params": {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.5, "rho": -0.7},
}
HULL_WHITE = {
    "type": "hull_white",
    **SURFACE,
    "params": {"v0": 0.04, "mu": 0.1, "xi": 0.8, "rho": 0.0},
}
DYNAMIC_SABR = {
    "type": "dynamic_sabr",
    **SURFACE,
    "params": {
        "beta": 0.7,
        "slices": [
            {"expiry": 0.5, "alpha": 0.8, "rho": -0.6, "nu": 0.8},
            {"expiry": 2.0, "alpha": 0.7, "rho": -0.4, "nu": 0.4},
        ],
    },
}
LOCAL_VOL = {
    "type": "local_vol",
    **SURFACE,
    "params": {
        "slices": [
            {"expiry": 0.5, "log_moneyness": [-0.3, 0.0, 0.3], "vols": [0.32, 0.2, 0.17]},
            {"expiry": 2.0, "log_moneyness": [-0.4, 0.0, 0.4], "vols": [0.3, 0.22, 0.18]},
        ]
    },
}

METHODS = {
    "sabr": [
        "pde",
        "hagan_lognormal",
        "hagan_normal",
        "hagan_2014",
        "universal",
        "ray",
        "two_factor",
    ],
    "cev": ["exact", "ray", "hagan_woodward"],
    "hull_white": ["pde", "mixing"],
    "dynamic_sabr": ["pde", "effective_medium"],
}
_PLAIN = [SABR, CEV, HESTON, HULL_WHITE, DYNAMIC_SABR, LOCAL_VOL]
DOCUMENTS = {
    **{model["type"]: model for model in _PLAIN},
    **{
        f"{model['type']}-{method}": model | {"method": method}
        for model in _PLAIN
        for method in METHODS.get(model["type"], ())
    },
    "sabr-ray": SABR | {"method": "ray", "params": SABR["params"] | {"rho": 0.0}},
    "sabr-no-barrier": NORMAL_SABR,
    "sabr-no-shift": LOGNORMAL_SABR | {"spot": 1.18},
    "sabr-capped": SABR | {"cap": 1.5},
    "sabr-reflected": SABR | {"method": "universal", "boundary_correction": True},
    "cev-beta-above-1": CEV | {"params": {"alpha": 1.0, "beta": 1.5}},
    "heston-bare-curve": HESTON | {"spot": None, "curve": {"expiries": [2.0], "forwards": [104.0]}},
}

SWAPTION = {
    "id": "5Yx10Y",
    "expiry": "5Y",
    "forward": 0.04,
    "quote_type": "normal_vol",
    "quote_unit": "bp",
    "strike_type": "offset",
    "strikes": [-0.02, -0.01, 0.0, 0.01, 0.02],
    "quotes": [88, 84, 86, 94, 106],
}
SHIFTED = {
    "id": 7,
    "expiry": "1Y6M",
    "forward": 0.002,
    "shift": 0.03,
    "quote_type": "black_vol",
    "quote_unit": "percent",
    "strikes": [0.012, 0.007, 0.002, -0.003, -0.008, -0.013],
    "quotes": [19.2, 19.1, 20.0, 22.0, 24.9, None],
    "weights": [1, 1, 4, 1, 0.5, 1],
}
EQUITY = {
    "valuation_date": "2030-01-02",
    "spot": 100.0,
    "smiles": [
        {
            "id": name,
            "expiry": expiry,
            "forward": forward,
            "discount": discount,
            "quote_type": "black_vol",
            "strike_type": "moneyness",
            "strikes": [0.8, 0.9, 1.0, 1.1, 1.2],
            "bids": [round(vol - 0.003, 4) for vol in vols],
            "asks": [round(vol + 0.003, 4) for vol in vols],
        }
        for name, expiry, forward, discount, vols in (
            ("July", "2030-07-02", 101.0, 0.985, [0.2595, 0.2275, 0.2, 0.1795, 0.1675]),
            ("Year", "2031-01-02", 102.0, 0.97, [0.2505, 0.2245, 0.202, 0.1845, 0.1725]),
        )
    ],
}
FX = {
    "spot": 1.1,
    "delta_type": "forward",
    "premium_adjusted": True,
    "atm_type": "forward",
    "strangle_type": "smile",
    "valuation_date": "2030-01-02",
    "smiles": [
        {
            "expiry": "2030-07-02",
            "domestic_rate": 0.04,
            "forward": 1.108,
            "atm": 0.08,
            "deltas": [0.1, 0.25],
            "risk_reversals": [-0.012, -0.006],
            "butterflies": [0.009, 0.003],
        }
    ],
}
TABLE = (
    "Expiry,Strike,Implied vol\n1Y,80,26%\n1Y,90,22.7%\n1Y,100,20%\n1Y,110,18.2%\n1Y,120,17.2%\n"
)
CALL = {"strike": 100.0, "expiry": 1.0}
PRODUCTS = {
    "european": {"type": "european", **CALL},
    "asian": {"type": "asian", **CALL, "fixings": [0.0, 0.5, 1.0]},
    "barrier": {"type": "barrier", **CALL, "barrier": 85.0, "barrier_type": "down_out"},
    "dated-barrier": {
        "type": "barrier",
        **CALL,
        "barrier": 115.0,
        "barrier_type": "up_in",
        "option_type": "put",
        "monitoring": [0.25, 0.5, 0.75],
        "rebate": 2.0,
    },
    "double-no-touch": {"type": "double_no_touch", "expiry": 1.0, "lower": 75.0, "upper": 130.0},
}


def _calibration(model_type, market, **spec):
    return {"model": {"type": model_type, **spec}, "market": market, "include": []}


def _one_factor(model_type, **terms):
    return {"model": {"type": model_type, "forward": 100.0, "beta": 1.0, **terms}, "expiry": 1.0}


_RATES_MARKET = {"smiles": [SWAPTION, SHIFTED]}
_REVERTING = {"expiry": 1.0, "kappa": 1.0, "rho": -0.4}
_LEGS = {"correlations": {"forwards": [[1.0, 0.5], [0.5, 1.0]]}}

# Each name begins with its route.
REQUESTS = {
    "calibrate-defaults": {"model": {"type": "sabr"}, "market": _RATES_MARKET},
    **{
        f"calibrate-equity-{model['type']}": _calibration(model["type"], EQUITY) for model in _PLAIN
    },
    **{
        f"calibrate-{name}-{method}": _calibration(name, {"smiles": [SHIFTED]}, method=method)
        for name in ("sabr", "cev")
        for method in METHODS[name][1:]
    },
    "calibrate-mixing": _calibration("hull_white", EQUITY, method="mixing"),
    "calibrate-effective-medium": _calibration("dynamic_sabr", EQUITY, method="effective_medium"),
    "calibrate-smoothing": _calibration("local_vol", EQUITY, smoothing=10.0),
    "calibrate-feller": _calibration("heston", EQUITY, enforce_feller=True, fixed={"kappa": 2.0}),
    "calibrate-constraints": _calibration(
        "sabr", _RATES_MARKET, shift=0.04, bounds={"nu": [None, 0.3]}, initial={"rho": 0.1}
    )
    | {"weighting": "equal"},
    "calibrate-extras": _calibration("sabr", EQUITY)
    | {"include": ["spreads", "error_bars"], "weighting": "spread", "error_source": "spreads"},
    "calibrate-one-smile-fails": _calibration(
        "sabr", {"smiles": [SWAPTION, SWAPTION | {"quotes": [88, 0, 0, 0, 0]}]}
    ),
    "calibrate-refused": {"model": {"type": "sabr"}, "market": _RATES_MARKET, "wieghting": "vega"},
    "price-digitals-and-payoffs": {
        "model": SABR,
        "strikes": [0.025, 0.035],
        "option_type": ["digital_put", "digital_call"],
        "payoffs": [{"points": [0.02, 0.03], "values": [0.0, 1.0], "slope_above": 2.0}],
        "vol_type": "normal",
    },
    "price-no-expiry": {"model": HESTON, "strikes": [100.0]},
    "density-ray": {"model": CEV | {"method": "ray"}},
    "density-heston": {"model": HESTON, "expiry": 1.0},
    "surface-defaults": {"model": LOCAL_VOL, "expiries": [0.25, 1.0], "strikes": [90.0, 110.0]},
    "arbitrage-defaults": {"market": EQUITY},
    "convert-defaults": {
        "expiry": "6M",
        "forward": 0.03,
        "strikes": [0.02, 0.04],
        "quote_type": "normal_vol",
        "quote_unit": "bp",
        "quotes": [90, 95],
    },
    "risk-surface": {
        "model": {"type": "heston", "fixed": {"kappa": 2.0}},
        "market": EQUITY,
        "positions": [{"smile": "July", "strike": 100.0}, {"expiry": 0.75, "strike": 95.0}],
    },
    "risk-defaults": {
        "documents": [{"model": SABR}],
        "positions": [{"strike": 0.03}, {"strike": 0.02, "option_type": "forward", "quantity": -2}],
        "hedge": {"instruments": [{"strike": 0.035}], "neutralise": ["vega"], "delta": "delta"},
        "scenarios": {"forward_moves": [0.01], "move_type": "relative"},
    },
    "remark-defaults": {"model": SABR, "forward": 0.032, "expiry": 1.5},
    "reduce-general-heston": _one_factor(
        "general_heston", v0=0.04, slices=[_REVERTING | {"theta": 0.05, "sigma": 0.3}]
    ),
    "reduce-mean-reverting": _one_factor(
        "mean_reverting_sabr", alpha=0.2, slices=[_REVERTING | {"theta": 0.22, "nu": 0.5}]
    ),
    "reduce-zabr": _one_factor("zabr", alpha=0.2, rho=-0.3, nu=0.2, gamma=0.5)
    | {"method": "universal"},
    "reduce-dynamic-sabr": {"model": DYNAMIC_SABR, "expiry": 1.0},
    "reduce-cross-fx": {
        "model": {"type": "cross_fx", "legs": [LOGNORMAL_SABR] * 2, **_LEGS},
        "expiry": 1.0,
    },
    "reduce-basket-defaults": {
        "model": {"type": "basket", "legs": [NORMAL_SABR] * 2, "weights": [1.0, -0.5], **_LEGS},
        "expiry": 2.0,
    },
    "exotics-defaults": {"model": HESTON, "product": PRODUCTS["european"]},
    **{
        f"exotics-{name}-{engine['type']}": {
            "model": LOCAL_VOL,
            "product": product,
            "engine": engine,
        }
        for name, product in PRODUCTS.items()
        for engine in ({"type": "monte_carlo", "paths": 20_000}, {"type": "tree", "steps": 40})
    },
    "trees-defaults": {"model": LOGNORMAL_SABR | {"spot": 1.18}},
    "trees-derman-kani": {
        "market": EQUITY,
        "method": "derman_kani",
        "option_prices": "crr",
        "steps": 4,
        "rate": 0.03,
        "dividend_yield": 0.01,
    },
    "fx-smile-strangles": FX,
}

# The query and the text of a file.
IMPORTS = {
    "import-rows": ({"forward": "102"}, TABLE),
    "import-carry": ({"spot": 100, "rate": 0.03, "dividend_yield": 0.01}, TABLE),
    "import-grid": (
        {"quote_type": "normal_vol", "quote_unit": "bp"},
        "Expiry;Tenor;Forward;-100bp;-50bp;ATM;+50bp;+100bp\n"
        "1Y;5Y;3,5%;100,7;98,3;99,3;102,9;108,6\n",
    ),
    "import-refused": ({}, TABLE),
}

_FILES = {"table.csv": TABLE, "market.json": EQUITY, "fx.json": FX}
_TABLE = "calibrate table.csv --read forward=102"
# Each command line, and the files in the folder where it runs. It writes to out.json or out.csv.
COMMANDS = [
    (line, {name: content for name, content in files.items() if name in line.split()})
    for line, files in (
        (f"{_TABLE} --json out.json --csv out.csv --plot out.svg", _FILES),
        (
            f"{_TABLE} --model sabr --method hagan_normal --fix beta=0.5 --bound nu=:0.5 --shift 1 "
            "--match-atm --weighting vega --valuation-date 2030-01-02 --json out.json",
            _FILES,
        ),
        ("calibrate market.json --model cev --fix beta=1 --strict", _FILES),
        ("calibrate fx.json --json out.json", _FILES),
        ("calibrate table.csv", _FILES),
        ("calibrate missing.csv", _FILES),
        ("batch lines.json -o out.json", {"lines.json": _calibration("sabr", _RATES_MARKET)}),
    )
]
