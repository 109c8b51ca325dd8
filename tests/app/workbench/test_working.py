"""Working in the page: following advice, editing quotes, typing as a trader, and keeping it all."""

import json

import numpy as np
import pytest
import QuantLib as ql
from playwright.sync_api import expect

from tests.browser import (
    chart,
    downloaded,
    example,
    give,
    press,
    saved_by,
    settled,
    table,
    type_in,
    view,
)
from tests.support import ROOT, call, price, sabr, smile_of

STRIKES = [0.02, 0.03, 0.035, 0.04, 0.045, 0.05, 0.06]
TRUE = sabr(0.009, 0, 0.2, 0.4, forward=0.04, expiry=2)


def swaption(label="2Yx10Y", spike=1.0, **more):
    vols = np.array(price(TRUE, STRIKES)["normal_vols"]) * [1, 1, 1, 1, spike, 1, 1]
    terms = {"id": label, "expiry": 2, "forward": 0.04, "quote_type": "normal_vol"}
    return terms | {"strikes": STRIKES, "quotes": vols.tolist(), **more}


def results(page):
    view(page, "Smile")
    return downloaded(page)["results"]


def click_quote(page, place):
    page.locator("#chart-vols").scroll_into_view_if_needed()
    box = page.locator("#chart-vols .scatterlayer .point").nth(place).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(page.locator("#chart-vols .hovertext")).to_be_visible()
    page.mouse.down()
    page.mouse.up()
    settled(page)


def test_a_file_starts_on_the_model_that_suits_it_and_not_on_the_last_files(page):
    example(page, "calibrate-sabr-steep-black.json")
    assert results(page)[0]["model"]["params"]["beta"] == 0.5
    give(page, {"smiles": [swaption()]})
    assert results(page)[0]["model"]["params"] == pytest.approx(TRUE["params"], rel=1e-3)
    press(page, "Use the last file's models")
    assert results(page)[0]["model"]["params"]["beta"] == 0.5

    steep = smile_of(sabr(0.008, 0, 0.3, 0.3, 0.03, 10), np.linspace(0.01, 0.05, 9))
    give(page, {"smiles": [steep]})
    assert [(r["status"], r["model"]["params"]["beta"]) for r in results(page)] == [("ok", 0)]
    example(page, "import-option-chain.csv")
    assert results(page)[0]["model"]["type"] == "local_vol"


def test_advice_is_a_button_and_a_click_leaves_a_quote_out_until_it_is_undone(page):
    # Out of order and with a gap, so that a quote's place differs from its place on the chart.
    spiked = swaption("2Yx5Y", spike=1.2)
    spiked |= {"strikes": [0.07, *STRIKES[::-1]], "quotes": [None, *spiked["quotes"][::-1]]}
    give(page, {"smiles": [swaption(forward=0.041), spiked]})
    assert [result["status"] for result in results(page)] == ["ok", "poor_fit"]
    press(page, "Leave out the worst quote")
    cured = results(page)[1]
    assert cured["model"]["params"] == pytest.approx(TRUE["params"], rel=1e-3)
    press(page, "Undo")
    assert results(page)[1]["status"] == "poor_fit"

    press(page, "Next smile")
    click_quote(page, 4)
    expect(page.locator("#changes")).to_contain_text("Leave out 4.5%, 2Yx5Y")
    assert results(page)[1] == cured
    assert chart(page, "vols")[0]["marker"]["symbol"].index("x") == 4
    click_quote(page, 4)
    assert results(page)[1]["status"] == "poor_fit"

    view(page, "Arbitrage")
    trades = table(page, "Arbitrage")
    assert (trades["Smile"][0], trades["Strike sold, %"][0]) == ("2Yx5Y", pytest.approx(4.5))
    for cure in ("dear quote", "Repair the quotes"):
        press(page, cure)
        expect(page.get_by_role("heading", name="No arbitrage")).to_be_visible()
        press(page, "Undo")


def test_a_refusal_offers_its_fields_values_and_the_map_rings_a_fit_on_a_bound(page):
    smiles = [swaption(), swaption("2Yx5Y")]
    in_bp = [smile | {"quotes": [1e4 * vol for vol in smile["quotes"]]} for smile in smiles]
    bounds = {"nu": [0, 0.3], "rho": [-0.5, 0.5]}
    give(page, {"model": {"type": "sabr", "bounds": bounds}, "market": {"smiles": in_bp}})
    press(page, "Set quote unit to bp")
    view(page, "Map")
    assert len(chart(page, "map-0")[2]["x"]) == 2
    view(page, "Parameters")
    assert table(page, "Parameters")["On a bound"] == ["nu", "nu"]
    view(page, "Smile")
    press(page, "Widen the bounds of nu")
    view(page, "Map")
    assert chart(page, "map-0")[2]["x"] == []


def test_sliders_move_the_residuals_and_the_work_outlasts_a_reload_and_a_save(page):
    give(page, {"smiles": [swaption(), swaption("2Yx5Y", spike=1.2)]})
    press(page, "Leave out the worst quote")
    view(page, "Risk")
    type_in(page, "Positions", "2Yx10Y payer 4.25% 100m")
    fitted = results(page)
    page.locator("input[name=rho]").fill("-0.5")
    settled(page)
    model = fitted[0]["model"]
    moved = price(model | {"params": model["params"] | {"rho": -0.5}}, STRIKES)["normal_vols"]
    misses = 1e4 * (np.array(moved) - swaption()["quotes"])

    def assert_it_is_all_there():
        view(page, "Risk")
        expect(page.get_by_label("Positions", exact=True).first).to_have_value(
            "2Yx10Y payer 4.25% 100m"
        )
        assert results(page) == fitted
        assert chart(page, "residuals")[1]["y"] == pytest.approx(misses)
        expect(page.locator("#changes")).to_contain_text("Leave out the worst quote")

    fits = []
    page.on("request", lambda request: "calibrate" in request.url and fits.append(request))
    page.reload()
    expect(page.locator("#smile option")).to_have_count(2)
    assert_it_is_all_there()
    saved = saved_by(page, "Save")
    press(page, "Clear")
    page.reload()
    expect(page.locator(".model")).to_be_visible()
    expect(page.locator("#view")).to_contain_text("Pick an example")
    give(page, saved)
    assert_it_is_all_there()
    assert not fits


@pytest.mark.parametrize("name", ["sabr-steep-black", "svi"])
def test_a_calibrations_own_reply_reopens_as_it_was(page, name):
    request = json.loads((ROOT / f"app/samples/calibrate-{name}.json").read_text())
    (result,) = call("calibrate", **request)["results"]
    give(page, {"results": [result]})
    assert results(page)[0]["model"] == result["model"]
    shown = result["smiles"][(len(result["smiles"]) - 1) // 2]
    misses = 1e4 * (np.array(shown["model_vols"]) - shown["market_vols"])
    assert chart(page, "residuals")[-1]["y"] == pytest.approx(misses)
    page.select_option("#weighting", "equal")
    settled(page)
    assert results(page)[0]["smiles"][0]["model_vols"] == pytest.approx(
        result["smiles"][0]["model_vols"], abs=2e-3
    )


def test_a_swaption_is_priced_as_it_is_typed_and_its_annuity_is_owned_up_to(page):
    give(page, b"Expiry,Tenor,-100bp,ATM,+100bp\n2Y,5Y,91,90,95\n2Y,10Y,86,85,90\n")
    page.fill("#questions [name=forward]", "Forward\n4.25%\n410bp\n")
    page.get_by_text("Import options").click()
    page.select_option("#questions [name=quote_type]", "normal_vol")
    page.select_option("#questions [name=quote_unit]", "bp")
    press(page, "Read again")
    assert [result["model"]["forward"] for result in results(page)] == [0.0425, 0.041]

    view(page, "Prices")
    expect(page.locator("#view")).to_contain_text("annuity was given, so it is taken as 1")
    press(page, "Give the annuities")
    page.keyboard.insert_text("4.3\t7.9")
    press(page, "Apply")
    expect(page.locator("#view")).not_to_contain_text("taken as 1")
    type_in(page, "Strikes or deltas", "5.25%, ATM-100bp, 25d receiver")
    shown = table(page, "Prices")
    assert shown["Type"] == ["payer", "receiver", "receiver"]
    assert shown["Normal vol, bp"][:2] == pytest.approx([95, 91], abs=0.01)
    assert shown["Sticky-strike delta, per bp"][2] == pytest.approx(-0.25 * 4.3 * 100)
    payer = ql.bachelierBlackFormula(ql.Option.Call, 0.0525, 0.0425, 0.0095 * 2**0.5, 4.3)
    assert shown["Price"][0] == pytest.approx(1e6 * payer, rel=1e-4)
    deviation = 0.0095 * 2**0.5
    gamma = 4.3 * ql.NormalDistribution(0, deviation)(0.01)
    assert shown["Sticky-strike gamma, per bp²"][0] == pytest.approx(1e-2 * gamma, rel=1e-4)

    view(page, "Risk")
    type_in(page, "Positions", "2yx5y payer 5.25% 100m\n2Yx5Y, receiver, 525bp, -100,000,000")
    assert downloaded(page)["value"] == pytest.approx(-1e8 * 4.3 * 0.01)
    type_in(page, "Positions", "2Yx5Y payer 5.25 100m")
    expect(page.locator("#view .error")).to_contain_text("5.25%")


def test_numbers_and_lists_are_read_as_they_are_typed_or_pasted(page):
    numbers = {"4.25%": 0.0425, "4,25 %": 0.0425, "4,250%": 0.0425, "-50bp": -0.005, ".5": 0.5}
    numbers |= {"4,250": 4250, "1.234,5": 1234.5, "0,042": 0.042, "2.5bn": 2.5e9, "1e-3": 1e-3}
    numbers |= dict.fromkeys(["", "4..2", "1,2,3", "4.25x", "0x10", "1e999", "1 000"])
    pairs, plain = [["1Yx2Y", "4%"], ["1Yx5Y", "5%"]], [["", "4%"], ["", "5%"]]
    lists = dict.fromkeys(["4%\t5%\n", "4%\r\n5%", "4%,5%", "4%, 5%", "4% 5%", "F\n4%\n5%"], plain)
    named = ["1Yx2Y:4%, 1Yx5Y:5%", "1Yx2Y\t4%\n1Yx5Y\t5%", "1Yx2Y\t1Yx5Y\n4%\t5%"]
    lists |= dict.fromkeys([*named, "\t2Y\t5Y\n1Y\t4%\t5%"], pairs)
    lists["4,010.5\n4,020"] = [["", "4,010.5"], ["", "4,020"]]
    lists["100,101,102"] = [["", "100"], ["", "101"], ["", "102"]]
    lists["3M\t101\n6M\t102"] = [["3M", "101"], ["6M", "102"]]
    read = page.evaluate(
        """async ([numbers, lists]) => {
            const { written, listIn } = await import("./workbench/typed.js");
            return [numbers.map((text) => written(text)?.value), lists.map(listIn)];
        }""",
        [list(numbers), list(lists)],
    )
    assert dict(zip(numbers, read[0], strict=True)) == numbers
    assert dict(zip(lists, read[1], strict=True)) == lists


def test_the_import_options_stay_in_view_when_a_file_is_refused(page):
    give(page, b"lorem ipsum\ndolor sit amet\n")
    expect(page.locator("#market-notes .error").first).to_be_visible()
    for name in ("columns", "sheet", "quote_type"):
        expect(page.locator(f"#questions [name={name}]")).to_be_visible()


def test_fx_quotes_need_their_conventions_and_give_clarks_strikes(page):
    """Clark (2011), section 3.7: EURUSD at one year."""
    press(page, "Type FX quotes")
    type_in(page, "FX quotes", "Expiry ATM 25RR 25BF\n1Y 18.25 -0.6 0.95")
    type_in(page, "Spot", "1.3465")
    expect(page.locator("#view .error")).to_contain_text("Delta, Premium, ATM, Butterflies")
    choices = {"Delta": "spot", "Premium": "false", "ATM": "delta_neutral", "Butterflies": "market"}
    for label, value in choices.items():
        page.get_by_label(label, exact=True).select_option(value)
        settled(page)
    type_in(page, "Domestic rate", "2.94%")
    type_in(page, "Foreign rate", "3.46%")
    pillars = table(page, "FX pillars")
    strikes = [pillars[f"{name} strike"][0] for name in ("Put", "ATM", "Call")]
    assert strikes == pytest.approx([1.2034, 1.3620, 1.5410], abs=2e-4)
    view(page, "Prices")
    type_in(page, "Strikes or deltas", "25d put, 25d call")
    assert table(page, "Prices")["Strike"] == pytest.approx(strikes[::2], abs=2e-4)


def test_an_american_chain_is_noticed_and_read_again_from_the_form(page):
    sample = ROOT / "app/samples/calibrate-local-vol-from-american-chain.json"
    request = json.loads(sample.read_text())
    wanted = call("calibrate", **request)["results"][0]["smiles"][0]["market_vols"]
    give(page, {key: value for key, value in request["market"].items() if key != "exercise"})
    press(page, "Read them as American")
    press(page, "Apply")
    assert results(page)[0]["smiles"][0]["market_vols"] == pytest.approx(wanted)
    expect(page.locator("#view")).to_contain_text("The borrow is")


def test_a_matrix_with_sparse_smiles_starts_on_the_cube_and_prices_between_its_nodes(page):
    request = json.loads((ROOT / "app/samples/calibrate-swaption-cube.json").read_text())
    give(page, request["market"])
    model = results(page)[0]["model"]
    assert model["type"] == "sabr_cube"
    view(page, "Cube")
    for label, text in {"Expiry": "3Y", "Tenor": "7Y", "Forward": "3.1%", "Annuity": "6"}.items():
        type_in(page, label, text)
    wanted = price(model, [0.031], expiry=3, tenor=7, forward=0.031, discount=6)["prices"][0]
    assert table(page, "Swaption")["Value"][0] == pytest.approx(1e6 * wanted)
