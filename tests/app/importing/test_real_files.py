"""Files as people saved them, against the markets that were made from them independently."""

import pytest

from app.protocol.problems import Problem
from tests.support import call, codes, import_file, outside_data, outside_file


def imported(name, **parameters):
    return import_file(outside_file(f"files/{name}").read_bytes(), **parameters)


def asked(name, **parameters):
    with pytest.raises(Problem) as caught:
        imported(name, **parameters)
    assert caught.value.code == "missing_parameter"
    return {error["loc"][-1] for error in caught.value.errors}


def fit(market, model="local_vol"):
    results = call("calibrate", model={"type": model}, market=market, include=[])["results"]
    assert all(result["status"] != "failed" for result in results)
    return results[0]


def assert_twins(market, name):
    twins = outside_data(f"market/{name}.json")["smiles"]
    assert [smile["id"] for smile in market["smiles"]] == [twin["id"] for twin in twins]
    for smile, twin in zip(market["smiles"], twins, strict=True):
        assert smile.keys() == twin.keys()
        for field, wanted in twin.items():
            given = smile[field]
            if field in ("bids", "asks"):
                given = [value or 0 for value in given]
            is_text = field in ("id", "quote_type", "option_types")
            assert given == (wanted if is_text else pytest.approx(wanted, rel=1e-8)), field


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("spx_cboe_2022-06-10.csv", "spx_cboe_2022-06-10.prices"),
        ("aapl_yfinance_2025-10-06.csv", "aapl_yfinance_2025-10-06.prices"),
        ("spx_grid_2025-10-17.xlsx", "spx_grid_2025-10-17"),
    ],
)
def test_a_file_needs_nothing_to_agree_with_its_twin(name, twin):
    market = imported(name)["market"]
    assert_twins(market, twin)
    assert fit(market)["fit"]["within_spread"] > 0.75


def test_a_weekend_download_is_valued_on_friday_and_says_so():
    reply = imported("spx_cboe_2022-06-10.csv")
    assert reply["market"]["valuation_date"] == "2022-06-10"
    assert codes(reply) == ["assumed", "expired"]
    assert reply["reading"]["skipped"][0]["count"] == 225


def test_a_swaption_sheet_needs_its_forwards():
    name, twins = "swpt_black_smu_undated.xlsx", outside_data("market/swpt_black_smu_undated.json")
    assert asked(name) == {"forward"}
    forwards = ",".join(f"{twin['id']}:{twin['forward']}" for twin in twins["smiles"][::-1])
    market = imported(name, forward=forwards)["market"]
    assert_twins(market, "swpt_black_smu_undated")


def test_strikes_times_1000():
    market = imported("spx_optionmetrics_2023-02-28.csv")["market"]
    result = fit(market)
    assert result["fit"]["within_spread"] > 0.95
    assert result["smiles"][0]["forward"] == pytest.approx(3970.15, rel=3e-3)  # that day's close
    assert market["smiles"][3]["id"] == "2023-03-17-AM"


def test_premiums_in_coin_give_the_exchanges_own_vols():
    name = "btc_deribit_export_2024_26APR24.csv"
    assert asked(name) == {"valuation_date", "premium"}
    # The file's vega and delta at 55000 imply 17.7 days to expiry.
    market = imported(name, valuation_date="2024-04-08T15:00Z", premium="coin")["market"]
    smile = fit(market)["smiles"][0]
    vol = smile["market_vols"][smile["strikes"].index(55000)]
    assert vol == pytest.approx((0.8507 + 0.8779) / 2, rel=0.02)


@pytest.mark.parametrize(
    ("name", "dates", "forward"),
    [
        ("nifty_nse_exp2024-07-25.csv", ("2024-06-28", "2024-07-25"), 24_212),
        ("wti_2025-09-08.csv", ("2025-09-08", "2025-11-17"), 61.69),
    ],
)
def test_a_chain_of_one_unnamed_expiry(name, dates, forward):
    """The forwards are a strike plus the call less the put there, read off the files."""
    assert asked(name) == {"expiry", "valuation_date"}
    result = fit(imported(name, valuation_date=dates[0], expiry=dates[1])["market"])
    assert result["smiles"][0]["forward"] == pytest.approx(forward, rel=2e-3)
    assert result["fit"]["within_spread"] > 0.6


def test_calls_alone_need_a_forward():
    name = "spx_semicolon_undated.csv"
    assert asked(name) == {"forward"}
    market = imported(name, spot=4520, rate=0, dividend_yield=0.013)["market"]
    first = market["smiles"][0]
    assert (first["expiry"], first["bids"][0], first["option_types"][0]) == (1 / 365, 166.6, "call")
    assert len(fit(market)["smiles"]) == 7
