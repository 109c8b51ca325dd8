"""The manual's pages, taken apart into code blocks, links and headings."""

import re
from dataclasses import dataclass
from itertools import zip_longest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_FENCED = re.compile(r"^```(\w*) ?([^\n]*)\n(.*?)^```$", re.M | re.S)


@dataclass(frozen=True)
class Block:
    """A fenced block. Its `label` is what follows the language, which a reader does not see."""

    place: str
    language: str
    label: str
    text: str


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    lines = (text.count("\n", 0, found.start()) + 1 for found in _FENCED.finditer(text))
    return [
        Block(f"{name_of(page)}:{line}", *parts)
        for line, parts in zip(lines, _FENCED.findall(text), strict=True)
    ]


def steps_of(page):
    """Each block, with the next one if that is labelled as its `output`."""
    blocks = blocks_of(page)
    for block, after in zip_longest(blocks, blocks[1:]):
        if block.label != "output":
            yield block, after if after and after.label == "output" else None


def prose_of(page):
    return _FENCED.sub("", page.read_text(encoding="utf-8"))


def links_of(page):
    return re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose_of(page)))


def anchors_of(page):
    """The anchors that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.+)$", prose_of(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
