"""The page in headless Chromium, against a real server."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.ci import IN_CI
from tests.requests import SWAPTION
from tests.servers import running_server
from tests.support import call, outside_file, price

MARKUP = '<img src=x onerror="window.ran=1"><a href="/x">b</a> %{y} \'$(touch ran)`touch ran`'
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        found = shutil.which("chromium") or playwright.chromium.executable_path
        if not Path(found).exists():
            stop = pytest.fail if IN_CI else pytest.skip
            stop("no Chromium: run `.venv/bin/playwright install chromium`")
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def visit(browser):
    """Opens a server's page. The test fails on a script error or a request to anywhere else."""
    context, faults = browser.new_context(permissions=["clipboard-read", "clipboard-write"]), []

    def open_page(server):
        page, home = context.new_page(), f"http://127.0.0.1:{server.port}/"
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: home in r.url or r.url[:5] == "data:" or faults.append(r.url))
        page.goto(home)
        return page

    yield open_page
    context.close()
    assert not faults


@pytest.fixture
def page(visit, server):
    return visit(server)


def settled(page):
    page.wait_for_selector("body:not(.busy)")


def example(page, name):
    page.select_option("#example", name)
    settled(page)


def give(page, content):
    page.set_input_files("#file", {"name": "quotes", "mimeType": "text/plain", "buffer": content})
    settled(page)


def view(page, name):
    page.get_by_role("tab", name=name, exact=True).click()
    settled(page)


def chart(page, name, part="data"):
    expect(page.locator(f"#chart-{name} .main-svg").first).to_be_attached()
    return page.locator(f"#chart-{name}").evaluate(f"node => node.{part}")


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return json.loads(Path(download.value.path()).read_text())


def test_the_charts_show_the_services_numbers(page):
    give(page, json.dumps(SWAPTION).encode())
    model = call("calibrate", **SWAPTION)["results"][0]["model"]
    assert downloaded(page)["results"][0]["model"] == model
    quotes, curve = chart(page, "vols")
    assert quotes["y"] == pytest.approx(SWAPTION["market"]["smiles"][0]["quotes"])
    wanted = price(model, np.array(curve["x"]) / 100)["normal_vols"]
    assert curve["y"] == pytest.approx(1e4 * np.array(wanted))

    page.locator("input[name=rho]").fill("-0.5")
    settled(page)
    expect(page.locator("#chart-vols .legend")).to_contain_text("Moved")
    moved = model | {"params": model["params"] | {"rho": -0.5}}
    wanted = price(moved, np.array(curve["x"]) / 100)["normal_vols"]
    assert chart(page, "vols")[2]["y"] == pytest.approx(1e4 * np.array(wanted))

    view(page, "Greeks")
    bartlett, conventional = chart(page, "greeks-0")
    greeks = call("price", model=model, strikes=np.array(bartlett["x"]) / 100)["greeks"]
    assert bartlett["y"] == pytest.approx(greeks["delta_bartlett"])
    assert conventional["y"] == pytest.approx(greeks["delta"])


def test_comparing_methods_marks_mass_and_negative_density(page):
    example(page, "calibrate-sabr-steep-black.json")
    assert len(chart(page, "density", "layout.shapes")) == 1  # the forward alone
    assert "% at 0" in chart(page, "density", "layout.annotations")[0]["text"]
    page.click("#add-model")
    settled(page)
    assert len(chart(page, "vols")) == 3
    assert chart(page, "density", "layout.shapes")[1]["type"] == "rect"
    expect(page.locator("#view")).to_contain_text("negative density")


def test_pasted_cells_are_asked_about_and_errors_are_in_words(page):
    page.fill("#paste", "Strike\tImplied vol\n90\t24%\n100\t20%\n110\t18.5%\n120\t18.4%\n")
    page.locator("#paste").blur()
    for name, answer in (("expiry", "6M"), ("forward", "101")):
        expect(page.locator("#questions > .note").first).to_contain_text(name)
        page.fill(f"#questions > label [name={name}]", answer)
        page.get_by_role("button", name="Read again").first.click()
        settled(page)
    assert chart(page, "vols")[0]["y"] == pytest.approx([24, 20, 18.5, 18.4])
    page.locator(".model summary").click()
    page.get_by_label("Hold").fill("bta=0.5")
    page.get_by_label("Hold").blur()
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


def test_every_view_of_every_example_draws(page):
    names = page.locator("#example option").evaluate_all("all => all.map(one => one.value)")
    for name in names[1:]:
        page.reload()
        example(page, name)
        for tab in page.get_by_role("tab").all_text_contents():
            view(page, tab)
            assert page.locator(".error").all_text_contents() == [], (name, tab)
            assert page.locator("#view .main-svg, #view .note, #view table").count(), (name, tab)


def test_a_typed_book_is_valued_and_the_new_models_show_in_every_view(page):
    example(page, "import-option-chain.csv")
    label = page.locator("#smile option:checked").text_content()
    view(page, "Risk")
    page.get_by_label("Positions").fill(f"{label}, forward, 0, 1\n{label}, forward, 7, -1")
    page.get_by_label("Positions").blur()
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


def test_a_whole_chain_shows_its_spreads_and_surface(page):
    page.get_by_label("Model", exact=True).select_option("local_vol")
    give(page, outside_file("files/spx_cboe_2022-06-10.csv").read_bytes())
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


def test_the_api_page_draws_with_no_network(page):
    page.get_by_role("link", name="API").click()
    expect(page.locator(".opblock-summary-path").first).to_contain_text("calibrate")
