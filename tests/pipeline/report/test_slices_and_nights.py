"""The parts of a book in its report, the page of nights, and results in a notebook."""

from datetime import date

import pytest

from gmxb_data import FOLDER
from pipeline import documents, roll_forward, value_book
from pipeline.report import history_page
from pipeline.report.outline import outline
from pipeline.report.wording import amount
from pipeline.results.history import History, as_previous
from pipeline.results.store import read_results, write_results
from tests.contracts import put_run

DAYS = [date(2026, 1, day) for day in (5, 6, 7, 8)]
TOO_WIDE = "document.documentElement.scrollWidth > document.documentElement.clientWidth"


def section(results, title):
    return next(each for each in outline(results).sections if each.title == title)


@pytest.fixture(scope="module")
def us():
    changes = {"tail": None, "measures": ["value"], "engine.paths": 256}
    changes["segments.3"] = {"where": {"issue_age": 119}, "set": {"mortality.multiplier": 2}}
    return value_book(FOLDER / "examples/us_in_force.yaml", overrides=changes)


def test_holders_drawing_and_waiting_tie_to_the_books_own_phase(us):
    found, by_phase = section(us, "Drawing and waiting"), us.policies.groupby("lifetime_income")["reserve"]
    rows = {name: (reserve, error) for name, reserve, error, *_ in found.tables[0].rows}
    assert rows["waiting"][0] == pytest.approx(by_phase.sum()["WAITING"])
    assert rows["waiting"][1] > 0
    assert f"{by_phase.size()['WAITING']} holders are waiting" in found.reading
    assert "already pays on 5 empty accounts" in found.reading


def test_each_segment_shows_what_it_changes_and_for_how_many(us):
    found, each = section(us, "Segments"), us.policies
    living = each["product"].isin(["lifetime", "lifetime_with_death", "income"])
    given, values = found.tables
    assert [row[-1] for row in given.rows[::2]] == [living.sum(), each["joint_issue_age"].count()]
    assert given.rows[3] == (3, "issue_age: 119", "mortality.multiplier: 2", 0)
    assert found.reading.endswith("No policy is in segment 3.")
    assert sum(row[1] for row in values.rows[:-1]) == pytest.approx(us.total["reserve"])


def test_rows_read_tie_to_rows_valued_on_the_first_screen_in_counts_and_money(us):
    valued, excluded = us.total["account_value"], us.tables["excluded"]["account_value"].sum()
    assert (
        f"Of 300 rows read, with accounts of {valued + excluded:,.0f}: "
        f"268 valued ({valued:,.0f}) and 32 excluded ({excluded:,.0f})."
    ) in [each.text for each in outline(us).findings if each.passed]


def test_a_notebook_shows_a_short_table_in_which_names_stay_text(plain, parse):
    shown = parse(plain._repr_html_())
    assert [row[0] for row in shown.tables[0]] == ["product", "<b>x</b>", "=1+1", "all"]
    assert shown.tables[0][-1][3] == f"{plain.total['reserve']:,.0f}"
    assert repr(plain).startswith("Results at 2025-12-31: 10 valued\n")
    assert max(map(len, repr(plain).splitlines())) <= 80


@pytest.fixture(scope="module")
def history(book, value, tmp_path_factory):
    """Accounts fall and a policy leaves each night. The third is incomplete."""
    history, earlier = History(str(tmp_path_factory.mktemp("nights"))), None
    for gone, day in enumerate(DAYS):
        policies = book[gone:10].assign(account_value=100_000.0 - 1000 * gone)
        results = value(policies, valuation_date=str(day), measures=["value", "greeks"])
        if earlier:
            results.manifest["previous"] = as_previous(earlier)
        if gone == 2:
            results.manifest.update(status="incomplete", incomplete="it rejected <b>half</b>")
        write_results(results, history.night(day), documents(results))
        earlier = earlier if gone == 2 else read_results(history.night(day))
    return history


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_of_nights_draws_those_that_are_complete_and_each_leads_to_its_report(history, visit, width):
    reserves = [read_results(history.night(DAYS[at])).total["reserve"] for at in (0, 1, 3)]
    page = visit(history_page(history.latest()), width, folder=history.location)
    assert page.locator("figcaption h3").all_text_contents() == [
        *("Reserve", "Delta", "Gamma", "Vega", "Rho", "Policies valued")
    ]
    first, last = (page.locator(".chart").nth(at).evaluate("chart => chart.data[0].y") for at in (0, 5))
    assert (first, last) == (pytest.approx([each / 1000 for each in reserves]), [10, 9, 7])
    assert page.locator(".figure").first.text_content() == amount(reserves[-1], 4)
    assert "2026-01-07 is incomplete: it rejected <b>half</b>" in page.locator(".failed").text_content()
    assert not page.evaluate(TOO_WIDE)

    page.get_by_role("link", name="2026-01-07").first.click()
    assert page.locator("h1").text_content() == "Valuation of guarantees at 2026-01-07"
    page.go_back()
    (point := page.locator(".chart .point").nth(1)).hover(force=True)
    page.locator(".hovertext").wait_for()
    point.click(force=True)
    page.wait_for_url("**/valuation_date=2026-01-06/report.html")


@pytest.mark.parametrize("days", [[], DAYS[:1], DAYS[2:3], [date(2020, 1, 1)]])
def test_a_history_of_no_night_or_one_has_a_page(history, parse, days):
    text = parse(history_page(history.totals(days))).text
    assert ("No night has been stored" if not days else f"1 night from {days[0]}") in text
    assert "nan" not in text.split()


def test_the_fit_the_hedge_and_the_roll_forward_are_drawn_and_fit_a_phone(visit):
    quotes = str(FOLDER / "examples/swaptions_2025-12-31.csv")
    fitted = {"market.rates": {"model": "hull_white", "zero_rates": {1: 0.035}, "quotes": quotes}, "mrb": {}}
    earlier = value_book(put_run(), overrides=fitted | {"valuation_date": "2025-11-30"})
    hedge = {"paths": 32, "years": 1, "checks": 1, "method": "regression", "training_paths": 512}
    later = value_book(
        put_run(account_value=90), overrides=fitted | {"valuation_date": "2025-12-31", "hedge": hedge}
    )
    later.tables["roll_forward"] = roll_forward(earlier, later)
    page = visit(documents(later)["report.html"], 375)
    for name, count in {"calibration": 1, "hedge": 3, "roll-forward": 1}.items():
        assert page.locator(f"#{name} .chart:has(.trace)").count() == count
    assert "The fit of rates is off by" in page.locator(".passed").text_content()
    assert not page.evaluate(TOO_WIDE)
