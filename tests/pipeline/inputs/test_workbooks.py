"""A cell's type and format are part of its value, and an id keeps its digits."""

import re
from datetime import datetime
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pytest
import xlsxwriter
from openpyxl.worksheet.formula import ArrayFormula
from pyarrow import parquet

from pipeline.errors import InputError
from pipeline.inputs import load_run
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.saved_as import SavedAs
from pipeline.inputs.tabular.tables import read_table
from tests.pipeline.inputs.spreadsheets import sheet_of, with_parts

HEADER, ROW = ["policy_id", "product", "issue_age", "account_value"], ["A", "gmab", 60, 100]
SHEET = "xl/worksheets/sheet1.xml"
THREE_PERCENT = [
    (0.03, "0.00%"),
    (0.03, 9),
    (0.03, "[Blue]0.0%;[Red]-0.0%"),
    (3, '0.0"%"'),
    (3, r"0\ \%"),
    "3%",
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def by_openpyxl(path, rows):
    """Which saves no value for a formula."""
    file = openpyxl.Workbook()
    for row in rows:
        file.active.append(row)
    file.save(path)
    return path


@pytest.mark.parametrize("percent", [True, False])
def test_percent_cells_of_a_curve_are_not_divided_again(plain, path, percent):
    rates = [*THREE_PERCENT, 3 if percent else 0.03, (3 if percent else 0.03, "0.00_%")]
    sheet_of(path, [["years", "rate"], *([years, rate] for years, rate in enumerate(rates, 1))])
    curve = {"table": path, "compounding": "continuous", "percent": percent}
    run = load_run(plain, {"market.rates": {"model": "curve", "zero_rates": curve}})
    assert list(run.market.rates.zero_rates.values()) == pytest.approx([0.03] * 8, abs=1e-15)


def test_percent_cells_of_a_life_table_are_not_divided_again(plain, path):
    sheet_of(path, [["age", "qx"], [99, (0.25, "0%")], [100, 50]])
    table = {"source": path, "per": 100}
    run = load_run(plain, {"mortality": {"model": "table", "male": table, "female": table}})
    assert run.mortality.male.rates == (0.25, 0.5)
    per_thousand = read_table(Source(str(path), "table"), {"age"}.issuperset, SavedAs()).numbers(
        "qx", per=1000
    )
    assert per_thousand.tolist() == [0.25, 0.05]


@pytest.mark.parametrize(("keys", "bare"), [({}, 0.03), ({"in_percent": ["rider_fee"]}, 3)])
def test_percent_cells_of_a_book_are_not_divided_again(book_of, path, keys, bare):
    rows = [[place, *ROW[1:], fee] for place, fee in enumerate([*THREE_PERCENT, bare])]
    book = book_of(sheet_of(path, [[*HEADER, "rider_fee"], *rows]), **keys)
    assert book.policies["rider_fee"].tolist() == [0.03] * 7


def test_a_number_cell_says_nothing_of_the_decimal_mark_in_text(book_of, path):
    rows = [["A", "gmab", 60, 1.234, (0.015, "0.0%")], ["B", "gmab", 60, "1.234,5", "1,5%"]]
    policies = book_of(sheet_of(path, [[*HEADER, "rider_fee"], *rows])).policies
    assert policies[["account_value", "rider_fee"]].to_numpy().tolist() == [[1.234, 0.015], [1234.5, 0.015]]


@pytest.mark.parametrize(("in_1904", "serial"), [(True, 42399), (False, 43861)])
def test_both_date_systems_in_formatted_cells_and_bare_serials(book_of, path, in_1904, serial):
    formats = [14, "[$-409]d\\-mmm\\-yy;@", 'yyyy"年"m"月"d"日"', "0.00", "000000"]
    days = [
        serial,
        str(serial),
        "2020-01-31",
        20200131,
        (serial + 0.4, 22),
        *((serial, each) for each in formats),
    ]
    rows = [[place, *ROW[1:], 1, day, (serial, 14), 7] for place, day in enumerate(days)]
    sheet_of(path, [[*HEADER, "benefit_base", "issue_date", "seen", "score"], *rows], date_1904=in_1904)
    book = book_of(path, valuation_date="2020-12-31", include={"issue_date": {"from": "2020-01-01"}})
    assert book.policies["duration_months"].tolist() == [11] * len(days)
    assert book.policies.loc[0, ["seen", "score"]].tolist() == [datetime(2020, 1, 31), 7]


@pytest.mark.parametrize("write", [by_openpyxl, sheet_of], ids=["no value", "a zero in its place"])
def test_a_formula_with_no_saved_value_is_a_fault_where_it_is_used(book_of, path, write):
    rows = [[*ROW, 2, "=1+1", "A"], ["B", *ROW[1:], "=2*5", 1, "A"], ["=C4", *ROW[1:], 1, 1, "A"]]
    write(path, [[*HEADER, "count", "note", "state"], *rows, ["D", *ROW[1:], 1, 1, '="A"']])
    book = book_of(path, include={"state": "A"})
    assert book.policies["policy_id"].tolist() == ["A"]
    assert book.rejected["column"].tolist() == ["count", "policy_id", "state"]
    assert book.rejected["reason"].str.contains("a formula with no saved value").all()
    with pytest.raises(InputError, match="row 1: a header is a formula with no saved value"):
        book_of(write(path, [[*HEADER, '="count"'], [*ROW, 2]]))


def test_every_cell_of_an_array_formula_with_no_saved_value_is_a_fault(book_of, path):
    rows = [[*ROW, ArrayFormula("E2:E3", "=C2:C3")], ["B", *ROW[1:]], ["C", *ROW[1:]]]
    assert book_of(by_openpyxl(path, [[*HEADER, "count"], *rows])).rejected["row"].tolist() == [2, 3]


def test_a_formula_that_was_worked_out_is_its_value(book_of, path):
    sheet_of(path, [[*HEADER, "count", "rider_fee"], [*ROW, "=0*5", '=""']])
    blank = {SHEET: lambda xml: xml.replace('><f>""</f><v>0</v>', ' t="str"><f>""</f><v></v>')}
    with_parts(path, blank | {"xl/workbook.xml": lambda xml: xml.replace('fullCalcOnLoad="1"', "")})
    assert book_of(path).policies[["count", "rider_fee"]].fillna(-1).to_numpy().tolist() == [[0, -1]]


def test_an_error_neither_names_a_policy_nor_decides_about_it(book_of, saved):
    text = "policy_id,product,issue_age,account_value,state,tax\n#REF!,gmab,60,1,A,Q\nB,gmab,60,1,#N/A,Q\n"
    path = saved(text + "C,gmab,60,1,A,#VALUE!\nD,gmab,60,1,X,#N/A\n")
    segments = [{"where": {"tax": "Q"}, "set": {"products.gmab.term_years": 5}}]
    book = book_of(path, include={"state": "A"}, segments=segments)
    assert book.rejected["column"].tolist() == ["policy_id", "state", "tax"]
    assert book.excluded["policy_id"].tolist() == ["D"]
    assert book_of(path, include={"state": "#N/A"}).policies["policy_id"].tolist() == ["B"]


def test_merged_rows_are_warned_of(book_of, path):
    with xlsxwriter.Workbook(path) as file:
        sheet = file.add_worksheet()
        for place, row in enumerate([[*HEADER, "count"], ROW, ["B", *ROW[1:]]]):
            sheet.write_row(place, 0, row)
        sheet.merge_range("E2:E3", 5)
    (warning,) = book_of(path).warnings
    assert "E2:E3 are merged" in warning


def test_xml_as_other_programs_write_it(book_of, path):
    def otherwise(xml):
        xml = re.sub(r' r="\w+"', "", xml).replace('xmlns="', 'xmlns:x="')
        return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml)

    rich = "<r><t>Zo</t></r>\n<r><rPr><b/></rPr><t>ë_x000A_&amp;</t></r><rPh><t>reading</t></rPh>"
    sheet_of(path, [[*HEADER, "agent", "vip"], [*ROW, "NAME", True]])
    with_parts(path, {SHEET: otherwise, "xl/sharedStrings.xml": lambda xml: xml.replace("<t>NAME</t>", rich)})
    assert book_of(path).policies.loc[0, [*HEADER, "agent", "vip"]].tolist() == [*ROW, "Zoë\n&", True]


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        ([(417, "000000"), (1234567, "000000"), "A1"], ["000417", "1234567", "A1"]),
        ([(12345678, "000-00-0000"), (5, '"VA"0000'), (7, "#,##0.00")], ["012-34-5678", "VA0005", "7"]),
        ([1.234, 123456789012345, "A1"], ["1.234", "123456789012345", "A1"]),
        ([1.23456789012345e18, "A1"], ["A1"]),
        ([1234567890123450, 17], ["17"]),
        ([1234567890123450, 1234567890123456], ["1234567890123450", "1234567890123456"]),
    ],
)
def test_an_id_in_a_workbook_keeps_its_digits_or_is_rejected(book_of, path, cells, ids):
    book = book_of(sheet_of(path, [[*HEADER, "other"], *([cell, *ROW[1:], cell] for cell in cells)]))
    assert book.policies["policy_id"].tolist() == ids
    assert book.policies["other"].astype(str).tolist() == ids
    assert book.rejected["reason"].str.contains("lost digits").sum() == len(cells) - len(ids)


def test_a_padded_code_matches_as_shown_or_as_stored(book_of, path):
    sheet_of(path, [HEADER, ["A", (1, "00"), 60, 1], ["B", (2, "00"), 60, 1]])
    assert len(book_of(path, values={"product": {"01": "gmab", 2: "gmab"}}).policies) == 2


def test_an_id_in_text_that_has_been_through_a_number_is_rejected(book_of, saved):
    ids = ["1.23457E+17", "1,23457E+17", "1e+05", "1.2345678901E10", "12345678901234568.0", "12E45", "1.10"]
    text = ";".join(HEADER) + "".join(f"\n{each};gmab;60;1" for each in ids)
    assert book_of(saved(text)).policies["policy_id"].tolist() == ["12E45", "1.10"]


@pytest.mark.parametrize(
    ("column", "ids"),
    [
        (pa.array([12345678901.0, 2.5, 1e17]), ["12345678901", "2.5"]),
        (pa.array([16777215.0, 1e8], pa.float32()), ["16777215"]),
        (pa.array([2**63 + 1, None], pa.uint64()), [str(2**63 + 1)]),
        (pa.array([Decimal(10**25 + 1)], pa.decimal128(38, 10)), [str(10**25 + 1)]),
    ],
)
def test_an_id_in_parquet_keeps_its_digits_or_is_rejected(book_of, tmp_path, column, ids):
    rest = {name: [value] * len(column) for name, value in zip(HEADER, ROW, strict=True)}
    parquet.write_table(pa.table(rest | {"policy_id": column}), tmp_path / "book.parquet")
    assert book_of(tmp_path / "book.parquet").policies["policy_id"].tolist() == ids
