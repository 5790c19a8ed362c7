"""Parquet as warehouses write it, and what passes through it."""

import io
import json
import zipfile
from datetime import UTC, date, datetime, time
from decimal import Decimal
from uuid import UUID

import fsspec
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from typer.testing import CliRunner

from flows.cli import app
from pipeline import value_book
from pipeline.errors import InputError
from pipeline.report import documents
from pipeline.results.attribution import attribute
from pipeline.results.store import read_results, write_results

ROW = {"policy_id": ["A"], "product": ["gmab"], "issue_age": [60], "account_value": [100.0]}
KINDS = {
    "decimal": pa.array([Decimal("12345678901234567890.10"), None], pa.decimal128(30, 2)),
    "day": pa.array([date.max, date.min]),
    "far": pa.array([datetime(9999, 12, 31, 23, 59, 59), None], pa.timestamp("us")),
    "zoned": pa.array([datetime(2020, 12, 31, 23, tzinfo=UTC), None], pa.timestamp("ms", "Europe/Paris")),
    "clock": pa.array([time(9, 30), None]),
    "small": pa.array([7, None], pa.int16()),
    "huge": pa.array([2**64 - 1, None], pa.uint64()),
    "long": pa.array([2**53 + 1, None]),
    "single": pa.array([0.1, None], pa.float32()),
    "flag": pa.array([True, None]),
    "raw": pa.array([b"\xff", None]),
    "words": pa.array([" 007 ", ""], pa.large_string()),
    "key": pa.array([UUID(int=5).bytes, None], pa.uuid()),
    "items": pa.array([[2**53 + 1, None], None]),
    "record": pa.array([{"name": "x", "size": 1}, {"name": None, "size": None}]),
    "tags": pa.array([[("a", "b")], None], pa.map_(pa.string(), pa.string())),
}


@pytest.fixture
def part(tmp_path):
    def write(name, options=None, **columns):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        parquet.write_table(pa.table(ROW | columns), path, **options or {})
        return path

    return write


@pytest.mark.parametrize("named", ["", "t", "t/data", "t/data/year=2020", "t/data/year=2020/0.parquet"])
@pytest.mark.parametrize(
    ("mark", "kind"),
    [
        ("_delta_log/0.json", "Delta"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
    ],
)
def test_a_table_with_a_log_is_never_read_as_loose_files(book_of, part, saved, tmp_path, named, mark, kind):
    part("lake/t/data/year=2020/0.parquet")
    saved("{}", f"lake/t/{mark}")
    with pytest.raises(InputError, match=f"{kind} table.*export the current rows"):
        book_of(tmp_path / "lake" / named)


def test_nor_is_one_in_an_object_store(book_of, part):
    store = fsspec.filesystem("memory")
    store.pipe("/lake/t/data/0.parquet", part("0.parquet").read_bytes())
    store.pipe("/lake/t/metadata/notes.txt", b"")
    try:
        assert len(book_of("memory://lake/t/data").policies) == 1
        store.pipe("/lake/t/metadata/00001-a.metadata.json", b"{}")
        with pytest.raises(InputError, match="Iceberg"):
            book_of("memory://lake/t/data")
    finally:
        store.rm("/lake", recursive=True)


@pytest.mark.parametrize(
    ("column", "first", "second", "expected"),
    [
        ("note", pa.nulls(1, pa.float64()), ["x"], [None, "x"]),
        ("note", pa.nulls(1, pa.string()), [[1]], [None, [1]]),
        ("note", [5], ["x"], ["5", "x"]),
        ("note", [2**53 + 1], [0.5], [str(2**53 + 1), "0.5"]),
        ("note", pa.array([5], pa.int32()), [2**40], [5, 2**40]),
        ("note", pa.array(["x"]).dictionary_encode(), pa.array(["y"], pa.large_string()), ["x", "y"]),
        ("note", [Decimal("1.5")], [Decimal("100.25")], [Decimal("1.5"), Decimal("100.25")]),
        ("rider_fee", pa.array([0.007], pa.float32()), [0.01], [0.007, 0.01]),
        ("account_value", [1.234], ["1.234,5"], [1.234, 1234.5]),
        ("account_value", [Decimal("0.10")], [2.5], [0.1, 2.5]),
    ],
)
def test_parts_may_differ_in_a_columns_type(book_of, part, column, first, second, expected):
    part("book/0.parquet", **{column: first})
    policies = book_of(part("book/1.parquet", policy_id=[2], **{column: second}).parent).policies
    assert policies["policy_id"].tolist() == ["A", "2"]
    assert pa.array(policies[column]).to_pylist() == expected


def test_int96_reaches_the_ends_of_the_calendar(book_of, part):
    days = {"issue_date": [datetime(2020, 1, 31)], "end": [datetime(9999, 12, 31)], "start": [datetime.min]}
    path = part("book.parquet", {"use_deprecated_int96_timestamps": True, "store_schema": False}, **days)
    policies = book_of(path, valuation_date="2020-01-31").policies
    assert {name: policies[name].tolist() for name in days} == days


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
def test_text_in_any_encoding(book_of, part, encoding):
    options = {"use_dictionary": False, "column_encoding": {"policy_id": encoding, "product": encoding}}
    assert book_of(part("book.parquet", options)).policies["policy_id"].tolist() == ["A"]


@pytest.mark.parametrize(
    ("issued", "zone", "warned"),
    [
        (pa.array([datetime(2020, 12, 31, 23)], pa.timestamp("us", "UTC")), "Europe/Paris", True),
        ([datetime(2020, 12, 31, 18, 30)], "Asia/Kolkata", True),
        (["2020-12-31T11:00:00.000Z"], "Pacific/Auckland", True),
        (["2021-01-02 02:11:09+00:00"], "America/Chicago", True),
        (pa.array([datetime(2020, 12, 31, 23)], pa.timestamp("us", "Europe/Paris")), "Europe/Paris", False),
        (pa.array([datetime(2021, 1, 1, 5)], pa.timestamp("us", "UTC")), "America/New_York", False),
        (pa.array([datetime(2021, 1, 1)], pa.timestamp("us", "UTC")), "America/New_York", False),
        (["2021-01-01T00:00:00+01:00"], "Europe/Paris", False),
    ],
)
def test_a_time_in_utc_is_on_the_day_of_the_books_zone(book_of, part, issued, zone, warned):
    path = part("book.parquet", issue_date=issued, benefit_base=[1])
    unsettled, settled = (book_of(path, valuation_date="2025-12-31", time_zone=each) for each in (None, zone))
    assert (settled.policies["issue_date"][0], settled.warnings) == (datetime(2021, 1, 1), ())
    assert ["set time_zone" in each for each in unsettled.warnings] == [True] * warned
    assert unsettled.policies.equals(settled.policies) != warned


@pytest.fixture
def every_kind(part):
    return part(
        "book.parquet", **{name: 2 * cells for name, cells in ROW.items()} | {"policy_id": ["A", "B"]} | KINDS
    )


def test_a_column_passes_through_to_stored_results_as_it_went_in(plain, every_kind, tmp_path):
    labels = ["decimal", "day", "far", "zoned", "small"]
    results = value_book(plain | {"portfolio": every_kind, "measures": ["value"], "group_by": labels})
    write_results(results, tmp_path / "out")
    given = parquet.read_table(every_kind, columns=list(KINDS))
    stored = parquet.read_table(tmp_path / "out" / "policies.parquet", columns=list(KINDS))
    assert stored.equals(given)
    for frame in (results.policies, read_results(tmp_path / "out").policies):
        assert pa.Table.from_pandas(frame[list(KINDS)]).equals(given)
    assert pd.read_parquet(tmp_path / "out" / "policies.parquet")["day"][0] == date.max
    made = documents(read_results(tmp_path / "out"))
    sheets = zipfile.ZipFile(io.BytesIO(made["summary.xlsx"])).read("xl/sharedStrings.xml")
    for label in (b">12345678901234567890.10<", b">9999-12-31<", b">9999-12-31 23:59:59<"):
        assert label in sheets and label in made["report.html"]
    assert not attribute(read_results(tmp_path / "out"), results)["change"].fillna(0).any()


def test_and_to_the_printed_json(plain, every_kind, saved):
    run = saved(json.dumps(plain | {"portfolio": str(every_kind), "measures": ["value"]}), "run.yaml")
    first, _ = json.loads(CliRunner().invoke(app, ["price", str(run), "--json"]).stdout)
    shown = [first[name] for name in ("decimal", "day", "far", "huge", "items")]
    assert shown == [
        "12345678901234567890.10",
        "9999-12-31",
        "9999-12-31 23:59:59",
        2**64 - 1,
        [2**53 + 1, None],
    ]


def test_totals_are_by_plain_values(book_of, every_kind):
    assert book_of(every_kind, group_by=["key"]).policies["key"][0] == str(UUID(int=5))
    with pytest.raises(InputError, match="items holds lists or records"):
        book_of(every_kind, group_by=["items"])


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("column", ["policy_id", "sex", "count", "issue_date", "note", "status"])
def test_a_column_of_any_type_in_any_place_gets_no_traceback(book_of, part, name, column):
    columns = {each: 2 * cells for each, cells in ROW.items()} | {
        "policy_id": ["A", "B"],
        column: KINDS[name],
    }
    path = part("book.parquet", **columns)
    for include in (None, {"issue_age": 1}):
        assert book_of(path, valuation_date="2025-12-31", date_origin="sas", include=include).rows_read == 2
