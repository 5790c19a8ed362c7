"""A book gives the same policies however it was saved, or a message that says what to settle."""

import io
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter
from pyarrow import parquet

from pipeline.errors import InputError
from pipeline.inputs import load_run, read_book
from pipeline.inputs.reading import limits
from tests.pipeline.inputs.spreadsheets import with_parts

HEADER = "policy_id,product,issue_age,sex,account_value,equity_share,agent,branch,score\n"
FIRST, SECOND = "007,gmab,60,male,1234567.89,0.007,Zoë,01,3\n", "8,gmab,55,female,1500,,Lee,12,4\n"
CLEAN = HEADER + FIRST + SECOND
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ë", "e\u0308"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + GERMAN.replace("1234567,89", "1.234.567,89 €").replace("1500", "1.500"),
    "spaces in numbers": GERMAN.replace("1234567", "1\u202f234\u202f567"),
    "currency and percent": CLEAN.replace("1234567.89", '"$1,234,567.89"').replace("0.007", "0.7%"),
    "case and padding": CLEAN.replace("policy_id", " Policy ID")
    .replace("female", " f ")
    .replace("gmab", "GMAB"),
    "titles and gaps": f"In force, by product\n\n{HEADER}\n{FIRST},,,,,,,,\n{SECOND}\n\n",
    "trailing delimiters": HEADER + (FIRST + SECOND).replace("\n", ",\n"),
    "wrapped headers": CLEAN.replace("account_value", '"Account\nValue"'),
    "null words": CLEAN.replace(",,", ",NULL,"),
}


@pytest.fixture
def frame():
    return pd.read_csv(io.StringIO(CLEAN), dtype={"policy_id": str, "branch": str})


@pytest.fixture
def assert_clean(book_of, saved):
    clean = book_of(saved(CLEAN, "clean.csv")).policies
    assert clean.loc[0, ["policy_id", "account_value", "branch", "score"]].tolist() == [
        "007",
        1234567.89,
        "01",
        3,
    ]
    return lambda book: pd.testing.assert_frame_equal(book.policies, clean, check_exact=True)


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as file:
        for title, rows in sheets.items():
            sheet = file.add_worksheet(title)
            for place, row in enumerate(rows):
                sheet.write_row(place, 1, row)
    return path


@pytest.mark.parametrize("way", SAVED)
def test_csv_as_people_save_it(book_of, saved, assert_clean, way):
    book = book_of(saved(SAVED[way]))
    assert_clean(book)
    assert book.rejected.empty


def test_frames_and_rows(plain, book_of, frame, assert_clean):
    untouched = frame.copy()
    assert_clean(read_book(load_run(plain), frame))
    assert_clean(read_book(load_run(plain), frame.set_index("policy_id").astype(object).infer_objects()))
    assert_clean(book_of(frame.to_dict("records")))
    pd.testing.assert_frame_equal(frame, untouched)
    with pytest.raises(InputError, match=r"are a str; expected a pandas DataFrame.*portfolio"):
        read_book(load_run(plain), "book.csv")


def test_parquet_with_decimals_dictionaries_and_float_ages(book_of, frame, assert_clean, tmp_path):
    frame = frame.astype({"product": "category", "issue_age": float, "equity_share": "float32"})
    frame["account_value"] = [Decimal("1234567.89"), Decimal("1500.00")]
    frame.set_axis([4, 2]).to_parquet(tmp_path / "book.parquet")
    assert_clean(book_of(tmp_path / "book.parquet"))


def test_a_partitioned_folder_with_every_file_hashed(book_of, frame, assert_clean, saved, tmp_path):
    parquet.write_to_dataset(pa.table(frame), tmp_path / "book", partition_cols=["policy_id", "issue_age"])
    saved("", "book/_SUCCESS")
    book = book_of(tmp_path / "book")
    assert_clean(book)
    assert len(book.hashes) == 2


def test_a_workbook_with_notes_titles_and_numbers_as_text(book_of, frame, assert_clean, tmp_path):
    header, first, second = [list(frame), *frame.astype(object).fillna("").to_numpy().tolist()]
    second[0], second[4] = 8, "1,500.00"
    rows = [["In force"], [], header, first, [], second]
    assert_clean(book_of(workbook(tmp_path / "book.xlsx", Notes=[["Product notes"]], Book=rows)))
    path = workbook(tmp_path / "two.xlsx", May=rows[:4], June=rows)
    assert_clean(book_of(path, sheet="june"))
    with pytest.raises(InputError, match="set sheet to May or June"):
        book_of(path)


def test_a_spreadsheet_error_is_not_a_blank(book_of, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as file:
        sheet = file.add_worksheet()
        sheet.write_row(2, 0, ["policy_id", "product", "issue_age", "account_value", "equity_share"])
        sheet.write_row(3, 0, ["A", "gmab", 60, 100])
        sheet.write_formula(3, 4, "=1/0", None, "#DIV/0!")
    (message,) = book_of(tmp_path / "book.xlsx").rejected["message"]
    assert 'book.xlsx row 4, policy A: equity_share is "#DIV/0!"' in message


def test_rejections_name_the_line_that_the_user_sees(book_of, saved):
    text = (
        "Title\n"
        + HEADER
        + FIRST.replace("Zoë", '"two\nlines"')
        + "\n9,gmab,60\n"
        + SECOND.replace("1500", "1,500")
    )
    rejected = book_of(saved(text)).rejected
    assert rejected["row"].tolist() == [6, 7]
    assert rejected["reason"][1] == "the row has 10 cells; expected 9, as in the header"


@pytest.mark.parametrize(
    ("column", "cell", "key", "choice", "result", "value"),
    [
        ("count", "1.234", "decimal_mark", ",", "count", 1234),
        ("count", "1,234", "decimal_mark", ",", "count", 1.234),
        ("issue_date", "03/04/2020", "date_order", "month_first", "duration_months", 9),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(
    book_of, saved, column, cell, key, choice, result, value
):
    path = saved(f"policy_id;product;issue_age;account_value;benefit_base;{column}\nA;gmab;60;1;1;{cell}\n")
    with pytest.raises(InputError, match=f'{column} has "{cell}".*set {key}'):
        book_of(path, valuation_date="2020-12-31")
    assert book_of(path, valuation_date="2020-12-31", **{key: choice}).policies[result][0] == value


def test_another_code_page_must_be_named(book_of, saved):
    path = saved(CLEAN.replace("Zoë", "Иванова").encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2 is not UTF-8.*set encoding"):
        book_of(path)
    assert book_of(path, encoding="cp1251").policies["agent"][0] == "Иванова"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "has no rows"),
        (HEADER.strip(), "has no rows"),
        (HEADER + FIRST.replace(",3\n", ',"3\n') + SECOND, "row 2 .* stray quotation mark"),
        (b"PAR1 cut short", "not a whole Parquet file"),
        (b"PK\x03\x04 cut short", "not a whole xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
    ],
)
def test_a_broken_file_gets_a_message(book_of, saved, content, message):
    with pytest.raises(InputError, match=message):
        book_of(saved(content))


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ('<s><row r="1048576"><c r="XFD1048576"><v>1</v></c></row></s>', "cells between a sheet's corners"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>', "XML entities"),
        (" " * 2**21, "bytes unpacked"),
    ],
    ids=["far corner", "entities", "zip bomb"],
)
def test_a_workbook_that_would_swell_is_refused_unread(book_of, tmp_path, monkeypatch, sheet, message):
    monkeypatch.setattr("pipeline.inputs.tabular.workbooks.MOST_WORKBOOK_BYTES", 2**20)
    with_parts(workbook(tmp_path / "book.xlsx", Book=[]), {"xl/worksheets/sheet1.xml": sheet})
    with pytest.raises(InputError, match=message):
        book_of(tmp_path / "book.xlsx")


def test_too_many_rows_or_bytes_are_refused(book_of, saved, frame, monkeypatch):
    with (large := saved("", "large.csv")).open("wb") as sparse:
        sparse.truncate(limits.MOST_TABLE_BYTES + 1)
    monkeypatch.setattr(limits, "MOST_ROWS", 1)
    for path in (large, saved(CLEAN), saved(frame.to_parquet(), "book.parquet")):
        with pytest.raises(InputError, match="is too large"):
            book_of(path)
