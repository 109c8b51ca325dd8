"""Files of many shapes give the market that was written into them, or the right question."""

import pytest

from app.protocol.problems import Problem
from tests.app.importing.shapes import FILES
from tests.support import import_file


def forward_of(smile, mids):
    """By parity at the middle strike, where the smile has none."""
    middle = 2 * (len(mids) // 4)
    return smile.get("forward") or smile["strikes"][middle] + mids[middle] - mids[middle + 1]


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_read_as_it_was_meant(name):
    content, parameters, wanted = FILES[name]
    if isinstance(wanted, str):
        with pytest.raises(Problem) as caught:
            import_file(content, **parameters)
        assert ["query", wanted] in [error["loc"] for error in caught.value.errors]
        return
    smiles = import_file(content, **parameters)["market"]["smiles"]
    smile = smiles[0]
    spreads = zip(smile.get("bids", ()), smile.get("asks", ()), strict=True)
    mids = smile.get("quotes") or [(bid + ask) / 2 for bid, ask in spreads]
    assert (len(smiles), smile["quote_type"]) == (wanted.smiles, wanted.quote_type)
    assert smile["strikes"] == pytest.approx(wanted.strikes)
    assert mids == pytest.approx(wanted.quotes)
    assert smile["expiry"] == pytest.approx(wanted.expiry)
    assert forward_of(smile, mids) == pytest.approx(wanted.forward, rel=1e-4)
