"""FX quotes, against Clark (2011) and QuantLib's delta conventions."""

import math

import pytest
import QuantLib as ql

from tests.support import call, codes, fit_all, outside_data, refusal

CONVENTIONS = {
    "delta_type": "spot",
    "premium_adjusted": False,
    "atm_type": "delta_neutral",
    "strangle_type": "market",
}
SMILE = {
    "expiry": 2,
    "domestic_rate": 0.01,
    "foreign_rate": 0.05,
    "atm": 0.14,
    "deltas": [0.25, 0.1],
    "risk_reversals": [-0.04, -0.08],
    "butterflies": [0.003, 0.016],
}


def test_clarks_eurusd_year():
    """Tables 3.3, 3.4 and 3.7. The rates are those of his discounts, 0.971049 and 0.966001."""
    rates = {"domestic_rate": -math.log(0.971049), "foreign_rate": -math.log(0.966001)}
    quotes = {"atm": 18.25, "deltas": [0.25], "risk_reversals": [-0.6], "butterflies": [0.95]}
    smiles = [{"expiry": "1Y", **rates, **quotes}]
    reply = call("fx", spot=1.3465, quote_unit="percent", smiles=smiles, **CONVENTIONS)
    (smile,) = reply["market"]["smiles"]
    assert smile["strikes"] == pytest.approx([1.2034, 1.3620, 1.5410], abs=5e-5)
    assert smile["quotes"] == pytest.approx([0.1949, 0.1825, 0.1889], abs=5e-5)
    strangle = reply["smiles"][0]["pillars"][0]["market_strangle"]
    assert list(strangle.values())[:4] == pytest.approx([1.2050, 1.5449, 0.1947, 0.1893], abs=5e-5)
    wanted = {"alpha": 0.1743106, "beta": 1, "rho": -0.11268306, "nu": 0.81694072}
    fitted = fit_all([smile], method="hagan_lognormal")[0]["model"]
    for model in (reply["smiles"][0]["model"], fitted):
        assert model["params"] == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("number", range(3))
def test_the_reference_cases(number):
    case = outside_data("reference/fx.json")[number]
    atm, risk_reversal, strangle = case["quotes"].values()
    smile = {name: case[name] for name in ("expiry", "domestic_rate", "foreign_rate")}
    smile |= {
        "atm": atm,
        "deltas": [0.25],
        "risk_reversals": [risk_reversal],
        "butterflies": [strangle],
    }
    conventions = CONVENTIONS | {"premium_adjusted": "premium" in case["delta"]}
    (result,) = call("fx", spot=case["spot"], smiles=[smile], **conventions)["smiles"]
    (pillar,) = result["pillars"]
    found = result | result["model"]["params"] | pillar
    for side in ("call", "put"):
        found[f"{side}_25d_strike"], found[f"{side}_25d_vol"] = (
            pillar[f"{side}_strike"],
            pillar[f"{side}_vol"],
        )
        found[f"vol_at_market_{side}_strike"] = pillar["market_strangle"][f"{side}_vol"]
    found |= {f"market_strangle_{name}": value for name, value in pillar["market_strangle"].items()}
    wanted, tolerance = case["computed"], {"rel": 1e-8}
    if (
        "SABR" not in case["smile_model"]
    ):  # another curve joins its pillars, and moves them a little
        wanted = {name: value for name, value in wanted.items() if "vol_at" not in name}
        tolerance = {"abs": 1e-5}
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, **tolerance)


@pytest.mark.parametrize("strangle_type", ["market", "smile"])
@pytest.mark.parametrize("atm_type", ["delta_neutral", "forward"])
@pytest.mark.parametrize("premium_adjusted", [False, True])
@pytest.mark.parametrize("delta_type", ["spot", "forward"])
def test_every_convention_gives_back_its_quotes(
    delta_type, premium_adjusted, atm_type, strangle_type
):
    conventions = dict(
        zip(CONVENTIONS, (delta_type, premium_adjusted, atm_type, strangle_type), strict=True)
    )
    (result,) = call("fx", spot=110, smiles=[SMILE], **conventions)["smiles"]
    kind = getattr(
        ql.DeltaVolQuote, "Pa" * premium_adjusted + {"spot": "Spot", "forward": "Fwd"}[delta_type]
    )

    def peer(side, vol):
        return ql.BlackDeltaCalculator(
            side, kind, 110, math.exp(-0.02), math.exp(-0.1), vol * 2**0.5
        )

    def value(side, strike, vol):
        return ql.blackFormula(side, strike, 110 * math.exp(-0.08), vol * 2**0.5, math.exp(-0.02))

    atm = ql.DeltaVolQuote.AtmFwd if atm_type == "forward" else ql.DeltaVolQuote.AtmDeltaNeutral
    assert result["atm_strike"] == pytest.approx(peer(1, 0.14).atmStrike(atm), rel=1e-12)
    for pillar, delta, risk_reversal, butterfly in zip(
        result["pillars"], *list(SMILE.values())[-3:], strict=True
    ):
        assert pillar["call_vol"] - pillar["put_vol"] == pytest.approx(risk_reversal)
        legs, flat, on_smile = pillar.get("market_strangle"), 0, 0
        for side, name in ((1, "call"), (-1, "put")):
            strike = pillar[f"{name}_strike"]
            assert peer(side, pillar[f"{name}_vol"]).deltaFromStrike(strike) == pytest.approx(
                side * delta
            )
            if legs:
                strike = legs[f"{name}_strike"]
                assert peer(side, 0.14 + butterfly).deltaFromStrike(strike) == pytest.approx(
                    side * delta
                )
                flat += value(side, strike, 0.14 + butterfly)
                on_smile += value(side, strike, legs[f"{name}_vol"])
        if strangle_type == "market":
            assert (legs["price"], on_smile) == pytest.approx((flat, flat), rel=1e-7)
        else:
            assert (pillar["call_vol"] + pillar["put_vol"]) / 2 - 0.14 == pytest.approx(butterfly)


def test_a_whole_real_surface():
    data, deltas = outside_data("market/fx_eurusd_2023-08-03.json"), (35, 25, 15, 10, 5)
    smiles = [
        {
            "expiry": row["expiry"],
            "domestic_rate": row["rate_domestic"],
            "foreign_rate": row["rate_foreign"],
            "atm": row["atm"],
            "deltas": [delta / 100 for delta in deltas],
            "risk_reversals": [row[f"rr{delta}"] for delta in deltas],
            "butterflies": [row[f"bf{delta}"] for delta in deltas],
            "delta_type": "forward" if row["expiry"] > 1.1 else None,
        }
        for row in data["quotes"]
        if "rate_domestic" in row
    ]
    reply = call("fx", spot=data["spot"], smiles=smiles, **CONVENTIONS)
    assert not reply["warnings"]
    assert {result["status"] for result in fit_all(reply["market"]["smiles"])} == {"ok"}


def test_conventions_must_be_stated_and_a_bad_smile_fails_alone():
    missing = refusal("fx", spot=110, smiles=[SMILE])["errors"]
    assert {error["loc"][0] for error in missing} == set(CONVENTIONS)
    faults = [
        {"atm": 14},
        {"deltas": [25, 10]},
        {"butterflies": [0]},
        {"expiry": 40},
        {"forward": 1},
    ]
    reply = call("fx", spot=110, smiles=[SMILE, *(SMILE | f for f in faults)], **CONVENTIONS)
    assert [smile["error"]["code"] for smile in reply["smiles"][1:]] == [
        "suspicious_units",
        "out_of_range",
        "length_mismatch",
        "no_strike",
        "missing_field",
    ]
    assert (len(reply["market"]["smiles"]), set(codes(reply))) == (1, {"smile_skipped"})
