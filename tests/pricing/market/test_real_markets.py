"""The cross-checks raise no false alarm on real quotes, and still see a slip in them."""

import numpy as np
import pytest

from app.adapters.markets import checked_market
from pricing.market.checks.cross_check import contradictions
from pricing.market.checks.findings import CODES
from pricing.market.quotes import NormalVols, Weighting
from schemas.market import Market
from tests.support import DATA, codes, import_file, outside_data, outside_file

MARKETS = [
    path.name
    for path in sorted(DATA.glob("market/*.json"))
    if not path.name.startswith("fx_") and ".atm" not in path.name
]
FILES = {
    "aapl_yfinance_2025-10-06.csv": {},
    "btc_deribit_export_2024_26APR24.csv": {
        "valuation_date": "2024-04-08T15:00Z",
        "premium": "coin",
    },
    "nifty_nse_exp2024-07-25.csv": {"valuation_date": "2024-06-28", "expiry": "2024-07-25"},
    "spx_cboe_2022-06-10.csv": {},
    "spx_grid_2025-10-17.xlsx": {},
    "spx_optionmetrics_2023-02-28.csv": {},
    "spx_semicolon_undated.csv": {"spot": 4520, "rate": 0, "dividend_yield": 0.013},
    "swpt_black_smu_undated.xlsx": {},
    "wti_2025-09-08.csv": {"valuation_date": "2025-09-08", "expiry": "2025-11-17"},
}
CHAINS = ["spx_cboe_2022-06-10", "spx_yahoo_2026-07-31", "aapl_yfinance_2025-10-06"]


def checked(market):
    with np.errstate(all="ignore"):
        return checked_market(Market.model_validate(market), Weighting.AUTO, NormalVols.NEVER)


def with_forwards(name, factor=1.0):
    """A raw chain, given its own forwards times this."""
    smiles = outside_data(f"market/{name}.prices.json")["smiles"]
    forwards = (factor * checked({"smiles": smiles}).forwards).tolist()
    return [smile | {"forward": f} for smile, f in zip(smiles, forwards, strict=True)]


@pytest.mark.parametrize("name", MARKETS)
def test_a_real_market_has_no_warning(name):
    market = checked(outside_data(f"market/{name}"))
    found = {notice.code for notices in market.notices.values() for notice in notices}
    assert (found - {"american_exercise"}, market.errors) == (set(), {})


@pytest.mark.parametrize("name", FILES)
def test_a_real_file_raises_no_alarm(name):
    parameters = FILES[name]
    if name.startswith("swpt"):
        twins = outside_data("market/swpt_black_smu_undated.json")["smiles"]
        parameters = {"forward": ",".join(f"{twin['id']}:{twin['forward']}" for twin in twins)}
    reply = import_file(outside_file(f"files/{name}").read_bytes(), **parameters)
    assert not CODES.intersection(codes(reply)), reply["warnings"]


@pytest.mark.parametrize("name", CHAINS)
def test_a_real_chain_agrees_with_its_own_forwards(name):
    smiles = with_forwards(name)
    assert not contradictions(checked({"smiles": smiles, "spot": smiles[0]["forward"]}))


@pytest.mark.parametrize("name", CHAINS[:2])
def test_a_real_chain_contradicts_forwards_that_are_one_percent_off(name):
    smiles = with_forwards(name, 1.01)
    found = [notice.code for _, notice in contradictions(checked({"smiles": smiles}))]
    assert found.count("parity_mismatch") > 0.8 * len(smiles)
