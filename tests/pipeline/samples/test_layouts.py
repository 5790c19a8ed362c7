"""What `gmxb sample` writes, in every layout."""

import numpy as np
import pandas as pd
import pytest

from gmxb_data import FOLDER
from pipeline import price
from pipeline.inputs import load_run, read_book
from pipeline.planning.plan import make_plan
from pipeline.samples import writing
from pipeline.samples.writing import write_sample

EXAMPLES = FOLDER / "examples"
LAYOUTS = {"gmxb": "demo.yaml", "gan_valdez": "gan_valdez.yaml", "us_in_force": "us_in_force.yaml"}


def sampled(layout, count, path, seed=1):
    write_sample(count, path, seed, layout)
    run = load_run(EXAMPLES / LAYOUTS[layout], {"portfolio": path})
    return run, read_book(run)


@pytest.mark.parametrize(
    ("layout", "count", "name"), [("gmxb", 2000, "book.parquet"), ("us_in_force", 300, "us_in_force.csv")]
)
def test_a_shipped_book_is_what_the_command_in_its_run_file_writes(tmp_path, layout, count, name):
    assert f"written by `gmxb sample {count}" in (EXAMPLES / LAYOUTS[layout]).read_text()
    write_sample(count, tmp_path / name, layout=layout)
    read = pd.read_csv if name.endswith(".csv") else pd.read_parquet
    pd.testing.assert_frame_equal(read(EXAMPLES / name), read(tmp_path / name), rtol=1e-12)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_samples_are_sound_and_alike_in_both_formats(tmp_path, layout):
    books = [sampled(layout, 5000, tmp_path / name)[1] for name in ("book.parquet", "book.csv")]
    # A CSV file does not say that an extra column holds dates, or that its whole numbers are amounts.
    typed = [book.policies.drop(columns=["TERM_DT", "TOT_DEPOSITS"], errors="ignore") for book in books]
    pd.testing.assert_frame_equal(*typed, check_exact=True)
    run = load_run(EXAMPLES / LAYOUTS[layout])
    for book in (books[0], read_book(run)):
        assert book.rejected.empty
        assert not book.warnings
        assert set(book.policies["product"]) == set(run.bases)


@pytest.mark.parametrize("name", ["one.csv", "one.parquet"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_book_of_one_row_has_a_policy_to_value(tmp_path, layout, name):
    assert len(sampled(layout, 1, tmp_path / name)[1].policies) == 1


@pytest.mark.parametrize("layout", LAYOUTS)
def test_batches_join_up_even_where_one_leaves_a_column_blank(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(writing, "_BATCH", 20)
    _, book = sampled(layout, 41, tmp_path / "book.parquet")
    assert (book.rows_read, len(book.rejected)) == (41, 0)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_another_seed_gives_another_book(tmp_path, layout):
    for name, seed in {"a.csv": 5, "b.csv": 5, "c.csv": 6}.items():
        write_sample(50, tmp_path / name, seed, layout)
    first, again, other = (path.read_bytes() for path in sorted(tmp_path.iterdir()))
    assert first == again != other


def test_the_demo_tells_drawing_from_waiting_and_gives_no_warning():
    run = load_run(EXAMPLES / "demo.yaml")
    plan = make_plan(run, read_book(run))
    policies = plan.policies
    assert not plan.warnings
    for_life, started = policies["product"] == "lifetime_withdrawal", policies["duration_months"] >= 96
    expected = np.select([for_life & started, for_life], ["drawing", "waiting"], "no lifetime guarantee")
    assert list(policies["lifetime_status"]) == list(expected)
    assert {"drawing", "waiting"} < set(plan.groups["group"])
    assert list(policies["withdrawal_rate"].notna()) == list(expected == "drawing")


def test_the_demos_locked_rates_are_those_that_its_product_implies():
    drawing = pd.read_parquet(EXAMPLES / "book.parquet").dropna(subset="withdrawal_rate")
    some, quick = drawing.drop_duplicates("issue_age").head(6), {"measures": ["value"]}
    given, implied = (
        price(EXAMPLES / "demo.yaml", book, quick)["guarantee_value"]
        for book in (some, some.drop(columns="withdrawal_rate"))
    )
    assert list(given) == pytest.approx(list(implied), rel=1e-9)
