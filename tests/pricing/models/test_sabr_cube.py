"""The swaption cube: against QuantLib's, on smiles that it has not seen, and with faulty nodes."""

import copy

import numpy as np
import pytest
from scipy.optimize import least_squares

from pricing.models.sabr.methods import METHODS
from schemas.times import years_of
from tests.rates import (
    ATM,
    FORWARD,
    OFFSETS,
    TENORS,
    cube_vols,
    fit_cube,
    node,
    real_cube,
    small_cube,
)
from tests.support import call, check_density, codes, fit, outside_data, price, refusal, sabr

WINGS = [-0.02, -0.01, 0.0, 0.01, 0.02]
# QuantLib 1.44's SabrSwaptionVolatilityCube: normal vols, beta 0, ATM-calibrated, in one pass.
QUANTLIB = {
    (1, 2): [113.651, 103.330, 100.000, 107.625, 121.332],
    (5, 10): [83.789, 82.119, 84.000, 89.379, 96.789],
    (2, 5): [104.520, 96.691, 95.000, 101.905, 113.666],
    (3, 7): [96.587, 91.090, 90.967, 97.470, 107.714],
}
QUANTLIB_USD = {
    ("10Y", "10Y", 0.041886): [78.77, 80.57, 85.82, 93.36, 101.95],
    ("4Y", "7Y", 0.041199): [98.94, 95.71, 98.00, 105.54, 115.93],
    ("18M", "3Y", 0.040064): [118.90, 108.81, 105.08, 110.54, 122.02],
}


@pytest.fixture(scope="module")
def cube():
    return fit_cube(small_cube(), method="hagan_normal")["model"]


def message_of(result, code):
    return next(each["message"] for each in result["warnings"] if each["code"] == code)


@pytest.mark.parametrize("method", ["pde", "hagan_normal"])
def test_it_is_within_a_basis_point_of_quantlib(method):
    result = fit_cube(small_cube(), method=method)
    assert (result["status"], result["warnings"]) == ("ok", [])
    for point, expected in QUANTLIB.items():
        assert cube_vols(result["model"], *point, WINGS) == pytest.approx(expected, abs=1.0)


@pytest.mark.parametrize("method", ["pde", "hagan_normal"])
def test_a_real_cube_hits_its_matrix_and_is_near_quantlib(method):
    data = outside_data("rates/cube_usd_2025-02-10.json")
    model, atm = fit_cube(real_cube(data), method=method)["model"], data["atm"]
    for (expiry, tenor, forward), expected in QUANTLIB_USD.items():
        # Not below the forward. These quotes reach strikes near zero, where QuantLib's formula in
        # log-moneyness is 5 bp from normal SABR, and that bends its fits' low wings by up to 3 bp.
        found = cube_vols(model, expiry, tenor, WINGS[2:], forward)
        assert found == pytest.approx(expected[2:], abs=1.0)
    for (i, j), quote in np.ndenumerate(atm["quotes"]):
        where = atm["expiries"][i], atm["tenors"][j], [0.0], atm["forwards"][i][j]
        assert cube_vols(model, *where)[0] == pytest.approx(quote, rel=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_hits_every_atm_quote_and_is_bilinear_between(method):
    spec = {"shift": 0.03} if METHODS[method].needs_barrier or method == "ray" else {}
    smiles = small_cube()
    if method == "two_factor":  # too slow to fit here
        smiles, spec = [node(1, 2, [100]), node(2, 2, [98])], {"fixed": {"rho": 0.2, "nu": 0.4}}
    model = fit_cube(smiles, method=method, **spec)["model"]
    for smile in smiles:
        quote = smile["quotes"][len(smile["quotes"]) // 2]
        found = cube_vols(model, smile["expiry"], smile["tenor"])[0]
        assert found == pytest.approx(quote, rel=1e-10)
    assert cube_vols(model, 1.25, 2, forward=0.041)[0] == pytest.approx(99.5, rel=1e-10)


@pytest.mark.parametrize("spec", [{}, {"shift": 0.03}, {"bounds": {"beta": [0, 1]}, "shift": 0.03}])
def test_the_pde_search_that_holds_the_atm_vol_finds_the_constrained_optimum(spec):
    """SciPy's search, with /v1/remark solving alpha at each of its trials, is the reference."""
    quoted = small_cube()[0]
    result = fit(quoted, match_atm=True, **spec)
    model, strikes = result["model"], np.add(OFFSETS, FORWARD)

    def misses(shape):
        trial = model | {"params": model["params"] | {"rho": shape[0], "nu": shape[1]}}
        marked = call("remark", model=trial, atm_vol=0.01)["model"]
        return 1e4 * np.array(price(marked, strikes)["normal_vols"]) - quoted["quotes"]

    best = least_squares(misses, [0.0, 0.4], diff_step=1e-5, xtol=1e-10, ftol=1e-12)
    assert [model["params"]["rho"], model["params"]["nu"]] == pytest.approx(best.x, abs=1e-5)
    assert result["smiles"][0]["model_vols"][3] == pytest.approx(0.01, rel=1e-12)


def test_alpha_is_not_interpolated(cube):
    expected = (2 * (0.6 * 95 + 0.4 * 88) + (0.6 * 89 + 0.4 * 84)) / 3
    assert cube_vols(cube, "3Y", "7Y")[0] == pytest.approx(expected, rel=1e-10)


def test_held_out_sofr_smiles_are_within_a_basis_point_or_so():
    smiles = outside_data("market/swpt_usd_sofr_2026-03-18.json")["smiles"]
    expiries, tenors = (
        ["1M", "3M", "1Y", "2Y", "5Y", "10Y"],
        ["1Y", "2Y", "5Y", "10Y", "20Y", "30Y"],
    )
    kept = {f"{expiry}x{tenor}" for expiry in expiries for tenor in tenors}
    given = [
        s if s["id"] in kept else s | {"strikes": s["strikes"][4:5], "quotes": s["quotes"][4:5]}
        for s in smiles
    ]
    model, errors = fit_cube(given)["model"], []
    for smile in smiles:
        if smile["id"] not in kept and smile["expiry"] <= 10:
            where = smile["expiry"], smile["id"].partition("x")[2]
            offsets = np.subtract(smile["strikes"], smile["forward"])
            vols = cube_vols(model, *where, offsets, smile["forward"])
            errors.append(vols - 1e4 * np.array(smile["quotes"]))
    assert len(errors) == 132
    assert np.sqrt(np.mean(np.square(errors))) < 1.2


def test_a_smile_node_is_that_smiles_own_fit_and_the_reply_is_what_prices():
    smiles = small_cube()
    result = fit_cube(smiles, include=["density", "greeks", "error_bars"])
    alone = fit(smiles[0], match_atm=True)["smiles"][0]["model_vols"]
    assert result["smiles"][0]["model_vols"] == pytest.approx(alone, rel=1e-8)
    assert [("filled" in s, "error_bars" in s) for s in result["smiles"][:2]] == [(1, 1), (0, 0)]
    for smile in result["smiles"]:
        where = {name: smile[name] for name in ("expiry", "tenor", "forward")}
        reply = call("price", model=result["model"], strikes=smile["strikes"], **where)
        assert reply["normal_vols"] == pytest.approx(smile["model_vols"], rel=1e-9)
        assert reply["greeks"]["vega"] == pytest.approx(smile["greeks"]["vega"], rel=1e-6)


def test_a_point_has_a_density_and_a_document_of_its_own():
    model = fit_cube(small_cube(), cap=3)["model"]
    where = {"expiry": 3, "tenor": 7, "forward": -0.002}
    reply = price(model, [0.0, 0.2], option_type=["receiver", "payer"], discount=6.1, **where)
    alone = price(reply["model"], [0.0, 0.2], option_type=["put", "call"])
    assert (alone["prices"], alone["discount"]) == (reply["prices"], 6.1)
    check_density(call("density", model=model, **where), reply["model"], -0.002, 6.1)


@pytest.mark.parametrize(
    ("quotes", "offsets", "cause"),
    [
        ([66, 83, 90, 96, 101, 106, 114], None, "`rho` at 0.9999"),
        ([96, 103], [0.0, 0.01], "at least 3"),
    ],
)
def test_a_node_that_fails_or_ends_on_a_bound_is_filled(quotes, offsets, cause):
    smiles = small_cube()
    smiles[1] = node(1, 5, quotes, offsets)
    result, clean = fit_cube(smiles), fit_cube(small_cube())
    message = message_of(result, "node_filled")
    assert "'1x5'" in message
    assert cause in message
    assert [smile.get("filled") for smile in result["smiles"][:3]] == [False, True, False]
    for point in ((1, 5), (3, 7)):
        expected = cube_vols(clean["model"], *point, WINGS)
        assert cube_vols(result["model"], *point, WINGS) == pytest.approx(expected, rel=1e-9)
    filled = cube_vols(clean["model"], 1, 5, offsets or OFFSETS)
    assert 1e4 * np.array(result["smiles"][1]["model_vols"]) == pytest.approx(filled, rel=1e-9)
    assert result["status"] == ("ok" if offsets else "poor_fit")


def test_if_every_node_ends_on_a_bound_they_are_kept():
    result = fit_cube(small_cube(), bounds={"nu": [0, 0.1]}, method="hagan_normal")
    assert result["model"]["smile"]["nu"] == [[0.1, 0.1], [0.1, 0.1]]
    assert "at_bound" in codes(result)
    assert "node_filled" not in codes(result)


def test_holes_are_filled_and_named():
    smiles = [smile for smile in small_cube() if smile["id"] not in ("2x5", "5x10")]
    result = fit_cube(smiles, method="hagan_normal")
    atm_holes, smile_holes = (each["message"] for each in result["warnings"])
    assert "2Yx5Y, 5Yx10Y" in atm_holes
    assert "no smile at 5Yx10Y" in smile_holes
    # Its row gives 98 - 10 * 3/8, and its column 96 - 7/4.
    assert cube_vols(result["model"], 2, 5)[0] == pytest.approx(94.25, rel=1e-10)
    assert result["model"]["smile"]["nu"][1][1] == result["model"]["smile"]["nu"][1][0]


def test_a_faulty_smile_costs_no_other():
    faulty = [
        node(3, 5, [90]) | {"tenor": None},
        node(3, 5, [90], [0.01]),
        node(2, 5, [70]),
        node(3, 5, [None]),
        node(3, 5, [90]) | {"expiry": "soon"},
    ]
    result = fit_cube(small_cube() + faulty, include=["greeks"], method="hagan_normal")
    assert result["model"] == fit_cube(small_cube(), method="hagan_normal")["model"]
    errors = [smile["error"]["code"] for smile in result["smiles"][9:]]
    expected = [
        "missing_field",
        "no_atm_quote",
        "repeated_node",
        "too_few_quotes",
        "invalid_expiry",
    ]
    assert errors == expected
    assert codes(result) == ["smile_skipped"]


def test_the_matrix_overrides_a_smiles_own_atm_vol(cube):
    same = fit_cube([*small_cube(), node(1, 2, [100])], method="hagan_normal")
    assert (same["model"], same["warnings"]) == (cube, [])
    moved = fit_cube([*small_cube(), node(1, 2, [101])], method="hagan_normal")
    assert codes(moved) == ["atm_differs"]
    assert moved["model"]["smile"] == cube["smile"]
    assert moved["smiles"][0]["model_vols"][3] == pytest.approx(0.0101, rel=1e-10)


def test_a_tenor_may_be_in_the_id(cube):
    smiles = [
        smile | {"id": f"USD {smile['expiry']}y x {smile['tenor']}y", "tenor": None}
        for smile in small_cube()
    ]
    assert fit_cube(smiles, method="hagan_normal")["model"] == cube
    market = {"smiles": [smile | {"id": None} for smile in smiles]}
    problem = refusal("calibrate", model={"type": "sabr_cube"}, market=market)
    assert problem["errors"][0]["loc"] == ["market", "smiles", 0, "tenor"]


def test_atm_quotes_alone_need_a_shape():
    smiles = [node(1, 2, [100]), node(5, 2, [90])]
    assert fit_cube(smiles)["error"]["code"] == "too_few_quotes"
    assert fit_cube(smiles, fixed={"rho": 0.1, "nu": 0.3})["status"] == "ok"


def test_shifts_that_differ_by_tenor_become_one_model():
    truth, smiles = {}, []
    for tenor, shift in ((2, 0.02), (10, 0.03)):
        truth[tenor] = sabr(0.035, 0.5, -0.1, 0.3 + tenor / 100, 0.004, 2, shift=0.03)
        strikes = [0.004 + offset for offset in OFFSETS[1:]]
        terms = {"expiry": 2, "forward": 0.004, "strikes": strikes}
        normal = price(truth[tenor], strikes)["normal_vols"]
        vols = call("convert", **terms, quote_type="normal_vol", quotes=normal, shift=shift)
        quoted = {"quote_type": "black_vol", "quotes": vols["black_vols"], "shift": shift}
        smiles.append(terms | quoted | {"tenor": tenor})
    model = fit_cube(smiles)["model"]
    assert (model["beta"], model["shift"], model["vol_type"]) == (0.5, 0.03, "black")
    assert model["smile"]["nu"][0] == pytest.approx([0.32, 0.4], rel=1e-4)
    for tenor, source in truth.items():
        found = price(model, [0.004], expiry=2, tenor=tenor, forward=0.004)["prices"]
        assert found == pytest.approx(price(source, [0.004])["prices"], rel=1e-10)


def test_a_shifted_model_remembers_that_its_matrix_is_normal():
    model = fit_cube(small_cube(), shift=0.03, method="hagan_normal")["model"]
    reply = call("price", model=model, expiry=2, tenor=5, forward=0.05, strikes=[0.05])
    assert (reply["vol_type"], reply["normal_vols"]) == ("normal", [pytest.approx(0.0095)])
    assert reply["greeks"]["vega"] == [pytest.approx((2 / (2 * np.pi)) ** 0.5, rel=1e-6)]


def test_an_atm_quote_that_no_alpha_reaches_is_reported():
    smiles = [*small_cube(), node(30, 2, [90], forward=-0.04)]
    lost = fit_cube(smiles, include=["greeks"], shift=0.03, method="hagan_normal")
    assert (lost["status"], lost["smiles"][-1]["model_vols"]) == ("poor_fit", [None])
    assert "'30x2'" in message_of(lost, "needs_shift")
    assert ["greeks" in smile for smile in lost["smiles"]] == [True] * 9 + [False]


def test_a_new_matrix_keeps_the_smiles(cube):
    vols = [[0.011, None, 0.009], [0.010, 0.0095, 0.008]]
    atm = {"expiries": ["6M", "10Y"], "tenors": [1, 2, 5], "vols": vols}
    reply = call("remark", model=cube, atm=atm)
    assert reply["model"]["smile"] == cube["smile"]
    assert codes(reply) == ["hole_filled"]
    assert cube_vols(reply["model"], "10Y", "2Y")[0] == pytest.approx(95, rel=1e-10)
    assert cube_vols(reply["model"], "6M", "2Y")[0] == pytest.approx(105, rel=1e-10)
    for factor in (1e4, 10):
        wrong = {"expiries": list(ATM), "tenors": TENORS}
        wrong["vols"] = 1e-4 * factor * np.array(list(ATM.values()))
        assert codes(call("remark", model=cube, atm=wrong)) == ["suspicious_units"]
    assert refusal("remark", model=cube, atm_vol=0.01)["errors"][0]["loc"] == ["atm_vol"]
    assert refusal("remark", model=cube, atm=atm | {"tenors": [1, 2]})["errors"][0]["loc"] == [
        "atm"
    ]


def test_a_point_needs_its_swap_and_is_flat_outside(cube):
    where = {"expiry": 3, "tenor": 7, "forward": FORWARD}
    for name in where:
        problem = refusal("price", model=cube, strikes=[0.03], **where | {name: None})
        assert (problem["code"], problem["errors"][0]["loc"]) == ("missing_field", [name])
    other = sabr(0.01, 0, 0, 0.3, 0.03)
    assert refusal("price", model=other, strikes=[0.03], forward=0.04)["errors"][0]["loc"] == [
        "forward"
    ]
    assert codes(price(cube, [0.03], **where)) == []
    outside = price(cube, [FORWARD], **where | {"expiry": 7, "tenor": 30})
    assert (codes(outside), outside["normal_vols"]) == (["extrapolated"], [pytest.approx(0.0084)])
    assert "suspicious_units" in codes(price(cube, [3.1], **where | {"forward": 3.0}))


def test_different_swaps_are_not_one_underlying():
    smiles = [node(1, 10, np.full(7, 150.0)), node(2, 10, np.full(7, 80.0))]
    named = [s | {"id": f"{s['expiry']}Yx10Y", "tenor": None} for s in smiles]
    for given in (smiles, named):
        reply = call("arbitrage", market={"smiles": given})
        assert (reply["arbitrage_free"], codes(reply)) == (True, ["calendar_not_checked"])
    one = call("arbitrage", market={"smiles": [smile | {"tenor": None} for smile in smiles]})
    assert {violation["type"] for violation in one["violations"]} == {"calendar"}
    bent = copy.deepcopy(smiles)
    bent[0]["quotes"][3] = 200.0
    assert call("arbitrage", market={"smiles": bent})["violations"][0]["type"] == "butterfly"


def test_a_real_column_has_no_calendar_arbitrage():
    smiles = outside_data("rates/cube_eur_2025-02-10.json")["market"]["smiles"]
    column = [smile for smile in smiles if years_of(smile["id"].partition("x")[2], None) == 30]
    violations = call("arbitrage", market={"smiles": column})["violations"]
    assert "calendar" not in {violation["type"] for violation in violations}
