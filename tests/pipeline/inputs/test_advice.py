"""Each message that gives advice: provoke it, do as it says, and get the right figure with nothing more said."""

import gzip
import json
import re
import shutil
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pytest
import xlsxwriter

from pipeline import InputError, value_book
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.saved_as import SavedAs
from pipeline.inputs.tabular.tables import read_table
from tests.pipeline.inputs.spreadsheets import sheet_of, with_parts

POLICY = {"policy_id": "A", "product": "gmab", "issue_age": 60, "sex": "male", "duration_months": 59}
POLICY |= {"account_value": 1500, "benefit_base": 1600, "rider_fee": 0.002}
RATES = [age / 1000 for age in range(60, 101)]
TABLE = {"first_age": 60, "rates": RATES}
RUN = {
    "valuation_date": "2025-12-31",
    "portfolio": [POLICY],
    "products": {"gmab": {"term_years": 10, "accumulation": {"bases": ["benefit_base"]}}},
    "market": {"rates": {"model": "curve", "zero_rates": {1: 0.03125}}, "equity": {"volatility": 0.2}},
    "mortality": {"model": "table", "male": TABLE, "female": TABLE},
    "measures": ["value"],
}
CURVE = "market.rates.zero_rates"


# A step changes the files in the current folder, and returns any keys to set.
def keys(**changes):
    return lambda: changes


def key(path, value):
    return lambda: {path: value}


def policy(**cells):
    return {name: cell for name, cell in (POLICY | cells).items() if cell is not None}


def file(content, name="book", **changes):
    def write():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return changes or {"portfolio": Path(name).parts[0]}

    return write


def text(sep=",", **cells):
    return pd.DataFrame([policy(**cells)]).to_csv(index=False, sep=sep)


def csv(sep=",", **cells):
    return file(text(sep, **cells))


def parquet(name="book", **cells):
    return file(pd.DataFrame([policy(**cells)]).to_parquet(), name)


def xlsx(**cells):
    return lambda: {"portfolio": sheet_of("book", [list(policy(**cells)), list(policy(**cells).values())])}


def both(*steps):
    return lambda: {path: value for step in steps for path, value in (step() or {}).items()}


def two_sheets(rows, **changes):
    def write():
        with xlsxwriter.Workbook("book") as book:
            for title, given in {"May": rows[:1], "June": rows}.items():
                sheet = book.add_worksheet(title)
                for place, row in enumerate(given):
                    sheet.write_row(place, 0, row)
        return changes

    return write


def recalculated():
    with_parts("book", {"xl/worksheets/sheet1.xml": lambda xml: xml.replace("</f><v>0<", "</f><v>1600<")})


def zipped():
    with zipfile.ZipFile("book", "w") as archive:
        archive.writestr("book.csv", text())
    return {"portfolio": "book"}


def run_file(start="", encoding="utf-8", **changes):
    def write():
        Path("run.yaml").write_text(
            start + "\n".join(f"{k}: {json.dumps(v)}" for k, v in (RUN | changes).items()), encoding
        )

    return write


RUSSIAN, SHEET = text(agent="Иванова"), [list(POLICY), list(POLICY.values())]
LIFE = "age;qx;note\n" + "".join(f"{age};{age / 1000};Иванова\n" for age in range(60, 101))
DATED = {"duration_months": None}
CASES = [
    # Encodings
    (file(RUSSIAN.encode("cp1251")), "not UTF-8.*; set encoding$", keys(encoding="cp1251")),
    (
        file(text(agent="Zoë").encode("cp1252")),
        "if letters look wrong, set encoding$",
        keys(encoding="cp1252"),
    ),
    (
        both(file(RUSSIAN.encode("cp1251")), keys(encoding="ascii")),
        "correct encoding",
        keys(encoding="cp1251"),
    ),
    (both(csv(), keys(encoding="ansi-ish")), "expected one such as cp1250", keys(encoding="cp1250")),
    (both(file(RUSSIAN), keys(encoding="cp866")), "remove encoding", keys(encoding=None)),
    (file(b"\xef\xbb\xbf" + RUSSIAN.encode("cp1251")), "save it as UTF-8$", file(RUSSIAN)),
    (run_file("# Оценка\n", "cp1251"), "run.yaml line 1 .*; save it as UTF-8$", run_file("# Оценка\n")),
    (run_file("# Zoë\n", "cp1252"), "if letters look wrong, save it as UTF-8$", run_file("# Zoë\n")),
    (
        file(LIFE.encode("cp1251"), **{"mortality.male": "book"}),
        "save it as UTF-8$|encoding beside",
        file(LIFE, **{"mortality.male": "book"}),
    ),
    # What a file does not settle
    (
        csv(";", account_value="1.500", rider_fee="2e-3"),
        'set decimal_mark to "." or ","$',
        keys(decimal_mark=","),
    ),
    (
        file(
            "years;rate\n1;3,125", **{CURVE: {"table": "book", "compounding": "continuous", "percent": True}}
        ),
        "decimal_mark .* beside the path$",
        key(f"{CURVE}.decimal_mark", ","),
    ),
    (
        csv(**DATED, issue_date="01/02/2021"),
        "set date_order to day_first or month_first",
        keys(date_order="month_first"),
    ),
    (
        csv(**DATED, issue_date="21/01/02"),
        "set date_order to day_first or year_first",
        keys(date_order="year_first"),
    ),
    (csv(**DATED, issue_date=22282), r"set date_origin to .*sas \(2021-01-02\)", keys(date_origin="sas")),
    (
        parquet(**DATED, issue_date=datetime(2020, 12, 31, 23, tzinfo=UTC)),
        "set time_zone .* Europe/Paris",
        keys(time_zone="Europe/Paris"),
    ),
    (
        both(csv(**DATED, issue_date="2021-01-02"), keys(time_zone="Paris")),
        "such as Europe/Paris",
        keys(time_zone="Europe/Paris"),
    ),
    (two_sheets(SHEET, portfolio="book"), "set sheet to May or June$", keys(sheet="June")),
    (two_sheets(SHEET, portfolio="book", sheet="Jun"), "did you mean June", keys(sheet="June")),
    (
        two_sheets([["age", "qx"], *enumerate(RATES, 60)], **{"mortality.male": "book"}),
        "as in {source: PATH, sheet: ...}",
        key("mortality.male", {"source": "book", "sheet": "June"}),
    ),
    (csv(rider_fee=0.2), "list rider_fee in in_percent", keys(in_percent=["rider_fee"])),
    (both(csv(), keys(in_percent=["rider_fee"])), "remove rider_fee from in_percent", keys(in_percent=None)),
    (
        csv(issue_age=None, birth_date="1960-06-01"),
        "age_basis is missing.*last_birthday",
        keys(age_basis="last_birthday"),
    ),
    (
        both(csv(**DATED, issue_date="2021-01-02"), keys(valuation_date=None)),
        "valuation_date is missing",
        keys(valuation_date="2025-12-31"),
    ),
    (csv(**DATED, issue_date="1970-01-01"), "mend them", csv(**DATED, issue_date="2021-01-02")),
    # Files
    (file(gzip.compress(text().encode())), "unpack it first", csv()),
    (zipped, "unpack it", csv()),
    (file(b"\xd0\xcf\x11\xe0"), "save it as .xlsx", xlsx()),
    (file(b"PK\x03\x04"), "save it again", xlsx()),
    (file(b"PAR1"), "write it again$", parquet()),
    (file(text().replace(",male", ',"male')), "stray quotation mark", csv()),
    (xlsx(benefit_base="=F2+100"), "recalculate the workbook", recalculated),
    (
        xlsx(policy_id=1.23456789012345e18),
        "export the column again as text",
        xlsx(policy_id="1234567890123456789"),
    ),
    (
        both(parquet("t/0.parquet"), file("{}", "t/_delta_log/0.json")),
        "export the current rows .* outside",
        parquet(),
    ),
    (
        both(parquet("t/0.parquet"), file("notes", "t/read me")),
        "move it out of the folder",
        lambda: Path("t/read me").unlink(),
    ),
    (
        both(parquet("t/0.parquet"), parquet("t/_temporary/1.parquet")),
        "remove that",
        lambda: shutil.rmtree("t/_temporary"),
    ),
    (
        both(parquet("t/0.parquet"), lambda: Path("t/again").symlink_to(".")),
        "remove the link",
        lambda: Path("t/again").unlink(),
    ),
    (
        file(text(**dict.fromkeys(map(str, range(200)), 1)) + "\n" * 60_000),
        "remove the rows that are empty",
        csv(),
    ),
    (
        both(file(text(), "20251231"), keys(portfolio="{date:%Y%m%d}", valuation_date=None)),
        "give valuation_date",
        keys(valuation_date="2025-12-31"),
    ),
    # Columns and codes
    (
        csv(policy_id=None, number="A"),
        "give its header as columns.policy_id",
        key("columns.policy_id", "number"),
    ),
    (csv(**{"Policy ID": "A"}), "keep one", csv()),
    (
        both(csv(policy_id=None, number="A"), keys(columns={"number": "policy_id"})),
        "write it as policy_id: number",
        keys(columns={"policy_id": "number"}),
    ),
    (
        both(csv(policy_id=None, number="A"), key("columns.policy_id", "numbr")),
        "did you mean number",
        key("columns.policy_id", "number"),
    ),
    (csv(rider_fee=None, rider_fees=0.002), "set columns.rider_fee", key("columns.rider_fee", "rider_fees")),
    (csv(equity_shares=0.5), "otherwise list it in pass_through", keys(pass_through=["equity_shares"])),
    (csv(rollup_cap=2), "list it in pass_through", keys(pass_through=["rollup_cap"])),
    (csv(fund_x=1500), "add the funds there", key("market.funds.x.mix.equity", 1)),
    (csv(fund_x=1500), "or the columns to pass_through", keys(pass_through=["fund_x"])),
    (
        file(text(status="A") + "B,gmab,60,male,59,0,1,0,SURRENDERED"),
        "under include.status",
        key("include.status", "A"),
    ),
    (
        both(
            file(text(status="A", count=0) + "B,gmab,60,male,59,1500,1600,0.002,A.,1"),
            key("include.status", "A"),
        ),
        "or list it too",
        key("include.status", ["A", "A."]),
    ),
    (csv(status="P"), "or list it in pass_through", keys(pass_through=["status"])),
    (csv(sex=1), "a code in values.sex", key("values.sex", {1: "male"})),
    (csv(product="P1"), "a code in values.product", key("values.product", {"P1": "gmab"})),
    (csv(equity_share=100), "such as 0.6 for 60%", csv(equity_share=1)),
    (
        both(csv(issue_date="2021-01-02"), key("include.issue_date.from", 2020)),
        "expected dates such as 2015-12-31",
        key("include.issue_date.from", "2015-12-31"),
    ),
    # Run files
    (key("market.equity.volatility", "20%"), "did you mean 0.2", key("market.equity.volatility", 0.2)),
    (
        key("market.equity", {"volatilty": 0.2}),
        "did you mean volatility",
        key("market.equity", {"volatility": 0.2}),
    ),
    (run_file("measures: [value]\n"), "given twice; keep one", run_file()),
    (run_file("engine:\n\tname: auto\n"), "expected spaces", run_file("engine:\n  name: auto\n")),
    (run_file("engine: {name:auto}\n"), "a space after the colon", run_file("engine: {name: auto}\n")),
]


@pytest.fixture(scope="module")
def right():
    return value_book(RUN).total["reserve"]


def outcome(changes):
    """The reserve, to its error if it has one, and all that was said."""
    try:
        results = value_book("run.yaml", overrides=changes)
    except InputError as error:
        return None, [str(error)]
    reserve, error = results.total[["reserve", "reserve_error"]]
    return pytest.approx(reserve, abs=1e-9 + 4 * error), [
        *results.manifest["warnings"],
        *results.rejected["message"],
    ]


@pytest.mark.parametrize(("provoke", "advice", "follow"), CASES, ids=[advice for _, advice, _ in CASES])
def test_advice_works_when_followed(tmp_path, monkeypatch, right, provoke, advice, follow):
    monkeypatch.chdir(tmp_path)
    run_file()()
    changes = provoke() or {}
    _, said = outcome(changes)
    assert any(re.search(advice, each) for each in said), said
    assert outcome(changes | (follow() or {})) == (right, [])


def test_a_file_with_no_keys_of_its_own_is_not_told_to_set_one(tmp_path):
    def rate(content):
        (tmp_path / "file").write_bytes(content)
        table = read_table(Source(str(tmp_path / "file"), "file"), "rate".__eq__, SavedAs())
        return table.with_mark(["rate"], None).numbers("rate")[0]

    with pytest.raises(InputError, match=r"; save it as UTF-8$"):
        rate("rate;note\n1,125;Оценка".encode("cp1251"))
    with pytest.raises(InputError, match=r"; save it with commas between cells and decimal points$"):
        rate("rate;note\n1,125;Оценка".encode())
    assert rate("rate,note\n1.125,Оценка".encode()) == 1.125
