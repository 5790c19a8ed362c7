"""A run file drafted from an extract reads it, and hides none of its guesses."""

import re
from datetime import date

import pandas as pd
import pytest
import yaml

from gmxb_data import FOLDER
from pipeline import InputError, load_run, value_book
from pipeline.drafting.draft import draft_from
from pipeline.inputs import read_book

GERMAN = """Bestand zum Jahresende;;;;;;;;
Vertragsnummer;Tarif;Geschlecht;Geburtsdatum;Beginn;Guthaben;Einmalbeitrag;Aktienquote;Status
000417;GMAB 1.0;W;04.02.1966;01.06.2021;108.450,00;100.000,00;60;aktiv
000592;GMDB;M;03.09.1959;05.03.2019;171.200,50;150.000,00;80;aktiv
000644;GMDB;W;05.05.1963;02.11.2022;0,00;80.000,00;100;storniert
"""


@pytest.fixture
def drafted(tmp_path):
    def draft(extract, name="extract.csv", saved_as=()):
        if isinstance(extract, str):
            (tmp_path / name).write_text(extract, encoding="utf-8")
            extract = tmp_path / name
        found = draft_from(str(extract), tmp_path / "mine", saved_as)
        (tmp_path / "mine").mkdir(exist_ok=True)
        (tmp_path / "mine/run.yaml").write_text(found.text, encoding="utf-8")
        return found, tmp_path / "mine/run.yaml"

    return draft


@pytest.mark.parametrize(
    ("extract", "example", "changes"),
    [
        (
            "us_in_force.csv",
            "us_in_force.yaml",
            {"valuation_date": "2025-12-31", "include.STAT_CD": ["AC", "GP"]},
        ),
        ("gan_valdez_book.csv", "gan_valdez.yaml", {"age_basis": "nearest_birthday"}),
        ("book.parquet", "demo.yaml", {}),
    ],
)
def test_it_reads_an_example_as_the_examples_own_run_file_does(drafted, extract, example, changes):
    _, run_file = drafted(FOLDER / "examples" / extract)
    theirs = load_run(FOLDER / "examples" / example)
    ours = read_book(load_run(run_file, changes | {"age_basis": theirs.file.age_basis}))
    columns = ["policy_id", "sex", "issue_age", "duration_months", "account_value"]
    assert ours.rejected.empty
    pd.testing.assert_frame_equal(ours.policies[columns], read_book(theirs).policies[columns])


def test_another_language_with_its_own_marks_codes_and_percentages(drafted):
    found, run_file = drafted(GERMAN, "bestand_20251231.csv")
    results = value_book(run_file, overrides={"measures": ["value"]})
    assert results.manifest["valuation_date"] == "2025-12-31"
    columns = ["policy_id", "product", "sex", "duration_months", "account_value", "equity_share"]
    assert results.policies[columns].values.tolist() == [
        ["000417", "GMAB_1_0", "female", 54, 108450.0, 0.6],
        ["000592", "GMDB", "male", 81, 171200.5, 0.8],
    ]
    assert {"date_order", "in_percent", "values.sex.W", "include.Status"} <= {
        each.key for each in found.guesses
    }
    assert "leaves out storniert (1)" in found.text


def test_every_line_that_the_extract_does_not_state_is_marked_and_a_run_warns_until_none_is(drafted):
    found, run_file = drafted(GERMAN)
    unmarked = [line.strip() for line in found.text.splitlines() if re.match(r"[^#]*: [^#]*$", line)]
    assert unmarked == ["portfolio: ../extract.csv", "GMAB 1.0: GMAB_1_0"]
    marks = found.text.count("# REVIEW:")
    assert f"and {marks - 1} more are marked REVIEW" in load_run(run_file).warnings[0]
    run_file.write_text(re.sub("# REVIEW:.*", "", found.text))
    assert not load_run(run_file).warnings


def test_headers_that_say_nothing_are_told_by_their_cells_and_what_is_missing_is_named(drafted):
    year = date.today().year
    rows = [f"K{n},{'FM'[n % 2]},{year - 5}-03-2{n},{year - 60}-07-1{n},{1000 * n},0" for n in range(4)]
    found, run_file = drafted("\n".join(["c1,c2,c3,c4,AV,c6", *rows]))
    guessed = {"policy_id": "c1", "sex": "c2", "issue_date": "c3", "birth_date": "c4", "account_value": "AV"}
    assert yaml.safe_load(found.text)["columns"] == guessed
    assert [each.key for each in found.guesses if each.leaves_out] == [
        "include",
        "columns.product",
        "columns.others",
    ]
    with pytest.raises(InputError, match=r"columns\.product"):
        read_book(load_run(run_file))


def test_a_header_is_not_believed_against_its_cells_and_sexes_from_0_are_not_guessed(drafted):
    rows = [f"{n},A,{n % 2},high,60,100,NY" for n in range(6)]
    found, _ = drafted("\n".join(["ID,Plan,Gender,Premium,IssueAge,AcctVal,State", *rows]))
    data = yaml.safe_load(found.text)
    assert data["columns"].keys() == {"policy_id", "product", "sex", "account_value"}
    assert (data["values"], data.get("include")) == ({"sex": None}, None)


@pytest.mark.parametrize(
    ("headers", "rows", "expected"),
    [
        ("AV,Status", ["5,", "5,A", "5,Payout"], "leaves out blank (1), Payout (1)"),
        ("AV,Issued,As of date", ["5,01/15/2020,07/01/2025"], "valuation_date: 2025-07-01"),
        ("AV,Issued,As of date", ["5,15/01/2020,07/01/2025"], "valuation_date: 2025-01-07"),
        ("AV,Sexo", ["5,H", "5,M"], "M: female"),
        ("AV,Joint DOB,Issued", ["5,1960-01-01,2020-01-01"], "age_basis"),
        ("AV,Rider charge", ["5,95"], "only copied to the results: Rider charge"),
        ("Fund 1,Fund 2,Fund Sum", ["2,3,5"], "only copied to the results: Fund Sum"),
        ("Fund A,Fund B,Cash Value", ["60,40,5"], "only copied to the results: Fund A, Fund B"),
        ("AV,Premium", ["5,4"], "a death benefit, by its code"),
    ],
)
def test_what_could_mislead_is_seen_through(drafted, headers, rows, expected):
    lines = [f"{place},Variable Combo DB,60,{row}" for place, row in enumerate(rows)]
    found, run_file = drafted("\n".join([f"ID,Plan,IssueAge,{headers}", *lines]))
    assert expected in found.text
    book = read_book(load_run(run_file, {"mortality": None}))
    assert (set(book.policies["account_value"]), len(book.rejected)) == ({5}, 0)


def test_a_users_text_stays_text_in_the_run_file(drafted):
    codes = ["007", "no", "a: b # c", "x\nmarket: 1", "null.", "1e3"]
    table = pd.DataFrame(
        {"Policy\n#": range(6), "Plan": codes, "issue_age": 60, "AV": 1.0, "y\nengine: 3": 0}
    )
    _, run_file = drafted(table.to_csv(index=False))
    book = read_book(load_run(run_file))
    assert (book.policies["product"].nunique(), len(book.rejected)) == (6, 0)


def test_a_workbook_of_several_sheets_needs_to_be_told_which(drafted, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as sheets:
        for name in ("May", "June"):
            table = pd.DataFrame({"PolNo": ["A"], "Plan": name, "IssAge": 60, "AV": 5.5})
            table.to_excel(sheets, sheet_name=name, index=False)
    with pytest.raises(InputError, match="set sheet to May or June"):
        drafted(tmp_path / "book.xlsx")
    _, run_file = drafted(tmp_path / "book.xlsx", saved_as=["sheet=June"])
    assert list(read_book(load_run(run_file)).policies["product"]) == ["June"]


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "is empty"), ("PolicyNo,Plan\n", "has no rows"), ("x,y\n1,2\n1,3\n", "no column that looks like")],
)
def test_what_is_no_extract_is_a_message(drafted, text, message):
    with pytest.raises(InputError, match=message):
        drafted(text)
