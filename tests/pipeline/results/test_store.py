import json
import resource
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from uuid import uuid4

import pandas as pd
import pyarrow.parquet as pq
import pytest

from pipeline.api import value_book
from pipeline.errors import InputError, RunError
from pipeline.results.contents import Results
from pipeline.results.formats import FORMAT_VERSION
from pipeline.results.store import amend_results, check_output, read_results, write_results
from pipeline.storage import locks
from pipeline.storage.folders import WORKSPACE, Folder
from tests.operations import assert_identical, book, contents, run_data


@pytest.fixture(params=["disk", pytest.param("s3", marks=pytest.mark.server)])
def place(request, tmp_path):
    """Its name would be a pattern, if it were taken for one."""
    root = tmp_path if request.param == "disk" else f"{request.getfixturevalue('bucket')}/{uuid4().hex}"
    return f"{root}/results [1]"


def marked(mark, *names, rows=1):
    tables = {
        name: pd.DataFrame({"mark": mark, "row": range(rows)}) for name in names or ("policies", "summary")
    }
    return Results(tables, {"format_version": FORMAT_VERSION, "mark": mark})


def marks(place):
    results = read_results(place)
    return {results.manifest["mark"], *(table["mark"][0] for table in results.tables.values())}


def test_results_come_back_as_they_were(undisturbed, place):
    write_results(undisturbed, place, {"report.html": b"<p>"})
    stored = read_results(place)
    assert_identical(stored, undisturbed)
    assert stored.manifest["run"] == undisturbed.manifest["run"]
    expected = ["manifest.json", "policies.parquet", "rejected.parquet", "report.html", "summary.parquet"]
    assert Folder(place).names() == expected


def test_the_schema_is_the_same_whatever_is_null_or_empty(undisturbed, tmp_path):
    runs = {
        "values": undisturbed,
        "fees": value_book(run_data(), book().assign(sex="male"), {"measures": ["value", "fair_fee"]}),
        "all rejected": value_book(run_data(), book().assign(account_value=-1.0)),
    }
    for name, results in runs.items():
        write_results(results, tmp_path / name)
    for table in ("policies", "summary", "rejected"):
        first, *others = (pq.read_schema(tmp_path / name / f"{table}.parquet") for name in runs)
        assert others == [first, first]
        assert first.metadata[b"gmxb_format_version"] == b"2"


def test_a_rerun_removes_its_stale_tables_and_nothing_else(place):
    write_results(marked("old", "policies", "stresses"), place)
    Folder(place).write("notes.parquet", b"mine")
    write_results(marked("new", "policies"), place)
    assert Folder(place).names() == ["manifest.json", "notes.parquet", "policies.parquet"]


@pytest.mark.parametrize("name", ["policies.parquet", "manifest.json"])
def test_a_users_file_is_overwritten_only_by_force(tmp_path, name):
    (tmp_path / name).write_text("{}")
    for attempt in (check_output, lambda folder: write_results(marked("new"), folder)):
        with pytest.raises(InputError, match=f"{name} is .*move it"):
            attempt(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert (tmp_path / name).read_text() == "{}"
    check_output(tmp_path, force=True)
    write_results(marked("new"), tmp_path, force=True)
    assert marks(tmp_path) == {"new"}


def test_what_is_not_whole_results_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"has no manifest\.json"):
        read_results(tmp_path / "nowhere")
    (tmp_path / WORKSPACE).mkdir()
    with pytest.raises(InputError, match="has not finished"):
        read_results(tmp_path)
    write_results(marked("new"), tmp_path)
    (tmp_path / "summary.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"summary\.parquet has changed"):
        read_results(tmp_path)
    with pytest.raises(InputError, match="is a file"):
        check_output(tmp_path / "summary.parquet")
    (tmp_path / "manifest.json").write_text(json.dumps({"format_version": 3}))
    with pytest.raises(InputError, match=r"format 3.*upgrade gmxb"):
        read_results(tmp_path)


def test_documents_are_replaced_alone(place):
    write_results(marked("old"), place, {"report.html": b"old"})
    read = read_results(place)
    amend_results(read, place, {"report.html": b"new"})
    assert (Folder(place).read("report.html"), marks(place)) == (b"new", {"old"})
    write_results(marked("later"), place, {"report.html": b"later"})
    with pytest.raises(RunError, match="just replaced"):
        amend_results(read, place, {"report.html": b"stale"})


@contextmanager
def little_room(folder):
    """A real disk of 200 kB where one may be mounted, and otherwise the kernel's limit on a file's size."""
    mount = subprocess.run(f"mount -t tmpfs -o size=200k tmpfs '{folder}'", shell=True, capture_output=True)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    if mount.returncode:
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        if not mount.returncode:
            subprocess.run(["umount", folder], check=True)


def test_a_full_disk_leaves_earlier_results_whole(tmp_path):
    with little_room(tmp_path):
        write_results(marked("old"), tmp_path)
        before = contents(tmp_path)
        with pytest.raises(RunError, match=r"cannot write .*(No space left|File too large)"):
            write_results(marked("new", rows=200_000), tmp_path)
        assert contents(tmp_path) == before
        assert not (tmp_path / WORKSPACE).exists()


@pytest.mark.parametrize("steps", range(16))
def test_a_writer_that_dies_at_any_step_leaves_old_results_or_new(tmp_path, monkeypatch, steps):
    write_results(marked("old", "policies", "summary", "tail"), tmp_path)
    left = iter(range(steps))

    def mortal(act):
        def step(*arguments, **options):
            if next(left, None) is None:
                raise SystemExit
            return act(*arguments, **options)

        return step

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        for name in ("write", "move", "remove"):
            patch.setattr(Folder, name, mortal(getattr(Folder, name)))
        write_results(marked("new"), tmp_path)
        raise SystemExit
    if (tmp_path / "manifest.json").exists():
        assert len({pd.read_parquet(path)["mark"][0] for path in tmp_path.glob("*.parquet")}) == 1
    monkeypatch.setattr(locks, "ABANDONED", 0)
    assert marks(tmp_path) in ({"old"}, {"new"})
    write_results(marked("next"), tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "manifest.json",
        "policies.parquet",
        "summary.parquet",
    ]


def test_runs_into_one_place_do_not_mix(place):
    def write(mark):
        write_results(marked(mark, "policies", "summary", mark), place)

    with ThreadPoolExecutor() as pool:
        list(pool.map(write, "abcde"))
    (winner,) = marks(place)
    assert set(Folder(place).names()) == {
        "manifest.json",
        "policies.parquet",
        "summary.parquet",
        f"{winner}.parquet",
    }


def test_a_living_holder_keeps_the_lock_and_a_dead_one_does_not(place, monkeypatch):
    monkeypatch.setattr(locks, "RENEWAL", 0.1)
    monkeypatch.setattr(locks, "ABANDONED", 1.5)
    workspace = Folder(place) / WORKSPACE
    workspace.create("lock-000000", b"left by a run that was killed")
    with ThreadPoolExecutor() as pool, locks.locked(workspace) as confirm:
        waiting = pool.submit(write_results, marked("new"), place)
        time.sleep(2.5)
        confirm()
        assert not waiting.done()
    assert marks(place) == {"new"}
