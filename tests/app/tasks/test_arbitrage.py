import numpy as np
import pytest
from scipy.optimize import linprog

from tests.support import call, codes, fit_all, heston, outside_data, surface_quotes

HESTON = heston(0.04, 1.5, 0.06, 0.7, -0.6)


def calls(expiry, strikes, prices, half_spread=None):
    smile = {
        "id": f"T{expiry}",
        "expiry": expiry,
        "forward": 100,
        "discount": 0.5,
        "quote_type": "price",
    }
    smile |= {
        "strikes": strikes,
        "option_types": ["call"] * len(strikes),
        "quotes": 0.5 * np.array(prices),
    }
    if half_spread:
        smile |= {
            "bids": smile["quotes"] - 0.5 * half_spread,
            "asks": smile["quotes"] + 0.5 * half_spread,
        }
    return smile


def check(*smiles, **options):
    return call("arbitrage", market={"smiles": smiles}, **options)


def summary(reply):
    return [
        (
            v["type"],
            v["level"],
            round(v["size"], 9),
            [(q["smile"], q["strike"]) for q in v["quotes"]],
        )
        for v in reply["violations"]
    ]


def test_a_models_own_quotes_are_clean_and_are_not_moved():
    reply = check(*surface_quotes(HESTON, count=40), repair=True)
    assert (reply["arbitrage_free"], reply["arbitrage_free_through_spread"]) == (True, None)
    assert reply["violations"] == reply["changes"] == []


def test_a_butterfly_at_mid_and_through_the_spread():
    quotes = (1, [110, 100, 90], [4, 10, 14])
    named = [(0, 100), (0, 90), (0, 110)]
    assert summary(check(calls(*quotes, 0.6))) == [("butterfly", "mid", 0.5, named)]
    reply = check(calls(*quotes, 0.2))
    assert summary(reply) == [("butterfly", "spread", 0.3, named), ("butterfly", "mid", 0.5, named)]
    assert reply["arbitrage_free_through_spread"] is False
    legs = reply["violations"][0]["quotes"]
    assert [leg["index"] for leg in legs] == [1, 2, 0]
    assert [leg["quantity"] for leg in legs] == pytest.approx([-1, 0.5, 0.5])


def test_call_and_put_spreads():
    assert summary(check(calls(1, [110, 120], [3, 4]))) == [
        ("call_spread", "mid", 0.5, [(0, 120), (0, 110)])
    ]
    assert ("call_spread", "mid", 0.5, [(0, 80), (0, 90)]) in summary(
        check(calls(1, [80, 90], [23, 12]))
    )


def test_a_calendar_between_the_later_strikes():
    reply = check(calls(2, [100, 110], [8, 4]), calls(1, [105], [7]))
    assert summary(reply) == [("calendar", "mid", 0.5, [(1, 105), (0, 100), (0, 110)])]


def test_calendars_compare_equal_moneyness():
    smile = {"quote_type": "black_vol", "strike_type": "moneyness", "strikes": [0.9, 1, 1.1]}
    near = smile | {"expiry": 1, "forward": 100, "quotes": [0.3] * 3}
    far = smile | {"expiry": 1.1, "forward": 98, "discount": 0.8}
    assert check(near, far | {"quotes": [0.287] * 3})["arbitrage_free"]
    assert {v["type"] for v in check(near, far | {"quotes": [0.285] * 3})["violations"]} == {
        "calendar"
    }


def test_a_cube_is_checked_smile_by_smile():
    smile = {
        "expiry": 1,
        "quote_type": "normal_vol",
        "strike_type": "offset",
        "strikes": [-0.01, 0, 0.01],
    }
    reply = check(
        smile | {"forward": -0.002, "quotes": [0.005, 0.02, 0.005]},
        smile | {"forward": 0.02, "quotes": [0.003] * 3},
        repair=True,
    )
    assert {quote["smile"] for v in reply["violations"] for quote in v["quotes"]} == {0}
    assert codes(reply) == ["calendar_not_checked"]
    assert check(*reply["repaired"]["smiles"])["arbitrage_free"]


def a_martingale_exists(smiles):
    """By a linear program over distributions on a grid: an independent test of the whole check."""
    grid = np.append(np.arange(0.0, 205.0, 5.0), 1e7)
    payoffs, size = np.maximum(grid - grid[:, None], 0), grid.size

    def on(number, rows):
        return np.kron(np.eye(len(smiles))[number], rows)

    rows, limits = [], []
    for number, smile in enumerate(smiles):
        quoted = on(number, payoffs[grid.searchsorted(smile["strikes"])])
        rows += [quoted, -quoted]
        limits += [2 * smile["asks"], -2 * smile["bids"]]
        if number:
            rows.append(on(number - 1, payoffs) - on(number, payoffs))
            limits.append(np.zeros(size))
    moments = np.vstack(
        [on(number, np.array([np.ones(size), grid])) for number in range(len(smiles))]
    )
    return linprog(
        np.zeros(size * len(smiles)),
        np.vstack(rows),
        np.concatenate(limits),
        moments,
        [1, 100] * len(smiles),
    ).success


def test_the_verdict_agrees_with_a_search_for_a_martingale():
    random, verdicts = np.random.default_rng(2), []
    for _ in range(120):
        smiles = []
        for expiry in (1, 1.2, 1.4):
            strikes = np.sort(random.choice(np.arange(80.0, 125.0, 5.0), 4, replace=False))
            terms = {
                "expiry": expiry,
                "forward": 100,
                "strikes": strikes,
                "quote_type": "black_vol",
            }
            prices = call("convert", quotes=random.normal(0.3, 0.015, 4), **terms)["prices"]
            smiles.append(calls(expiry, strikes, prices, 0.2))
        verdicts.append(check(*smiles)["arbitrage_free_through_spread"])
        assert verdicts[-1] == a_martingale_exists(smiles)
    assert 20 < sum(verdicts) < 100


def test_repair_moves_the_bad_quote_just_far_enough():
    reply = check(calls(1, [80, 90, 100, 110, 120], [22, 14, 10, 4, 2]), repair=True)
    assert [change["strike"] for change in reply["changes"]] == [100]
    smile = reply["repaired"]["smiles"][0]
    prices = call(
        "convert", **{k: smile[k] for k in ("expiry", "forward", "strikes", "quote_type", "quotes")}
    )["prices"]
    assert prices == pytest.approx([22, 14, 9, 4, 2], abs=1e-4)
    assert fit_all([smile], "local_vol")[0]["fit"]["rmse"] < 5e-3


@pytest.mark.parametrize("seed", range(5))
def test_a_repaired_market_is_clean(seed):
    random = np.random.default_rng(seed)
    smiles = [
        s | {"quotes": s["quotes"] * random.uniform(0.7, 1.3, 30)}
        for s in surface_quotes(HESTON, count=30)
    ]
    reply = check(*smiles, repair=True)
    assert not reply["arbitrage_free"]
    assert call("arbitrage", market=reply["repaired"])["arbitrage_free"]


def test_published_tables():
    def found(name):
        return call("arbitrage", market=outside_data(f"market/{name}.json"))["violations"]

    (violation,) = found("sx5e_2010")
    dear = violation["quotes"][0]
    assert (violation["type"], dear["expiry"], round(dear["strike"], 2)) == (
        "butterfly",
        4.778,
        1829.15,
    )
    assert "butterfly" in {violation["type"] for violation in found("dax_2002")}
    assert found("jaeckel_1") == found("jaeckel_2") == []


def test_a_stale_chain_is_caught_and_repaired():
    reply = call(
        "arbitrage", market=outside_data("market/spx_yahoo_2026-07-31.prices.json"), repair=True
    )
    assert reply["arbitrage_free_through_spread"] is False
    assert call("arbitrage", market=reply["repaired"])["arbitrage_free"]
