"""The US example: its extract, and its assumptions."""

import numpy as np
import pandas as pd
import pytest

from gmxb_data import FOLDER
from pipeline import value_book
from pipeline.inputs import Variant, load_run, read_book
from pipeline.planning.plan import make_plan
from pipeline.samples.writing import write_sample

EXAMPLE = FOLDER / "examples" / "us_in_force.yaml"
SHIPPED = EXAMPLE.with_suffix(".csv")
LIFETIME = ["lifetime", "lifetime_with_death"]
CENT = 0.011


@pytest.fixture(scope="module")
def extract(tmp_path_factory):
    path = tmp_path_factory.mktemp("extract") / "extract.csv"
    write_sample(20_000, path, seed=7, layout="us_in_force")
    return path


@pytest.fixture(scope="module")
def run(extract):
    return load_run(EXAMPLE, {"portfolio": extract})


@pytest.fixture(scope="module")
def policies(run):
    return read_book(run).policies


@pytest.fixture(scope="module")
def groups(run, policies):
    """The policies of each product and set of segments, with the basis that they are valued on."""
    by_variant = policies.groupby(["product", "segments_applied"])
    return [(run.basis(Variant(*key)), rows) for key, rows in by_variant]


@pytest.mark.filterwarnings("error::pipeline.errors.InputWarning")
@pytest.mark.parametrize("sample", [None, (500, 3)])
def test_every_row_is_valued_or_excluded_and_the_accounts_tie_out(tmp_path, sample):
    path = tmp_path / "extract.csv" if sample else SHIPPED
    if sample:
        write_sample(sample[0], path, sample[1], "us_in_force")
    results = value_book(EXAMPLE, overrides={"portfolio": path, "engine.paths": 32, "tail.paths": 32})
    raw, valued, excluded = pd.read_csv(path), results.policies, results.tables["excluded"]
    ended = raw[raw["TERM_DT"].notna()]

    assert results.rejected.empty
    assert set(ended["STAT_CD"]) == {"SU", "DC", "AN"}
    assert list(excluded["policy_id"]) == list(ended["CONTRACT_NO"])
    assert sorted([*valued["policy_id"], *excluded["policy_id"]]) == list(raw["CONTRACT_NO"])
    left_out = excluded["account_value"].sum()
    assert left_out > 0
    assert results.total["account_value"] + left_out == pytest.approx(raw["ACCT_VAL"].sum(), abs=CENT)

    assert np.isfinite(valued["reserve"]).all()
    assert {"DRAWING", "WAITING"} <= set(results.summary.query("by == 'lifetime_income'")["group"])
    empty = valued.query("account_value == 0")
    assert set(empty["lifetime_income"]) == {"DRAWING"}
    assert (empty["reserve"] > 0).all()
    assert list(results.tables["cte"]["level"]) == [70, 98]


def test_a_large_extract_gives_no_warning_and_no_rejection(run):
    book = read_book(run)
    assert book.rejected.empty
    assert not make_plan(run, book).warnings


def test_a_locked_rate_is_the_products_for_the_age_at_the_first_instalment(groups):
    rates = set()
    for basis, rows in groups:
        drawing = rows[rows["lifetime_income"] == "DRAWING"]
        assert drawing.index.equals(rows["withdrawal_rate"].dropna().index)
        if len(drawing):
            younger = np.fmin(drawing["issue_age"], drawing["joint_issue_age"])
            age = (younger + drawing["withdrawal_start_year"] - 0.75).to_numpy()
            np.testing.assert_allclose(
                drawing["withdrawal_rate"], basis.product.withdrawal_guarantee.rate_at(age)
            )
            assert (drawing["withdrawal_start_date"] <= "2025-12-31").all()
            rates |= set(drawing["withdrawal_rate"])
    assert len(rates) == 6


def test_a_base_that_never_ratcheted_has_the_simple_rollup_of_its_waiting_years(run, policies):
    terms = run.bases["lifetime"].product.benefit_base
    rows = policies[policies["product"].isin(LIFETIME) & (policies["bonus_base"] == policies["TOT_DEPOSITS"])]
    waited = np.fmin(rows["duration_months"] // 12, rows["withdrawal_start_year"] - 1)
    assert waited.max() > terms.rollup_years
    expected = rows["TOT_DEPOSITS"] * (1 + terms.rollup * np.minimum(waited, terms.rollup_years))
    np.testing.assert_allclose(rows["benefit_base"], expected, atol=CENT)


@pytest.mark.parametrize(
    ("product", "base"),
    [("income", "benefit_base"), ("lifetime_with_death", "death_base"), ("enhanced_death", "death_base")],
)
def test_a_base_with_no_withdrawals_has_rolled_up_as_its_product_says(run, policies, product, base):
    terms = getattr(run.bases[product].product, base)
    rows = policies[(policies["product"] == product) & (policies["premium_base"] == policies["TOT_DEPOSITS"])]
    age = np.fmin(rows["issue_age"], rows["joint_issue_age"])
    growth = (1 + terms.rollup) ** np.minimum(rows["duration_months"] // 12, terms.stop_age - age)
    assert growth.max() > 2
    expected = rows["TOT_DEPOSITS"] * np.minimum(growth, terms.cap or np.inf)
    np.testing.assert_allclose(rows[base], expected, atol=CENT)


@pytest.mark.parametrize(("product", "base"), [("lifetime", "benefit_base"), ("ratchet_death", "high_water")])
def test_a_base_has_just_ratcheted_on_an_anniversary(policies, product, base):
    rows = policies.query("product == @product and duration_months % 12 == 0 < duration_months")
    above = (rows[base] - rows["account_value"])[rows["issue_age"] + rows["duration_months"] / 12 <= 80]
    assert above.min() == pytest.approx(0, abs=0.03)  # the account is the sum of rounded funds


def test_behaviour_is_that_of_vm21s_standard_projection(groups):
    taken = {"income": 0.015, "enhanced_death": 0.02, "return_of_premium": 0.035, "ratchet_death": 0.035}
    for basis, rows in groups:
        product, lapse, withdrawals = (
            rows["product"].iloc[0],
            basis.behaviour.lapse,
            basis.behaviour.withdrawals,
        )
        assert lapse.table.moneyness == (0.5, 0.75, 1, 1.25, 1.5, 1.75, 2)
        assert [[round(100 * rate, 9) for rate in row] for row in lapse.table.rows.values()] == [
            [4, 3, 2.5, 2.5, 2.5, 2.5, 2.5, 2.5],
            [25, 18, 12, 8, 6, 5, 4.5, 4],
            [15, 10, 7, 4.5, 3, 2.5, 2, 2],
        ]
        assert lapse.moneyness
        if product in LIFETIME:
            assert (withdrawals.share_of_instalment, lapse.while_withdrawing) == (0.9, 0.6)
        else:
            assert withdrawals.share_of_account == taken[product]
        if product == "income":
            assert basis.behaviour.annuitisation == {1: 0.025, 1.25: 0.05, 1.5: 0.075, 1.75: 0.1, 2: 0.125}


def test_mortality_and_expenses_are_those_of_vm21s_standard_projection(run, groups):
    tables = {"model": "table", "male": 2581, "female": 2582}
    tables["improvement"] = {"male": 2583, "female": 2584, "base_year": 2012}
    unscaled = (
        load_run(EXAMPLE, {"mortality": None, "segments": None}).changed({"mortality": tables}).mortality
    )
    for basis, rows in groups:
        living = rows["product"].iloc[0] in (*LIFETIME, "income")
        multiplier = ({65: 0.8} if living else {65: 1.0, 75: 1.2}) | {85: 1.1, 95: 1.1, 105: 1.0}
        assert basis.mortality == unscaled.replace(multiplier=multiplier)
    assert run.file.tail.expenses.model_dump() == {
        "per_policy": 100,
        "inflation": 0,
        "share_of_account": 0.0007,
    }


def test_the_chance_of_starting_goes_by_tax_status(groups):
    at_75 = {}
    for basis, rows in groups:
        if start := basis.behaviour.withdrawals.start:
            for status in rows["tax_status"].unique():
                at_75.setdefault(status, set()).add(np.interp(75, list(start), list(start.values())))
    assert at_75 == {"NQ": {0.15}, "IRA": {0.3}, "403B": {0.3}}
