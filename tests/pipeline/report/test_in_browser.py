"""The pages in a real browser, with the network off."""

import pandas as pd
import pytest

from pipeline.report import attribution_page, documents, strategy_page, sweep_page

TOO_WIDE = """() => [document.documentElement, ...document.querySelectorAll(".chart")]
    .filter(each => each.scrollWidth > each.clientWidth + 1).length"""


def drawn(page, chart=0):
    return page.locator(".chart").nth(chart).evaluate("chart => chart.data")


@pytest.fixture(scope="module")
def report(full):
    return documents(full)["report.html"]


@pytest.mark.parametrize("width", [1280, 375])
def test_every_chart_is_drawn_and_fits_the_screen(visit, report, width):
    page = visit(report, width)
    assert page.locator(".chart").count() == 10
    assert page.locator(".chart:has(.point path, .hm image)").count() == 10
    assert page.evaluate(TOO_WIDE) == 0
    checks = page.locator(".checks").last.bounding_box()
    assert checks["y"] + checks["height"] < 720


def test_names_stay_text_in_cells_labels_and_hover(visit, report):
    page = visit(report)
    chart = page.locator(".chart").first
    assert chart.locator(".ytick").all_text_contents() == ["<b>x</b>", "=1+1", "simulated"]
    chart.locator(".point path").first.hover(force=True)
    assert chart.locator(".hovertext").text_content().startswith("<b>x</b>, reserve: ")
    assert "</script><script>window.ran=1</script>" in page.locator("td").all_text_contents()
    assert page.evaluate("window.ran") is None
    assert page.locator("main b, main img").count() == 0


def test_print_fits_the_paper_and_unfolds_the_tables(visit, report):
    page = visit(report)
    folded = page.locator("details:not([open])").count()
    page.evaluate("""() => addEventListener("beforeprint", () => window.printed = {
        widest: Math.max(...[...document.querySelectorAll(".main-svg")].map(svg => svg.clientWidth)),
        folded: document.querySelectorAll("details:not([open])").length})""")
    page.pdf(format="A4")
    assert page.evaluate("window.printed") == {"widest": pytest.approx(178 / 25.4 * 96, abs=1), "folded": 0}
    assert page.locator("details:not([open])").count() == folded > 0


def test_the_waterfall_runs_from_the_opening_reserve_to_the_closing(visit, steps):
    page = visit(attribution_page(steps))
    assert drawn(page)[0]["x"] == pytest.approx([10, -2, 9, -0.5, 16.5])
    assert page.locator(".xtitle").text_content() == "Reserve, thousands"
    assert "account moves, raises the reserve by 9,000" in page.locator(".reading").text_content()


def test_a_sweep_has_a_line_for_each_second_value_with_gaps_for_nulls(visit):
    table = pd.DataFrame(
        {"a.b": [0.2, 0.2, 0.1, 0.1], "c.d": ["<i>z</i>", "007"] * 2, "fair_fee": [0.04, None, 0.02, 0.01]}
    )
    page = visit(sweep_page(table, ["a.b", "c.d"], "fair_fee"))
    assert [(line["x"], line["y"]) for line in drawn(page)] == [([0.1, 0.2], [2, 4]), ([0.1, 0.2], [1, None])]
    assert page.locator(".legend li").all_text_contents() == ["<i>z</i>", "007"]
    assert "lowest (1.00%) at 0.1 and 007" in page.locator(".reading").text_content()


def test_a_sweep_over_names_keeps_their_order(visit):
    table = pd.DataFrame({"timing": ["monthly", "<b>annual</b>"], "reserve": [1.0, 2.0], "fair_fee": None})
    page = visit(sweep_page(table, ["timing"], "reserve"))
    assert page.locator(".xtick").all_text_contents() == ["monthly", "<b>annual</b>"]
    assert "No point of the grid has a value" in sweep_page(table, ["timing"], "fair_fee")


def test_a_strategy_has_two_maps_for_each_of_the_first_policies(visit):
    choices = [
        (1.0, 0.5, "wait", 0),
        (2.0, 0.5, "income", 0),
        (1.0, 1.5, "surrender", 1.5),
        (2.0, 1.5, "wait", 0),
    ]
    table = pd.DataFrame(
        [(f"P{number}", *choice) for number in range(13) for choice in choices],
        columns=["policy_id", "year", "account_over_base", "action", "withdrawal"],
    )
    page = visit(strategy_page(table))
    assert page.locator(".chart .hm image").count() == 24
    assert "Showing 12 of 13 policies" in page.locator("header").text_content()
    assert (drawn(page, 0)[0]["z"], drawn(page, 1)[0]["z"]) == ([[0, 5], [4, 0]], [[0, 0], [1.5, 0]])
    assert page.locator(".legend").first.locator("li").all_text_contents() == ["wait", "surrender", "income"]
