"""The built site, as a reader's browser gets it."""

import functools
import importlib
import inspect
import pkgutil
import sys
from urllib.parse import unquote, urlsplit

import pytest
from book import page_checks
from book.book_files import PAGES, each, page_of
from bs4 import BeautifulSoup
from playwright.sync_api import expect

import plqsolve

DESKTOP = {"width": 1280, "height": 800}
PHONE = {"width": 375, "height": 800}
LARGER_PHONE = {"width": 390, "height": 844}


@functools.cache
def parsed(file):
    return BeautifulSoup(file.read_text(encoding="utf-8"), "html.parser")


@functools.cache
def anchors(file):
    return {element["id"] for element in parsed(file).select("[id]")}


def broken_links(page):
    broken = []
    for link in parsed(page).select("a[href]"):
        url = urlsplit(link["href"])
        target = (page.parent / unquote(url.path)).resolve() if url.path else page
        if url.scheme or url.netloc:
            continue
        if not target.is_file() or (url.fragment and unquote(url.fragment) not in anchors(target)):
            broken.append(link["href"])
    return broken


@each(PAGES)
def test_internal_links_lead_somewhere(path, site):
    assert not broken_links(page_of(path, site))


def test_every_function_and_class_links_to_its_source(site):
    entries = [
        entry
        for page in site.glob("chapters/api-*.html")
        for entry in parsed(page).select("dl.py.function > dt, dl.py.class > dt")
    ]
    assert entries
    assert not [entry["id"] for entry in entries if not entry.select(".viewcode-link")]


def test_the_source_links_back_to_the_reference(site):
    pages = list(site.glob("_modules/**/*.html"))
    assert pages
    assert not [link for page in pages for link in broken_links(page)]


def test_the_api_reference_covers_every_public_name(site):
    documented = set().union(*map(anchors, site.glob("chapters/api-*.html")))
    found = pkgutil.walk_packages(plqsolve.__path__, "plqsolve.")
    names = ["plqsolve", *(module.name for module in found if "._" not in module.name)]
    missing = []
    for module in map(importlib.import_module, names):
        for name in getattr(module, "__all__", []):
            value = getattr(module, name)
            homes = [home for home in names if getattr(sys.modules.get(home), name, None) is value]
            listed = any(f"{home}.{name}" in documented for home in homes)
            if not inspect.ismodule(value) and not (listed and value.__doc__):
                missing.append(f"{module.__name__}.{name}")
    assert "plqsolve.identify" in documented
    assert not missing


@pytest.mark.parametrize("name", ["read_record", "RecordWarning", "identify", "select_model"])
def test_what_concerns_a_record_is_filed_under_identification(name, site):
    pages = [p.stem for p in site.glob("chapters/api-*.html") if f"plqsolve.{name}" in anchors(p)]
    assert pages == ["api-identification"]


def test_the_overview_of_the_api_names_every_main_function(site):
    table = parsed(site / "chapters" / "api.html").select_one("article table")
    linked = {urlsplit(link["href"]).fragment for link in table.select("a")}
    functions = [name for name in plqsolve.__all__ if inspect.isfunction(getattr(plqsolve, name))]
    assert linked >= {f"plqsolve.{name}" for name in functions}


@each(PAGES)
def test_page_in_a_browser(path, browser, site):
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        requested, failed, errors = [], [], []
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on("request", lambda request: requested.append(request.url))
        page.on("requestfailed", lambda request: failed.append(request.url))
        page.goto(page_of(path, site).as_uri())
        page_checks.settle(page)
        assert not [url for url in requested if not url.startswith(("file:", "data:"))]
        assert not failed
        # Jupyter Book declares this constant twice on every page, for a feature that is off here.
        assert not [error for error in errors if "THEBE_JS_URL" not in error]
        assert not page_checks.tex_errors(page)
        assert not page_checks.broken_images(page)
        assert not page_checks.stuck_sliders(page)
        for viewport in (LARGER_PHONE, PHONE):
            page_checks.resize(page, viewport)
            assert not page_checks.overflowing(page)
            assert not page_checks.cut_off(page)
            assert not page_checks.unshaded(page)


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_first_chapter_opens_on_its_picture(viewport, browser, site):
    with browser.new_context(offline=True, viewport=viewport) as context:
        page = context.new_page()
        page.goto((site / "chapters" / "01-first-identification.html").as_uri())
        expect(page.locator("#fig-first-record img")).to_be_in_viewport(ratio=0.9)


def test_a_proof_folds_and_unfolds(browser, site):
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto((site / "chapters" / "04-plq-penalties.html").as_uri())
        long, short = (
            page.locator(f"#{label} ~ div.proof[id='proof']").first
            for label in ("plq-structure", "plq-clip")
        )
        expect(short.locator("p").first).to_be_visible()
        text, title = long.locator("p").first, long.locator("summary")
        expect(title).to_have_text("Proof")
        expect(text).to_be_hidden()

        title.click()
        expect(text).to_be_visible()
        assert not text.inner_text().startswith("Proof")
        title.press("Enter")
        expect(text).to_be_hidden()

        text.evaluate("p => { p.id = 'inside'; location.hash = 'inside'; }")
        expect(text).to_be_visible()
        title.click()
        expect(text).to_be_hidden()
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        expect(text).to_be_visible()


def come_to_rest(page):
    """Wait for the mathematics, and for the end of any smooth scrolling."""
    page.evaluate(
        """async () => {
            await window.MathJax?.startup?.promise;
            for (let last, still = 0; still < 20; last = scrollY) {
                await new Promise(requestAnimationFrame);
                still = scrollY === last ? still + 1 : 0;
            }
        }"""
    )


@pytest.mark.parametrize("viewport", [DESKTOP, LARGER_PHONE], ids=["desktop", "phone"])
def test_back_returns_to_a_link_that_led_into_a_folded_proof(viewport, browser, site):
    with browser.new_context(offline=True, viewport=viewport) as context:
        page = context.new_page()
        page.goto((site / "chapters" / "04-plq-penalties.html").as_uri())
        page.evaluate(
            """() => {
                document.querySelector('div.proof > details:not([open]) p').id = 'inside';
                document.querySelector('#problems > h2')
                    .insertAdjacentHTML('afterend', '<a id="link" href="#inside">the proof</a>');
            }"""
        )
        link = page.locator("#link")
        come_to_rest(page)
        link.evaluate("link => link.scrollIntoView({block: 'center', behavior: 'instant'})")
        come_to_rest(page)
        before = link.bounding_box()["y"]
        link.click()
        come_to_rest(page)
        expect(page.locator("#inside")).to_be_in_viewport()
        page.go_back()
        come_to_rest(page)
        assert link.bounding_box()["y"] == pytest.approx(before, abs=5)
        page.go_forward()
        come_to_rest(page)
        expect(page.locator("#inside")).to_be_in_viewport()


def test_the_contents_drawer_closes_on_the_section_that_is_chosen(browser, site):
    with browser.new_context(offline=True, viewport=LARGER_PHONE) as context:
        page = context.new_page()
        page.goto((site / "chapters" / "04-plq-penalties.html").as_uri())
        come_to_rest(page)
        drawer = page.locator("#pst-secondary-sidebar-modal")
        for section in ("problems", "further-reading"):
            page.locator("button.secondary-toggle:visible").click()
            drawer.locator(f"a[href='#{section}']").click()
            come_to_rest(page)
            expect(drawer).to_be_hidden()
            expect(page.locator(f"#{section} > h2")).to_be_in_viewport()


def test_the_shaded_edge_of_a_table_goes_once_its_last_column_shows(browser, site):
    with browser.new_context(offline=True, viewport=LARGER_PHONE) as context:
        page = context.new_page()
        page.goto((site / "chapters" / "teaching.html").as_uri())
        box = page.locator("div.more-to-the-right:has(> table):visible").first.element_handle()
        box.evaluate("box => { box.scrollLeft = box.scrollWidth; }")
        page.wait_for_function("box => getComputedStyle(box).boxShadow === 'none'", arg=box)


@pytest.mark.parametrize(
    ("check", "fault"),
    [
        (page_checks.cut_off, rf'<span class="math">\({"x" * 99}\)</span>'),
        (
            page_checks.unshaded,
            '<div style="overflow: auto"><table style="min-width: 999px"><td>x</table>',
        ),
        (page_checks.tex_errors, r'<span class="math">\(\frac{1\right)\)</span>'),
        (page_checks.tex_errors, r'<span class="math">\(\nosuchmacro\)</span>'),
        (page_checks.tex_errors, "<p>an unclosed $x</p>"),
        (page_checks.broken_images, '<img src="absent.png">'),
        (page_checks.overflowing, '<p style="width: 3000px">wide</p>'),
        (
            page_checks.stuck_sliders,
            '<div class="plq-slider"><img><img><b class="plq-reading"></b><input></div>',
        ),
    ],
)
def test_the_browser_checks_see_a_planted_fault(check, fault, browser, site):
    with browser.new_context(offline=True, viewport=PHONE) as context:
        page = context.new_page()
        page.goto((site / "chapters" / "01-first-identification.html").as_uri())
        page_checks.settle(page)
        assert not check(page)
        page.locator("article").first.evaluate(
            "(article, html) => article.insertAdjacentHTML('beforeend', html)", fault
        )
        page.evaluate("() => MathJax.typesetPromise()")
        assert check(page)
