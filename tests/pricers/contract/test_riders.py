"""Riders and assumptions against figures worked out here, mostly with the market held still."""

import math

import numpy as np
import pytest

from benchmarks.random_contracts import GOMPERTZ
from tests.contracts import ENGINES, black_scholes_put, case, priced, put_run

STILL = {"market.equity.volatility": 0, "market.rates.rate": 0, "products.p.fees.rider": 0}
STEPPING = ["pde", "montecarlo"]
CLOSE = 1e-3


def alive(age, years):
    return np.exp(np.exp((age - 87.43) / 9.645) * -np.expm1(np.asarray(years) / 9.645))


@pytest.mark.parametrize("engine", STEPPING)
@pytest.mark.parametrize(
    ("basis", "fees"),
    [
        ("benefit_base", 10 * 0.01 * 60),
        ("premium_base", 10 * 0.01 * 80),
        ("greater_of", 100 * (1 - 0.99**10)),
    ],
)
def test_the_fee_is_charged_on_its_basis(engine, basis, fees):
    changes = STILL | {"products.p.fees": {"rider": 0.01, "basis": basis, "timing": "annual"}}
    assert priced(put_run(benefit_base=60, premium_base=80), engine, changes)["fee_value"] == pytest.approx(
        fees, abs=CLOSE
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("base", "growth"),
    [
        ({"rollup": [0.1, 0.05, 0.02]}, 1.1 * 1.05 * 1.02**8),
        ({"rollup": 0.06, "stop_age": 63}, 1.06**3),
        ({"rollup": 0.06, "stop_age": 63, "accrual": "continuous"}, 1.06**3),
        ({"rollup": {"spread": 0.01}}, 1.04**10),
    ],
)
def test_the_base_rolls_up_as_its_terms_say(engine, base, growth):
    found = priced(put_run(account_value=0, benefit_base=100), engine, {"products.p.benefit_base": base})
    assert found["guarantee_value"] == pytest.approx(100 * growth * math.exp(-0.3))


def test_a_floating_rollup_hedges_random_rates():
    rates = {"model": "vasicek", "initial": 0.03, "mean": 0.03, "speed": 0.1, "volatility": 0.01}
    fixed, floating = (
        priced(
            put_run(account_value=0, benefit_base=100),
            changes={"market.rates": rates, "products.p.benefit_base.rollup": each},
            measures=["greeks"],
        )
        for each in (0.04, {"spread": 0.01})
    )
    assert (fixed["engine"], floating["engine"]) == ("analytic", "montecarlo")
    assert abs(floating["rho"]) < 0.05 * abs(fixed["rho"])


@pytest.mark.parametrize("engine", STEPPING)
def test_a_renewing_guarantee_is_a_chain_of_puts(engine):
    renewal = {"products.p.accumulation.renewal": {"years": 5, "until_age": 75}}
    found = priced(put_run(), engine, renewal)
    first, second = (black_scholes_put(1, 1, years, 0.03, 0.01, 0.2) for years in (10, 5))
    exact = 100 * (first + (math.exp(-0.1) + first) * second)
    assert found["guarantee_value"] == pytest.approx(exact, abs=0.01 + 4 * found["guarantee_value_error"])


@pytest.mark.parametrize("engine", ENGINES)
def test_income_at_a_guaranteed_interest_rate_is_worth_the_base_when_the_market_pays_that(engine):
    changes = {
        "mortality": GOMPERTZ,
        "products.p.accumulation": None,
        "products.p.income": {"guaranteed_interest": math.expm1(0.03)},
    }
    found = priced(put_run(account_value=0, benefit_base=100), engine, changes)
    assert found["guarantee_value"] == pytest.approx(100 * math.exp(-0.3) * alive(60, 10))


@pytest.mark.parametrize("engine", ENGINES)
def test_joint_income_goes_on_to_the_survivor(engine):
    income = {"rate": 0.05, "annuity": {"survivor_share": 0.6}}
    changes = {"mortality": GOMPERTZ, "products.p.accumulation": None, "products.p.income": income}
    found = priced(put_run(account_value=0, benefit_base=100, joint_issue_age=52), engine, changes)
    years = np.arange(59)
    holder, second = alive(70, years), alive(52, 10 + years)
    annuity = np.exp(-0.03 * years) @ (holder + 0.6 * (1 - holder) * second)
    assert found["guarantee_value"] == pytest.approx(5 * annuity * math.exp(-0.3) * alive(60, 10))


@pytest.mark.parametrize("engine", STEPPING)
@pytest.mark.parametrize("second_age", [None, 55])
def test_lifetime_withdrawals_roll_up_until_they_start_and_last_to_the_second_death(engine, second_age):
    product = {
        "term_years": 50,
        "benefit_base": {"rollup": 0.05},
        "withdrawal_guarantee": {"kind": "lifetime", "rate": {60: 0.04, 70: 0.06}, "first_year": 5},
    }
    run = put_run(account_value=0, benefit_base=100, joint_issue_age=second_age)
    found = priced(run, engine, {"mortality": GOMPERTZ, "products.p": product})
    younger, rate = (second_age, 0.04) if second_age else (60, 0.05)
    years = np.arange(5, 121 - younger)
    dead = (1 - alive(60, years)) * (1 - alive(second_age, years) if second_age else 1)
    assert found["guarantee_value"] == pytest.approx(
        rate * 100 * 1.05**4 * np.exp(-0.03 * years) @ (1 - dead)
    )


@pytest.mark.parametrize("timing", ["annual", "quarterly"])
@pytest.mark.parametrize("rate", [0.05, {60: 0.02, 64: 0.08}])
def test_the_optimal_holder_starts_lifetime_withdrawals_at_the_best_date(timing, rate):
    guarantee = {"kind": "lifetime", "rate": rate, "timing": timing}
    product = {"term_years": 20, "benefit_base": {"rollup": 0.1}, "withdrawal_guarantee": guarantee}
    run = put_run(account_value=0, benefit_base=100)
    optimal = priced(run, "pde", {"products.p": product, "behaviour.strategy": "optimal"})["contract_value"]
    assumed = [
        priced(
            run,
            "montecarlo",
            {"products.p": product, "products.p.withdrawal_guarantee.first_year": year, "engine.paths": 32},
        )
        for year in range(1, 21)
    ]
    best = max(each["contract_value"] for each in assumed)
    assert best > assumed[0]["contract_value"] * 1.05
    assert optimal == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("ends", [False, True])
def test_death_cover_can_end_with_the_account(engine, ends):
    death = {"pays": ["benefit_base"], "ends_when_empty": ends}
    changes = STILL | {"mortality": GOMPERTZ, "products.p.accumulation": None, "products.p.death": death}
    found = priced(put_run(account_value=0, benefit_base=100), engine, changes)
    assert found["guarantee_value"] == pytest.approx(0 if ends else 100 * (1 - alive(60, 10)))


@pytest.mark.parametrize("engine", STEPPING)
@pytest.mark.parametrize(("account", "rates"), [(90, (0.02, 0.2, 0.05)), (40, (0.01, 0.1, 0.03))])
def test_a_lapse_table_is_read_by_moneyness_and_surrender_charge_period(engine, account, rates):
    table = {
        "moneyness": [1, 2],
        "during": [0.5, 0.02, 0.01],
        "first_year_after": [0.5, 0.2, 0.1],
        "later": [0.5, 0.05, 0.03],
    }
    changes = STILL | {"behaviour.lapse.table": table, "products.p.surrender_charges": [0.05, 0.03, 0]}
    found = priced(put_run(account_value=account, benefit_base=100), engine, changes)
    staying = (1 - rates[0]) ** 2 * (1 - rates[1]) * (1 - rates[2]) ** 7
    assert found["guarantee_value"] == pytest.approx((100 - account) * staying, abs=CLOSE)


def test_select_rates_improvement_and_a_multiplier_all_apply():
    table = {"first_age": 60, "rates": [0.02] * 40, "select": {60: [0.005, 0.01]}}
    scale = {"first_age": 0, "rates": [[0.1]]}
    improvement = {"male": scale, "female": scale, "base_year": 2020}
    mortality = {
        "model": "table",
        "male": table,
        "female": table,
        "improvement": improvement,
        "multiplier": {60: 1, 63: 4},
    }
    changes = STILL | {"mortality": mortality, "valuation_date": "2025-06-30", "products.p.term_years": 3}
    found = priced(
        put_run(sex="male", account_value=0, benefit_base=100, duration_months=12), changes=changes
    )
    assert found["guarantee_value"] == pytest.approx(100 * (1 - 0.01 * 0.9**5 * 2) * (1 - 0.02 * 0.9**6 * 3))


FUNDS = {
    "market.indices": {"bond": {"volatility": 0.05, "asset_class": "other"}},
    "market.correlations": {"equity": {"bond": 0.3}},
    "market.funds": {"growth": {"mix": {"equity": 1}, "fee": 0.005}, "income": {"mix": {"bond": 1}}},
    "engine.paths": 16384,
}


def test_one_fund_is_its_index_less_its_fee():
    found = priced(put_run(fund_growth=100), changes=FUNDS)
    exact = black_scholes_put(100, 100, 10, 0.03, 0.015, 0.2)
    assert found["engine"] == "montecarlo"
    assert found["guarantee_value"] == pytest.approx(exact, abs=4 * found["guarantee_value_error"])
    assert priced(put_run(), changes=FUNDS)["engine"] == "analytic"


def test_funds_are_not_rebalanced_and_delta_splits_by_index():
    found = priced(put_run(fund_growth=70, fund_income=30), changes=FUNDS, measures=["greeks"])
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    bond = 30 * np.exp(0.2 - 0.05**2 * 5 + 0.05 * math.sqrt(10) * nodes)
    equity = 70 * np.exp(0.3 * 0.2 * math.sqrt(10) * nodes - (0.3 * 0.2) ** 2 * 5)
    given_bond = [
        black_scholes_put(spot, 100 - held, 10, 0.03, 0.015, 0.2 * math.sqrt(0.91)) if held < 100 else 0
        for spot, held in zip(equity, bond, strict=True)
    ]
    assert found["guarantee_value"] == pytest.approx(
        weights @ given_bond / weights.sum(), abs=4 * found["guarantee_value_error"]
    )
    assert found["delta_equity"] + found["delta_bond"] == pytest.approx(found["delta"], rel=1e-3)


@pytest.mark.parametrize(
    "pays", [["premium_base"], ["high_water"], ["benefit_base"], ["benefit_base", "high_water"]]
)
def test_each_of_kalifes_death_benefits_adds_to_the_optimal_value(pays):
    short = {"products.gmib.maturity_age": 72}
    plain, covered = (
        priced(case("optimal_behaviour"), "pde", short | {"products.gmib.death.pays": ["account", *each]})
        for each in ([], pays)
    )
    staying = priced(
        case("optimal_behaviour"),
        "montecarlo",
        short | {"products.gmib.death.pays": ["account", *pays], "behaviour": None},
    )
    assert covered["contract_value"] > max(plain["contract_value"] + 100, staying["contract_value"])
    assert covered["contract_value_error"] < 50
