"""What the report says is true of the figures, and it says nothing where there are none."""

import pandas as pd
import pytest

from pipeline.report.outline import outline
from pipeline.report.wording import amount, format_for, listed
from pipeline.results.contents import Results

ALWAYS = ["Value by product", "Largest exposures", "Rows read", "Assumptions", "Run record"]


def sections(results):
    return {section.title: section for section in outline(results).sections}


def columns(table):
    return {column.heading: column.values for column in table.columns}


def alerts(results):
    return " ".join(check.text for check in outline(results).findings if not check.passed)


def changed(results, manifest=None, **tables):
    return Results(results.tables | tables, results.manifest | (manifest or {}))


@pytest.mark.parametrize(
    ("number", "text"),
    [
        (0, "0"),
        (0.01234, "0.0123"),
        (-45_649, "\N{MINUS SIGN}45,600"),
        (999_999, "1.00 million"),
        (1e11, "100 billion"),
    ],
)
def test_amounts_are_rounded_for_reading(number, text):
    assert amount(number) == text


def test_a_cell_never_shows_minus_zero():
    assert format_for([1e6]).text(-0.2) == "0"


def test_long_lists_are_counted():
    assert [listed("abcde"[:n]) for n in (1, 2, 5)] == ["a", "a and b", "a, b, c and 2 more"]


def test_only_what_was_run_has_a_section(book, value, plain, full):
    extras = {"Cash flows", "Greeks", "Stresses", "Tail reserve", "What moved", "Market risk benefit"}
    assert sections(full).keys() - sections(plain).keys() == extras | {"Left out"}
    assert sections(plain).keys() - sections(value(book.head(10), measures=["value"])).keys() == {
        "Lapses",
        "Fees",
    }
    assert list(sections(value(book.head(1), measures=["value"]))) == ALWAYS
    assert "Lapses" not in sections(value(book.head(10), behaviour={}))
    assert all(table.rows for section in sections(full).values() for table in section.tables)


def test_the_first_screen_has_the_reserve_its_error_what_moved_and_the_exposure(plain, full):
    reserve, error, change, exposure = outline(full).headlines
    assert [reserve.value, error.value] == list(full.total[["reserve", "reserve_error"]])
    assert "on 12 policies" in reserve.detail
    assert (exposure.label, exposure.value) == ("Exposure: accounts down 1%", -full.total["delta"] / 100)
    assert (
        f"Worst stress, <i>crash</i>: +{amount(full.tables['stresses']['change'].max())}." in exposure.detail
    )
    assert outline(plain).headlines[3][:2] == ("Exposure: net amount at risk", 60_000)
    assert "Part of the book is left out" in reserve.detail
    assert (change.text, change.detail) == (
        "+6,500",
        "From 10,000 at 2025-09-30. Largest step: account moves.",
    )


def test_a_negative_reserve_is_called_an_asset(book, value):
    assert outline(value(book[:6])).headlines[0].detail.startswith("A liability")
    assert outline(value(book[6:10])).headlines[0].detail.startswith("An asset")


def test_each_kind_of_trouble_reaches_the_first_screen(book, value, plain, full):
    assert not alerts(plain)
    assert "1 of 13 rows rejected" in alerts(full)
    assert "“rates: deterministic” was asked for" in alerts(
        value(book[:2], engine={"rates": "deterministic"})
    )
    assert "Warning: b Warning: c (and 2 more)" in alerts(changed(plain, {"warnings": list("abcde")}))

    failed = changed(
        plain, failed=pd.DataFrame({"policy_id": ["z"], "product": ["p"], "reason": ["no memory"]})
    )
    assert "1 policy failed" in alerts(failed)
    assert sections(failed)["Left out"].tables[0].rows == [("z", "p", "no memory")]

    checks = full.tables["martingale"]
    biased = changed(full, martingale=checks.assign(passed=checks.index != 5))
    assert "martingale" not in alerts(full)
    assert "fail the martingale test" in alerts(biased)
    assert sections(biased)["Martingale test"].tables[0].rows[0][-1] == "NO"


def test_a_book_of_bad_rows_has_no_reserve_and_no_ticks(book, value):
    report = outline(value(book.assign(account_value=-1.0)))
    assert report.headlines[0].value is None
    assert [check.passed for check in report.findings] == [False]
    assert "The most common fault is in account_value, with 12" in report.sections[1].reading


def test_values_add_up_to_the_reserve_when_fees_are_not_all_attributed(full):
    table = columns(sections(full)["Value by product"].tables[0])
    held_back = (full.policies["fee_value"] * (1 - full.policies["attributed_fee_ratio"])).sum()
    assert table["Fees not attributed"][-1] == pytest.approx(held_back)
    assert held_back > 1_000


def test_the_underpriced_product_is_named(book, value, plain):
    section = sections(plain)["Fees"]
    assert section.reading.endswith("Underpriced on average: <b>x</b>.")
    assert columns(section.tables[0])["Policies underpriced"] == [6, 0, 6]
    assert "No product is underpriced" in sections(value(book[6:10]))["Fees"].reading


def test_a_product_that_no_fee_could_pay_for_is_underpriced(book, value):
    section = sections(value(pd.concat([book[:2].assign(premium_base=1e7), book[6:10]])))["Fees"]
    assert section.reading.endswith("Underpriced on average: <b>x</b>.")
    assert "leave out 2 policies where no fee up to 25%" in section.note


def test_lapses_lower_the_reserve_of_an_underpriced_product(book, value):
    results = value(book[:6])
    saved = results.total["reserve_no_lapse"] - results.total["reserve"]
    assert f"lowers the reserve by {amount(saved)}" in sections(results)["Lapses"].reading


def test_the_heat_map_has_each_policy_in_its_own_cell(plain):
    section = sections(plain)["Age and moneyness"]
    table, each = columns(section.tables[0]), plain.policies.set_index("policy_id")["reserve"]
    assert table["Age band"] == ["under 50", "50-59", "60-69", "70-79"]
    assert table["125-150%"] == [None, each["f"], each["<r>a&b</r>"], None]
    assert section.reading.endswith("at age “50-59” and moneyness “125-150%”.")


def test_the_reading_of_delta_matches_a_revaluation(book, value):
    results = value(book[:6], measures=["value", "greeks"])
    rise = value(book[:6].assign(account_value=99_000.0)).total["reserve"] - results.total["reserve"]
    stated = sections(results)["Greeks"].reading.split("accounts raises the reserve by ")[1].split(", ")[0]
    assert float(stated.replace(",", "")) == pytest.approx(rise, rel=0.03)


def test_cash_flows_tie_to_the_values(full):
    section = sections(full)["Cash flows"]
    present = columns(section.tables[0])
    assert present["Maturity claims"][-1] == pytest.approx(full.total["guarantee_value"], rel=1e-3)
    assert present["Rider fees"][-1] == pytest.approx(full.total["fee_value"], rel=1e-3)
    assert "peak in year 10" in section.reading


def test_the_worst_stress_and_the_limits_of_the_tail_are_stated(full):
    assert sections(full)["Stresses"].reading.startswith("The worst stress, <i>crash</i>, raises")
    assert "not a statutory filing" in sections(full)["Tail reserve"].note


def test_the_cost_of_optimal_behaviour_is_shown_where_it_applies(plain):
    some = plain.policies["product"] == "=1+1"
    results = changed(
        plain,
        policies=plain.policies.assign(reserve_assumed=some.map({True: -100.0, False: None}).astype(float)),
        summary=plain.summary.assign(optimal_cost=250.0),
    )
    reading = sections(results)["Optimal behaviour"].reading
    assert (
        "raises the reserve by 250. It applies to 4 policies, with a reserve of \N{MINUS SIGN}400" in reading
    )


def test_exposures_scale_the_account_by_the_count(book, value):
    table = columns(sections(value(book[:3].assign(count=[1_000, 1, 1])))["Largest exposures"].tables[0])
    assert (table["Policy"][0], table["Account"][0]) == ("007", 1e8)
