"""Years, tenors, dates and times, in every place that takes a time."""

import json
from datetime import UTC, date, datetime, timedelta

import httpx
import numpy as np
import pytest
import QuantLib as ql

from app.client import Client
from app.tasks.endpoints import ENDPOINTS
from tests.support import call, codes, fit, heston, refusal, sabr

HESTON = heston(0.04, 1.5, 0.05, 0.4, -0.6)
SMILE = {"forward": 100, "quote_type": "black_vol", "strikes": [99, 100, 101]}
SMILE |= {"quotes": [0.21, 0.2, 0.205]}
TIMES = {"expiry", "expiries", "time", "times", "fixings", "monitoring"}


def years(expiry, valuation_date):
    request = {"model": HESTON, "strikes": [100], "valuation_date": valuation_date}
    return call("surface", expiries=[expiry], **request)["expiries"][0]


@pytest.mark.parametrize(
    ("expiry", "valuation_date", "wanted"),
    [
        ("1Y6M", None, 1.5),
        ("2w", None, 14 / 365),
        ("2032-03-01", "2032-02-01", 29 / 365),
        ("20320301", "2032-02-01", 29 / 365),
        ("2030-06-28T15:30", "2030-06-28T09:30:00", 6 / 8760),
        ("2030-06-28 16:00:00-04:00", "2030-06-28T13:30Z", 6.5 / 8760),
        ("2030-11-03T12:00-05:00", "2030-11-02T12:00-04:00", 25 / 8760),  # the clocks go back
        ("2030-06-28T00:00", "2030-06-27T18:00", 6 / 8760),
        ("2030-07-28", "2030-06-28T23:00+09:00", 30 / 365),
        ("2030-07-28T16:00", "2030-06-28", 30 / 365),
    ],
)
def test_each_form_of_a_time(expiry, valuation_date, wanted):
    assert years(expiry, valuation_date) == pytest.approx(wanted, rel=1e-14)
    result = fit(SMILE | {"expiry": expiry}, market={"valuation_date": valuation_date})
    assert result["model"]["expiry"] == years(expiry, valuation_date)


def test_the_day_count_is_quantlibs_act_365():
    start, end = ql.Date(28, 6, 2030), ql.Date(15, 3, 2041)
    wanted = ql.Actual365Fixed().yearFraction(start, end)
    assert years("2041-03-15", "2030-06-28") == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    ("expiry", "valuation_date", "code", "words"),
    [
        ("soon", None, "invalid_expiry", "3M"),
        ("0.5", None, "invalid_expiry", "number of years"),
        ("0D", None, "invalid_expiry", "future"),
        ("2030-06-28", None, "missing_valuation_date", "`valuation_date`"),
        ("2030-06-27", "2030-06-28", "invalid_expiry", "future"),
        ("2030-06-28", "2030-06-28", "invalid_expiry", "time of day"),
        ("2030-06-28T16:00", "2030-06-28", "invalid_expiry", "time of day"),
        ("2030-06-28T16:00", "2030-06-28T13:30Z", "invalid_expiry", "time zone"),
        ("9999-12-31T23:59-23:00", "0001-01-01T00:00+23:00", "invalid_expiry", "200 years"),
    ],
)
def test_a_bad_time_is_refused_by_name(expiry, valuation_date, code, words):
    dated = {"valuation_date": valuation_date}
    on_a_grid = refusal("surface", model=HESTON, strikes=[100], expiries=[1, expiry], **dated)
    market = {"smiles": [SMILE | {"expiry": expiry}], **dated}
    in_a_market = refusal("calibrate", model={"type": "sabr"}, market=market)
    for problem, loc in (
        (on_a_grid, ["expiries", 1]),
        (in_a_market, ["market", "smiles", 0, "expiry"]),
    ):
        (error,) = problem["errors"]
        assert (problem["code"], error["loc"]) == (code, loc)
        assert words in error["msg"]


def test_a_bad_valuation_date_is_blamed_before_the_dates_that_need_it():
    problem = refusal("density", model=HESTON, expiry="2031-01-01", valuation_date="28/06/2030")
    assert problem["errors"][0]["loc"] == ["valuation_date"]


def test_a_bad_time_within_a_list_that_could_be_a_number():
    rates = [{"expiry": "never", "rate": 0.01}]
    (error,) = refusal("trees", model=sabr(0.2, 1, 0, 0), spot=1, rate=rates)["errors"]
    assert error["loc"] == ["rate", 0, "expiry"]


def test_a_document_may_hold_tenors_and_dates():
    wanted = call("price", model=sabr(0.2, 1, -0.3, 0.5, expiry=1), strikes=[1.1])
    for expiry in ("12M", "2031-01-01"):
        model = sabr(0.2, 1, -0.3, 0.5, expiry=expiry)
        assert call("price", model=model, strikes=[1.1], valuation_date="2030-01-01") == wanted


def test_a_request_and_its_market_share_a_valuation_date():
    market, today = {"smiles": [SMILE | {"expiry": "2031-01-01"}]}, {"valuation_date": "2030-01-01"}
    tree = call("trees", times=["2030-03-15", "1Y"], market=market | today)
    assert tree["times"] == [0, 0.2, 1]
    assert call("trees", times=["2030-03-15", "1Y"], market=market, **today) == tree
    problem = refusal("trees", market=market | today, valuation_date="2030-01-02")
    assert "differs from the market's" in problem["detail"]


def test_whole_days_are_pointed_out_near_expiry():
    today = {"valuation_date": "2030-06-27T09:30"}
    assert "whole_days" in codes(fit(SMILE | {"expiry": "2030-06-28"}, market=today))
    for expiry in ("2030-07-28", "2030-06-28T16:00", "1D"):
        assert "whole_days" not in codes(fit(SMILE | {"expiry": expiry}, market=today))


def test_a_swaps_tenor_is_checked_and_echoed():
    smiles = [SMILE | {"expiry": 1, "tenor": tenor} for tenor in ("10Y", "long")]
    reply = call("arbitrage", market={"smiles": smiles}, repair=True)
    assert [smile["tenor"] for smile in reply["repaired"]["smiles"]] == ["10Y"]
    assert "`tenor`" in reply["smiles"][1]["error"]["message"]


def test_the_published_schema_allows_text_for_a_time():
    schema = next(e for e in ENDPOINTS if e.name == "trees").task.schema.model_json_schema()
    fields = [
        field
        for owner in (schema, *schema["$defs"].values())
        for name, field in owner["properties"].items()
        if name in TIMES
    ]
    assert len(fields) > 8
    assert all('"type": "string"' in json.dumps(field) for field in fields)


def test_the_client_sends_pythons_and_numpys_times():
    def answer(request):
        return httpx.Response(200, json=call("surface", **json.loads(request.content)))

    now, later = datetime(2030, 1, 1, 6), datetime(2030, 3, 15, 6)
    with Client(transport=httpx.MockTransport(answer)) as client:
        for expiries, valuation_date in (
            ([date(2030, 3, 15), "73D", timedelta(73), later], now),
            ([later.replace(tzinfo=UTC)], now.replace(tzinfo=UTC)),
            (np.array([later], "datetime64[ns]"), np.datetime64(now, "ns")),
            (np.array([timedelta(73)], "timedelta64[ns]"), None),
        ):
            reply = client.surface(HESTON, expiries, [100], valuation_date=valuation_date)
            assert set(reply["expiries"]) == {0.2}
