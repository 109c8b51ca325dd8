"""Cubes, caps, CMS and compounded rates through the library, and the manual's worked example."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import smilecal
from app.cli.tables import as_csv, print_results
from tests.docs.pages import blocks_of
from tests.pricing.rates.test_caps import FLAT, MATURITIES, PERIODS, STEPWISE, STRIKES
from tests.pricing.rates.test_cms import SWAP
from tests.rates import FORWARD, node, small_cube
from tests.support import ROOT, sabr


@pytest.fixture(scope="module")
def fit():
    return smilecal.calibrate(small_cube(), "sabr_cube", method="hagan_normal")


def test_the_guides_price_is_bacheliers_and_its_hedge_works(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for block in blocks_of(ROOT / "docs/guides/swaption-cube.md"):
        if block.language == "python":
            exec(block.text, names)
    fit, risk, swap, vol = (names[name] for name in ("fit", "risk", "swap", "vol"))
    z = (swap["forward"] - 0.045) / (vol * 3**0.5)
    bachelier = swap["discount"] * vol * 3**0.5 * (norm.pdf(z) + z * norm.cdf(z))
    assert risk.value == pytest.approx(-100e6 * bachelier, rel=1e-10)

    matrix = fit.params.pivot(index="expiry", columns="tenor", values="atm_vol")
    moved = fit.model.remark(matrix + np.random.default_rng(1).normal(0, 2e-4, matrix.shape))
    quoted = fit.quotes.groupby("id")[["expiry", "tenor", "forward", "discount"]].first()
    payers = names["hedge"]["quantities"]
    trades = quoted.loc[names["around"]].assign(strike=quoted["forward"], quantity=payers)
    before, after = (
        moved.risk(book).value - fit.model.risk(book).value
        for book in (names["book"], names["book"] + trades.to_dict("records"))
    )
    assert abs(after) < 0.01 * abs(before)


def test_a_cubes_fit_has_tables_and_a_model_for_any_swap(fit, tmp_path):
    assert (len(fit.params), fit.params["nu"].count(), len(fit.quotes)) == (9, 4, 33)
    assert set(fit.quotes["tenor"]) == {2, 5, 10}
    swap = {"tenor": "5Y", "forward": 0.05}
    assert fit.model.vol(0.05, "2Y", **swap) == pytest.approx(0.0095, rel=1e-10)
    assert fit.models["2x5"].vol(FORWARD) == pytest.approx(0.0095, rel=1e-10)
    assert fit.model.density("2Y", **swap).quantile(0.5) == pytest.approx(0.05, abs=2e-3)
    one = fit.model.at("2Y", **swap, discount=4.0)
    assert one.type == "sabr"
    assert one.price(0.06) == pytest.approx(4 * fit.model.price(0.06, "2Y", **swap))
    european = fit.models["2x5"].exotic(
        "european", strike=FORWARD, engine={"type": "monte_carlo", "paths": 4000}
    )
    assert european.price == pytest.approx(fit.models["2x5"].price(FORWARD), rel=0.05)
    for elsewhere in ({"expiry": 3}, {"tenor": 7}):  # that smile's forward is not this swap's
        with pytest.raises(smilecal.SmilecalError, match="forward"):
            fit.models["2x5"].vol(0.03, **elsewhere)
    assert smilecal.load(fit.model.to_dict()).params.equals(fit.params)
    assert "sabr_cube (hagan_normal) on 33 quotes in 9 smiles: ok" in repr(fit)
    figure = fit.plot(tmp_path / "cube.png")
    assert [axes.get_title("left")[:3] for axes in figure.axes[::3]] == ["1x2", "1x1", "5x2", "5x1"]


def test_risk_keeps_tenors_that_were_read_from_repeated_ids():
    smiles = [node(1, 2, [103, 100, 108], [-0.01, 0, 0.01]), node(1, 2, [100])]
    fit = smilecal.calibrate([s | {"id": "1Yx2Y", "tenor": None} for s in smiles], "sabr_cube")
    risk = fit.risk({"smile": 0, "strike": FORWARD, "discount": 2.0})
    assert risk.atm_vegas_spreads_held.loc[1, 2] == pytest.approx(2 * norm.pdf(0), rel=1e-5)


def test_the_command_shows_a_cube(capsys):
    faulty = [node(1, 5, [96, 103], [0, 0.01], id="two"), node(2, 7, [None], id="none")]
    with pytest.warns(smilecal.SmilecalWarning):
        results = smilecal.calibrate(small_cube() + faulty, "sabr_cube").to_dict()["results"]
    print_results(results)
    lines = {line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines()}
    rho = results[0]["model"]["smile"]["rho"][0][0]
    assert lines["1x2"][1:7] == ["1", "2", "0.0304545", "7", "0.01", f"{rho:.5g}"]
    assert (lines["two"][-1], lines["none"][-1], "2x5" in lines) == ("filled", "failed", False)
    assert {"tenor", "atm_vol", "rho", "nu"} < set(as_csv(results).splitlines()[0].split(","))


def test_a_grid_of_caps_is_stripped_from_tables():
    grid = pd.DataFrame(FLAT, MATURITIES, STRIKES).assign(ATM=[70, None, 91, 92])
    quoted = {"quote_type": "normal_vol", "quote_unit": "bp"}
    caps = smilecal.strip_caps(pd.DataFrame(PERIODS), grid, model="sabr", **quoted)
    last = caps.vols.query("id == 8 and strike in @STRIKES")["vol"]
    assert 1e4 * last.to_numpy() == pytest.approx([vols[-1] for vols in STEPWISE], abs=1e-5)
    assert list(caps.quotes) == ["maturity", "strike", "quote", "premium", "miss"]
    assert (len(caps.quotes), len(caps.dropped)) == (15, 0)
    assert "miss the flat vols" in repr(caps)
    assert len(caps.calibrate(method="hagan_normal").models) == 9


def test_cms_and_a_compounded_rate_have_their_reference_values():
    flat = smilecal.load(sabr(0.008, 0, 0, 0, FORWARD, 10, method="hagan_normal"))
    cms = flat.cms(0.04, payment="11Y", swap=pd.DataFrame(SWAP), mean_reversion=0.02)
    assert 1e4 * cms.adjustment == pytest.approx(26.74699549)
    assert 1e4 * cms.options.loc[0.04, "price"] == pytest.approx(69.73908637)
    assert "26.75 bp" in repr(cms)
    term = smilecal.load(sabr(0.01, 0, -0.2, 0.5, 0.03, 0.25))
    assert 1e4 * term.compounded("3M", "6M").price(0.03) == pytest.approx(23.198, abs=0.006)
    with pytest.raises(smilecal.SmilecalError, match="not yet compounded"):
        term.compounded(0.25, 0.5).compounded(0.25, 0.5)
