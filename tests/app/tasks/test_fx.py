"""FX quotes, against Clark (2011) and QuantLib's delta conventions."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import brentq

from tests.support import call, codes, fit_all, outside_data, price, refusal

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
    check_quotes_come_back(110, SMILE, conventions)


class Peer:
    """QuantLib's strikes and prices under a smile's conventions."""

    def __init__(self, spot, smile, conventions):
        self.spot, self.root = spot, smile["expiry"] ** 0.5
        self.discounts = [
            math.exp(-smile[f"{name}_rate"] * smile["expiry"]) for name in ("domestic", "foreign")
        ]
        self.forward = spot * self.discounts[1] / self.discounts[0]
        name = {"spot": "Spot", "forward": "Fwd"}[conventions["delta_type"]]
        self.kind = getattr(ql.DeltaVolQuote, "Pa" * conventions["premium_adjusted"] + name)
        is_forward = conventions["atm_type"] == "forward"
        self.atm = ql.DeltaVolQuote.AtmFwd if is_forward else ql.DeltaVolQuote.AtmDeltaNeutral

    def deltas(self, side, vol):
        return ql.BlackDeltaCalculator(side, self.kind, self.spot, *self.discounts, vol * self.root)

    def atm_strike(self, vol):
        return self.deltas(1, vol).atmStrike(self.atm)

    def value(self, side, strike, vol):
        return ql.blackFormula(side, strike, self.forward, vol * self.root, self.discounts[0])


def check_quotes_come_back(spot, smile, conventions):
    """The quotes are met, by vols that hold no arbitrage at the pillars and the strangles' legs."""
    reply, peer = (
        call("fx", spot=spot, smiles=[smile], **conventions),
        Peer(spot, smile, conventions),
    )
    (result,), (quoted,), atm = reply["smiles"], reply["market"]["smiles"], smile["atm"]
    assert set(codes(reply)) <= {"model_misses"}
    assert result["atm_strike"] == pytest.approx(peer.atm_strike(atm), rel=1e-12)
    vols = dict(zip(quoted["strikes"], quoted["quotes"], strict=True))
    assert vols[result["atm_strike"]] == atm
    for pillar, delta, risk_reversal, butterfly in zip(
        result["pillars"],
        smile["deltas"],
        smile["risk_reversals"],
        smile["butterflies"],
        strict=True,
    ):
        assert pillar["call_vol"] - pillar["put_vol"] == pytest.approx(risk_reversal)
        errors = [result["atm_error"], pillar["risk_reversal_error"], pillar["butterfly_error"]]
        assert errors == pytest.approx([0, 0, 0], abs=1e-8)
        legs, flat, on_smile = pillar.get("market_strangle"), 0, 0
        for side, name in ((1, "call"), (-1, "put")):
            strike = pillar[f"{name}_strike"]
            assert peer.deltas(side, vols[strike]).deltaFromStrike(strike) == pytest.approx(
                side * delta
            )
            if legs:
                strike, vol = legs[f"{name}_strike"], legs[f"{name}_vol"]
                assert peer.deltas(side, atm + butterfly).deltaFromStrike(strike) == pytest.approx(
                    side * delta
                )
                flat += peer.value(side, strike, atm + butterfly)
                on_smile += peer.value(side, strike, vol)
                if min(abs(strike / other - 1) for other in vols) > 1e-5:
                    vols[strike] = vol
        if legs:
            assert (legs["price"], on_smile) == pytest.approx((flat, flat), rel=1e-7)
        else:
            assert (pillar["call_vol"] + pillar["put_vol"]) / 2 - atm == pytest.approx(butterfly)
    dense = quoted | {"strikes": list(vols), "quotes": list(vols.values())}
    assert call("arbitrage", market={"smiles": [dense]})["arbitrage_free"]
    return reply


def in_decimals(expiry, rates, atm, risk_reversals, butterflies):
    return {
        "expiry": expiry,
        **dict(zip(("domestic_rate", "foreign_rate"), rates, strict=True)),
        "atm": atm / 100,
        "deltas": [0.25, 0.1][: len(butterflies)],
        "risk_reversals": [quote / 100 for quote in risk_reversals],
        "butterflies": [quote / 100 for quote in butterflies],
    }


ADJUSTED = CONVENTIONS | {"premium_adjusted": True}
# Clark (2011), tables 3.3 and 3.4, as FinancePy's tests give them.
EURJPY = [
    in_decimals(months / 12, (0.0171, 0.0294), *quotes)
    for months, *quotes in (
        (1, 21.5, (-8.35, -15.855), (0.35, 3.704)),
        (2, 20.5, (-8.65, -16.467), (0.325, 4.047)),
        (3, 19.85, (-8.95, -17.114), (0.3, 4.396)),
        (6, 18.0, (-9.25, -17.882), (0.225, 4.932)),
        (12, 15.95, (-9.55, -18.855), (0.175, 5.726)),
        (24, 14.009, (-9.5, -18.217), (0.1, 5.709)),
    )
]


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("smile", EURJPY, ids=lambda smile: f"{smile['expiry']:.2f}")
def test_clarks_eurjpy(smile, count):
    lists = {name: quotes[:count] for name, quotes in smile.items() if isinstance(quotes, list)}
    check_quotes_come_back(90.72, smile | lists, ADJUSTED)


def test_a_smile_that_sabr_cannot_follow_is_met_and_its_model_is_warned_of():
    smile = in_decimals(5, (0.3, 0.04), 32, (13, 25), (2.2, 7.5)) | {"id": "5Y"}
    reply = check_quotes_come_back(32, smile, ADJUSTED | {"delta_type": "forward"})
    (result,), (quoted,), (warning,) = reply["smiles"], reply["market"]["smiles"], reply["warnings"]
    vols = price(result["model"], quoted["strikes"])["black_vols"]
    assert result["model_error"] == pytest.approx(np.abs(np.subtract(vols, quoted["quotes"])).max())
    assert (warning["code"], "'5Y'" in warning["message"]) == ("model_misses", True)


def test_quotes_at_the_edge_of_arbitrage_are_met():
    """The smile that meets these has most of its probability in spikes."""
    smile = in_decimals(2, (0.05, 0.02), 15, (9.9, 19), (0.09, 4.9))
    check_quotes_come_back(100, smile, ADJUSTED | {"delta_type": "forward"})


def quotes_of_a_mixture(random, conventions):
    """Synthetic quotes that some smile is known to meet, and that smile's own strangles."""
    expiry, level = random.choice([0.02, 0.25, 1, 3]), random.uniform(0.04, 0.2)
    smile = {"expiry": float(expiry), "domestic_rate": 0.03, "foreign_rate": 0.01}
    peer, weights = Peer(100, smile, conventions), random.dirichlet([6, 3, 1.5])
    deviations = level * peer.root * np.sort(random.uniform(0.5, 2.5, 3))
    means = np.exp(random.uniform(-0.7, 0.7) * deviations)
    means *= peer.forward / (weights @ means)

    def value(side, strike):
        parts = [
            ql.blackFormula(side, strike, *part) for part in zip(means, deviations, strict=True)
        ]
        return peer.discounts[0] * (weights @ parts)

    def solve(miss):
        return brentq(miss, 0.3 * level, 3.2 * level, xtol=1e-14)

    def vol_at(side, strike_of):
        return solve(lambda vol: peer.value(side, k := strike_of(vol), vol) - value(side, k))

    def quotes_at(delta):
        def strike(side, vol):
            return peer.deltas(side, vol).strikeFromDelta(side * delta)

        put, call_ = (vol_at(side, lambda vol, side=side: strike(side, vol)) for side in (-1, 1))
        flat = solve(
            lambda vol: sum(peer.value(s, k := strike(s, vol), vol) - value(s, k) for s in (-1, 1))
        )
        return call_ - put, flat - atm, (call_ + put) / 2 - atm

    atm = vol_at(1, peer.atm_strike)
    deltas = [[0.25], [0.25, 0.1], [0.25, 0.1, 0.05], [0.3, 0.25, 0.15, 0.1, 0.02]][
        random.integers(4)
    ]
    risk_reversals, butterflies, strangles = zip(*map(quotes_at, deltas), strict=True)
    quotes = {"atm": atm, "deltas": deltas, "risk_reversals": risk_reversals}
    return smile | quotes | {"butterflies": butterflies}, strangles


@pytest.mark.parametrize("seed", range(24))
def test_quotes_from_a_mixture_of_lognormals_give_nearly_that_mixture(seed):
    conventions = CONVENTIONS | {"premium_adjusted": seed % 3 == 0}
    smile, strangles = quotes_of_a_mixture(np.random.default_rng(seed), conventions)
    (result,) = check_quotes_come_back(100, smile, conventions)["smiles"]
    found = [pillar["smile_strangle"] for pillar in result["pillars"]]
    assert found == pytest.approx(strangles, abs=0.01 * smile["atm"])


def test_the_smile_moves_smoothly_with_its_quotes():
    smiles = [EURJPY[4] | {"butterflies": [0.00175, 0.055 + 2e-4 * step]} for step in range(21)]
    vols = [
        smile["quotes"]
        for smile in call("fx", spot=90, smiles=smiles, **ADJUSTED)["market"]["smiles"]
    ]
    assert np.abs(np.diff(vols, 2, axis=0)).max() < 2e-6


@pytest.mark.parametrize("lists", [{}, {"deltas": [], "risk_reversals": [], "butterflies": []}])
def test_an_atm_quote_alone_is_a_flat_smile(lists):
    smile = {"expiry": 1, "domestic_rate": 0.0478, "foreign_rate": 0.0255, "atm": 0.1}
    reply = call("fx", spot=1.0615, smiles=[smile | lists], **CONVENTIONS)
    (quoted,), (result,) = reply["market"]["smiles"], reply["smiles"]
    assert quoted["strikes"] == pytest.approx([1.0615 * math.exp(0.0223 + 0.005)])
    assert (quoted["quotes"], result["pillars"], reply["warnings"]) == ([0.1], [], [])
    assert price(result["model"], [0.9, 1.3])["black_vols"] == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("strangle_type", ["market", "smile"])
def test_a_negative_wing_is_blamed_on_the_quote_that_causes_it(strangle_type):
    conventions = ADJUSTED | {"strangle_type": strangle_type, "quote_unit": "percent"}
    smile = SMILE | {
        "atm": 1.637,
        "risk_reversals": [0.301, -1.065],
        "butterflies": [-2.615, -1.657],
    }
    problem = refusal("fx", spot=9600, smiles=[smile], **conventions)
    assert (problem["code"], problem["errors"][0]["loc"][-1]) == ("negative_vol", "butterflies")
    assert "1.637 - 2.615 - 0.1505 = -1.1285%" in problem["detail"]
    smile |= {"risk_reversals": [-30, -50], "butterflies": [0.1, 0.3]}
    problem = refusal("fx", spot=9600, smiles=[smile], **conventions)
    assert (problem["code"], problem["errors"][0]["loc"][-1]) == ("negative_vol", "risk_reversals")


@pytest.mark.parametrize("strangle_type", ["market", "smile"])
def test_quotes_that_hold_arbitrage_give_a_market_without_it_and_true_errors(strangle_type):
    conventions = CONVENTIONS | {"strangle_type": strangle_type}
    smile = in_decimals(1, (0.03, 0.03), 10, (0, 0), (3, 0.5))
    reply, peer = call("fx", spot=100, smiles=[smile], **conventions), Peer(100, smile, conventions)
    assert "quotes_not_met" in codes(reply)
    assert call("arbitrage", market=reply["market"])["arbitrage_free"]
    (result,), atm = reply["smiles"], reply["market"]["smiles"][0]["quotes"][2]
    assert (result["atm_strike"], result["atm_error"]) == pytest.approx(
        (peer.atm_strike(atm), atm - 0.1)
    )
    for pillar, quote in zip(result["pillars"], smile["butterflies"], strict=True):
        found = peer.deltas(1, pillar["call_vol"]).deltaFromStrike(pillar["call_strike"])
        assert found == pytest.approx(pillar["delta"])
        assert pillar["risk_reversal_error"] == pytest.approx(
            pillar["call_vol"] - pillar["put_vol"]
        )
        own = quote + pillar["butterfly_error"]
        if legs := pillar.get("market_strangle"):
            gaps = [
                peer.value(side, legs[f"{name}_strike"], legs[f"{name}_vol"])
                - peer.value(side, legs[f"{name}_strike"], atm + own)
                for side, name in ((1, "call"), (-1, "put"))
            ]
            assert sum(gaps) == pytest.approx(0, abs=1e-9)
        else:
            assert own == pytest.approx(pillar["smile_strangle"])


def test_arbitrage_between_expiries_is_warned_of():
    smiles = [SMILE | {"id": "2Y"}, SMILE | {"expiry": 2.1, "atm": 0.13}]
    warnings = call("fx", spot=110, smiles=smiles, **CONVENTIONS)["warnings"]
    assert [w["message"][:10] for w in warnings if w["code"] == "calendar_arbitrage"] == [
        "Smile '2Y'"
    ]
    reply = call("fx", spot=90.72, smiles=EURJPY, **ADJUSTED)
    assert "calendar_arbitrage" not in codes(reply)
    assert call("arbitrage", market=reply["market"])["arbitrage_free"]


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
    assert call("arbitrage", market=reply["market"])["arbitrage_free"]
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
