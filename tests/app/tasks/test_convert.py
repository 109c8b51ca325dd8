import pytest

from tests.references import exact
from tests.support import call, codes, refusal

TERMS = {"expiry": 4.0, "forward": 0.01, "discount": 0.8}


@pytest.mark.parametrize("strike", [-0.0199, -0.005, 0.01, 0.0100001, 0.05, 1.9])
def test_every_kind_of_quote_gives_the_others(strike):
    request = TERMS | {"strikes": [strike], "shift": 0.02}
    request |= {"option_type": "call" if strike >= 0.01 else "put"}
    value = exact.black(0.01 + 0.02, strike + 0.02, 0.2)
    from_black = call("convert", quote_type="black_vol", quotes=[0.1], **request)
    normal_vol = from_black["normal_vols"][0]
    assert from_black["prices"][0] == pytest.approx(float(0.8 * value), rel=5e-13, abs=0)
    assert float(exact.bachelier(0.01, strike, 2 * normal_vol) / value) == pytest.approx(
        1, rel=1e-12
    )
    for quote_type, quote in (("price", float(0.8 * value)), ("normal_vol", normal_vol)):
        reply = call("convert", quote_type=quote_type, quotes=[quote], **request)
        assert reply["black_vols"][0] == pytest.approx(0.1, rel=5e-15, abs=0)
        assert reply["normal_vols"][0] == pytest.approx(normal_vol, rel=5e-15, abs=0)


@pytest.mark.parametrize("value", [1e-30, 1e-100, 1e-300])
def test_tiny_prices(value):
    reply = call(
        "convert", expiry=1, forward=100, strikes=[130], quote_type="price", quotes=[value]
    )
    assert float(exact.black(100, 130, reply["black_vols"][0]) / value) == pytest.approx(
        1, rel=1e-12
    )
    assert float(exact.bachelier(100, 130, reply["normal_vols"][0]) / value) == pytest.approx(
        1, rel=1e-12
    )


def test_from_one_shift_to_another():
    request = {
        "strikes": [0.02],
        "quote_type": "black_vol",
        "quotes": [20],
        "quote_unit": "percent",
    }
    vol = call("convert", **TERMS, **request, shift=0.03, to_shift=0.01)["black_vols"][0]
    assert float(exact.black(0.02, 0.03, 2 * vol) / exact.black(0.04, 0.05, 0.4)) == pytest.approx(
        1, rel=1e-13
    )


def test_prices_at_and_outside_their_bounds_cost_no_other():
    intrinsic = 0.97 * (100.1 - 70.3)
    quotes = [28.0, intrinsic * (1 - 2e-16), intrinsic * (1 + 2e-16), 98.0, None, 31.0]
    terms = {"expiry": "6M", "forward": 100.1, "discount": 0.97, "strikes": [70.3] * 6}
    reply = call("convert", quote_type="price", quotes=quotes, **terms)
    assert reply["black_vols"][:5] == [None, 0, 0, None, None]
    assert reply["black_vols"][5] > 0
    assert reply["normal_vols"][3] > 0
    assert codes(reply) == ["missing_quote", "below_intrinsic", "no_black_vol"]
    assert "28.906" in reply["warnings"][1]["message"]


def test_negative_rates_have_no_black_vol():
    terms = {"expiry": 1, "forward": -0.004, "strikes": [0.01]}
    reply = call("convert", quote_type="normal_vol", quotes=[0.005], **terms)
    assert (reply["black_vols"], codes(reply)) == ([None], ["no_black_vol"])
    assert codes(call("convert", quote_type="black_vol", quotes=[0.2], **terms)) == ["invalid_vol"]


def test_refusals():
    request = TERMS | {"strikes": [0.01], "quote_type": "normal_vol"}
    assert refusal("convert", quotes=[85], **request)["code"] == "suspicious_units"
    assert refusal("convert", quotes=[0.01, 0.01], **request)["errors"][0]["loc"] == ["quotes"]


def test_strikes_in_bp_are_doubted_and_can_be_named():
    request = {"expiry": "5Y", "quote_type": "normal_vol", "quotes": [0.008] * 3}
    right = call("convert", forward=0.04, strikes=[0.03, 0.04, 0.05], **request)
    assert not right["warnings"]
    request["strikes"] = [300, 400, 500]
    assert "suspicious_units" in codes(call("convert", forward=400, **request))
    assert call("convert", forward=400, strike_unit="bp", **request) == right


def test_premiums_in_coin_are_doubted_and_can_be_named():
    strikes = [20_000, 30_000, 40_000]
    cash = [float(exact.black(33_500, k, 0.4)) + max(33_500 - k, 0) for k in strikes]
    request = {"expiry": "2030-03-15", "valuation_date": "2030-01-01", "forward": 33_500}
    request |= {"strikes": strikes, "quote_type": "price", "quotes": [p / 33_500 for p in cash]}
    assert "`premium`" in call("convert", **request)["warnings"][0]["message"]
    reply = call("convert", premium="coin", **request)
    assert reply["black_vols"] == pytest.approx([0.4 / 0.2**0.5] * 3, rel=1e-10)
    assert (reply["prices"], reply["warnings"]) == (pytest.approx(cash), [])
