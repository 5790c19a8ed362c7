"""Why the reserve moved."""

import pandas as pd
import pytest

from gmxb_data import FOLDER
from pipeline import attribute, value_book
from tests.contracts import put_run, scenario_file

DEMO = FOLDER / "examples" / "demo.yaml"
BOOK = pd.read_parquet(FOLDER / "examples" / "book.parquet").head(24)
QUICK = {"engine.paths": 256, "measures": ["value"]}


@pytest.fixture(scope="module")
def earlier():
    return value_book(DEMO, BOOK[:20], QUICK)


def changes_by_step(earlier, later):
    table = attribute(earlier, later)
    assert table["change"].sum() == pytest.approx(later.total["reserve"] - earlier.total["reserve"], abs=1e-6)
    assert table["reserve"].iloc[-1] == pytest.approx(later.total["reserve"], abs=1e-6)
    return {step: change for step, change in zip(table["step"], table["change"], strict=True) if change != 0}


SINGLE = [
    ("exits", BOOK[:17], {}),
    (
        "passage of time",
        BOOK[:20].assign(duration_months=BOOK["duration_months"] + 1),
        {"valuation_date": "2026-01-31"},
    ),
    ("account moves", BOOK[:20].assign(account_value=BOOK["account_value"] * 0.9), {}),
    ("rates", BOOK[:20], {"market.rates": {"model": "flat", "rate": 0.02}}),
    ("volatility", BOOK[:20], {"market.equity.volatility": 0.22}),
    ("assumptions", BOOK[:20], {"mortality.multiplier": 1.2}),
    ("assumptions", BOOK[:20], {"products.ratchet_income.fees.rider": 0.02}),
    ("other policy changes", BOOK[:20].assign(benefit_base=BOOK["benefit_base"] * 1.1, count=2), {}),
    ("new business", BOOK, {}),
]


@pytest.mark.parametrize(("step", "book", "changes"), SINGLE)
def test_a_single_changed_input_lands_in_its_own_step(earlier, step, book, changes):
    assert list(changes_by_step(earlier, value_book(DEMO, book, QUICK | changes))) == [step]


def test_nothing_changed_is_exactly_zero(earlier):
    assert changes_by_step(earlier, earlier) == {}


def test_steps_are_taken_in_order_and_unchanged_ones_stay_zero(earlier):
    book = BOOK[:20].assign(account_value=BOOK["account_value"] * 0.9)
    halfway = value_book(DEMO, book, QUICK)
    later = value_book(DEMO, book, QUICK | {"market.equity.volatility": 0.25, "behaviour.lapse.rates": [0.1]})
    found = changes_by_step(earlier, later)
    assert list(found) == ["account moves", "volatility", "assumptions"]
    assert found["account moves"] == pytest.approx(halfway.total["reserve"] - earlier.total["reserve"])


def test_a_rollup_is_part_of_the_passage_of_time():
    terms = {"products.p.benefit_base.rollup": 0.05}
    before = value_book(put_run(duration_months=11, benefit_base=100), overrides=terms)
    after = value_book(put_run(duration_months=12, benefit_base=105), overrides=terms)
    assert list(changes_by_step(before, after)) == ["passage of time"]


def test_a_mix_of_the_runs_that_cannot_be_priced_waits_for_its_step():
    before = value_book(put_run(duration_months=119, benefit_base=100))
    after = value_book(put_run(duration_months=125, benefit_base=100, term_years=15))
    assert list(changes_by_step(before, after)) == ["other policy changes"]


def test_a_scenario_file_need_not_outlive_its_results(tmp_path):
    scenario_file(tmp_path / "paths.parquet", count=40, months=120)
    changes = {"market.scenarios": str(tmp_path / "paths.parquet")}
    before, halfway, after = (
        value_book(put_run(account_value=account, benefit_base=100, count=count), overrides=changes)
        for account, count in ((100, 1), (90, 1), (90, 2))
    )
    (tmp_path / "paths.parquet").unlink()
    assert changes_by_step(before, after)["account moves"] == pytest.approx(
        halfway.total["reserve"] - before.total["reserve"]
    )
