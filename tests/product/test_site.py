"""The manual's site, built and then read from its files in a browser."""

import os
import time
from pathlib import Path

import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config

from browser import CHROMIUM, chromium

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (CHROMIUM or os.environ.get("CDCJAX_REQUIRE_BROWSER")), reason="needs Chromium"),
]
ROOT = Path(__file__).parents[2]
# The theme hides what overflows the page, so look for anything past its edge that is not in a box that scrolls.
CUT_OFF = """[...document.querySelectorAll('article :is(h1, h2, p, li, code, img, mrow, table)')].filter(element => {
    for (let box = element; box.tagName != 'ARTICLE'; box = box.parentElement)
        if (getComputedStyle(box).overflowX == 'auto') return false
    return element.getBoundingClientRect().right > document.documentElement.clientWidth
}).map(element => element.textContent.slice(0, 60))"""


def test_every_page_fits_a_phone_and_the_search_works_with_no_network(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    build(load_config(site_dir=str(tmp_path)))
    pages = [page for page in sorted(tmp_path.rglob("*.html")) if not {"repository", "404.html"} & set(page.parts)]
    assert len(pages) > 40
    with chromium() as tab:
        for page in pages:
            tab.open(page)
            assert [address for address in tab.requests if not address.startswith(("file:", "blob:"))] == [], page
            assert tab.complaints == [], page
            assert tab.value(CUT_OFF) == [], page
        tab.open(tmp_path / "index.html", width=1300)
        tab.value("document.querySelector('.md-search__input').focus()")
        tab.send("Input.insertText", text="tontine")
        tab.press("End", 35)
        deadline = time.monotonic() + 60
        while not tab.value("document.querySelectorAll('.md-search-result__link').length"):
            assert time.monotonic() < deadline, "The search finds nothing."
            time.sleep(0.1)
