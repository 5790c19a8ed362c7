"""Small inputs that would swell are refused quickly, in a process whose memory and time are capped."""

import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from pipeline.errors import InputError
from pipeline.inputs.reading import limits
from tests.operations import ROOT
from tests.pipeline.inputs.spreadsheets import sheet_of, with_parts

LONG, ROWS = "x" * 2**20, 20_000  # 20 GB
HEADER = "policy_id,product,issue_age,account_value"
SHEET = "xl/worksheets/sheet1.xml"

# Each case is read in a fork of its own, so that the imports are paid for once.
CAPPED = """
import functools, json, os, resource, signal, sys
import numpy as np, pandas as pd, pyarrow.csv, pyarrow.parquet
from pipeline.errors import InputError
from pipeline.inputs import load_run, read_book

LONG, plain = "x" * 2**20, json.loads(sys.argv[1])
def book(portfolio): return read_book(load_run(plain | {"portfolio": portfolio}))
def frame(column): return read_book(load_run(plain), pd.DataFrame({"note": column}))
def doubled(times): return functools.reduce(lambda inner, _: [inner, inner], range(times), [1])

for line in sys.stdin:
    if not (child := os.fork()):
        resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30,) * 2)
        signal.alarm(30)
        try:
            outcome = repr(eval(line))
        except BaseException as error:
            outcome = str(error) if isinstance(error, InputError) else repr(error)
        print(json.dumps([outcome, resource.getrusage(resource.RUSAGE_SELF)[:3]]), flush=True)
        os._exit(0)
    if status := os.waitpid(child, 0)[1]:
        print(json.dumps([f"ended with status {status}", [0, 0, 0]]), flush=True)
"""


def repeated(rows=ROWS, value=LONG):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [value])


def stored(path, column, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    usual = {"compression": "zstd", "store_schema": False, "write_statistics": False}
    parquet.write_table(pa.table({"note": column}), path, **usual | options)
    return path


def many_groups(path, column, groups, **options):
    table = pa.table({"note": column})
    with parquet.ParquetWriter(path, table.schema, compression="zstd", **options) as writer:
        for _ in range(groups):
            writer.write_table(table)
    return path


def many_parts(path, column, folder=""):
    data = stored(path / folder / "0", column).read_bytes()
    for part in range(1, 300):
        (path / folder / str(part)).write_bytes(data)
    return path


def with_other_columns(path):
    path.mkdir()
    for part in range(20):
        nulls = {str(part): pa.nulls(50_000, pa.float64())}
        wide = {f"{part}+{place}": [1.0] for place in range(90)}
        parquet.write_table(pa.table(nulls), path / f"long{part}")
        parquet.write_table(pa.table(wide), path / f"wide{part}")
    return path


def linked_to_itself(path):
    path.mkdir()
    for name in "ab":
        (path / name).symlink_to(path)
    return path


def sheet(path, rows, strings="<si><t>a</t></si>"):
    parts = {SHEET: f"<sheetData>{rows}</sheetData>", "xl/sharedStrings.xml": f"<sst>{strings}</sst>"}
    return with_parts(sheet_of(path, [["a"]]), parts)


def written(path, text):
    path.write_text(text)
    return path


CELL = '<c t="s"><v>0</v></c>'
PREFIXED = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
BOOKS = {
    "a dictionary": (lambda path: stored(path, repeated()), "bytes in memory"),
    "a dictionary by type": (lambda path: stored(path, repeated(), store_schema=True), "bytes in memory"),
    "a dictionary in a list": (
        lambda path: stored(path, pa.ListArray.from_arrays([0, ROWS], repeated())),
        "bytes in memory",
    ),
    "a dictionary in a record": (
        lambda path: stored(path, pa.StructArray.from_arrays([repeated()], ["a"])),
        "bytes in memory",
    ),
    "prefixes": (
        lambda path: stored(
            path, pa.chunked_array([pa.array([LONG] * 10)] * 250), data_page_size=2**30, **PREFIXED
        ),
        "bytes in memory",
    ),
    "fixed widths": (lambda path: many_groups(path, pa.nulls(20, pa.binary(2**20)), 1000), "bytes in memory"),
    "compression": (lambda path: many_groups(path, [LONG] * 10, 40, use_dictionary=False), "bytes in memory"),
    "runs in lists": (
        lambda path: many_groups(path, pa.ListArray.from_arrays([0, 10**6], pa.nulls(10**6, "int8")), 60),
        "bytes in memory",
    ),
    "runs of rows": (lambda path: many_groups(path, pa.nulls(10**6), 51), "rows"),
    "many parts": (lambda path: many_parts(path, repeated(50)), "bytes in memory"),
    "long partitions": (
        lambda path: many_parts(path, pa.nulls(10**6), "/".join(f"{key}={'x' * 240}" for key in "abcdefgh")),
        "bytes in memory",
    ),
    "parts with other columns": (with_other_columns, "cells"),
    "a loop of links": (linked_to_itself, "twice"),
    "shared strings": (
        lambda path: sheet(path, f"<row>{CELL}</row>" * ROWS, f"<si><t>{LONG}</t></si>"),
        "bytes in memory",
    ),
    "a far corner": (lambda path: sheet(path, f'<row r="999999">{CELL * 99}</row>'), "cells between"),
    "a wide sheet": (lambda path: sheet(path, f"<row>{CELL * 3000}</row>"), "columns"),
    "a packed sheet": (lambda path: sheet(path, f"<row>{CELL * 99}</row>" * 20_000), "bytes unpacked"),
    "a deep sheet": (lambda path: sheet(path, "<a>" * 10**6), "levels of nesting"),
    "a long line": (lambda path: written(path, f"{HEADER}\n" + "," * 30_000_000), "bytes in one line"),
    "a long header": (lambda path: written(path, f"{HEADER},{LONG[:200_000]}\nA,gmab,60,1,x"), "its header"),
    "many columns": (lambda path: written(path, HEADER + ",a" * 30_000 + "\nA"), "columns"),
    "short rows": (lambda path: written(path, HEADER + ",a" * 1990 + "\nA" * 400_000), "cells"),
    "empty rows": (lambda path: written(path, HEADER + ",a" * 1990 + "\n" * 400_000), "cells"),
    "rejections": (lambda path: written(path, HEADER + "\nA,gmab,60,1" * 1_100_000), "rows to reject"),
}
RUN_FILES = {
    "aliases of lists": (
        "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(25)),
        "values",
    ),
    "aliases of text": (f"a: &a {LONG}\nportfolio: [{'{note: *a},' * ROWS}]", "characters"),
    "aliases of keys": (f"a: &a {LONG}\nportfolio: [{'{*a : 1},' * ROWS}]", "characters"),
    "many values": (f"a: [{'1,' * 4_000_000}]", "values"),
}
FROM_PYTHON = {
    "frame(pd.Categorical.from_codes([0] * 20_000, [LONG]))": "bytes in memory",
    "frame(pd.Series([LONG] * 20_000, dtype=object))": "bytes in memory",
    "frame(pd.Series([[LONG]] * 20_000))": "bytes in memory",
    "frame(pd.Series([np.zeros(10**6)] * 20_000))": "bytes in memory",
    "book([{'note': LONG} for _ in range(20_000)])": "bytes in memory",
    "book([{str(row % 2000): 1} for row in range(100_000)])": "bytes in memory",
    "book([{'note': doubled(28)}])": "repeats",
}


@pytest.fixture(scope="module")
def refusal():
    """The message that an expression ends with, having taken under 10 seconds of a processor and 1 GiB."""
    plain = {
        "products": {"gmab": {"term_years": 10, "accumulation": {"bases": ["benefit_base"]}}},
        "market": {"rates": {"model": "flat", "rate": 0.03}, "equity": {"volatility": 0.2}},
    }
    command = [sys.executable, "-c", CAPPED, json.dumps(plain)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=ROOT
    ) as reader:

        def ask(expression):
            print(expression, file=reader.stdin, flush=True)
            message, (user, system, kibibytes) = json.loads(reader.stdout.readline())
            assert user + system < 10 and kibibytes < 2**20, message
            return message

        yield ask


capped = pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")


@capped
@pytest.mark.fresh
@pytest.mark.parametrize("case", BOOKS)
def test_a_book_that_would_swell(refusal, tmp_path, case):
    write, unit = BOOKS[case]
    path = str(write(tmp_path / "book"))
    message = refusal(f"book({path!r})")
    assert message.startswith(path) and unit in message.removeprefix(path)


@capped
@pytest.mark.fresh
@pytest.mark.parametrize("case", RUN_FILES)
def test_a_run_file_that_would_swell(refusal, saved, case):
    text, unit = RUN_FILES[case]
    assert unit in refusal(f"load_run({str(saved(text, 'run.yaml'))!r})").partition("is too large")[2]


@capped
@pytest.mark.fresh
@pytest.mark.parametrize("expression", FROM_PYTHON)
def test_python_values_that_would_swell(refusal, expression):
    assert FROM_PYTHON[expression] in refusal(expression).partition("is too large")[2]


def test_an_assumption_has_less_room_than_a_book(plain, book_of, tmp_path):
    curve = {"table": stored(tmp_path / "curve", pa.nulls(600_000)), "compounding": "annual"}
    with pytest.raises(InputError, match="600,000 rows; the limit is 524,288"):
        book_of([], **{"market.rates": {"model": "curve", "zero_rates": curve}})


def test_a_folder_of_too_many_files_is_refused(book_of, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.inputs.reading.files.MOST_FILES", 100)
    with pytest.raises(InputError, match="101 files"):
        book_of(many_parts(tmp_path / "book", [1]))


@pytest.mark.parametrize(("stored_bytes", "columns"), [(0, 15), (10, 100)])
def test_ten_million_rows_have_room(stored_bytes, columns):
    room, rows = limits.Room("book"), 10_000_000
    room.add(rows * stored_bytes, rows, columns)
    room.take(rows * columns * 8)
