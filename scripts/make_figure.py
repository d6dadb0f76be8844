"""Make the README's picture: the summary page of the fit to the simulated example. It needs Chromium."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import yearclass as yc

WIDTH = 900

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        report = yc.fit(*yc.read_assessment(yc.example())).save(folder) / "report.html"
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 800})
        page.goto(report.as_uri())
        contents = page.locator("nav").bounding_box()
        assert contents is not None
        page.screenshot(
            path=Path(__file__).parents[1] / "docs" / "example.png",
            full_page=True,
            clip={"x": 0, "y": 0, "width": WIDTH, "height": contents["y"]},
        )
