import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.inputs import load_run, read_book, tie_out

ROW = {"policy_id": "A", "product": "gmab", "issue_age": 60, "sex": "male", "account_value": 100}
TABLES = {"model": "table", "male": 1699, "female": 1698}  # ages 5 to 115
FUNDS = {"market.funds": {"x": {"mix": {"equity": 1}}, "y": {"mix": {"equity": 1}}}}


@pytest.mark.parametrize(
    ("cells", "column", "reason"),
    [
        ({"policy_id": None}, "policy_id", "is blank"),
        ({"product": "gmabs"}, "product", 'is "gmabs"; expected gmab'),
        ({"sex": "G"}, "sex", 'sex is "G"; expected male or female'),
        ({"sex": None}, "sex", "is blank"),
        ({"account_value": -1}, "account_value", 'is "-1"'),
        ({"account_value": None}, "account_value", "is blank"),
        ({"account_value": float("inf")}, "account_value", 'is "inf"'),
        ({"account_value": "5%"}, "account_value", 'is "5%"'),
        ({"issue_age": 60.5}, "issue_age", "a whole age"),
        ({"issue_age": 3}, "issue_age", "within the mortality table, 5 to 115"),
        ({"issue_age": 110, "duration_months": 72, "benefit_base": 1}, "issue_age", "attained age 116"),
        ({"issue_age": 112}, "issue_age", "matures at age 122"),
        ({"duration_months": 120, "benefit_base": 1}, "duration_months", "has matured"),
        ({"duration_months": 1}, "benefit_base", "is blank"),
        ({"equity_share": 60}, "equity_share", "0.6 for 60%"),
        ({"equity_share": "#REF!"}, "equity_share", "#REF!"),
        ({"rider_fee": 0.95}, "rider_fee", "0.01 for 1%"),
        ({"term_years": 10.3}, "term_years", "whole number of months"),
        ({"term_years": 121}, "term_years", "to 120 years"),
        ({"joint_issue_age": 58}, "joint_sex", "is blank"),
        ({"joint_sex": "f"}, "joint_issue_age", "is blank"),
        ({"fund_x": 60, "fund_y": 30}, "account_value", "the sum of the funds, 90.00"),
        ({"fund_x": 100, "equity_share": 0.5}, "equity_share", "expected 1"),
    ],
)
def test_a_bad_row_is_rejected_once_and_the_rest_are_kept(book_of, cells, column, reason):
    book = book_of([ROW, ROW | {"policy_id": "B"} | cells], mortality=TABLES, **FUNDS)
    assert book.policies["policy_id"].tolist() == ["A"]
    (rejection,) = book.rejected.itertuples()
    assert (book.rows_read, rejection.row, rejection.column) == (2, 2, column)
    assert reason in rejection.reason


def test_every_row_of_a_repeated_id_is_rejected_and_the_schema_holds(book_of):
    book, sound = book_of([ROW, ROW | {"policy_id": " A "}]), book_of([ROW])
    assert book.rejected["row"].tolist() == [1, 2]
    assert book.policies.dtypes.equals(sound.policies.dtypes)
    assert book.rejected.dtypes.equals(sound.rejected.dtypes)
    assert tie_out(book)["rows"].tolist() == [0]


def test_a_renewing_policy_is_in_force_after_its_first_term(book_of):
    rows = [
        ROW | {"policy_id": months, "duration_months": months, "benefit_base": 1} for months in (130, 240)
    ]
    book = book_of(rows, **{"products.gmab.accumulation.renewal.until_age": 80})
    assert book.policies["policy_id"].tolist() == ["130"]


def test_funds_add_up_to_the_account_and_plain_policies_have_none(book_of):
    rows = [ROW | {"account_value": None, "fund_y": 70}, ROW | {"policy_id": "B", "fund_x": 0}]
    amounts = book_of(rows, **FUNDS).policies[["account_value", "benefit_base", "fund_x", "fund_y"]]
    np.testing.assert_array_equal(amounts, [[70, 70, 0, 70], [100, 100, np.nan, np.nan]])


@pytest.mark.parametrize(("basis", "ages"), [("last", [59, 60]), ("nearest", [60, 60]), ("next", [60, 61])])
def test_dates_stand_in_for_ages_durations_and_terms(book_of, saved, basis, ages):
    path = saved(
        "policy_id,product,account_value,benefit_base,birth_date,issue_date,maturity_date\n"
        "A,gmab,1,1,1960-02-01,31/01/2020,2035-01-30\n"
        "B,gmab,1,1,21915,01/03/2020,20300601\n"
        "C,gmab,1,1,1960-01-01,01/03/2026,\n"
    )
    book = book_of(path, valuation_date="2025-02-28", age_basis=f"{basis}_birthday")
    assert book.policies["issue_age"].tolist() == ages
    assert book.policies["duration_months"].tolist() == [61, 59]
    assert book.policies["term_years"].tolist() == [15, 10.25]
    assert book.rejected["column"].tolist() == ["issue_date"]
    with pytest.raises(InputError, match="age_basis is missing"):
        book_of(path, valuation_date="2025-02-28")
    with pytest.raises(InputError, match="valuation_date is missing"):
        book_of(path, age_basis="last_birthday")


def test_extras_pass_through_and_a_near_miss_is_pointed_out(book_of):
    book = book_of(
        [ROW | {"reserve": 1.5, "equity_shar": 0.5, "country": "FR", "Sales Channel": "web"}],
        group_by=["sales_channel"],
    )
    assert book.extras == ("input_reserve", "equity_shar", "country", "sales_channel")
    (warning,) = book.warnings
    assert "if it is equity_share" in warning
    assert book_of([ROW | {"rollup": 0.05}, ROW | {"policy_id": "B", "rolup": 0.04}]).warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"portfolio.0.issue_age": None}, "has no column issue_age or birth_date"),
        ({"columns.count": "Acount value"}, "which columns.count names; did you mean account_value"),
        ({"group_by": ["region"]}, 'no column "region", which group_by names'),
        ({"portfolio.0.Policy ID": "B"}, "2 columns named policy_id"),
    ],
)
def test_a_missing_or_doubled_column_stops_the_run(book_of, keys, message):
    with pytest.raises(InputError, match=message):
        book_of([ROW], **keys)


def test_the_gan_valdez_book_is_read_as_it_is(examples, real_files):
    path = real_files / "books" / "gan_valdez_sample.csv"
    book, raw = read_book(load_run(examples / "gan_valdez.yaml", {"portfolio": path})), pd.read_csv(path)
    policies, withdraws = book.policies, raw["productType"].str.contains("WB")
    years = policies["duration_months"] / 12
    np.testing.assert_allclose(policies["term_years"] - years, raw["ttm"], atol=0.03)
    np.testing.assert_allclose(policies["issue_age"] + years, raw["age"], atol=0.55)
    np.testing.assert_allclose(policies["benefit_base"], raw["gmwbBalance"].where(withdraws, raw["gbAmt"]))
    total = tie_out(book).set_index("product").loc["total"]
    assert total["rows"] == 486
    assert total["account_value"] == pytest.approx(raw.filter(like="FundValue").sum().sum())


def test_another_systems_names_and_codes_are_mapped(book_of, real_files):
    columns = {
        "policy_id": "point_id",
        "product": "product_id",
        "issue_age": "age_at_entry",
        "count": "policy_count",
    }
    columns |= {"account_value": "av_pp_init", "duration_months": "duration_mth", "issue_date": "entry_date"}
    path = real_files / "books" / "lifelib_model_points.csv"
    book = book_of(path, columns=columns, values={"product": {"GMDB": "gmab"}}, valuation_date="2023-12-31")
    assert tie_out(book).iloc[-1][["rows", "count", "account_value"]].tolist() == [8, 800, 363_000_000]
    assert any("duration_months disagrees with issue_date in 8 rows" in warning for warning in book.warnings)


@pytest.mark.parametrize(
    ("date", "year"),
    [
        ("2020-03-15", 1),
        ("2023-03-15", 3),
        ("2023-03-16", 4),
        ("2031-01-01", 11),
        ("9999-12-31", None),
        ("", None),
    ],
)
def test_a_start_date_gives_the_policy_year_that_it_lies_in(plain, date, year):
    row = {
        "policy_id": "P",
        "product": "gmab",
        "issue_age": 60,
        "account_value": 1,
        "issue_date": "2020-03-15",
    }
    row |= {"benefit_base": 1, "premium_base": 1, "sex": "F", "withdrawal_start_date": date}
    book = read_book(load_run(plain, {"valuation_date": "2025-12-31", "portfolio": [row]}))
    assert list(book.policies["withdrawal_start_year"].fillna(0)) == [year or 0]
