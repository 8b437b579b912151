"""The site of `make docs`, opened from disk in Chromium with no network. Screenshots go to outputs/site."""

import html
import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from pages import ROOT

import irs_torch as irs

pytestmark = pytest.mark.site
SITE, SCREENSHOTS = ROOT / "site", ROOT / "outputs/site"
WIDTHS = {"desktop": 1400, "phone": 390}


@pytest.fixture(scope="module")
def pages():
    found = {path: path.read_text() for path in sorted(SITE.rglob("*.html")) if "_static" not in path.parts}
    assert SITE / "index.html" in found, "run make docs"
    return found


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium")
    assert program, "chromium is not on the PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(params=WIDTHS)
def tab(browser, request):
    """Any failed or remote request, and any error of a script, fails the test."""
    faults, tab = [], browser.new_page(viewport={"width": WIDTHS[request.param], "height": 900}, offline=True)
    tab.on("request", lambda sent: sent.url.startswith(("file:", "data:")) or faults.append(sent.url))
    tab.on("requestfailed", lambda sent: faults.append(sent.url))
    tab.on("pageerror", lambda error: faults.append(error))
    yield tab
    tab.close()
    assert faults == []


def screenshot(tab, name):
    tab.screenshot(path=SCREENSHOTS / f"{tab.viewport_size['width']}-{name}.png", full_page=True)


def test_every_link_has_its_target(pages):
    for path, text in pages.items():
        for link in map(urlsplit, map(html.unescape, re.findall(r'(?:href|src)="([^"]+)"', text))):
            if not link.scheme:
                target = (path.parent / unquote(link.path)).resolve() if link.path else path
                assert target.is_relative_to(SITE) and target.exists(), (path, link)
                assert not link.fragment or f'id="{link.fragment}"' in pages[target], (path, link)


def test_every_public_name_has_its_anchor(pages):
    whole = "".join(pages.values())
    assert [name for name in irs.__all__ if f'id="irs_torch.{name}"' not in whole] == []


def test_no_docstring_is_misread(pages):
    """A description that starts with "K." becomes a numbered list, and a colon in a property's makes a type."""
    reference = {path: text for path, text in pages.items() if path.parent.name == "reference"}
    assert [path.name for path, text in reference.items() if re.search("<ol |>Type<", text)] == []


def test_every_example_has_a_thumbnail_a_figure_and_its_code(pages):
    scripts = [path for path in ROOT.glob("examples/*.py") if "__main__" in path.read_text()]
    thumbnails = {(SITE / f"_images/sphx_glr_{script.stem}_thumb.png").read_bytes() for script in scripts}
    assert len(thumbnails) == len(scripts)  # none is the stand-in for a missing one
    for script in scripts:
        page = pages[SITE / f"gallery/{script.stem}.html"]
        assert re.search(rf'<img [^>]*src="[^"]*{script.stem}\w*\.png"', page) and "__main__" in page, script


def test_no_page_shows_a_path_of_the_machine_that_built_it(pages):
    assert [path for path, text in pages.items() if str(ROOT) in text or f"{Path.home()}/" in text] == []


def test_every_page_fits_and_shows_its_pictures_and_formulas(pages, tab):
    for path in pages:
        tab.goto(path.as_uri())
        assert tab.evaluate("[...document.images].filter(image => !image.naturalWidth).length") == 0, path
        assert tab.evaluate("document.documentElement.scrollWidth") <= tab.viewport_size["width"], path
        tab.evaluate("document.fonts.ready")
        screenshot(tab, path.stem if path.parent == SITE else f"{path.parent.name}-{path.stem}")
        tab.eval_on_selector_all("code", "all => all.forEach(one => one.remove())")
        prose = tab.eval_on_selector_all("article p", "all => all.map(one => one.innerText).join()")
        assert not re.search(r"\$|\\[a-z]", prose), path


def test_formulas_are_typeset(tab):
    tab.goto((SITE / "how-it-works.html").as_uri())
    tab.evaluate("document.fonts.ready")
    assert tab.evaluate("[...document.fonts].some(font => font.family.includes('Math') && font.status == 'loaded')")
    above, below = (part.bounding_box() for part in tab.locator(".formula mfrac").first.locator("> *").all())
    assert above["y"] + above["height"] <= below["y"]


def test_search_finds_maximize(tab):
    tab.goto((SITE / "index.html").as_uri())
    if tab.viewport_size["width"] == WIDTHS["phone"]:
        tab.click("header .nav-overlay-icon")
    tab.fill(".sidebar-search", "maximize")
    tab.press(".sidebar-search", "Enter")
    tab.wait_for_selector("text=Search finished")
    screenshot(tab, "found")
    tab.locator("ul.search a").first.click()
    tab.wait_for_url("**#irs_torch.maximize")


@pytest.mark.parametrize(
    ("word", "page"),
    [("Beamforming", "model"), ("CSI", "networks"), ("cell-free", "networks"), ("ISAC", "maximize")],
)
def test_the_fields_own_words_find_their_page_first(tab, word, page):
    tab.goto(f"{(SITE / 'search.html').as_uri()}?q={word}")
    tab.wait_for_selector("text=Search finished")
    assert urlsplit(tab.locator("ul.search a").first.get_attribute("href")).path == f"{page}.html"
