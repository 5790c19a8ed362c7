"""Closed forms worked out here, at the edges of what the model allows."""

import math

import numpy as np
import pytest

from benchmarks.random_contracts import GOMPERTZ
from pricers.engines.pde.grid import grid
from pricers.terms.settings import MOST_REFINEMENTS
from tests.contracts import ENGINES, MONEY, black_scholes_put, case, priced, put_run


def allowed(result, measure, size=100):
    return {"analytic": 1e-6 * size, "pde": 1e-4 * size}.get(
        result["engine"], 4 * result[f"{measure}_error"] + 1e-9
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("account", "months", "rate", "volatility"),
    [
        (100, 120, 0.03, 0.2),
        (100, 120, -0.01, 0.2),
        (100, 1, 0.03, 0.2),
        (97, 2, 0.03, 0.02),
        (100, 120, 0.03, 1.0),
        (0, 120, 0.03, 0.2),
        (1e-3, 120, 0.03, 0.2),
        *(
            (account, 120, 0.03, volatility)
            for account in (70, 81.5, 82.2, 100)
            for volatility in (0, 1e-4, 0.01)
        ),
    ],
)
def test_an_accumulation_guarantee_is_a_put(engine, account, months, rate, volatility):
    run = put_run(account_value=account, benefit_base=100, duration_months=120 - months)
    found = priced(run, engine, {"market.rates.rate": rate, "market.equity.volatility": volatility})
    put = black_scholes_put(account, 100, months / 12, rate, 0.01, volatility)
    fees = account * -math.expm1(-0.01 * months / 12)
    for measure, exact in zip(MONEY, (account + put - fees, put, fees), strict=True):
        assert found[measure] == pytest.approx(exact, abs=allowed(found, measure)), measure


@pytest.mark.parametrize("engine", ENGINES)
def test_a_base_of_nothing_guarantees_nothing(engine):
    found = priced(put_run(benefit_base=0), engine, measures=["fair_fee"])
    assert found["guarantee_value"] == pytest.approx(0, abs=1e-4)
    assert found["fair_fee"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_policy_with_nothing_at_all_is_worth_nothing(engine):
    found = priced(put_run(account_value=0), engine, measures=["reserve", "fair_fee", "greeks"])
    assert list(found[[*MONEY, "reserve_no_lapse", "fair_fee", "delta", "rho"]]) == pytest.approx(
        [0] * 7, abs=1e-100
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_an_empty_account_turns_into_income_at_the_first_chance_and_never_lapses(engine):
    income = {"rate": 0.06, "first_year": 4, "annuity": {"years": 10, "certain_years": 10}}
    changes = {
        "products.p.income": income,
        "products.p.benefit_base.rollup": 0.05,
        "behaviour.lapse.rates": [0.2],
    }
    found = priced(
        put_run(account_value=0, benefit_base=100, duration_months=18), engine, changes, ["fair_fee"]
    )
    annuity = sum(math.exp(-0.03 * year) for year in range(10))
    assert found["guarantee_value"] == pytest.approx(
        100 * 1.05**3 * 0.06 * annuity * math.exp(-0.03 * 2.5), rel=1e-9
    )
    assert (found["fee_value"], found["exercise_probability"]) == pytest.approx((0, 1))
    assert found["fair_fee_status"] == "an empty account pays no fee"


@pytest.mark.parametrize("engine", ["analytic", "montecarlo"])
@pytest.mark.parametrize("name", ["income_and_death", "in_force"])
def test_zero_mean_reversion_is_the_limit_of_slow_reversion(engine, name):
    zero, slow = (priced(case(name), engine, {"market.rates.speed": speed}) for speed in (0, 1e-8))
    assert list(zero[MONEY]) == pytest.approx(list(slow[MONEY]), rel=1e-6)


@pytest.mark.parametrize("engine", ["analytic", "montecarlo"])
@pytest.mark.parametrize("correlation", [-1, 1])
def test_a_put_under_hull_white_has_its_closed_form_at_full_correlation(engine, correlation):
    rates = {"model": "hull_white", "zero_rates": {1: 0.02, 10: 0.03}, "speed": 0, "volatility": 0.01}
    found = priced(put_run(), engine, {"market.rates": rates, "market.equity.rate_correlation": correlation})
    variance = 0.2**2 * 10 + correlation * 0.2 * 0.01 * 10**2 + 0.01**2 * 10**3 / 3
    exact = black_scholes_put(100, 100, 10, 0.03, 0.01, math.sqrt(variance / 10))
    assert found["guarantee_value"] == pytest.approx(exact, abs=allowed(found, "guarantee_value"))


@pytest.mark.parametrize("engine", ["analytic", "montecarlo"])
@pytest.mark.parametrize("years", [1, 7, 25, 40])
def test_hull_white_reprices_its_curve(engine, years):
    curve = {1: 0.01, 7: 0.03, 25: 0.035}
    rates = {"model": "hull_white", "zero_rates": curve, "speed": 0.05, "volatility": 0.012}
    found = priced(
        put_run(account_value=0, benefit_base=100),
        engine,
        {"market.rates": rates, "products.p.term_years": years},
    )
    integral = curve[years] * years if years in curve else 25 * 0.035 + 15 * (25 * 0.035 - 7 * 0.03) / 18
    assert found["guarantee_value"] == pytest.approx(
        100 * math.exp(-integral), abs=allowed(found, "guarantee_value")
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_a_volatility_term_structure_prices_at_the_implied_volatility(engine):
    found = priced(put_run(), engine, {"market.equity.volatility": {1: 0.3, 10: 0.18, 20: 0.25}})
    exact = black_scholes_put(100, 100, 10, 0.03, 0.01, 0.18)
    assert found["guarantee_value"] == pytest.approx(exact, abs=allowed(found, "guarantee_value"))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_death_benefit_is_a_strip_of_puts(engine):
    changes = {
        "mortality": GOMPERTZ,
        "products.p.accumulation": None,
        "products.p.death.pays": ["account", "premium_base"],
    }
    found = priced(put_run(), engine, changes)
    alive = [math.exp(math.exp((60 - 87.43) / 9.645) * -math.expm1(m / 12 / 9.645)) for m in range(121)]
    exact = sum(
        (alive[m - 1] - alive[m]) * black_scholes_put(100, 100, m / 12, 0.03, 0.01, 0.2)
        for m in range(1, 121)
    )
    assert found["guarantee_value"] == pytest.approx(exact, abs=allowed(found, "guarantee_value"))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("timing", ["monthly", "continuous", "annual"])
def test_nobody_outlives_the_table(engine, timing):
    table = {"first_age": 60, "rates": [0.1, 0.2, 1.0]}
    changes = {
        "mortality": {"model": "table", "male": table, "female": table},
        "products.p.death.timing": timing,
    }
    found = priced(put_run(sex="male"), engine, changes | {"products.p.fees.rider": 0})
    assert found["guarantee_value"] == pytest.approx(0, abs=1e-9)
    assert found["contract_value"] == pytest.approx(100, abs=1e-4)


@pytest.mark.parametrize("can_empty", [False, True])
@pytest.mark.parametrize("halvings", range(MOST_REFINEMENTS + 2))
def test_no_bucket_of_a_grid_spans_two_nodes(halvings, can_empty):
    assert max(np.diff(grid(halvings, can_empty).buckets.astype(int))) == 1
