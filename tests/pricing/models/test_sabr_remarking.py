from datetime import date, timedelta

import numpy as np
import pytest
from scipy.stats import linregress

from tests.support import SABR_METHODS, call, codes, outside_data, price, refusal, sabr


@pytest.mark.parametrize("method", SABR_METHODS)
@pytest.mark.parametrize(("vol_type", "vol"), [("black", 0.31), ("normal", 0.004)])
def test_a_remark_hits_the_atm_vol_and_keeps_the_shape(method, vol_type, vol):
    model = sabr(0.04, 0.5, -0.3, 0.5, 0.03, 5.0, shift=0.01, method=method, discount=0.8)
    new = call("remark", model=model, forward=0.022, atm_vol=vol, vol_type=vol_type)["model"]
    assert price(new, [0.022])[f"{vol_type}_vols"][0] == pytest.approx(vol, rel=1e-11)
    alpha = {"alpha": new["params"]["alpha"]}
    assert new == model | {"forward": 0.022, "params": model["params"] | alpha}


def test_a_remark_names_what_cannot_be_done():
    model = sabr(0.04, 0.5, -0.3, 0.5, 0.03, 5.0)
    assert refusal("remark", model=model, forward=-0.01)["errors"][0]["loc"] == ["forward"]
    assert refusal("remark", model=model, atm_vol=85, vol_type="normal")["code"] == "no_fit"
    assert codes(call("remark", model=model, atm_vol=0.008)) == ["suspicious_units"]


@pytest.mark.parametrize(
    ("day", "forward", "vol", "printed"),
    [
        (date(2006, 6, 15), 12503, 0.15, (2.5168, -0.6232, 0.7690)),
        (date(2006, 9, 21), 12666, 0.1525, (2.5619, -0.6088, 0.7414)),
        (date(2006, 12, 21), 12833, 0.1575, (2.6508, -0.5955, 0.7159)),
    ],
)
def test_majmins_interpolated_expiries(day, forward, vol, printed):
    """The table in Majmin (2005), section 10.5.2."""
    first, last, wanted = (
        (end - date(2005, 3, 24)).days / 365 for end in (date(2006, 3, 16), date(2007, 3, 15), day)
    )
    models = [
        sabr(2.4567, 0.7, -0.5832, 0.6923, 13001, last, method="hagan_lognormal"),
        sabr(2.4727, 0.7, -0.6365, 0.7945, 12366, first, method="hagan_lognormal"),
    ]
    reply = call("interpolate", models=models, expiry=wanted, forward=forward, atm_vol=vol)
    params = reply["model"]["params"]
    assert (params["alpha"], params["rho"], params["nu"]) == pytest.approx(printed, abs=1e-4)


def test_interpolation_meets_its_ends_and_is_linear_in_variance():
    models = [sabr(0.009, 0, 0.2, 0.5, -0.002, 2.0), sabr(0.008, 0, 0.3, 0.4, 0.01, 6.0)]
    ends = [call("interpolate", models=models, expiry=m["expiry"]) for m in models]
    for end, model in zip(ends, models, strict=True):
        assert end["model"]["params"] == pytest.approx(model["params"])
    middle = call("interpolate", models=models, expiry=4.0)["atm_vol"]
    assert 4 * middle**2 == pytest.approx(ends[0]["atm_vol"] ** 2 + 3 * ends[1]["atm_vol"] ** 2)
    assert refusal("interpolate", models=models, expiry=7.0)["code"] == "wrong_expiry"


def test_beta_on_real_history_is_the_regression_of_scipy():
    for series in outside_data("market/series_swpt_usd_atm_2021-22.atm.json")["series"]:
        reply = call("beta", **series)
        line = linregress(*np.log([[p["forward"], p["atm_vol"]] for p in series["points"]]).T)
        slope = reply["beta"] - (series["quote_type"] == "black_vol")
        assert (slope, reply["std_error"]) == pytest.approx((line.slope, line.stderr))


def test_a_time_weighted_beta_has_an_honest_standard_error():
    random, scores = np.random.default_rng(3), []
    days = [str(date(2030, 1, 1) + timedelta(7 * week)) for week in range(100)]
    for _ in range(300):
        forwards = 0.03 * np.exp(0.05 * random.normal(size=100).cumsum())
        vols = 0.05 * forwards**0.4 * np.exp(0.03 * random.normal(size=100))
        points = [
            {"date": day, "forward": forward - 0.01, "atm_vol": vol}
            for day, forward, vol in zip(days, forwards, vols, strict=True)
        ]
        reply = call("beta", points=points, quote_type="normal_vol", shift=0.01, half_life=0.4)
        scores.append((reply["beta"] - 0.4) / reply["std_error"])
    assert np.std(scores) == pytest.approx(1, abs=0.12)
    assert abs(np.mean(scores)) < 0.2
