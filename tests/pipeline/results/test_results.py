"""A book in, tables out."""

import numpy as np
import pandas as pd
import pytest

from gmxb_data import FOLDER
from pipeline import price, value_book
from pipeline.errors import InputError
from pipeline.planning import batches
from tests.contracts import put_run

DEMO = FOLDER / "examples" / "demo.yaml"
QUICK = {"engine.paths": 256}


@pytest.fixture(scope="module")
def book():
    return pd.read_parquet(FOLDER / "examples" / "book.parquet").head(60)


@pytest.fixture(scope="module")
def results(book):
    return value_book(DEMO, book, QUICK | {"cashflows": True})


def test_the_example_book_uses_all_three_engines(results):
    assert set(results.policies["engine"]) == {"analytic", "pde", "montecarlo"}


def test_results_are_identical_to_the_last_bit_for_any_row_order(book, results):
    shuffled = value_book(DEMO, book.sample(frac=1, random_state=1), QUICK | {"cashflows": True})
    for name in ("policies", "summary", "cashflows"):
        pd.testing.assert_frame_equal(shuffled.tables[name], results.tables[name], check_exact=True)


def test_a_policys_results_do_not_depend_on_its_batch_or_the_rest_of_the_book(book, results, monkeypatch):
    monkeypatch.setattr(batches, "CHUNK", 2)
    some = value_book(DEMO, book.iloc[::2], QUICK).policies
    pd.testing.assert_frame_equal(some, results.policies.iloc[::2].reset_index(drop=True), check_exact=True)


def test_every_grouping_adds_up_to_the_book(results):
    summary, policies = results.summary, results.policies
    usual = {"book", "product", "age_band", "moneyness_band", "engine"}
    assert set(summary["by"]) == usual | {"channel", "lifetime_status"}
    for column in ("account_value", "contract_value", "reserve", "reserve_no_lapse"):
        assert list(summary.groupby("by")[column].sum()) == pytest.approx([policies[column].sum()] * 7)
    priced = policies.dropna(subset="fair_fee")
    assert results.total["fair_fee"] == pytest.approx(
        np.average(priced["fair_fee"], weights=priced["account_value"])
    )
    assert results.total["no_fair_fee"] == len(policies) - len(priced)


def test_the_errors_of_like_policies_add_and_do_not_cancel():
    book = pd.DataFrame({"policy_id": range(25), "product": "p", "issue_age": 60, "account_value": 100.0})
    found = value_book(put_run(), book, {"engine.name": "montecarlo"})
    assert found.total["reserve_error"] == pytest.approx(25 * found.policies["reserve_error"][0])


def test_the_schema_is_the_same_whatever_is_null(book, results):
    other = value_book(DEMO, book.head(1), {"measures": ["value"]})
    nothing = value_book(DEMO, book.head(2).assign(account_value=-1.0))
    for each in (other, nothing):
        for name in ("policies", "summary"):
            pd.testing.assert_series_equal(each.tables[name].dtypes, results.tables[name].dtypes)
    assert (nothing.manifest["counts"]["rejected"], nothing.total["policies"]) == (2, 0)


def test_cash_flows_tie_to_the_totals_for_every_product(results):
    flows = results.tables["cashflows"].groupby("product").sum()
    totals = results.summary.query("by == 'product'").set_index("group")
    assert list(flows.filter(regex="^pv_.*claims").sum(axis=1)) == pytest.approx(
        list(totals["guarantee_value"]), abs=0.005
    )
    assert list(flows["pv_rider_fees"]) == pytest.approx(list(totals["fee_value"]), abs=0.005)


@pytest.mark.parametrize("engine", ["analytic", "pde", "montecarlo"])
def test_cash_flows_follow_the_policies_and_their_accounts(engine):
    changes = {
        "cashflows": True,
        "engine.name": engine,
        "behaviour.lapse.rates": [0.1],
        "measures": ["value"],
    }
    flows = value_book(put_run(count=2), overrides=changes).tables["cashflows"]
    years = np.arange(1, 10)
    assert list(flows["in_force"]) == pytest.approx([*(2 * 0.9**years), 0])
    assert list(flows["account_value"]) == pytest.approx(
        [*(200 * 0.9**years * np.exp(0.02 * years)), 0], rel=2e-3
    )
    assert flows["maturity_claims"].iloc[-1] == pytest.approx(flows["pv_maturity_claims"].sum() * np.exp(0.3))


def test_a_frame_comes_back_in_its_own_order_with_its_own_index(book):
    given = book.iloc[[7, 2, 5]]
    found = price(DEMO, given, {"measures": ["value"]})
    assert (list(found.index), list(found["policy_id"])) == ([7, 2, 5], list(given["policy_id"]))


def test_price_refuses_to_lose_a_row(book):
    with pytest.raises(InputError, match="account_value"):
        price(DEMO, book.head(3).assign(account_value=[1.0, -1.0, 1.0]))


def test_a_tolerance_chooses_the_paths_and_reports_what_it_reached():
    loose, tight = (
        value_book(put_run(), overrides={"engine": {"name": "montecarlo", "tolerance": each}})
        for each in (0.1, 0.001)
    )
    assert loose.manifest["accuracy"]["paths"] < tight.manifest["accuracy"]["paths"]
    assert (
        tight.manifest["accuracy"]["reached"]
        == tight.total["reserve_error"] / abs(tight.total["reserve"])
        < 0.001
    )
    assert tight.manifest["run"]["engine"]["paths"] == tight.manifest["accuracy"]["paths"]


def test_a_tolerance_refines_the_grid_and_warns_when_it_is_out_of_reach():
    found = value_book(
        put_run(), overrides={"engine": {"name": "pde", "tolerance": 1e-12}, "measures": ["value"]}
    )
    assert found.manifest["accuracy"]["refinement"] > 0
    assert "engine.tolerance asks for 1e-12" in found.manifest["warnings"][0]


def test_the_gan_valdez_sample_is_within_four_percent_for_the_eleven_products():
    sample = FOLDER.parent.parent / "shared" / "data" / "books" / "gan_valdez_sample.csv"
    if not sample.exists():
        pytest.skip("the Gan-Valdez sample is not beside the checkout")
    policies = value_book(
        FOLDER / "examples" / "gan_valdez.yaml", overrides={"portfolio": str(sample)}
    ).policies
    totals = policies.groupby("product")[["reserve", "fmv"]].sum()
    named = ["MBRP", "MBRU", "MBSU", "IBRP", "IBRU", "DBIB", "DBMB", "ABRP", "ABRU", "ABSU", "DBAB"]
    assert (len(policies), len(totals)) == (486, 19)
    assert list(totals["reserve"][named]) == pytest.approx(list(totals["fmv"][named]), rel=0.04)
