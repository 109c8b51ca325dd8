"""The library as a notebook uses it. Its numbers are the service's, or Black's."""

import json
import pickle
import subprocess
import sys
from collections import namedtuple
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import norm

import smilecal
from app import client
from tests.requests import SWAPTION
from tests.servers import free_port
from tests.support import ROOT, call, cev, import_file, sabr, smile_of

CHAIN, CUBE = (
    ROOT / f"app/samples/import-{name}.csv" for name in ("option-chain", "swaption-cube")
)
SMILE = SWAPTION["market"]["smiles"][0]
FLAT = sabr(0.2, 1, 0, 0, 100, 0.5, discount=0.98, spot=99, method="hagan_lognormal")
Options = namedtuple("Options", ["calls", "puts", "underlying"])


@pytest.fixture(scope="module")
def chain():
    return pd.read_csv(CHAIN, skiprows=2, parse_dates=["Expiry"])


@pytest.fixture(scope="module")
def surface(chain):
    return smilecal.calibrate(chain, "local_vol", valuation_date=date(2030, 1, 2), spot=4000)


def yfinance_chain(expiry, days):
    """Synthetic, in yfinance's columns: Black's prices at 25%, for a forward of 101."""
    strikes, deviation = np.arange(80.0, 125, 5), 0.25 * (days / 365) ** 0.5
    d1 = np.log(101 / strikes) / deviation + deviation / 2
    calls = 101 * norm.cdf(d1) - strikes * norm.cdf(d1 - deviation)

    def side(letter, prices):
        symbols = [f"XYZ{expiry}{letter}{1000 * strike:08.0f}" for strike in strikes]
        traded = pd.Timestamp("2029-12-20 15:59", tz="UTC")
        columns = {"contractSymbol": symbols, "lastTradeDate": traded, "strike": strikes}
        columns |= {"lastPrice": 1.3 * prices, "bid": 0.995 * prices, "ask": 1.005 * prices}
        columns |= {"change": 0.0, "percentChange": 0.0, "volume": np.nan, "openInterest": 7}
        columns |= {"impliedVolatility": 1e-5, "inTheMoney": strikes < 100}
        return pd.DataFrame(columns | {"contractSize": "REGULAR", "currency": "USD"})

    seconds = pd.Timestamp("2030-01-02 21:00", tz="UTC").timestamp()
    about = {"regularMarketTime": int(seconds), "regularMarketPrice": 101.0}
    return Options(side("C", calls), side("P", calls - 101 + strikes), about)


def test_every_kind_of_table_gives_the_services_own_numbers(chain, surface, server):
    market = import_file(CHAIN.read_bytes())["market"]
    wanted = call("calibrate", model={"type": "local_vol"}, market=market, include=["spreads"])
    facts = {"valuation_date": "2030-01-02", "spot": 4000}
    fits = [
        surface,
        smilecal.calibrate(CHAIN, "local_vol"),
        smilecal.calibrate(str(CHAIN), "local_vol", url=f"127.0.0.1:{server.port}"),
        smilecal.calibrate(market, "local_vol"),
        smilecal.calibrate(pl.read_csv(CHAIN, skip_rows=2), "local_vol", **facts),
        smilecal.calibrate(pl.scan_csv(CHAIN, skip_rows=2), "local_vol", **facts),
        smilecal.calibrate(chain.set_index(["Expiry", "Strike"]), "local_vol", **facts),
        smilecal.calibrate(chain.set_axis(range(5, 5 + len(chain))), "local_vol", **facts),
    ]
    for fit in fits:
        assert fit.to_dict() == wanted
    priced = call("price", model=wanted["results"][0]["model"], strikes=[3900, 4100], expiry=0.3)
    for model in (fits[0].model, fits[2].model):
        assert model.price([3900, 4100], 0.3).tolist() == priced["prices"]
        assert model.greeks([3900, 4100], 0.3)["theta"].tolist() == priced["greeks"]["theta"]


@pytest.mark.filterwarnings("ignore::smilecal.SmilecalWarning")
def test_a_yfinance_chain_is_read_as_it_comes():
    near, far = yfinance_chain("300402", 90), yfinance_chain("300701", 180)
    tables = pd.concat([near.calls, near.puts])
    for fit in (
        smilecal.calibrate(near),
        smilecal.calibrate([near, far]),
        smilecal.calibrate(tables, valuation_date="2030-01-02"),
    ):
        assert fit.quotes["market_vol"].to_numpy() == pytest.approx(0.25, abs=1e-4)
        assert fit.params["forward"].to_numpy() == pytest.approx(101, abs=1e-3)


def test_a_pivot_table_keeps_its_labels():
    vols = [[0.25, 0.24], [0.22, 0.215], [0.2, 0.2], [0.19, 0.192], [0.19, 0.19]]
    grid = pd.DataFrame(vols, index=[80, 90, 100, 110, 120], columns=["6M", "1Y"])
    for table in (grid, grid.T):
        fit = smilecal.calibrate(table, forward=[100, 100.5], quote_type="black_vol")
        assert fit.quotes.query("expiry == 1")["market_vol"].tolist() == grid["1Y"].tolist()


def test_arrays_and_keywords_of_the_model_and_the_request():
    smile = smile_of(sabr(0.04, 0.4, -0.3, 0.4, -0.002, 2, shift=0.03), np.linspace(-0.01, 0.01, 5))
    smile |= {"quotes": pd.Series(smile["quotes"]), "expiry": "2Y"}
    fit = smilecal.calibrate(**smile, fixed={"beta": 0.4}, weighting="vega", include=["greeks"])
    params = fit.params.loc[0, ["alpha", "rho", "nu", "shift"]]
    assert params.tolist() == pytest.approx([0.04, -0.3, 0.4, 0.03], rel=1e-5)
    assert fit.quotes["delta"].tolist() == fit.model.greeks(smile["strikes"])["delta"].tolist()


def test_vols_are_of_the_kind_that_was_quoted():
    black = smile_of(sabr(0.04, 0.5, -0.3, 0.3, 0.03, 2.0), [0.02, 0.025, 0.03, 0.04, 0.05])
    for fit in (smilecal.calibrate(SMILE), smilecal.calibrate(black, shift=0.03)):
        quotes = fit.quotes
        assert fit.model.vol(quotes["strike"]) == pytest.approx(quotes["model_vol"].to_numpy())


def test_a_flat_model_has_blacks_prices_greeks_and_quantiles():
    model, deviation = smilecal.load(FLAT), 0.2 * 0.5**0.5
    assert (type(model.vol(95)), model.vol([[90, 95], [100, 105]]).shape) == (float, (2, 2))
    assert model.price(100, option_type="put") == pytest.approx(
        98 * (2 * norm.cdf(deviation / 2) - 1)
    )
    delta = model.greeks(100).loc[100, "delta_spot"]
    assert delta == pytest.approx(0.98 * norm.cdf(deviation / 2) * 100 / 99)
    assert model.strike(0.25) == pytest.approx(
        100 * np.exp(deviation * (deviation / 2 + 0.67448975))
    )
    density, levels = model.density(), np.array([1e-4, 0.05, 0.5, 0.999])
    wanted = 100 * np.exp(deviation * (norm.ppf(levels) - deviation / 2))
    assert density.quantile(levels) == pytest.approx(wanted, rel=1e-5)
    assert (density.quantile(0.05), density.mean) == pytest.approx((wanted[1], 100))


def test_a_flat_models_variance_swap_is_its_vol():
    with pytest.warns(smilecal.SmilecalWarning, match="no_quoted_strikes"):
        assert smilecal.load(FLAT).variance_swap()["vol"] == pytest.approx(0.2, rel=1e-6)


def test_a_quantile_within_the_mass_at_the_barrier_is_the_barrier():
    with pytest.warns(smilecal.SmilecalWarning, match="barrier_mass"):
        density = smilecal.load(cev(1.0, 0.0, shift=0)).density()
    level = density.quantile(0.6)
    assert density.quantile(0.3) == 0
    assert norm.cdf(level - 1) + norm.cdf(-level - 1) == pytest.approx(0.6, abs=1e-6)


def test_models_save_load_and_pickle_as_the_services_documents(surface, tmp_path):
    model = surface.model
    model.save(tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text()) == model.to_dict()
    assert model.to_dict() == surface.to_dict()["results"][0]["model"]
    dated = smilecal.load(tmp_path / "model.json", valuation_date="2030-01-02")
    wanted = model.price(4000, 73 / 365)
    for same in (model, dated, pickle.loads(pickle.dumps(surface)).model):
        assert same.price(4000, date(2030, 3, 16)) == wanted
    assert smilecal.load(model.to_dict()).price(4000, "73D") == wanted
    first = surface.quotes.iloc[0]
    assert surface.models[first["id"]].vol(first["strike"]) == pytest.approx(first["model_vol"])
    assert model.surface([0.2], [4000]).loc[0.2, 4000] == model.vol(4000, 0.2)


def test_a_cube_has_a_model_for_each_smile_and_a_books_risk():
    fit = smilecal.calibrate(CUBE, method="hagan_normal")
    assert list(fit.models) == list(fit.params.index)
    with pytest.raises(smilecal.SmilecalError, match=r"fit.models\['3Mx1Y'\]"):
        _ = fit.model
    book = {"smile": ["5Yx10Y", "1Yx1Y"], "strike": [0.04, 0.03], "option_type": [None, "put"]}
    one = fit.models["5Yx10Y"]
    for positions in (pd.DataFrame(book), pl.DataFrame(book)):
        risk = fit.risk(positions, scenarios={"forward_moves": [0.001]})
        assert risk.value == pytest.approx(
            one.price(0.04) + fit.models["1Yx1Y"].price(0.03, None, "put")
        )
    assert risk.positions.loc[0, "vega"] == one.risk([{"strike": 0.04}]).greeks["vega"]
    assert (len(risk.scenarios), len(risk.quote_sensitivities)) == (4, len(fit.quotes))
    assert "worth" in repr(risk)


def test_an_exotic_is_the_routes():
    product = {"strike": 100, "barrier": 120, "barrier_type": "up_out"}
    exotic = smilecal.load(FLAT).exotic("barrier", engine="tree", **product)
    wanted = call(
        "exotics", model=FLAT, product={"type": "barrier", **product}, engine={"type": "tree"}
    )
    assert (exotic.to_dict(), float(exotic)) == (wanted, wanted["price"])
    assert f"{exotic.price:.6g}" in repr(exotic)


def test_warnings_are_python_warnings_on_the_callers_line_and_cost_no_other_smile():
    smiles = [SMILE, SMILE | {"id": "thin", "quotes": [0, 0, 86, 0, 0]}]
    with pytest.warns(smilecal.SmilecalWarning, match="thin: The fit needs") as caught:
        fit = smilecal.calibrate(smiles)
    assert (caught[0].filename, caught[0].message.code) == (__file__, "too_few_quotes")
    assert [warning["code"] for warning in fit.warnings] == ["too_few_quotes"]
    assert (fit.status, list(fit.models)) == ("failed", ["5Yx10Y"])
    assert fit.params["status"].tolist() == ["ok", "failed"]
    assert fit.dropped["index"].tolist() == [0, 1, 3, 4]


@pytest.mark.parametrize(
    ("attempt", "code", "words"),
    [
        (lambda: smilecal.calibrate(SMILE, fixd={}), "unknown_field", "`fixed`"),
        (lambda: smilecal.calibrate(SMILE, forward=1), "unknown_field", "`forward`"),
        (lambda: smilecal.calibrate(SMILE, "sabre"), "invalid_request", "model.type"),
        (lambda: smilecal.calibrate(3.0), "invalid_request", "DataFrame"),
        (lambda: smilecal.calibrate("no-such.csv"), "unreadable_file", "no-such.csv"),
        (lambda: smilecal.calibrate(pd.DataFrame()), "unreadable_file", ""),
        (lambda: smilecal.calibrate(SMILE | {"weights": [1, 0, 0, 0, 0]}), "too_few_quotes", "3"),
        (lambda: smilecal.calibrate(SMILE, url=f"127.0.0.1:{free_port()}"), "unreachable", "`url`"),
        (lambda: smilecal.load(FLAT | {"params": {}}), "invalid_request", "params.alpha"),
        (lambda: smilecal.load(CHAIN), "invalid_json", "to_dict"),
        (lambda: smilecal.load(FLAT).price("ATM"), "invalid_request", "`strikes`"),
        (lambda: smilecal.load(FLAT).price(100, expiry=2), "wrong_expiry", "expiry"),
        (lambda: smilecal.load(FLAT).density().quantile(5), "out_of_range", "0.05"),
    ],
)
def test_every_error_is_a_smilecal_error_that_names_the_cure(attempt, code, words):
    with pytest.raises(smilecal.SmilecalError) as caught:
        attempt()
    assert (caught.value.code, words in str(caught.value)) == (code, True)


def test_results_print_and_labels_stay_text(surface):
    fit = smilecal.calibrate(SMILE | {"id": "<img src=x>\x1b[2J"})
    assert "&lt;img src=x&gt;" in fit._repr_html_()
    assert "<img" not in fit._repr_html_()
    assert "\x1b" not in repr(fit)
    assert f"{fit.params['nu'].iloc[0]:.6g}" in repr(fit)
    assert "within the spread" in repr(surface)
    for result in (surface, surface.model, surface.model.density(0.2)):
        assert "<table" in result._repr_html_()
        assert len(repr(result).splitlines()) < 12


def test_plots_show_the_fit_and_the_density(surface, tmp_path):
    key = list(surface.models)[1]
    vols, _, density = surface.plot(tmp_path / "fit.png", smiles=key).axes
    quotes = surface.quotes.query("id == @key")
    assert vols.lines[1].get_ydata() == pytest.approx(100 * quotes["market_vol"].to_numpy())
    alone = surface.models[key].density().plot(tmp_path / "density.svg").axes[0]
    assert density.lines[0].get_ydata().tolist() == alone.lines[0].get_ydata().tolist()
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_client_in_this_process_reaches_the_other_routes():
    assert (smilecal.Client, smilecal.SmilecalError) == (client.Client, client.SmilecalError)
    with smilecal.connect() as local:
        assert local.models()["models"][0]["type"] == "sabr"
        assert [line["results"] for line in local.batch([SWAPTION])] == [
            call("calibrate", **SWAPTION)["results"]
        ]


def test_importing_loads_nothing_heavy_and_a_client_no_mathematics():
    probe = (
        "import sys, smilecal; heavy = {'numba', 'numpy', 'pandas', 'pydantic', 'httpx'}; "
        "print(heavy & set(sys.modules)); smilecal.Client; print(heavy & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", probe], text=True)
    assert output == "set()\n{'httpx'}\n"
    assert all(getattr(smilecal, name).__doc__ for name in smilecal.__all__)
