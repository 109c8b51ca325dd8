"""The manual's links, and the files that it names, lead somewhere."""

import re

import pytest

from tests.docs.pages import PAGES, anchors_of, links_of, name_of, prose_of
from tests.support import ROOT

each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors_of(target))


@each_page
def test_links_and_anchors_exist(page):
    relative = [link for link in links_of(page) if "://" not in link]
    assert [link for link in relative if not leads_somewhere(page, link)] == []


@each_page
def test_named_files_exist(page):
    folders = "app|benchmarks|examples|pricing|schemas|tests|\\.ci"
    named = re.findall(rf"`((?:{folders})/[\w/.-]*)`", prose_of(page))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    readme, *others = PAGES
    listed = {link.partition("#")[0] for link in links_of(readme)}
    assert {name_of(page) for page in others} - listed == set()
