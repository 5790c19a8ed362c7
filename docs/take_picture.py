"""Writes report.png, the first screen of the demo's report: `make picture`."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).with_name("report.png")


def take(report: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 720}, offline=True)
        page.goto(report.resolve().as_uri())
        page.wait_for_selector(".chart .point")
        page.screenshot(path=PICTURE)


if __name__ == "__main__":
    take(Path(sys.argv[1]))
