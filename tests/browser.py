"""Using the workbench as a person does, and reading what it shows."""

import csv
import json
from pathlib import Path

from playwright.sync_api import expect

expect.set_options(timeout=60_000)


def settled(page):
    page.wait_for_selector("body:not(.busy)")


def example(page, name):
    page.select_option("#example", name)
    settled(page)


def give(page, content):
    content = content if isinstance(content, bytes) else json.dumps(content, default=list).encode()
    page.set_input_files("#file", {"name": "quotes", "mimeType": "text/plain", "buffer": content})
    settled(page)


def view(page, name):
    page.get_by_role("tab", name=name, exact=True).click()
    settled(page)


def chart(page, name, part="data"):
    expect(page.locator(f"#chart-{name} .main-svg").first).to_be_attached()
    return page.locator(f"#chart-{name}").evaluate(f"node => node.{part}")


def press(page, name):
    page.get_by_role("button", name=name).first.click()
    settled(page)


def type_in(page, label, text):
    box = page.get_by_role("textbox", name=label, exact=True)
    box.fill(text)
    box.blur()
    settled(page)


def saved_by(page, button):
    """The content of the file that a button downloads."""
    with page.expect_download() as download:
        page.get_by_role("button", name=button, exact=True).first.click()
    return Path(download.value.path()).read_bytes()


def downloaded(page):
    return json.loads(saved_by(page, "JSON"))


def table(page, name):
    """A table's columns by their headers, from its CSV."""
    lines = saved_by(page, f"{name} as CSV").decode("utf-8-sig").splitlines(keepends=True)
    rows = csv.reader(lines, quoting=csv.QUOTE_NONNUMERIC)
    return {header: cells for header, *cells in zip(*rows, strict=True)}
