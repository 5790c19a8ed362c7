"""Dates, numbers and codes as other systems write them, and values that are possible but unlikely."""

import numpy as np
import pyarrow as pa
import pytest

from pipeline.errors import InputError
from pipeline.inputs.tabular import cells

ROW = {"product": "gmab", "issue_age": 60, "account_value": 100, "benefit_base": 100}
TODAY = {"valuation_date": "2025-12-31", "age_basis": "last_birthday", "products.gmab.term_years": 70}


def column(*values):
    return pa.chunked_array([list(values)])


def rows(**columns):
    each = enumerate(zip(*columns.values(), strict=True))
    return [ROW | {"policy_id": place} | dict(zip(columns, row, strict=True)) for place, row in each]


@pytest.mark.parametrize(
    ("value", "spellings"),
    [
        (0, [" $-   ", " $ -   ", " -   ", " - ", "$-", " -   € ", "\xa0-\xa0", "£ \u2013"]),
        (
            -1234.5,
            [" $(1,234.50)", "($1,234.50)", "$ (1,234.50)", "( 1,234.5 )", "(1,234.50 €)", "-$1,234.5"],
        ),
        (-1234.5, ["1,234.50-", "$1,234.50-", "1,234.50 -", "1,234.50- €", "1 234.5-", "-$ 1,234.50 "]),
        (-0.015, ["(1.5%)", "(1.5)%", "1.5%-"]),
        (np.nan, [".", " . ", "._"]),
    ],
)
def test_numbers_of_accountants_and_sas(value, spellings):
    values, unreadable = cells.numbers(column(*spellings), ".", "allowed")
    np.testing.assert_array_equal(values, value)
    assert not unreadable.any()


def test_what_is_no_number_is_not_made_one():
    assert cells.numbers(column("-", "--", "(-5)", "-5-", "5-6", "(5", "$", "..", "1 - 2"))[1].all()


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "20200131.0",
            "20200131,00",
            "2.0200131E7",
            20200131.0,
            "43861.0",
            43861.75,
            "31JAN2020",
            "31jan20",
        ),
        *("31JAN2020:09:30:00", "31-JAN-20 12.00.00.000000 AM", "2020-01-31-00.00.00.000000", "01/31/20"),
        *("1/31/20 0:00", "Jan 31, 2020", "31 January 2020", "31.01.2020"),
    ],
)
def test_a_date_in_any_spelling(cell):
    assert cells.dates(column(cell), "", None)[0].astype(str).tolist() == ["2020-01-31"]


def test_null_dates_are_blanks_and_the_rest_are_faults():
    blanks = [
        "00000000",
        "0000-00-00",
        "00/00/0000",
        "0",
        "0.0",
        "/  /",
        ".",
        "99999999",
        "1/0/1900",
        "00.01.1900",
    ]
    faults = [
        "2020",
        "200131",
        "20200131.5",
        "20200231",
        "2020-00-00",
        "1580428800",
        "Jan 2020",
        "Jan-20",
        "-",
    ]
    days, unreadable = cells.dates(column(*blanks, *faults), "", None)
    assert np.isnat(days).all()
    assert unreadable.tolist() == [False] * len(blanks) + [True] * len(faults)


def test_two_digit_years_need_their_order_settled():
    days = cells.dates(column("12/29/23", "01/02/90"), "", None)[0]
    assert days.astype(str).tolist() == ["2023-12-29", "1990-01-02"]
    with pytest.raises(InputError, match=r"set date_order to day_first or year_first$"):
        cells.dates(column("20-01-31"), "", None)
    assert str(cells.dates(column("20-01-31"), "", "year_first")[0][0]) == "2020-01-31"


def test_a_books_other_dates_settle_the_order(book_of):
    given = rows(issue_date=["03/04/2020"], maturity_date=["03/25/2040"])
    assert str(book_of(given, **TODAY).policies["issue_date"][0].date()) == "2020-03-04"


def test_a_two_digit_year_is_in_the_century_that_its_column_allows(book_of):
    given = rows(
        issue_age=[None] * 2,
        birth_date=["03/14/45", "03/14/60"],
        issue_date=["07/23/99", "07/23/26"],
        maturity_date=["07/23/70", None],
    )
    book = book_of(given, **TODAY, include={"birth_date": {"to": "1999-12-31"}})
    assert book.policies[["issue_age", "duration_months", "term_years"]].to_numpy().tolist() == [
        [54, 317, 71]
    ]
    assert "no later than the valuation date" in book.rejected["reason"][0]


@pytest.mark.parametrize(
    ("origin", "born", "issued"),
    [
        ("sas", -1754, 22119),
        ("unix", -5407, 18466),
        ("sas", "14MAR1955", "22119.0"),
        ("sas", -1754, "2020-07-23"),
    ],
)
def test_day_counts_of_another_origin_must_be_named(book_of, origin, born, issued):
    given = rows(issue_age=[None], birth_date=[born], issue_date=[issued])
    with pytest.raises(InputError, match=rf"set date_origin to .*{origin} \((2020-07-23|1955-03-14)\)"):
        book_of(given, **TODAY)
    book = book_of(given, **TODAY, date_origin=origin)
    assert book.policies[["issue_age", "duration_months"]].to_numpy().tolist() == [[65, 65]]


def test_a_placeholder_is_no_second_life(book_of):
    given = rows(
        joint_birth_date=["1900-01-01", "0001-01-01", "9999-12-31", "00000000", "."], joint_sex=["."] * 5
    )
    assert book_of(given, **TODAY).policies["joint_issue_age"].isna().tolist() == [True] * 5


def test_a_code_that_went_through_a_float_still_matches(book_of):
    given = rows(sex=["2.0", 2.0, "1,0", "1.00", "2.5", "20"])
    book = book_of(given, values={"sex": {"1.0": "male", 2: "female"}})
    assert book.policies["sex"].tolist() == ["female", "female", "male", "male"]


@pytest.mark.parametrize("codes", [["+4412345678", "1"], ["12E3", "1"], ["00", "1"], [" 07", "1"]])
def test_codes_that_look_like_numbers_pass_through_as_text(book_of, codes):
    assert book_of(rows(branch=codes)).policies["branch"].tolist() == [code.strip() for code in codes]


@pytest.mark.parametrize(
    ("name", "values", "warning"),
    [
        ("issue_date", ["2019-01-01", "1990-01-01", "2021-01-01"], "in 1 rows, such as 1990-01-01 in row 2"),
        ("issue_date", ["1970-01-01"], "decades before"),
        ("issue_date", ["1995-01-01", "2005-01-01", "2024-01-01", "2025-01-01"], None),
        ("issue_date", ["1999-01-01", "2024-01-01"], None),
        ("rider_fee", [0.01, 0.2], "too large in 1 rows, such as 20% in row 2"),
        ("rider_fee", [1.2, 0.95, 0], "list rider_fee in in_percent"),
        ("management_fee", [0.00013, 0.013], "too small in 1 rows, such as 0.013% in row 1"),
        ("rollup", [0.0005], "too small"),
        ("withdrawal_rate", [0.0005, 0], "too small"),
        ("equity_share", [0.006, 0.01, 0], "too small"),
        ("equity_share", [60, 1, 80], "too large"),
        ("equity_share", [0.006, 0.6], None),
        ("rider_fee", [0, 0.0005, 0.035, None], None),
    ],
)
def test_unlikely_values_are_warned_of_until_confirmed(book_of, name, values, warning):
    warned, confirmed = (book_of(rows(**{name: values}), **TODAY, plausible=each) for each in ([], [name]))
    assert [warning in each for each in warned.warnings] == [True] * bool(warning)
    assert not confirmed.warnings
    assert warned.policies.equals(confirmed.policies)
