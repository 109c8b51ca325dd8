"""Smiles read by delta, against QuantLib's deltas."""

import math

import numpy as np
import pytest
import QuantLib as ql
from pydantic import TypeAdapter

from app.tasks.shared.documents import priced_at
from pricing.compiled import floats
from pricing.fx.deltas import strikes_of_deltas
from pricing.notices import PricingError
from schemas.models import ModelDocument
from tests.support import cev, heston, local_vol, sabr

DELTAS = floats([-0.01, -0.1, -0.25, -0.6, 0.55, 0.25, 0.1, 0.01])
FORWARD = {"delta_factor": 1.0, "premium_adjusted": False}


def smile_of(document):
    return priced_at(TypeAdapter(ModelDocument).validate_python(document), 1.0).smile


@pytest.mark.parametrize("kind", ["Spot", "Fwd", "PaSpot", "PaFwd"])
@pytest.mark.parametrize(
    "document",
    [
        sabr(0.1, 1, 0, 0),
        sabr(0.15, 1, -0.7, 1.2),
        sabr(0.15, 1, 0.5, 0.9, method="hagan_lognormal"),
        cev(0.2, 0.5),
        heston(0.04, 1.5, 0.05, 0.8, -0.7),
        local_vol((1.0, [-0.3, 0, 0.3], [0.35, 0.2, 0.15])),
    ],
)
def test_each_strike_is_quantlibs_at_the_smiles_own_vol(document, kind):
    smile, foreign = smile_of(document), math.exp(-0.05)
    strikes = strikes_of_deltas(
        smile, DELTAS, delta_factor=foreign if "Spot" in kind else 1, premium_adjusted="Pa" in kind
    )
    for delta, strike, vol in zip(DELTAS, strikes, smile.vols(strikes, smile.black), strict=True):
        side, spot = int(np.sign(delta)), smile.forward / foreign
        peer = ql.BlackDeltaCalculator(side, getattr(ql.DeltaVolQuote, kind), spot, 1, foreign, vol)
        assert strike == pytest.approx(peer.strikeFromDelta(delta), rel=1e-8)


@pytest.mark.parametrize("shift", [None, 0.03])
def test_rates_have_bachelier_or_shifted_black_deltas(shift):
    params = (0.05, 0.5) if shift else (0.008, 0)
    smile = smile_of(sabr(*params, 0.3, 0.4, forward=-0.002, shift=shift))
    strikes = strikes_of_deltas(smile, DELTAS, **FORWARD)
    vols = smile.vols(strikes, smile.convention)
    for delta, strike, vol in zip(DELTAS, strikes, vols, strict=True):
        side = int(np.sign(delta))
        up, down = (
            ql.blackFormula(side, strike, forward, vol, 1, shift)
            if shift
            else ql.bachelierBlackFormula(side, strike, forward, vol)
            for forward in (-0.002 + 1e-7, -0.002 - 1e-7)
        )
        assert (up - down) / 2e-7 == pytest.approx(delta, rel=1e-6)


@pytest.mark.parametrize(
    ("delta", "adjusted"), [(25, False), (0, False), (-1.2, False), (0.6, True)]
)
def test_a_delta_that_no_strike_has_is_named_with_the_range(delta, adjusted):
    smile = smile_of(sabr(0.5, 1, 0, 0))
    with pytest.raises(PricingError, match=f"delta of {delta}\\. .* between 0 and") as caught:
        strikes_of_deltas(smile, floats([0.25, delta]), delta_factor=1, premium_adjusted=adjusted)
    assert (caught.value.code, caught.value.field) == ("no_strike", "deltas")
