"""The two files: the same tables, real numbers, text that stays text, and a bounded size."""

import json
from io import BytesIO

import openpyxl
import pandas as pd
import pytest

from pipeline.report import documents
from pipeline.results.contents import Results


def cells(file, sheet=None):
    sheets = [each for each in openpyxl.load_workbook(BytesIO(file)) if sheet in (None, each.title)]
    return [[cell for cell in row if cell.value is not None] for each in sheets for row in each.iter_rows()]


def as_excel_shows(cell):
    if cell.data_type == "s":
        return cell.value
    pattern = cell.number_format
    decimals = pattern.partition(".")[2].count("0")
    style = f"z{',' * (',' in pattern)}.{decimals}{'%' if '%' in pattern else 'f'}"
    return format(cell.value, style).replace("-", "\N{MINUS SIGN}")


def test_every_row_of_the_page_is_in_the_workbook(full, parse):
    files = documents(full)
    sheets = [[as_excel_shows(cell) for cell in row] for row in cells(files["summary.xlsx"])]
    rows = [row for table in parse(files["report.html"]).tables for row in table]
    assert len(rows) > 100
    for row in rows:
        assert [cell for cell in row if cell not in ("", "\N{EN DASH}")] in sheets


def test_the_workbook_has_unrounded_numbers_with_formats(plain):
    file = documents(plain)["summary.xlsx"]
    reserve, fee = (cells(file, sheet)[-1][1] for sheet in ("Value by product", "Fees"))
    assert (reserve.value, reserve.number_format) == (
        pytest.approx(plain.total["reserve"], rel=1e-14),
        "#,##0",
    )
    assert (fee.value, fee.number_format) == (pytest.approx(plain.total["charged_fee"]), "#,##0.00%")


def test_names_stay_text_in_the_workbook(book, full):
    found = [cell for row in cells(documents(full)["summary.xlsx"]) for cell in row]
    assert {*book["policy_id"], *book["product"]} <= {cell.value for cell in found if cell.data_type == "s"}
    assert not [cell for cell in found if cell.data_type == "f"]


def test_stored_results_give_the_same_report(full):
    tables = {name: pd.read_parquet(BytesIO(table.to_parquet())) for name, table in full.tables.items()}
    stored = Results(tables, json.loads(json.dumps(full.manifest)))
    assert documents(stored)["report.html"] == documents(full)["report.html"]


@pytest.mark.parametrize(("size", "account"), [(1.0, "1.0000"), (1e11, "100,000,000,000")])
def test_amounts_of_any_size_keep_their_figures(book, value, parse, size, account):
    results = value(book.head(1).assign(account_value=size, premium_base=size))
    row = dict(zip(*parse(documents(results)["report.html"]).tables[0], strict=True))
    assert row["Account"] == account
    assert float(row["Reserve"].replace(",", "")) == pytest.approx(results.total["reserve"], rel=2e-3)


def test_long_lists_are_cut_and_say_where_the_rest_is(full, parse):
    many = 20_000
    names = [f"{number} {'x' * 1_000}" for number in range(many)]

    def grown(table, column):
        return table.iloc[[-1] * many].assign(**{column: names}).reset_index(drop=True)

    products = grown(full.summary[full.summary["by"] == "product"], "group")
    tables = full.tables | {
        "summary": pd.concat([full.summary, products], ignore_index=True),
        "rejected": grown(full.rejected, "reason"),
        "stresses": grown(full.tables["stresses"], "stress"),
        "tail": grown(full.tables["tail"], "scenario"),
    }
    files = documents(Results(tables, full.manifest | {"warnings": names}))
    assert max(map(len, files.values())) < 6e6
    text = parse(files["report.html"]).text
    assert "Showing 50 of 20,003 rows; all are in summary.parquet." in text
    for source in ("rejected.parquet", "stresses.parquet", "manifest.json"):
        assert f"Showing 50 of 20,000 rows; all are in {source}." in text
