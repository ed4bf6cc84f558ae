import json
import os
import shutil

import pytest

webdriver = pytest.importorskip("selenium.webdriver", reason="needs selenium")
from selenium.webdriver.support.select import Select  # noqa: E402

pytestmark = pytest.mark.slow
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1280,900"
)


@pytest.fixture(scope="module")
def browser(ragged_report, tmp_path_factory):
    binary = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs Chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in _FLAGS.split() + ["--no-sandbox"] * as_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    alone = shutil.copy(ragged_report / "report.html", tmp_path_factory.mktemp("alone"))
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        chromium.get(f"file://{alone}")
        yield chromium


@pytest.fixture
def page(browser):
    yield browser
    assert browser.get_log("browser") == []


def get_texts(page, selector):
    return page.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


def test_no_request_leaves_the_page_and_every_picture_shows(page):
    events = [json.loads(entry["message"])["message"] for entry in page.get_log("performance")]
    requests = [
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
    ]
    assert [url for url in requests if not url.startswith("data:")] == [page.current_url]
    assert (
        page.execute_script("return [...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
    )


def test_names_stay_text(page, awkward_names):
    assert set(awkward_names) <= set(get_texts(page, "#data th"))
    assert set(awkward_names[:-1]) <= set(get_texts(page, "#view option"))
    assert get_texts(page, "h1")[0].startswith(awkward_names[-1])
    assert not page.find_elements("css selector", "b, main script")


def test_a_click_sorts_by_number_with_gaps_last(page):
    table = "#data > figure:first-of-type"
    index = get_texts(page, f"{table} thead th").index("csvc") + 1
    heading = page.find_element("css selector", f"{table} thead th:nth-child({index})")
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", heading)
    for descending in (True, False):
        heading.click()
        column = get_texts(page, f"{table} tbody:not(.lower) td:nth-child({index})")
        assert column == sorted(column[:20], key=float, reverse=descending) + [""] * 13


def test_choosing_a_dataset_redraws_the_heatmaps_and_hovering_shows_values(page, ragged_run):
    Select(page.find_element("id", "view")).select_by_visible_text("multi3")
    assert get_texts(page, "#heatmaps figcaption") == ["SIC: multi3, 2 repeats", "Focal: multi3, 2 repeats"]
    means = ragged_run.scores.query("dataset == 'multi3'").groupby("model")["accuracy"].mean()
    assert f"{means.filter(like='sic:').max():.2f}" in get_texts(page, "#heatmaps output")[0]
    cell = page.find_element("css selector", "[data-model='sic:7/8,2']")
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", cell)
    webdriver.ActionChains(page, duration=0).move_to_element(cell).perform()
    assert get_texts(page, "#heatmaps output")[0].startswith(
        f"sic:7/8,2: test accuracy (%) {means['sic:7/8,2']:.2f}"
    )


def test_the_heatmaps_of_a_score_share_one_scale(page):
    limits = [text.lstrip("≤≥ ") for text in get_texts(page, "#heatmaps .limit")]
    assert len(limits) == 4 and limits[:2] == limits[2:]


@pytest.mark.parametrize("window_width", [1100, 1200, 1280])
def test_every_column_of_a_ranking_is_in_view(page, window_width):
    size = {"width": window_width, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    overflows = page.execute_script(
        """const rankings = [...document.querySelectorAll("section > .wide .scroller")]
          .filter(scroller => scroller.textContent.includes("P(worse)"));
        return [document.documentElement, ...rankings].map(box => box.scrollWidth - box.clientWidth)"""
    )
    page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert len(overflows) > 1 and set(overflows) == {0}


def test_nothing_sticks_out_on_a_phone(page):
    size = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    width = page.execute_script("return document.documentElement.scrollWidth")
    page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width == 360
