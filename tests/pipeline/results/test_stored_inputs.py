"""A stored run is valued again from its folder alone."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

from gmxb_data import FOLDER
from pipeline.api import value_book
from pipeline.planning.plan import make_plan
from pipeline.planning.pricing import in_process
from pipeline.results.assembly import total
from pipeline.results.store import read_results, write_results
from pipeline.results.stored_inputs import stored_inputs
from tests.operations import ROOT, book, run_data

CHANGES = {"mortality.multiplier": 1.3}
WHAT_IF = {
    "stresses": {"what if": {"equity": -0.1, "set": CHANGES}},
    "measures": ["value"],
    "cashflows": None,
}


def again(folder, changes):
    run, policies = stored_inputs(str(folder), str(folder), [str(folder)])
    plan = make_plan(run.changed(changes), policies)
    return total(plan, plan.price(in_process))


def with_files(folder):
    """Segments that name mortality files, on a scenario file."""
    for name, rate in {"usual": 0.01, "heavy": 0.03}.items():
        pd.DataFrame({"age": range(121), "male": rate, "female": rate / 2}).to_csv(
            folder / f"{name}.csv", index=False
        )
    returns = np.exp(0.03 / 12 - 0.00125 + 0.05 * np.random.default_rng(0).normal(size=64 * 120)) - 1
    months = {"scenario": np.repeat(range(64), 120), "month": np.tile(range(1, 121), 64)}
    pd.DataFrame(months | {"rate": 0.03, "equity": returns}).to_parquet(folder / "paths.parquet")
    book().assign(sex="male").to_parquet(folder / "book.parquet")
    run = run_data() | {"market": {"scenarios": "paths.parquet"}}
    run["mortality"] = {"model": "table", "male": "usual.csv", "female": "usual.csv"}
    run["segments"] = [
        {"where": {"issue_age": {"from": 44}}, "set": {"mortality.male": "heavy.csv"}},
        {"where": {"product": "ten"}, "set": {"products.ten.fees.rider": 0.02}},
        {"where": {"issue_age": 51}, "set": {"mortality.male": {"source": "usual.csv", "column": "female"}}},
        {"where": {"issue_age": 99}, "set": {"mortality.female": "heavy.csv"}},
    ]
    (folder / "run.yaml").write_text(yaml.safe_dump(run))
    return folder / "run.yaml", None


def us_example(folder):
    shutil.copy(FOLDER / "examples/us_in_force.yaml", folder)
    return folder / "us_in_force.yaml", pd.read_csv(FOLDER / "examples/us_in_force.csv", dtype=str)[:12]


@pytest.mark.parametrize("inputs", [with_files, us_example])
def test_a_what_if_from_stored_results_is_that_from_their_inputs(tmp_path, inputs):
    (tmp_path / "inputs").mkdir()
    run, policies = inputs(tmp_path / "inputs")
    quick = {"measures": ["value"], "stresses": None, "tail": None, "cashflows": None, "engine.paths": 64}
    write_results(value_book(run, policies, quick), tmp_path / "night")
    expected = value_book(run, policies, quick | WHAT_IF)
    shutil.rmtree(tmp_path / "inputs")
    found = again(tmp_path / "night", WHAT_IF)
    for name in ("summary", "stresses", "stresses_by_product"):
        pd.testing.assert_frame_equal(found.tables[name], expected.tables[name], rtol=1e-9)
    assert [each for each in found.manifest["warnings"] if "effect" in each and "what if" not in each] == []
    by_product = found.tables["stresses_by_product"]
    assert by_product["change"].sum() == pytest.approx(found.tables["stresses"]["change"][0])
    assert (by_product["change_error"] > 0).all()


@pytest.mark.parametrize("release", sorted(ROOT.glob("tests/releases/pinned/*")), ids=lambda path: path.name)
def test_a_releases_results_are_valued_again_to_their_own_reserve(release):
    found = again(release / "second", {"measures": ["value"], "cashflows": None})
    assert found.total["reserve"] == pytest.approx(
        read_results(release / "second").total["reserve"], rel=1e-7
    )


def test_a_change_that_does_nothing_to_stored_inputs_is_still_told(tmp_path, undisturbed):
    write_results(undisturbed, tmp_path)
    (warning,) = again(tmp_path, {"stresses": {"what if": {"lapse": 0.5}}}).manifest["warnings"]
    assert "what if" in warning and "no effect" in warning
