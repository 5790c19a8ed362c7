"""Fair fees, reserves and Greeks."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pipeline.api import price, value_book
from pipeline.errors import InputError
from tests.contracts import ENGINES, black_scholes_put, case, priced, put_run, runs, seeded

GREEKS = ["delta", "gamma", "vega", "rho"]


@seeded(40)
@given(runs(most_bases=1))
def test_the_fair_fee_is_the_lowest_that_breaks_even(run):
    def shortfall(fee):
        at = priced(run, "montecarlo", {"products.p.fees.rider": fee, "engine.paths": 256})
        return at["guarantee_value"] - at["fee_value"]

    found = priced(run, "montecarlo", {"engine.paths": 256}, ["fair_fee"])
    fee = found["fair_fee"]
    assert (found["fair_fee_status"] == "solved") == (not math.isnan(fee))
    if not math.isnan(fee):
        assert min(shortfall(fee), shortfall(fee + 2e-5)) <= 1e-9
    highest = 0.25 if math.isnan(fee) else fee - 2e-5
    assert highest < 0 or all(shortfall(each) > 0 for each in np.linspace(0, highest, 6))


@pytest.mark.parametrize("own_fee", [0, 0.004, 0.02, 0.2])
def test_the_fair_fee_does_not_depend_on_the_fee_charged(own_fee):
    found = priced(case("income_and_death"), "analytic", {"products.gmidb.fees.rider": own_fee}, ["fair_fee"])
    assert found["fair_fee"] == pytest.approx(0.0127170516, abs=1e-8)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_reserve_sets_a_share_of_all_kept_fees_against_claims_and_scales_with_count(engine):
    fees = {"products.p.fees": {"rider": 0.01, "management": 0.02, "management_share": 0.25}}
    found = priced(put_run(count=3, attributed_fee_ratio=0.4), engine, fees)
    taken = 300 * -math.expm1(-0.3)
    assert found["fee_value"] == pytest.approx(taken / 3, rel=1e-3)
    assert found["kept_fee_value"] == pytest.approx(0.25 * taken * 2 / 3, rel=1e-3)
    assert found["reserve"] == pytest.approx(
        found["guarantee_value"] - 0.4 * (found["fee_value"] + found["kept_fee_value"])
    )


def exact_greeks(account, years):
    def reserve(scale=1.0, volatility=0.2, rate=0.03):
        spot = account * scale
        return black_scholes_put(spot, 100, years, rate, 0.01, volatility) + spot * math.expm1(-0.01 * years)

    h = 1e-4
    return np.array(
        [
            (reserve(1 + h) - reserve(1 - h)) / (2 * h),
            (reserve(1 + h) - 2 * reserve() + reserve(1 - h)) / h**2,
            (reserve(volatility=0.2 + h) - reserve(volatility=0.2 - h)) / (2 * h),
            (reserve(rate=0.03 + h) - reserve(rate=0.03 - h)) / (2 * h),
        ]
    )


@pytest.mark.parametrize(
    ("engine", "tolerances"),
    [("analytic", [1e-4] * 4), ("pde", [1e-3, 1e-2, 1e-3, 1e-3]), ("montecarlo", [0.01, 0.05, 0.01, 0.01])],
)
@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_books_greeks_match_the_closed_form(engine, tolerances, precision):
    book = pd.DataFrame({"account_value": np.linspace(70, 130, 9), "term_years": [3, 10, 20] * 3})
    book = book.assign(policy_id=book.index, product="p", issue_age=60, benefit_base=100.0)
    changes = {"engine": {"name": engine, "precision": precision}, "measures": ["greeks"]}
    total = value_book(put_run(), book, changes).total
    exact = sum(exact_greeks(row.account_value, row.term_years) for row in book.itertuples())
    for name, expected, tolerance in zip(GREEKS, exact, tolerances, strict=True):
        assert total[name] == pytest.approx(expected, rel=tolerance), name


def test_the_pde_and_monte_carlo_agree_on_greeks_where_the_account_can_empty():
    behaviour = {
        "behaviour": {"withdrawals": {"share_of_allowance": 1, "from_year": 4}, "lapse": {"rates": [0.04]}}
    }
    pde, simulated = (
        priced(case("optimal_behaviour"), engine, behaviour | {"engine.paths": 65536}, ["greeks"])
        for engine in ENGINES[1:]
    )
    for name in ("delta", "vega", "rho"):
        assert pde[name] == pytest.approx(
            simulated[name], abs=4 * simulated[f"{name}_error"] + 0.005 * abs(pde[name])
        )


def test_key_rates_add_up_to_rho_and_fall_where_the_payment_does():
    found = priced(put_run(), "analytic", {"greeks.key_rates": [2, 5, 15, 30]}, ["greeks"])
    parts = found[["rho_2y", "rho_5y", "rho_15y", "rho_30y"]] / found["rho"]
    assert list(parts) == pytest.approx([0, 0.5, 0.5, 0], abs=1e-4)


def test_a_share_of_optimal_holders_is_a_blend_with_its_cost_shown():
    run, lapses = case("optimal_behaviour"), {"lapse": {"rates": [0.05]}}
    assumed, optimal, mixed = (
        priced(run, changes={"behaviour": lapses | each}, measures=["reserve"])
        for each in ({}, {"strategy": "optimal"}, {"optimal_share": 0.3})
    )
    assert mixed["contract_value"] == pytest.approx(
        0.7 * assumed["contract_value"] + 0.3 * optimal["contract_value"]
    )
    assert mixed["optimal_cost"] == pytest.approx(0.3 * (optimal["reserve"] - assumed["reserve"]))
    assert mixed["reserve_no_lapse"] == pytest.approx(assumed["reserve_no_lapse"], abs=10)
    assert optimal["reserve_no_lapse"] == pytest.approx(assumed["reserve_no_lapse"], abs=10)


@pytest.mark.parametrize(
    ("changes", "engine"),
    [
        ({}, "analytic"),
        ({"products.p.benefit_base.ratchet_years": 1}, "pde"),
        ({"products.p.withdrawals.allowance": 0.05}, "analytic"),
        ({"behaviour.lapse": {"rates": [0.05], "dynamic": {}}}, "pde"),
        ({"products.p.death.pays": ["high_water"]}, "montecarlo"),
        (
            {
                "products.p.death.pays": ["high_water"],
                "behaviour.strategy": "optimal",
                "products.p.term_years": 2,
            },
            "pde",
        ),
    ],
)
def test_auto_takes_the_cheapest_exact_engine(changes, engine):
    assert priced(put_run(), changes=changes)["engine"] == engine


TWO_BASES = {"products.rollup.death.pays": ["account", "high_water"]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            TWO_BASES | {"engine.name": "pde"},
            "pde engine cannot price stochastic rates beside .* montecarlo can",
        ),
        (
            {"engine.name": "analytic", "products.rollup.benefit_base.ratchet_years": 1},
            "a ratchet .*; montecarlo or pde can",
        ),
        (
            TWO_BASES | {"behaviour.strategy": "optimal"},
            "no engine can price it.*engine.rates: deterministic",
        ),
    ],
)
def test_a_refusal_names_the_feature_and_the_way_out(changes, message):
    with pytest.raises(InputError, match=f"products.rollup.*{message}"):
        price(case("in_force"), overrides=changes)


def test_dropping_rate_volatility_keeps_the_curve_and_is_recorded():
    found = priced(case("in_force"), "pde", {"engine.rates": "deterministic"})
    assert found["guarantee_value"] == pytest.approx(8585.62532, abs=1)
    assert found["approximations"] == "rates: deterministic"


@pytest.mark.parametrize(
    "changes",
    [
        {"portfolio.0.equity_share": 0.05},
        {"portfolio.0.duration_months": 215, "portfolio.0.account_value": 81000},
        {"portfolio.0.duration_months": 204, "portfolio.0.account_value": 81000},
        {"market.equity.volatility": 0.003},
    ],
)
def test_the_pdes_bumps_stay_small_beside_a_small_deviation(changes):
    changes = changes | {"engine.rates": "deterministic"}
    exact, pde = (priced(case("in_force"), engine, changes, ["greeks"]) for engine in ENGINES[:2])
    for name in ("delta", "vega", "rho"):
        assert pde[name] == pytest.approx(exact[name], rel=1e-3, abs=5), name
