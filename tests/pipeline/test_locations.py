"""Paths as Windows writes them, beside URLs."""

from datetime import date
from pathlib import PureWindowsPath

import pytest

from flows.site import Site
from pipeline import locations
from pipeline.errors import InputError, MissingInput
from pipeline.inputs import load_run, read_book
from pipeline.inputs.reading.files import Files, Source
from pipeline.locations import file_name, is_absolute, is_url, joined, lies_within, parent
from pipeline.storage.folders import Folder
from tests.operations import book, run_data


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(locations, "LocalPath", PureWindowsPath)


@pytest.mark.parametrize(
    ("folder", "path", "expected"),
    [
        (r"C:\val\inputs", "books/a.csv", r"C:\val\inputs\books\a.csv"),
        (r"C:\val\inputs", r"D:\books\a.csv", r"D:\books\a.csv"),
        (r"C:\val\inputs", "D://books/a.csv", r"D:\books\a.csv"),
        (r"\\server\share\inputs", r"books\a.csv", r"\\server\share\inputs\books\a.csv"),
        (r"C:\val\inputs", "s3://bucket/a.csv", "s3://bucket/a.csv"),
        ("s3://bucket/inputs", r"books\a.csv", "s3://bucket/inputs/books/a.csv"),
        ("s3://bucket/inputs", r"..\a.csv", "s3://bucket/a.csv"),
        ("s3://bucket/inputs", r"C:\a.csv", r"C:\a.csv"),
    ],
)
def test_a_path_is_joined_as_its_folder_is_written(windows, folder, path, expected):
    assert joined(folder, path) == expected


def test_a_run_files_paths_start_at_its_folder(windows):
    files = Files(parent(r"C:\val\inputs\run.yaml"), r"D:\elsewhere")
    assert (
        files.source(r"books\{date}.csv", date(2025, 1, 3)).location == r"C:\val\inputs\books\2025-01-03.csv"
    )
    assert parent("s3://bucket/inputs/run.yaml") == "s3://bucket/inputs"
    assert {file_name(each) for each in (r"C:\val\run.yaml", "s3://me:secret@b/run.yaml?key=1")} == {
        "run.yaml"
    }
    assert not is_url("C://val") and is_absolute(r"\\server\share") and not is_absolute("C:results")


@pytest.mark.parametrize(
    ("location", "inside"),
    [
        (r"c:\VAL\Inputs\a.csv", True),
        ("C:/val/inputs/books/a.csv", True),
        ("file:///C:/val/inputs/a.csv", True),
        (r"C:\val\inputs2\a.csv", False),
        (r"C:\val\inputs\..\a.csv", False),
        (r"D:\val\inputs\a.csv", False),
        (r"\\server\val\inputs\a.csv", False),
        ("s3://val/inputs/a.csv", False),
    ],
)
def test_what_lies_within_a_folder_does_not_depend_on_its_spelling(windows, location, inside):
    assert lies_within(location, r"C:\val\inputs") == inside


def test_a_site_on_windows(windows):
    site = Site(run_file=r"C:\val\inputs\run.yaml", results=r"\\server\share\out", reports_url="https://h/r/")
    night = site.history.night(date(2025, 1, 3))
    assert (site.input_folder, night) == (r"C:\val\inputs", r"\\server\share\out\valuation_date=2025-01-03")
    assert site.chosen("other/run.yaml", None)[0] == r"C:\val\inputs\other\run.yaml"
    assert site.link(site.on_demand("year end")) == "https://h/r/on_demand/year%20end"
    assert Folder(night).address("report.html") == night + r"\report.html"
    with pytest.raises(InputError, match="outside the allowed folders"):
        Source(site.chosen(r"..\run.yaml", None)[0], "run.yaml", tuple(site.readable))


@pytest.mark.parametrize("name", ["nul", "CON.txt", "trial.", r"a\b", "a:b"])
def test_a_folder_that_windows_could_not_hold_is_refused(name):
    with pytest.raises(InputError, match="expected a name"):
        Site().on_demand(name)


@pytest.mark.server
def test_a_folder_on_s3_is_seen_once_it_arrives_and_as_it_grows(bucket):
    """The writer is another client, whose writing would not empty the reader's cache of listings."""
    run, writer = load_run(run_data(f"{bucket}/late/today")), Folder(f"{bucket}/late")
    writer.system = type(writer.system)(skip_instance_cache=True)
    writer.write("yesterday/part-0.parquet", book().to_parquet())
    with pytest.raises(MissingInput):
        read_book(run)
    for part in range(2):
        writer.write(f"today/part-{part}.parquet", book()[6 * part :][:6].to_parquet())
        assert len(read_book(run).policies) == 6 * (part + 1)
