"""The errors that come with the values are honest."""

import numpy as np
import pandas as pd
import pytest

from pipeline.api import value_book
from tests.contracts import black_scholes_put, case, priced, put_run

MEASURES = ["contract_value", "guarantee_value", "fee_value", "reserve", "fair_fee"]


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
    misses = np.array([each[MEASURES].to_numpy() - exact for each in tries])
    errors = np.array([each[[f"{name}_error" for name in MEASURES]].to_numpy() for each in tries])
    assert (np.abs(misses) <= 2 * errors).mean(axis=0).min() >= 0.85
    assert (errors.mean(axis=0) < 1.5 * misses.std(axis=0)).all(), "nor are they padded"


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
    for measure in ("contract_value", "guarantee_value", "reserve"):
        assert abs(default[measure] - fine[measure]) <= min(1.5 * default[f"{measure}_error"], 50)
