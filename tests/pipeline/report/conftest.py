import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline.api import value_book

CHEAP, DEAR = "<b>x</b>", "=1+1"  # a product that is underpriced, and one that is not
GUARANTEE = {"term_years": 10, "accumulation": {"bases": ["premium_base"]}}
RUN = {
    "valuation_date": "2025-12-31",
    "products": {
        CHEAP: GUARANTEE | {"fees": {"rider": 0.001}},
        DEAR: GUARANTEE | {"fees": {"rider": 0.05}},
        "simulated": GUARANTEE | {"fees": {"rider": 0.04}, "engine": {"name": "montecarlo", "paths": 512}},
    },
    "market": {"rates": {"model": "flat", "rate": 0.05}, "equity": {"volatility": 0.2}},
    "mortality": {"model": "gompertz", "modal_age": 88, "dispersion": 10},
    "behaviour": {"lapse": {"rates": [0.05]}},
}
EVERYTHING = {
    "measures": ["value", "reserve", "fair_fee", "greeks"],
    "greeks": {"key_rates": [2, 10]},
    "cashflows": True,
    "stresses": {"<i>crash</i>": {"equity": -0.4}, "boom": {"equity": 0.2}},
    "tail": {"paths": 128, "risk_premia": {"equity": 0.02}},
    "mrb": {"own_credit_spread": 0.005},
}


@pytest.fixture(scope="session")
def book():
    """Twelve new policies: six cheap, then four dear, then two on Monte Carlo."""
    return pd.DataFrame(
        {
            "policy_id": ["007", "</script><script>window.ran=1</script>", "<r>a&b</r>", *"defghijkl"],
            "product": [CHEAP] * 6 + [DEAR] * 4 + ["simulated"] * 2,
            "issue_age": [45, 55, 65, 75] * 3,
            "account_value": 100_000.0,
            "premium_base": [80_000.0, 100_000, 130_000] * 2 + [70_000, 90_000, 100_000] * 2,
        }
    )


@pytest.fixture(scope="session")
def value():
    return lambda book, **changes: value_book(RUN | changes, book)


@pytest.fixture(scope="session")
def steps():
    changes = np.array([-2_000.0, 9_000, 0, -500])
    names = ["exits", "account moves", "rates", "new business"]
    return pd.DataFrame(
        {"step": names, "change": changes, "reserve": 10_000 + changes.cumsum(), "policies": [1, 9, 0, 2]}
    )


@pytest.fixture(scope="session")
def plain(book, value):
    return value(book.head(10))


@pytest.fixture(scope="session")
def full(book, value, steps):
    """With every optional table, and a rejected row."""
    bad = book.head(1).assign(policy_id="bad", product="<img src=x>")
    results = value(pd.concat([book, bad], ignore_index=True), **EVERYTHING)
    results.tables["attribution"] = steps
    results.manifest["previous"] = {"valuation_date": "2025-09-30", "reserve": 10_000.0, "policies": 11}
    return results


class Parsed(HTMLParser):
    """A page's words, and the cells of its tables."""

    def __init__(self, page):
        super().__init__()
        self.text, self.tables, self.inside = "", [], None
        self.feed(page if isinstance(page, str) else page.decode())

    def handle_starttag(self, tag, attrs):
        self.inside = tag
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1].append("")

    def handle_endtag(self, tag):
        self.inside = None

    def handle_data(self, data):
        if self.inside in ("td", "th"):
            self.tables[-1][-1][-1] += data
        if self.inside not in ("script", "style"):
            self.text += data


@pytest.fixture(scope="session")
def parse():
    return Parsed


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a page offline, and fails the test if it raises an error or asks for anything."""
    context, troubles = browser.new_context(offline=True), []

    def visit(html, width=1280, folder=tmp_path):
        file = Path(folder, "page.html")
        file.write_bytes(html.encode() if isinstance(html, str) else html)
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 720})
        page.on("pageerror", troubles.append)
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("request", lambda request: request.url.startswith("http") and troubles.append(request.url))
        page.goto(file.as_uri())
        return page

    yield visit
    context.close()
    assert not troubles
