"""The report as headless Chromium shows it, opened from its folder."""

import csv
import os
import shutil
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import neurodyn as nd

HOSTILE = "<script>document.title='run'</script>"
STUDY = """
title = "<b>Bold</b> & co"

[[subjects]]
name = "sub #1 100%"
recording = "one.nc"
bad_channels = ["<script>"]

[[subjects]]
name = "=twin"
recording = "one.nc"

[[subjects]]
name = "broken"
recording = "broken.edf"

[trials]
event = "go"
window = [0, 0.5]

[power]
bands = ["beta"]
step = 0.1

[[decode]]
label = "=choice"
methods = ["PCA+ED"]
n_latents = 2
n_permutations = 9

[[decode_regions]]
label = "=choice"
method = "ED"
cv = 2
"""
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    voltage = np.random.default_rng(0).normal(0, 1e-5, (5, 8000))
    events = {
        "onset": np.arange(2.0, 38),
        "label": ["go"] * 36,
        "=choice": ["=1+1", HOSTILE, "@c"] * 12,
    }
    channels = ["<script>", "=1+1", HOSTILE, "b", "c"]
    recording = nd.from_array(voltage, sfreq=200, channels=channels, **events)
    regions = ("channel", [HOSTILE, "=2+2", HOSTILE, "=2+2", "$\\frac$"])
    nd.save(recording.assign_coords(region=regions), folder / "one.nc")
    (folder / "broken.edf").write_bytes(b"0       not an EDF")
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    with pytest.raises(nd.NeurodynError, match="broken"):
        nd.run_study(folder / "study.toml", out=folder / "out")
    return folder / "out"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=FLAGS)


def opened(browser, path):
    """The page, what it complained of, and what it asked for beyond itself."""
    page, errors, requests = browser.new_page(), [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    return page, errors, [url for url in requests[1:] if not url.startswith("data:")]


def broken_images(page):
    return page.locator("img").evaluate_all("all => all.filter(i => !i.naturalWidth).length")


def test_every_page_and_figure_opens_offline(browser, out):
    pages, figures = sorted(out.glob("**/report.html")), set()
    assert len(pages) == 4
    n_images = 0
    for path in pages:
        page, errors, requests = opened(browser, path)
        assert (errors, requests, broken_images(page)) == ([], [], 0)
        assert page.locator("script, b").count() == 0
        n_images += page.locator("img").count()
        for link in page.locator("a").evaluate_all("all => all.map(a => a.href)"):
            url = urlparse(link)
            target = Path(url2pathname(url.path))
            assert (url.scheme, target.is_file()) == ("file", True), link
            assert not url.fragment or page.locator(f"#{url.fragment}").count() == 1
            figures |= {target} if target.suffix == ".svg" else set()
    assert len(figures) == n_images >= 3
    for path in figures:
        page, errors, requests = opened(browser, path)
        assert (errors, requests) == ([], [])
        assert page.locator("script, parsererror").count() == 0
        assert page.locator("path").count() > 0


def test_failures_come_first_and_names_stay_text(browser, out):
    page, *_ = opened(browser, out / "report.html")
    assert page.locator("h1").inner_text() == page.title() == "<b>Bold</b> & co"
    failure = page.locator(".error").first
    assert "broken failed" in failure.inner_text()
    assert failure.bounding_box()["y"] < page.viewport_size["height"] / 2
    assert {HOSTILE, "=2+2"} <= set(page.locator("th").all_inner_texts())
    page.get_by_role("link", name="sub #1 100%").click()
    assert page.locator("h2").first.inner_text() == "Quality checks"
    assert page.locator(".dropped td").last.inner_text() == "<script>"


def test_the_checks_see_a_damaged_figure_and_an_outside_request(browser, out, tmp_path):
    text = (out / "subjects/sub #1 100%/report.html").read_text("utf-8")
    damaged = text.replace("base64,iVBOR", "base64,AAAAA", 1).replace("<h1>", "<img src=a.png><h1>")
    (tmp_path / "report.html").write_text(damaged, encoding="utf-8")
    page, errors, _ = opened(browser, tmp_path / "report.html")
    assert broken_images(page) == 2
    assert errors


def test_no_cell_of_any_csv_file_is_a_formula(out):
    cells = {
        cell
        for path in out.glob("**/*.csv")
        for row in csv.reader(path.read_text("utf-8").splitlines(keepends=True))
        for cell in row
    }
    assert {"'=1+1", "'=choice", "'@c", "'=2+2", "'=twin"} <= cells
    for cell in cells:
        if cell.lstrip().startswith(("=", "+", "-", "@")):
            float(cell)
