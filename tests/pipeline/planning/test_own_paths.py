"""`engine.paths_per_policy`, and what chooses or suggests it."""

import numpy as np
import pandas as pd
import pytest
from cachetools import LRUCache, cached

from gmxb_data import FOLDER
from pipeline import attribute, price, value_book
from pipeline.errors import InputError, InputWarning
from pipeline.inputs import load_run, read_book
from pipeline.planning import advice, batches, pricing
from pipeline.planning.pilot import tuned
from pipeline.planning.plan import make_plan
from pipeline.results.store import write_results
from pipeline.results.stored_inputs import stored_inputs
from pricers.engines.montecarlo import engine, noise
from tests.contracts import black_scholes_put, case, put_run, scenario_file

US = FOLDER / "examples" / "us_in_force.yaml"
DEMO = FOLDER / "examples" / "demo.yaml"
EVERYTHING = {
    "engine.paths": 256,
    "measures": ["value", "reserve", "fair_fee", "greeks"],
    "stresses": {"fall": {"equity": -0.2, "rates": -0.005}},
    "cashflows": True,
    "tail": None,
}
VALUE = {"measures": ["value"]}
RATCHET = {"products.p.benefit_base.ratchet_years": 1}


def own(paths, each, **others):
    return VALUE | {"engine": {"name": "montecarlo", "paths": paths, "paths_per_policy": each} | others}


def twins(count, **columns):
    given = {
        "policy_id": [f"P{n}" for n in range(count)],
        "product": "p",
        "issue_age": 60,
        "account_value": 100.0,
    }
    return pd.DataFrame(given | columns)


@pytest.fixture(scope="module")
def extract():
    return pd.read_csv(FOLDER / "examples" / "us_in_force.csv", dtype=str)[:40]


@pytest.fixture(scope="module")
def results(extract):
    return value_book(US, extract, EVERYTHING)


@pytest.mark.parametrize("run", [US, DEMO], ids=["own paths", "three engines"])
def test_every_table_is_the_same_to_the_last_bit_in_any_row_order_and_batches(run, extract, monkeypatch):
    book = extract[:24] if run is US else pd.read_parquet(FOLDER / "examples" / "book.parquet")[:24]
    changes = EVERYTHING | {"measures": ["value", "greeks"], "tail": {"paths": 64}}
    monkeypatch.setattr(batches, "CHUNK", 1)
    monkeypatch.setattr(batches, "_SECONDS_BY_RUN", {0: 1e9})
    few = value_book(run, book, changes)
    monkeypatch.setattr(batches, "MOST_POLICIES", 2)
    many = value_book(run, book[::-1], changes)
    assert many.manifest["counts"]["batches"] > few.manifest["counts"]["batches"]
    assert {"summary", "stresses", "cashflows", "tail"} < set(few.tables)
    for name in few.tables.keys() - {"excluded"}:  # which names rows by their number
        pd.testing.assert_frame_equal(many.tables[name], few.tables[name], check_exact=True, obj=name)


def test_no_figure_of_a_policy_or_a_total_depends_on_the_chunks(extract, results, monkeypatch):
    monkeypatch.setattr(batches, "CHUNK", 2)
    other = value_book(US, extract, EVERYTHING)
    pd.testing.assert_frame_equal(other.policies, results.policies, check_exact=True)
    for name in ("summary", "stresses"):
        ours, theirs = (each.tables[name].filter(regex="(?<!_error)$") for each in (other, results))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
        pd.testing.assert_frame_equal(other.tables[name], results.tables[name], rtol=1e-9)


def test_cash_flows_tie_to_the_totals(results):
    flows = results.tables["cashflows"]
    assert flows.filter(regex="^pv_.*claims").sum().sum() == pytest.approx(
        results.total["guarantee_value"], rel=1e-5
    )


def test_a_policy_has_the_same_paths_in_every_release():
    """Or the first night after an upgrade would move every reserve."""
    found = price(put_run(), twins(2), own(4096, 32))["guarantee_value"]
    assert list(found) == pytest.approx([12.6724681095, 12.5098356099], rel=1e-9)


@pytest.mark.parametrize(
    ("run", "product", "paths", "each", "sets"),
    [
        (put_run(), "p", 256, 32, 8),
        (put_run(), "p", 128, 96, 4),
        (put_run(), "p", 2112, 1408, 3),
        (case("stochastic_mortality"), "gmib", 256, 64, 4),
    ],
    ids=["one block", "round the end", "across slabs", "endowment"],
)
def test_the_sets_of_paths_cover_the_pool_evenly(run, product, paths, each, sets):
    book, unnamed = twins(100, product=product), {"measures": ["value"]}
    found = price(run, book, own(paths, each) | unnamed)["guarantee_value"].unique()
    assert len(found) == sets
    assert found.mean() == pytest.approx(
        price(run, book[:1], own(paths, "all"))["guarantee_value"][0], rel=1e-12
    )


@pytest.mark.parametrize("count", [96, 70])
def test_a_files_scenarios_are_shared_out_too_and_its_last_block_is_filled_from_its_start(tmp_path, count):
    rates, returns = scenario_file(tmp_path / "file.parquet", count, months=120)
    changes = VALUE | {"market.scenarios": str(tmp_path / "file.parquet"), "engine.paths_per_policy": 32}
    found = price(put_run(), twins(40), changes)["guarantee_value"].unique()
    claims = np.maximum(100 - 100 * np.exp(-0.1) * (1 + returns).prod(axis=1), 0) * np.exp(
        -rates.sum(axis=1) / 12
    )
    assert sorted(found) == pytest.approx(sorted(np.resize(claims, (3, 32)).mean(axis=1)))


def test_scenarios_that_count_twice_get_a_warning_and_stay_out_of_the_martingale_test(tmp_path):
    scenario_file(tmp_path / "file.parquet", 70, months=120)
    changes = VALUE | {"market.scenarios": str(tmp_path / "file.parquet")}
    few, shared = (
        value_book(put_run(), twins(4), changes | {"engine.paths_per_policy": each}) for each in (32, "all")
    )
    pd.testing.assert_frame_equal(few.tables["martingale"], shared.tables["martingale"])
    (further,) = set(few.manifest["warnings"]) - set(shared.manifest["warnings"])
    assert "the first 26 of the 70 in market.scenarios count twice" in further


def test_they_leave_the_errors_of_grids_alone():
    asked = {"measures": ["greeks"], "engine.name": "pde"}
    few, shared = (
        value_book(put_run(), twins(9), asked | {"engine.paths_per_policy": each}) for each in (32, "all")
    )
    pd.testing.assert_frame_equal(few.summary, shared.summary, check_exact=True)


@pytest.mark.parametrize("asked", [{"tail": {"paths": 4096}}, {"mrb": {}}], ids=["tail", "fee ratio"])
def test_what_keeps_its_paths_is_costed_on_them(asked):
    def cost(settings):
        run = load_run(put_run(), settings)
        return sum(batch.cost for batch in make_plan(run, read_book(run)).batches)

    assert cost(own(8192, 32) | asked) == pytest.approx(cost(own(4096, "all")), rel=0.05)


@pytest.mark.long
def test_errors_cover_the_exact_value_for_policies_and_totals_and_cancel_in_totals():
    accounts = np.linspace(60, 220, 200)
    book = twins(200, account_value=accounts, benefit_base=100.0)
    exact = np.array([black_scholes_put(each, 100, 10, 0.03, 0.01, 0.2) for each in accounts])
    tries = [value_book(put_run(), book, own(2048, 32, seed=seed)) for seed in range(40)]
    gaps, errors = (
        np.array([each.policies.sort_values("account_value")[name] for each in tries])
        for name in ("guarantee_value", "guarantee_value_error")
    )
    gaps, total_errors = gaps - exact, np.array([each.total["guarantee_value_error"] for each in tries])
    assert (np.abs(gaps) <= 2 * errors).mean() >= 0.93
    assert (np.abs(gaps.sum(axis=1)) <= 2 * total_errors).mean() >= 0.9
    assert total_errors.mean() < min(1.5 * gaps.sum(axis=1).std(), errors.sum(axis=1).mean() / 8)


def test_the_total_of_one_policy_has_its_error_even_where_no_path_claims():
    found = value_book(put_run(account_value=900, benefit_base=100), overrides=own(1024, 32))
    assert found.total["guarantee_value"] == 0
    assert found.total["guarantee_value_error"] == pytest.approx(found.policies["guarantee_value_error"][0])
    assert found.total["guarantee_value_error"] > black_scholes_put(900, 100, 10, 0.03, 0.01, 0.2)


def test_an_adverse_stress_owns_up_to_the_noise_that_it_keeps():
    """Without lapses or deaths, a new seed changes nothing but the noise."""
    stresses = {"stresses": {"noise": {"set": {"engine.seed": 1}, "only_adverse": True}}}
    found = value_book(put_run(), twins(400), own(2048, 32) | stresses).tables["stresses"].iloc[0]
    assert 0 < found["change"] < 2 * found["change_error"]


def test_each_step_of_an_attribution_is_on_the_policys_own_paths(extract):
    base = VALUE | {"engine.paths": 256, "tail": None}
    rates, both = (
        base | {"market.rates.shift": 0.01},
        base | {"market.rates.shift": 0.01, "market.indices.us.volatility": 0.2},
    )
    earlier, between, later = (value_book(US, extract, each) for each in (base, rates, both))
    steps = attribute(earlier, later).set_index("step")
    assert list(steps.index[steps["change"] != 0]) == ["rates", "volatility"]
    assert steps["reserve"]["rates"] == pytest.approx(between.total["reserve"], rel=1e-12)


def test_the_tail_and_a_new_fee_ratio_keep_all_their_paths():
    asked = {"tail": {"paths": 64}, "mrb": {}, "products.p.fees.rider": 0.03}
    few, shared = (value_book(put_run(), twins(3), own(256, each) | asked) for each in (32, "all"))
    pd.testing.assert_frame_equal(few.tables["tail"], shared.tables["tail"], check_exact=True)
    assert list(few.policies["attributed_fee_ratio"]) == list(shared.policies["attributed_fee_ratio"])
    assert any("both the liabilities and the assets" in each for each in few.manifest["warnings"])


@pytest.mark.parametrize("given", [0, 50, "some"])
def test_anything_but_a_multiple_of_32_is_refused(given):
    with pytest.raises(InputError, match=r"engine\.paths_per_policy.*multiple of 32"):
        load_run(put_run(), {"engine.paths_per_policy": given})


def test_more_than_the_run_has_gets_a_warning():
    with pytest.warns(InputWarning, match="paths_per_policy has no effect.*fewer paths"):
        price(put_run(), overrides=own(64, 128))


def test_each_slab_is_built_once_though_the_cache_holds_few(monkeypatch):
    built = []

    @cached(LRUCache(2), key=noise._draws.cache_key)
    def counted(basis, months, paths):
        built.append((months, paths))
        return noise.noise_of(basis, months, paths)

    monkeypatch.setattr(engine, "noise_of", counted)
    monkeypatch.setattr(noise, "SHELF_BYTES", 1e5)
    book = twins(120, term_years=np.resize([1, 2], 120), product=np.resize(["p", "p", "q"], 120))
    changes = {
        "products.q": put_run()["products"]["p"],
        "measures": ["greeks"],
        "stresses": {"up": {"volatility": 0.05}},
    }
    value_book(put_run(), book, own(6144, 32) | changes)
    assert len(built) == len(set(built)) == 6


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"engine.paths_per_policy": 32}, "analytic"),
        (RATCHET | {"engine.paths": 64}, "pde"),
        (RATCHET | {"engine.paths_per_policy": 64}, "montecarlo"),
        (RATCHET | {"engine": {"paths": 65536, "paths_per_policy": 32768}}, "pde"),
        (RATCHET | {"engine.paths_per_policy": 64, "behaviour.strategy": "optimal"}, "pde"),
    ],
)
def test_auto_takes_the_cheapest_engine_at_the_accuracy_asked_for(changes, expected):
    run = load_run(put_run(), changes)
    assert list(make_plan(run, read_book(run)).policies["engine"]) == [expected]


def test_a_tolerance_chooses_own_paths_for_a_large_book_and_not_for_one_policy():
    book = twins(4000, account_value=np.linspace(60, 100, 4000), benefit_base=100.0, term_years=3)
    large, one = (
        value_book(put_run(), each, VALUE | RATCHET | {"engine.tolerance": 0.01}) for each in (book, book[:1])
    )
    assert one.manifest["accuracy"]["paths_per_policy"] == "all"
    assert (
        large.manifest["accuracy"]["paths_per_policy"]
        == large.manifest["run"]["engine"]["paths_per_policy"]
        == 32
    )
    exact = value_book(put_run(), book, VALUE | RATCHET).total["reserve"]
    assert abs(large.total["reserve"] / exact - 1) < 3 * large.manifest["accuracy"]["reached"] < 0.03


def test_a_products_own_tolerance_is_met_on_its_own_reserve_and_leaves_the_others_alone(tmp_path):
    products = {"products.q": put_run()["products"]["p"] | {"engine": {"tolerance": 0.002}}}
    products["segments"] = [{"where": {"product": ["q"]}, "set": {"behaviour.lapse.rates": [0.02]}}]
    book = twins(2, product=["p", "q"], benefit_base=130.0)
    found = value_book(put_run(), book, own(64, "all") | products)
    plain = price(put_run(), book[:1], own(64, "all"))
    assert found.policies["reserve"][0] == plain["reserve"][0]
    assert (
        found.policies["reserve_error"][1] < 0.002 * found.policies["reserve"][1] < plain["reserve_error"][0]
    )
    assert found.manifest["accuracy"] is None
    assert found.manifest["accuracy_by_product"]["q"]["paths"] > 64

    write_results(found, tmp_path)
    again = stored_inputs(str(tmp_path), str(tmp_path), [str(tmp_path)])[0].bases["q"].engine
    assert (again.tolerance, again.paths) == (None, found.manifest["accuracy_by_product"]["q"]["paths"])


def test_a_pilot_that_prices_nothing_leaves_the_settings_as_given():
    run = load_run(put_run(), own(512, "all", tolerance=0.01))
    plan = tuned(
        make_plan(run, read_book(run)), lambda cut: [pricing.Failed(each.rows, "lost") for each in cut]
    )
    assert plan.run.file.engine == run.file.engine


def test_only_a_long_run_that_would_gain_is_told_of_own_paths():
    book = pd.read_parquet(FOLDER / "examples" / "book.parquet")

    def told(changes):
        run = load_run(DEMO, changes)
        return advice.advice(make_plan(run, read_book(run, book)))

    long = {"measures": ["fair_fee", "greeks"], "engine.paths": 65536}
    assert "paths_per_policy: 64" in told(long)[0]
    assert not told(VALUE)
    assert not told(long | {"engine.paths_per_policy": 32768})
    assert not told(long | {"engine.tolerance": 0.001})
