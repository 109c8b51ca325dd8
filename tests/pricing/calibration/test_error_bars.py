"""Coverage by simulation: the true vol should lie within the bars 95% of the time."""

import numpy as np
import pytest

from tests.support import call, codes, heston, sabr, smile_of, surface_quotes

STRIKES = 0.03 + np.array([-200, -100, -50, -25, 0, 25, 50, 100, 200]) / 1e4
TRUE_SABR = sabr(0.009, 0, 0.2, 0.5, 0.03, 2.0, method="hagan_normal")


def coverage(smiles, spec, source, trials, relative_noise=0.004):
    random, inside = np.random.default_rng(0), []
    for _ in range(trials):
        quoted = []
        for smile in smiles:
            truth = np.array(smile["quotes"])
            half = relative_noise * truth.mean() * np.linspace(1, 3, truth.size)
            mids = truth + half * random.normal(0, 3**-0.5, truth.size)
            quoted.append(smile | {"quotes": mids, "bids": mids - half, "asks": mids + half})
        request = {"include": ["error_bars"], "error_source": source}
        results = call("calibrate", model=spec, market={"smiles": quoted}, **request)["results"]
        for smile, fitted in zip(smiles, (s for r in results for s in r["smiles"]), strict=True):
            bars, truth = fitted["error_bars"], np.array(smile["quotes"])
            inside.extend((bars["lower"] <= truth) & (truth <= bars["upper"]))
    return np.mean(inside)


@pytest.mark.parametrize("source", ["residuals", "spreads"])
@pytest.mark.parametrize("more", [{}, {"match_atm": True}, {"fixed": {"rho": 0.2}}], ids=str)
def test_sabr(source, more):
    smiles = [smile_of(TRUE_SABR, STRIKES, "normal_vol")] * 100
    spec = {"type": "sabr", "method": "hagan_normal", **more}
    assert coverage(smiles, spec, source, 5) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("source", ["residuals", "spreads"])
def test_heston(source):
    smiles = surface_quotes(heston(0.04, 1.2, 0.06, 0.8, -0.6))
    assert coverage(smiles, {"type": "heston"}, source, 80) == pytest.approx(0.95, abs=0.035)


def test_local_vol():
    smiles = surface_quotes(heston(0.04, 1.2, 0.06, 0.4, -0.6), count=30)
    assert coverage(smiles, {"type": "local_vol"}, "spreads", 15) == pytest.approx(0.95, abs=0.04)


def test_there_are_none_without_a_source():
    market = {"smiles": [smile_of(TRUE_SABR, STRIKES[::4], "normal_vol")]}
    for source in ("residuals", "spreads"):
        request = {"include": ["error_bars"], "error_source": source}
        (result,) = call("calibrate", model={"type": "sabr"}, market=market, **request)["results"]
        assert result["smiles"][0]["error_bars"]["lower"] == [None] * 3
        assert "no_std_errors" in codes(result)
