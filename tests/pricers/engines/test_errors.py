"""The errors that come with the values are honest."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.errors import contract, coverage, misses
from benchmarks.random_contracts import GOMPERTZ, seeded_run
from pipeline.api import value_book
from pricers.engines.estimates import value
from pricers.engines.pde.engine import WIDER_TOLERANCE
from pricers.engines.pricer import Pricer
from pricers.measures.greeks import greeks
from tests.contracts import black_scholes_put, case, priced, put_run

MEASURES = ["contract_value", "guarantee_value", "fee_value", "reserve", "fair_fee"]


@pytest.mark.long
def test_two_standard_errors_cover_the_exact_value_for_a_policy_and_for_the_total():
    book = pd.DataFrame({"policy_id": list("abcdef"), "product": "rollup", "sex": "female", "issue_age": 60})
    book = book.assign(
        duration_months=[0, 20, 41, 70, 100, 160], account_value=np.linspace(7e4, 13e4, 6), benefit_base=1e5
    )

    def results(engine):
        found = value_book(case("in_force"), book, {"engine": engine, "measures": ["fair_fee"]})
        return pd.concat([found.policies.iloc[[2]], found.summary.iloc[[0]]])

    exact = results({"name": "analytic"})[MEASURES].to_numpy()
    tries = [results({"name": "montecarlo", "seed": seed, "paths": 1024}) for seed in range(50)]
    gaps = np.array([each[MEASURES].to_numpy() - exact for each in tries])
    errors = np.array([each[[f"{name}_error" for name in MEASURES]].to_numpy() for each in tries])
    assert (np.abs(gaps) <= 2 * errors).mean(axis=0).min() >= 0.85
    assert (errors.mean(axis=0) < 1.5 * gaps.std(axis=0)).all(), "nor are they padded"


@pytest.mark.parametrize("account", [60, 100, 140])
def test_the_grid_error_covers_the_pde_and_falls_with_refinement(account):
    exact = black_scholes_put(account, 100, 10, 0.03, 0.01, 0.2)
    coarse, fine = (
        priced(put_run(account_value=account, benefit_base=100), "pde", {"engine.refinement": n})
        for n in (0, 2)
    )
    assert abs(coarse["guarantee_value"] - exact) < coarse["guarantee_value_error"] < 1e-4 * 140
    assert (
        abs(fine["guarantee_value"] - exact)
        < fine["guarantee_value_error"]
        < coarse["guarantee_value_error"] / 10
    )


def test_the_endowment_measure_agrees_with_monthly_paths_on_a_step_up_base():
    changes = {
        "products.gmib.income.bases": ["benefit_base", "high_water"],
        "products.gmib.benefit_base.ratchet_years": 3,
        "products.gmib.fees.timing": "quarterly",
        "behaviour.lapse.rates": [0.03],
        "mortality.rate_correlation": 0.6,
        "market.equity.rate_correlation": -0.4,
        "engine.paths": 32768,
    }
    skipping, monthly = (
        priced(case("stochastic_mortality"), "montecarlo", changes | {"engine.sampling": each})
        for each in ("endowment", "monthly")
    )
    for measure in ("contract_value", "guarantee_value", "fee_value", "exercise_probability"):
        allowed = 4 * np.hypot(skipping[f"{measure}_error"], monthly[f"{measure}_error"])
        assert skipping[measure] == pytest.approx(monthly[measure], abs=allowed)
    assert skipping["guarantee_value_error"] < monthly["guarantee_value_error"]


@pytest.mark.parametrize("account", [20000, 60000, 100000])
@pytest.mark.parametrize(
    "changes",
    [
        {"behaviour": None},
        {"behaviour": None, "products.gmib.fees.timing": "annual"},
        {"market.rates.rate": 0.04},
    ],
)
def test_the_grid_error_stays_honest_where_the_value_jumps(account, changes):
    changes = changes | {"portfolio.0.account_value": account, "portfolio.0.benefit_base": 100000}
    default, fine = (
        priced(case("optimal_behaviour"), "pde", changes | {"engine.refinement": n}) for n in (0, 3)
    )
    for measure in ("contract_value", "guarantee_value", "fee_value", "reserve"):
        assert abs(default[measure] - fine[measure]) <= min(default[f"{measure}_error"], 50)


def covers(found, truth, measure, times=1):
    allowed = times * np.hypot(found[f"{measure}_error"], truth[f"{measure}_error"])
    return abs(found[measure] - truth[measure]) <= allowed


def on_a_base(timing, policy, **terms):
    run = put_run(issue_age=68, benefit_base=100, **policy) | {"mortality": GOMPERTZ}
    fees = {"management": 0.015, "rider": 0.013, "basis": "benefit_base", "timing": timing}
    run["products"]["p"] |= {"fees": fees} | terms
    return run


@pytest.mark.long
def test_a_slice_of_the_study_of_errors():
    """Two contracts of each family that is quick to value finely."""
    found = coverage((misses(seed) for seed in (10, 11, 12, 15, 18, 20, 21, 22, 25, 28, 29, 39)), ["engine"])
    assert (found["count"] > 50).all()
    assert found.loc["montecarlo", "within_2"] >= 0.93 and found.loc["montecarlo", "most"] <= 6
    assert found.loc["pde", "within_1"] >= 0.95 and found.loc["pde", "most"] <= 3


def test_monte_carlo_greeks_see_the_jump_at_an_empty_account():
    death = {"pays": ["account", "benefit_base"], "ends_when_empty": True}
    terms = {"death": death, "accumulation": {}, "withdrawals": {"allowance": 0.05}}
    run = on_a_base("quarterly", {"account_value": 18, "equity_share": 0.7}, **terms)
    run["behaviour"] = {"withdrawals": {"share_of_allowance": 1}}
    truth = priced(run, "pde", {"engine.refinement": 1}, ["greeks"])
    for seed in range(3):
        found = priced(run, "montecarlo", {"engine.seed": seed}, ["greeks"])
        assert all(covers(found, truth, greek, 3) for greek in ("delta", "vega", "rho"))
        assert found["rho_error"] < 1


def test_the_pde_finds_the_steps_of_a_lapse_table():
    table = {"moneyness": [0.6, 0.9, 1.1, 1.4]} | dict.fromkeys(
        ("during", "first_year_after", "later"), (0.2, 0.12, 0.07, 0.04, 0.02)
    )
    run = on_a_base("quarterly", {"equity_share": 0.5}, benefit_base={"rollup": 0.02, "ratchet_years": 2})
    run["behaviour"] = {"lapse": {"table": table}}
    found, fine = (priced(run, "pde", {"engine.refinement": n}) for n in (0, 2))
    simulated = priced(run, "montecarlo", {"engine.paths": 2**16})
    for measure in ("guarantee_value", "fee_value", "reserve"):
        assert covers(found, fine, measure) and covers(fine, simulated, measure, 4)
        assert found[f"{measure}_error"] < 100 * WIDER_TOLERANCE / 2


def test_the_error_of_fees_covers_the_optimal_holders_boundary():
    terms = {"benefit_base": {"ratchet_years": 1}, "death": {"pays": ["account", "benefit_base"]}}
    run = on_a_base("annual", {"account_value": 88, "duration_months": 5}, **terms)
    run["behaviour"] = {"strategy": "optimal"}
    found, fine = (priced(run, "pde", {"engine.refinement": n}) for n in (0, 3))
    assert covers(found, fine, "fee_value") and covers(found, fine, "guarantee_value")


def test_rho_and_vega_do_not_stride_over_a_change_of_the_optimal_choice():
    """Within the usual bumps, many holders start to choose otherwise."""
    basis, policy = contract(1048)
    pricer = Pricer.of(basis, policy)
    pinned = pricer.for_revaluing(pricer.by_strategy())
    found = greeks(pinned, pinned.reserve())
    for greek, key, step in (("rho", "rates", 1e-4), ("vega", "volatility", 1e-3)):
        up, down = (
            value(pinned.on(basis.replace(market=basis.market.shifted(**{key: by}))).reserve())[0]
            for by in (step, -step)
        )
        assert value(found[greek])[0] == pytest.approx((up - down) / (2 * step), rel=2e-3)


def test_two_ratchets_are_interpolated_on_one_side_of_where_they_meet():
    terms = {"benefit_base": {"ratchet_years": 1, "stop_age": 69}, "high_water": {"ratchet_years": 2}}
    terms |= {"accumulation": {"bases": ["benefit_base", "high_water"]}, "term_years": 5}
    run = on_a_base("annual", {"account_value": 50}, **terms)
    below, level = (priced(run, "pde", {"portfolio.0.high_water": each}) for each in (96, 100))
    assert below["guarantee_value"] == pytest.approx(level["guarantee_value"], abs=1e-3)


@pytest.mark.parametrize("account", [0, 4])
def test_nobody_exercises_a_base_that_was_withdrawn_to_nothing(account):
    terms = {"benefit_base": {"reduction": "pro_rata"}, "withdrawals": {"allowance": 0.05}}
    run = on_a_base("annual", {"account_value": account}, income={"rate": 0.07, "first_year": 3}, **terms)
    run["portfolio"][0]["benefit_base"] = 25 * account
    run["behaviour"] = {"withdrawals": {"share_of_allowance": 0.6}}
    run["products"]["p"]["fees"]["rider"] = 0
    assert covers(priced(run, "pde"), priced(run, "montecarlo"), "exercise_probability", 4)


@pytest.mark.parametrize("account", [330, 420, 25])
def test_monte_carlo_owns_up_to_what_hardly_any_path_reaches(account):
    run = put_run(account_value=account, benefit_base=100, duration_months=84)
    truth = priced(run, "analytic", measures=["greeks"])
    for seed in range(5):
        found = priced(run, "montecarlo", {"engine.seed": seed}, ["greeks"])
        assert all(covers(found, truth, each, 4) for each in ("guarantee_value", "delta", "gamma", "rho"))


@pytest.mark.parametrize("age", [60, 88])
def test_a_fine_grid_still_states_the_error_of_monthly_steps(age):
    changes = {"mortality": GOMPERTZ, "products.p.accumulation": None, "engine.refinement": 3}
    changes["products.p.death"] = {"pays": ["account", "benefit_base"], "timing": "continuous"}
    truth, found = (priced(put_run(issue_age=age), engine, changes) for engine in ("analytic", "pde"))
    assert covers(found, truth, "guarantee_value") and covers(found, truth, "fee_value")
    assert not covers(found, truth, "guarantee_value", 0.2)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_shifted_curve_prices_as_the_same_curve_given_outright(precision):
    run = seeded_run(7)[1]
    assert run["portfolio"][0]["fund_fixed"] > 0
    shifted, outright = (
        priced(run, "montecarlo", {"market.rates": rates, "engine.precision": precision})
        for rates in ({"model": "flat", "rate": 0.02, "shift": 0.01}, {"model": "flat", "rate": 0.03})
    )
    assert shifted["reserve"] == pytest.approx(
        outright["reserve"], rel=1e-9 if precision == "double" else 1e-4
    )
