"""The page's views draw the service's numbers, and keep users' text as text."""

import io
import json
import subprocess

import numpy as np
import openpyxl
import pytest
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
from tests.requests import SWAPTION
from tests.servers import running_server
from tests.support import call, outside_file, price

MARKUP = '<img src=x onerror="window.ran=1"><a href="/x">b</a> %{y} \'$(touch ran)`touch ran`'


def test_the_charts_show_the_services_numbers(page):
    give(page, json.dumps(SWAPTION).encode())
    model = call("calibrate", **SWAPTION)["results"][0]["model"]
    assert downloaded(page)["results"][0]["model"] == model
    quotes, curve = chart(page, "vols")
    assert quotes["y"] == pytest.approx(SWAPTION["market"]["smiles"][0]["quotes"])
    wanted = price(model, np.array(curve["x"]) / 100)["normal_vols"]
    assert curve["y"] == pytest.approx(1e4 * np.array(wanted))

    view(page, "Greeks")
    bartlett, conventional, _ = chart(page, "greeks-0")
    greeks = call("price", model=model, strikes=np.array(bartlett["x"]) / 100)["greeks"]
    assert bartlett["y"] == pytest.approx(greeks["delta_bartlett"])
    assert conventional["y"] == pytest.approx(greeks["delta"])
    per_bp_on_a_million = 1e-8 * 1e6 * np.array(greeks["gamma_sticky_strike"])
    assert chart(page, "greeks-1")[0]["y"] == pytest.approx(per_bp_on_a_million)


def test_comparing_methods_marks_mass_and_negative_density(page):
    example(page, "calibrate-sabr-steep-black.json")
    assert len(chart(page, "density", "layout.shapes")) == 1  # the forward alone
    assert chart(page, "density", "layout.annotations")[0]["text"].endswith("% at 0%")
    page.click("#add-model")
    settled(page)
    assert len(chart(page, "vols")) == 3
    assert chart(page, "density", "layout.shapes")[1]["type"] == "rect"
    expect(page.locator("#view")).to_contain_text("negative density")


def test_pasted_cells_are_asked_about_and_errors_are_in_words(page):
    page.fill("#paste", "Strike\tImplied vol\n90\t24%\n100\t20%\n110\t18.5%\n120\t18.4%\n")
    page.locator("#paste").blur()
    for name, answer in (("expiry", "6M"), ("forward", "101")):
        expect(page.locator("#market-notes .error").first).to_contain_text(name)
        page.fill(f"#questions > label [name={name}]", answer)
        press(page, "Read again")
    assert chart(page, "vols")[0]["y"] == pytest.approx([24, 20, 18.5, 18.4])
    page.locator(".model summary").click()
    type_in(page, "Hold", "bta=0.5")
    expect(page.locator(".model .error")).to_contain_text("Did you mean beta?")


def test_markup_in_a_label_stays_text_on_the_page_and_in_curl(page, tmp_path):
    smile = SWAPTION["market"]["smiles"][0]
    market = {
        "smiles": [smile | {"id": MARKUP}, smile | {"id": MARKUP, "quotes": [88, 0, 0, 0, 0]}]
    }
    give(page, json.dumps(market).encode())
    assert page.locator("#smile option").first.text_content() == MARKUP
    view(page, "Map")
    expect(page.locator("#view .error")).to_contain_text(MARKUP)
    page.evaluate("Plotly.Fx.hover('chart-map-0', [{curveNumber: 0, pointNumber: 0}])")
    expect(page.locator("#chart-map-0 .hovertext")).to_contain_text(MARKUP)
    assert page.locator("main img, main a[*|href], main a[href]").count() == 0
    assert page.evaluate("window.ran") is None

    page.click("#curl")
    command = page.evaluate("navigator.clipboard.readText()")
    shell = subprocess.run(
        ["sh"],
        input=command,
        text=True,
        capture_output=True,
        cwd=tmp_path,
        env={"PATH": "/usr/bin"},
    )
    assert json.loads(shell.stdout) == downloaded(page)
    assert not list(tmp_path.iterdir())


def test_a_downloaded_table_keeps_text_as_text_and_numbers_in_full(page):
    formulas = ["=1+1", "+1", "-1", "@A1", " =1", "a;=1"]
    labels = [*formulas, "1E5", "2030-02-15", 'a,"b"\nc', "<c>&é\U0001f600"]
    smile = SWAPTION["market"]["smiles"][0]
    give(page, {"smiles": [smile | {"id": label} for label in labels]})
    alphas = [result["model"]["params"]["alpha"] for result in downloaded(page)["results"]]
    view(page, "Parameters")
    columns = table(page, "Parameters")
    assert columns["Smile"] == [*(f"'{text}" for text in formulas[:5]), "a;'=1", *labels[6:]]
    assert columns["alpha"] == alphas

    sheet = openpyxl.load_workbook(io.BytesIO(saved_by(page, "Parameters as xlsx")))["Parameters"]
    cells = {header.value: rest for header, *rest in sheet.columns}
    assert list(cells) == list(columns)
    assert [(cell.value, cell.data_type) for cell in cells["Smile"]] == [(x, "s") for x in labels]
    assert [cell.value for cell in cells["alpha"]] == alphas


def test_nothing_overflows_its_card_on_a_screen_of_1280_by_720(page):
    example(page, "import-swaption-cube.csv")
    overflowing = """() => [...document.querySelectorAll(".card")].flatMap((card) => {
        const frame = card.getBoundingClientRect();
        const texts = card.querySelectorAll("output, .xtitle, .ytitle, .xtick, .ytick");
        return [...texts].filter((node) => {
            const { left, right, bottom } = node.getBoundingClientRect();
            return left < frame.left || right > frame.right || bottom > frame.bottom;
        }).map((node) => node.textContent);
    })"""
    for tab in ("Smile", "Map", "Risk"):
        view(page, tab)
        assert page.evaluate(overflowing) == [], tab


def test_every_view_of_every_example_draws(page):
    names = page.locator("#example option").evaluate_all("all => all.map(one => one.value)")
    for name in names[1:]:
        example(page, name)
        for tab in page.get_by_role("tab").all_text_contents()[::-1]:
            view(page, tab)
            assert page.locator(".error").all_text_contents() == [], (name, tab)
            assert page.locator("#view :is(.main-svg, .note, table, h3)").count(), (name, tab)


def test_a_typed_book_is_valued_and_the_new_models_show_in_every_view(page):
    example(page, "import-option-chain.csv")
    label = page.locator("#smile option:checked").text_content()
    view(page, "Risk")
    type_in(page, "Positions", f"{label}, forward, 0, 1\n{label}, forward, 7, -1")
    expect(page.get_by_text("Book, worth 6.")).to_be_visible()
    for model in ("cev", "dynamic_sabr"):
        view(page, "Smile")
        page.get_by_label("Model", exact=True).select_option(model)
        settled(page)
        for tab in ("Greeks", "Exotics"):
            view(page, tab)
            assert page.locator(".error").all_text_contents() == [], (model, tab)


def test_a_click_on_a_cubes_map_opens_that_smile(page):
    give(page, outside_file("market/swpt_usd_sofr_2026-03-18.json").read_bytes())
    view(page, "Map")
    assert sum(cell is not None for row in chart(page, "map-0")[0]["z"] for cell in row) == 216
    page.locator("#chart-map-0 .nsewdrag").click(position={"x": 3, "y": 3}, force=True)
    expect(page.locator("#smile option:checked")).to_have_text("1Mx1Y")
    assert len(chart(page, "vols")[0]["x"]) == 9


def test_a_whole_chain_starts_on_local_vol_and_shows_its_spreads_and_surface(page):
    give(page, outside_file("files/spx_cboe_2022-06-10.csv").read_bytes())
    assert [(r["model"]["type"], r["status"]) for r in downloaded(page)["results"]] == [
        ("local_vol", "ok")
    ]
    assert np.median(chart(page, "vols")[0]["error_y"]["array"]) > 0
    view(page, "Surface")
    assert len(chart(page, "local")[0]["z"]) > 30


def test_it_asks_for_a_key_and_keeps_it_out_of_curl(visit):
    with running_server("--workers", "1", env={"SMILECAL_API_KEYS": "sesame"}) as server:
        page = visit(server)
        for key in ("wrong", "sesame"):
            page.fill("#key", key)
            page.press("#key", "Enter")
        example(page, "import-swaption-cube.csv")
        assert len(chart(page, "vols")) == 2
        page.click("#curl")
        command = page.evaluate("navigator.clipboard.readText()")
        assert "$SMILECAL_API_KEY" in command
        assert "sesame" not in command


def test_the_api_page_draws_with_no_network(visit, server):
    page = visit(server)
    page.get_by_role("link", name="API").click()
    expect(page.locator(".opblock-summary-path").first).to_contain_text("calibrate")
