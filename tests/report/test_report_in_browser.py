"""The page as a real Chromium shows it."""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-background-networking", "--disable-component-update", "--no-first-run"]
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
BOXES = (
    "all => all.map(e => e.getBoundingClientRect()).map(b => [b.left, b.top, b.right, b.bottom])"
)
FEEDER = ".drawing .feeder-0"
WIRE_SIZES = (
    "paths => paths.map(path => path.getBoundingClientRect()).map(b => [b.width, b.height])"
)


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        stop = pytest.fail if "CI" in os.environ else pytest.skip
        stop(f"None of {', '.join(BROWSERS)} is on PATH.")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=QUIET)
        yield chromium
        chromium.close()


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's page, and check afterwards that it loaded nothing and raised no error."""
    page, path = browser.new_page(offline=True), tmp_path / "report.html"
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))

    def open_page(result):
        result.write_report(path)
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert requests == [path.as_uri()]
    assert errors == []


@pytest.mark.parametrize("name", ["case33", "hostile", "scheduled"])
def test_drawings_have_size_and_nothing_overflows(show, request, name):
    page = show(request.getfixturevalue(name))
    for width in (1280, 820, 375):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(OVERFLOW) == 0
        sizes = page.eval_on_selector_all(f"{FEEDER}, #voltage .curve", WIRE_SIZES)
        assert len(sizes) == 4
        assert all(width > 60 and height > 10 for width, height in sizes)


def test_names_stay_text(show, hostile, hostile_name):
    page = show(hostile)
    assert page.locator("script:not([type]), img").count() == 1
    assert page.title().startswith(hostile_name)
    for selector in ("h1", "#order .name", "#order .station", ".drawing .opened title"):
        assert hostile_name in page.locator(selector).first.text_content()


def test_the_drawings_enlarge(show, case33):
    page = show(case33)
    drawing = page.locator(".drawing").first
    width = drawing.bounding_box()["width"]
    page.get_by_label("Enlarge").check()
    assert drawing.bounding_box()["width"] > 1.9 * width


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def boxes(page, selector):
    """Return the left, top, right and bottom of each visible match."""
    settle(page)
    rectangles = page.eval_on_selector_all(selector, BOXES)
    return np.array([box for box in rectangles if box[2] > box[0]]).reshape(-1, 4)


def overlaps(first, second):
    return ((first[:, None, :2] < second[:, 2:]) & (first[:, None, 2:] > second[:, :2])).all(axis=2)


def test_the_drawings_zoom_about_the_pointer_and_pan_together(show, case33):
    page = show(case33)
    page.locator("#grid").scroll_into_view_if_needed()
    start, wires = boxes(page, ".drawing .source"), boxes(page, FEEDER)
    x, y = (start[0, :2] + start[0, 2:]) / 2
    page.mouse.move(x, y)
    page.mouse.wheel(0, -200)
    page.wait_for_selector(".drawing.zoomed")
    zoomed = boxes(page, FEEDER)
    assert zoomed[:, 2] - zoomed[:, 0] == pytest.approx(2 * (wires[:, 2] - wires[:, 0]), rel=0.02)
    assert boxes(page, ".drawing .source") == pytest.approx(start, abs=1.5)
    page.mouse.down()
    page.mouse.move(x + 20, y + 30, steps=3)
    page.mouse.up()
    assert boxes(page, FEEDER) - zoomed == pytest.approx(np.tile([20, 30], (2, 2)), abs=1)
    page.get_by_role("button", name="Whole grid").click()
    assert boxes(page, ".drawing .source")[:, 0] == pytest.approx(start[:, 0])


def test_a_row_leads_to_its_place_where_names_appear_and_back(show, large):
    page, step = show(large), large.switching_order[-1]
    assert page.locator(".label.bus").count() == 0
    page.locator(f"#step-{step.number} td").first.click()
    panel = page.locator(".drawing").last
    [mark] = boxes(page, f".drawing .opened[data-id='line {step.index}']")
    frame = boxes(page, ".drawing")[1]
    assert (mark[:2] + mark[2:]) / 2 == pytest.approx((frame[:2] + frame[2:]) / 2, abs=1)
    assert 0 < mark[1] < page.viewport_size["height"]
    names = panel.locator(".label.bus").all_text_contents()
    assert {f"Kiosk {bus}" for bus in step.actions[0].buses} <= set(names)
    labels = boxes(page, ".drawing .label")
    assert overlaps(labels, labels).sum() == len(labels)
    page.get_by_role("button", name="Back to the list").click()
    assert 0 < boxes(page, f"#step-{step.number}")[0, 1] < page.viewport_size["height"]


def test_a_name_is_found_and_a_stub_leads_to_its_other_end(show, large):
    page = show(large)
    page.get_by_label("Find").fill("kiosk 40")
    page.get_by_label("Find").press("Enter")
    settle(page)
    assert page.get_by_role("status").text_content() == "bus 40 (Kiosk 40)"
    panel = page.locator(".drawing").last
    panel.locator(".closed[data-id='line 800']:visible").first.click()
    settle(page)
    assert page.get_by_role("status").text_content() == "line 800"
    assert "Kiosk 80" in panel.locator(".label.bus").all_text_contents()


def test_limit_labels_cover_no_curve(show, case33):
    page = show(case33)
    labels = boxes(page, "#voltage .level-text")
    assert len(labels) == 2
    assert not overlaps(labels, boxes(page, "#voltage .curve")).any()
