"""Each pinned release's results, checkpoints and interface, against this tree."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from flows.cli import stored
from pipeline import attribute, read_results, value_book
from tests.operations import ROOT, assert_identical
from tests.releases.making import HERE, Tree

pytestmark = pytest.mark.parametrize("release", sorted(HERE.glob("pinned/*")), ids=lambda path: path.name)
FINISHED = ["first", "second", "incomplete"]

# By table: what docs/upgrading.md lists as moving within its error. Those tables' errors are new too.
MENDED = dict.fromkeys(("policies", "summary"), "^(delta|gamma|vega|rho|exercise)") | {
    "stresses": "^(reserve|change)$"
}


@pytest.fixture(scope="module")
def today():
    return value_book(HERE / "inputs/run.yaml")


@pytest.mark.parametrize("name", FINISHED)
def test_its_results_open_whole(release, name):
    results = read_results(release / name)
    files = {path.stem: pd.read_parquet(path) for path in (release / name).glob("*.parquet")}
    assert results.tables.keys() == files.keys()
    for table, stored_table in files.items():
        pd.testing.assert_frame_equal(results.tables[table], stored_table, check_exact=True)
    for key, value in json.loads((release / name / "manifest.json").read_text()).items():
        found = results.manifest[key]
        assert value.items() <= found.items() if isinstance(value, dict) else value == found, key


@pytest.mark.parametrize("name", FINISHED)
def test_its_results_are_reported_again(release, name, tmp_path):
    folder = shutil.copytree(release / name, tmp_path / name)
    stored.report(str(folder))
    results = read_results(folder)
    assert f"{results.total['reserve']:,.0f}".lstrip("-") in (folder / "report.html").read_text()
    assert "Cash flows" in pd.ExcelFile(folder / "summary.xlsx", "calamine").sheet_names
    assert_identical(results, read_results(release / name))


def test_its_run_file_gives_its_figures(release, today):
    """The slack is for another processor's rounding, which a Greek's small bump magnifies."""
    for name, table in read_results(release / "first").tables.items():
        ours = today.tables[name][table.columns]
        errors = list(table.filter(regex="_error$" if name in MENDED else "^$"))
        moved = list(table.drop(columns=errors).filter(regex=MENDED.get(name, "^$")))
        pd.testing.assert_frame_equal(
            *(each.drop(columns=errors + moved) for each in (ours, table)), rtol=1e-7, atol=1e-3, obj=name
        )
        for column in moved:
            both = np.hypot(ours[f"{column}_error"], table[f"{column}_error"]).fillna(0)
            assert np.allclose(ours[column], table[column], rtol=1e-5, atol=3 * both, equal_nan=True), column


def test_the_move_between_two_of_its_runs_is_attributed_as_it_was(release):
    first, second = (read_results(release / name) for name in ("first", "second"))
    pd.testing.assert_frame_equal(attribute(first, second), second.tables["attribution"], atol=1e-3)


@pytest.mark.server
def test_it_serves_as_the_previous_run_and_all_that_it_offered_is_still_there(release, tmp_path):
    tree = Tree(ROOT, tmp_path)
    tree.finish_runs(previous=release / "first")
    earlier, later = read_results(release / "first"), read_results(tmp_path / "second")
    steps = later.tables["attribution"].set_index("step")["change"]
    assert steps["rates"] != 0 == steps["exits"] == steps["new business"]
    assert steps.sum() == pytest.approx(later.total["reserve"] - earlier.total["reserve"])

    assert later.manifest["fee_ratios"]["carried"] == len(earlier.policies)
    assert later.policies["attributed_fee_ratio"].equals(earlier.policies["attributed_fee_ratio"])

    offered = (release / "interface.txt").read_text().splitlines()
    assert {line.split()[0] for line in offered} == {
        "column",
        "command",
        "flag",
        "flow",
        "key",
        "manifest",
        "name",
    }
    assert sorted(set(offered) - set(tree.interface().splitlines())) == []


@pytest.mark.server
def test_its_checkpoints_are_reused_or_passed_over_but_never_misread(release, tmp_path, today):
    shutil.copytree(release / "unfinished", tmp_path / "out")
    assert list(tmp_path.glob("out/.gmxb/checkpoints/*"))
    Tree(ROOT, tmp_path).run("out")
    assert_identical(read_results(tmp_path / "out"), today)
    assert not (tmp_path / "out/.gmxb").exists()
