"""Every kind of report, in a real browser with no network."""

import pytest
from paths import ROOT
from playwright.sync_api import sync_playwright

import yearclass as yc
from yearclass import cli

SAVED = ROOT / "tests" / "saved" / "1"
NAME = "<img src=x onerror=alert(1)> $x^$"


@pytest.fixture(scope="module")
def browser(program):
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program("chromium", "chromium-browser", "google-chrome"))


def data_page(fit, folder):
    with pytest.raises(SystemExit):
        cli.main(["check", str(yc.example()), "--out", str(folder)])


def evaluation(fit, folder):
    rules = {
        NAME: {"rule": {"kind": "constant", "tac": 5000}},
        "none": {"rule": {"kind": "constant", "tac": 0}},
    }
    yc.evaluate({NAME: yc.condition(fit)}, rules, years=5, replicates=20, name=NAME).save(folder)


REPORTS = {
    "data": data_page,
    "fit": lambda fit, folder: fit.save(folder),
    "diagnostics": lambda fit, folder: yc.diagnose(fit, only="retro,residuals", peels=2).save(folder),
    "forecast": lambda fit, folder: yc.forecast(fit).save(folder),
    "productivity": lambda fit, folder: yc.productivity(fit).save(folder),
    "posterior": lambda _, folder: yc.load(SAVED / "posterior.nc").save(folder),
    "tuning": lambda _, folder: yc.load(SAVED / "tuning.nc").save(folder),
    "mse": evaluation,
}


@pytest.mark.parametrize("kind", REPORTS)
def test_it_loads_offline_and_fits_the_page(kind, browser, example_fit, tmp_path):
    REPORTS[kind](example_fit, tmp_path)
    (file,) = tmp_path.glob("*.html")
    page, troubles = browser.new_page(offline=True, viewport={"width": 1100, "height": 800}), []
    for event in ("console", "pageerror", "dialog", "requestfailed"):
        page.on(event, lambda trouble: troubles.append(trouble))
    page.on(
        "request",
        lambda request: request.url.startswith(("data:", file.as_uri())) or troubles.append(request.url),
    )
    page.goto(file.as_uri())
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert troubles == [] and widths and min(widths) > 0
    links = page.evaluate("[...document.links].map(link => document.querySelector(link.hash).tagName)")
    assert links == ["H2"] * page.locator("h2").count() or kind == "data"
    page.set_viewport_size({"width": 680, "height": 1000})  # A4, within its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
    assert kind != "mse" or page.locator("h1").inner_text() == NAME
    page.close()
