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


def data_page(fit, folder, language):
    with pytest.raises(SystemExit):
        cli.main(["check", str(yc.example()), "--out", str(folder), "--language", language])


def evaluation(fit):
    rules = {
        "a": {"rule": {"kind": "constant", "tac": 5000}, "label": NAME},
        "none": {"rule": {"kind": "constant", "tac": 0}},
    }
    return yc.evaluate({NAME: yc.condition(fit)}, rules, years=5, replicates=20, name=NAME)


RESULTS = {
    "data": lambda _: None,
    "fit": lambda fit: fit,
    "diagnostics": lambda fit: yc.diagnose(fit, only="retro,residuals", peels=2),
    "forecast": yc.forecast,
    "productivity": yc.productivity,
    "posterior": lambda _: yc.load(SAVED / "posterior.nc"),
    "tuning": lambda _: yc.load(SAVED / "tuning.nc"),
    "mse": evaluation,
}
PAGE_HEIGHT = 940
"""That of Letter paper within its margins, in pixels. A4 is taller."""


@pytest.fixture(scope="module", params=RESULTS)
def made(request, example_fit):
    return request.param, RESULTS[request.param](example_fit)


@pytest.mark.filterwarnings("error::yearclass.languages.current.UntranslatedWarning")
@pytest.mark.parametrize("language", ["en", "fr"])
def test_it_loads_offline_and_fits_the_page(made, language, browser, example_fit, tmp_path):
    kind, result = made
    result.save(tmp_path, language=language) if result else data_page(example_fit, tmp_path, language)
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
    assert links == ["H2"] * page.locator("h2[id]").count() or kind == "data"
    page.set_viewport_size({"width": 680, "height": 1000})  # A4, within its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
    assert kind != "mse" or page.locator("h1").inner_text() == NAME
    assert page.locator("html").get_attribute("lang") == language
    if kind in ("fit", "posterior", "tuning", "mse"):
        summary = page.locator("nav").evaluate(
            "nav => nav.previousElementSibling.getBoundingClientRect().bottom"
        )
        assert 100 < summary < PAGE_HEIGHT
    page.close()
