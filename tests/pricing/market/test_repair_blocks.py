"""A repair in blocks, against the one linear program that finds the least change."""

import pytest

from pricing.market.arbitrage import blocks
from tests.requests import noisy_surface
from tests.support import call


def repair(market):
    reply = call("arbitrage", market=market, repair=True)
    assert not reply["arbitrage_free"]
    assert call("arbitrage", market=reply["repaired"])["arbitrage_free"]
    moved = sum(abs(each["new_vol"] / each["old_vol"] - 1.0) for each in reply["changes"])
    return moved, {warning["code"] for warning in reply["warnings"]}


def in_blocks(monkeypatch, market):
    for name, quotes in (("WHOLE_UP_TO", 0), ("BLOCK_QUOTES", 40), ("LOOK_BACK_QUOTES", 20)):
        monkeypatch.setattr(blocks, name, quotes)
    return repair(market)


def test_a_surface_in_blocks_holds_no_arbitrage_and_says_that_it_moved_more(monkeypatch):
    market = noisy_surface(30, 20, noise=0.01)
    least, warnings = repair(market)
    moved, block_warnings = in_blocks(monkeypatch, market)
    assert 0.98 * least < moved < 1.25 * least
    assert block_warnings - warnings == {"repaired_in_blocks"}


def test_unrelated_smiles_lose_nothing_by_it(monkeypatch):
    smiles = noisy_surface(12, 20, noise=0.01)["smiles"]
    market = {"smiles": [smile | {"shift": 1.0} for smile in smiles]}
    least, warnings = repair(market)
    assert in_blocks(monkeypatch, market) == (pytest.approx(least, rel=1e-4), warnings)
