"""The hedge: its reserves against closed forms and full revaluation, and its gains against what theory leaves."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy.special import ndtr

from gmxb_data import FOLDER
from pipeline import InputError, documents, load_run, price, value_book
from pipeline.analyses.generating import scenarios_of
from pipeline.inputs import read_book
from pipeline.planning.plan import make_plan
from pipeline.planning.pricing import in_process
from pipeline.results.hedge_tables import misfits
from pricers.engines.pde import engine as pde
from tests.contracts import case, compiled, put_run, runs_as_sold, scenario_file, seeded

HULL_WHITE = {"model": "hull_white", "zero_rates": {1: 0.03}, "speed": 0.05, "volatility": 0.012}
HESTON = {"initial": 0.03, "mean": 0.04, "speed": 1.5, "volatility": 0.5, "correlation": 0}
WAITING = {"behaviour": {"withdrawals": {"start": 0.3}}, "market.rates": {"model": "flat", "rate": 0.03}}
US = FOLDER / "examples" / "us_in_force.yaml"


def hedged(run, changes=(), book=None, **hedge):
    return value_book(run, book, {"measures": ["value"], "hedge": hedge} | dict(changes))


def by_month(results, column):
    return results.tables["hedge"].pivot(index="scenario", columns="month", values=column).to_numpy()


def spread(results, column):
    return by_month(results, column).sum(axis=1).std()


def blacks_reserve(account, years):
    """The put less the fees, and its delta."""
    deviation, kept = 0.2 * np.sqrt(years), np.exp(-0.01 * years)
    below = (np.log(100 / account) - 0.02 * years) / deviation
    delta = -account * kept * ndtr(below - deviation / 2) - account * (1 - kept)
    return 100 * np.exp(-0.03 * years) * ndtr(below + deviation / 2) + delta, delta


@pytest.mark.parametrize(
    ("method", "of_reserve", "of_delta"), [("auto", 0.002, 0.2), ("regression", 0.3, 2.0)]
)
def test_a_maturity_guarantee_matches_black_path_by_path(method, of_reserve, of_delta):
    """The surfaces are held at their worst point, and the regression on average."""
    run = load_run(put_run(term_years=5), {"tail": {"paths": 200, "risk_premia": {"equity": 0.04}}})
    returns = scenarios_of(run, True, 5).paths.returns["equity"]
    years = np.arange(60) / 12
    account = 100 * np.insert(np.cumprod(1 + returns, axis=1)[:, :-1], 0, 1, axis=1) * np.exp(-0.01 * years)
    results = hedged(run, paths=200, years=6, method=method)
    worst = np.max if method == "auto" else np.mean
    for column, exact, allowed in zip(
        ("reserve", "delta"), blacks_reserve(account, 5 - years), (of_reserve, of_delta), strict=True
    ):
        assert worst(np.abs(by_month(results, column)[:, :60] - exact)) < allowed
        assert not by_month(results, column)[:, 60:].any()
    assert by_month(results, "reserve")[:, 0] == pytest.approx(results.total["reserve"])


def test_the_gains_are_the_formulas_own(tmp_path):
    rates, returns = scenario_file(tmp_path / "real.parquet", 5, 24)
    results = hedged(
        put_run(term_years=3), scenarios=str(tmp_path / "real.parquet"), rebalance_months=3, cost=0.002
    )
    reserve, delta, claims = (by_month(results, name) for name in ("reserve", "delta", "net_claims"))
    discount = np.exp(-np.insert(np.cumsum(rates, axis=1), 0, 0, axis=1) / 12)
    held, expected = np.zeros(5), np.zeros((2, 5, 25))
    for month in range(24):
        traded = (delta[:, month] - held) * (month % 3 == 0)
        held += traded
        expected[0, :, month + 1] = -np.diff(discount * reserve)[:, month] - claims[:, month + 1]
        gain = discount[:, month + 1] * held * (1 + returns[:, month] - np.exp(rates[:, month] / 12))
        expected[1, :, month + 1] = (
            expected[0, :, month + 1] + gain - 0.002 * discount[:, month] * np.abs(traded)
        )
        held *= 1 + returns[:, month]
    np.testing.assert_allclose(
        [by_month(results, "unhedged"), by_month(results, "hedged")], expected, atol=1e-10
    )
    assert list(results.tables["hedge"]["scenario"].unique()) == [10, 20, 30, 40, 50]


@seeded(16)
@given(runs_as_sold(most_states=3))
def test_on_pricing_scenarios_any_contract_gains_nothing_on_average_and_is_near_its_checks(run):
    """A regression of one policy is rough, so there it is held to what docs/risk.md says of it."""
    results = hedged(run, {"engine.paths": 8192}, paths=512, years=2, checks=3)
    size = results.policies[["account_value", "benefit_base", "high_water", "premium_base"]].max(axis=None)
    for column in ("unhedged", "hedged"):
        totals = by_month(results, column).sum(axis=1)
        error = np.hypot(totals.std() / 512**0.5, results.total["reserve_error"])
        assert abs(totals.mean()) < 4 * error + 0.003 * size
    checks = results.tables["hedge_checks"]
    misses = ((checks["used"] - checks["full"]).abs() - 4 * checks["full_error"]) / size
    of_reserve, of_delta = (0.01, 0.1) if pde.obstacle(*compiled(run)) else (0.003, 0.01)
    is_reserve = checks["figure"] == "reserve"
    assert (misses[is_reserve] < of_reserve).all()
    assert (misses[~is_reserve].clip(lower=0) ** 2).sum() <= (~is_reserve).sum() * of_delta**2
    if (misses[~is_reserve] > 0.05).any():
        assert any("hedge.delta_limit" in each for each in results.manifest["warnings"])


def test_the_hedged_spread_falls_as_the_root_of_the_interval():
    monthly, quarterly, yearly = (
        spread(hedged(put_run(), rebalance_months=each), "hedged") for each in (1, 3, 12)
    )
    assert [quarterly / monthly, yearly / monthly] == pytest.approx([3**0.5, 12**0.5], rel=0.12)


def test_under_random_rates_a_delta_hedge_leaves_rho_and_a_bond_takes_that():
    alone, both = (
        hedged(put_run(), {"market.rates": HULL_WHITE}, years=2, greeks=each)
        for each in (["delta"], ["delta", "rho"])
    )
    left = (by_month(alone, "hedged")[:, 1:] ** 2).mean()
    from_rates = (
        (by_month(both, "rho")[:, :-1] * np.exp(-0.03 * np.arange(24) / 12) * 0.012) ** 2
    ).mean() / 12
    assert left == pytest.approx(from_rates + (by_month(both, "hedged")[:, 1:] ** 2).mean(), rel=0.05)
    assert spread(both, "hedged") < 0.15 * spread(alone, "hedged")


def test_under_heston_a_delta_hedge_leaves_the_moves_of_the_variance():
    def reserve(initial):
        return price(put_run(), None, {"market.equity": {"variance": HESTON | {"initial": initial}}})[
            "reserve"
        ][0]

    slope = (reserve(0.031) - reserve(0.029)) / 0.002
    results = hedged(put_run(), {"market.equity": {"variance": HESTON}}, years=1, paths=4000)
    first_month = by_month(results, "hedged")[:, 1]
    still = by_month(hedged(put_run(), {"market.equity.volatility": 0.19}, years=1), "hedged")[:, 1]
    assert first_month.std() == pytest.approx(
        np.hypot(slope * 0.5 * (0.0306 / 12) ** 0.5, still.std()), rel=0.12
    )
    assert (misfits(results.tables["hedge_checks"])["misfit"] < 0.001).all()


@pytest.mark.parametrize(
    ("name", "changes", "of_reserve", "of_delta"),
    [
        ("optimal_behaviour", {}, 1e-3, 0.01),
        ("optimal_behaviour", {"behaviour": {"optimal_share": 0.4, "lapse": {"rates": [0.05]}}}, 1e-3, 0.01),
        ("lifetime_optimal", {"portfolio.0.issue_age": 85}, 1e-3, 0.02),
        ("lifetime_optimal", WAITING, 1e-3, 0.02),
        ("lifetime_optimal", WAITING | {"portfolio.0.withdrawal_start_year": 2}, 1e-3, 0.02),
        ("lifetime_optimal", WAITING | {"portfolio.0.withdrawal_rate": 0.045}, 1e-3, 0.02),
        ("stochastic_mortality", {}, 5e-3, 0.15),  # by regression, where delta is a fifth of the account
    ],
)
def test_optimal_and_waiting_holders_and_random_mortality_are_followed_too(
    name, changes, of_reserve, of_delta
):
    found = misfits(hedged(case(name), changes, years=3, paths=64, checks=3).tables["hedge_checks"])["misfit"]
    assert found["reserve"] < of_reserve
    assert found["delta"] < of_delta


@pytest.fixture(scope="module")
def us_book():
    return pd.read_csv(US.with_suffix(".csv"), dtype=str)[:14]


def test_the_us_book_is_hedged_through_a_fall_whatever_its_batches(us_book, monkeypatch):
    fall = {"source": "a_fall.csv", "percent": "rate", "columns": {"bonds": "7Y"}}
    hedge = {
        "scenarios": fall,
        "greeks": ["delta", "rho"],
        "cost": 0.0005,
        "training_paths": 2048,
        "checks": 2,
    }
    changes = {"tail": None, "engine.paths": 256, "measures": ["value"], "hedge": hedge}
    results = value_book(US, us_book, changes)
    lost = {column: by_month(results, column).cumsum().min() for column in ("unhedged", "hedged")}
    assert lost["unhedged"] < -0.05 * results.total["account_value"]
    assert lost["hedged"] > 0.35 * lost["unhedged"]
    assert misfits(results.tables["hedge_checks"])["misfit"]["reserve"] < 0.003
    assert b"gains come to" in documents(results)["report.html"]

    run = load_run(US, changes)
    plan, again = make_plan(run, read_book(run, us_book[::-1])), make_plan(run, read_book(run, us_book))
    one, other = plan.price(in_process).hedge, again.price(lambda batches: in_process(batches[::-1])).hedge
    assert all(np.array_equal(one[name], other[name]) for name in one)


def test_a_misfit_past_its_limit_is_on_the_first_screen():
    poor = hedged(put_run(), years=1, paths=32, method="regression", training_paths=512, delta_limit=0.001)
    assert [each for each in poor.manifest["warnings"] if "beyond hedge.delta_limit of 0.10%" in each]
    first_screen = documents(poor)["report.html"].split(b"<section")[0]
    assert b"miss their full revaluation" in first_screen
    assert (
        b"agree with full revaluation at 8 checks"
        in documents(hedged(put_run(), years=1, paths=32))["report.html"]
    )


def test_a_hedged_tail_takes_the_instruments_gains_less_their_costs():
    tail = {"paths": 100, "risk_premia": {"equity": 0.04}}
    run = put_run(term_years=1) | {"tail": tail}
    plain, results = value_book(run), hedged(run, {"tail.hedged": True}, paths=100, years=1, cost=0.001)
    credit = (by_month(results, "hedged") - by_month(results, "unhedged")).sum(axis=1)
    assert list(results.tables["tail"]["before_floor"]) == pytest.approx(
        plain.tables["tail"]["before_floor"] - credit
    )
    assert "hedge" not in value_book(run, None, {"tail.hedged": True}).tables


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hedge.years": 3}, "hedge.scenarios is too short: it has 24 months"),
        ({"hedge.risk_premia.equity.bonds": 0.01}, "hedge.risk_premia.equity.bonds is not an index"),
        ({"hedge": {"paths": 20_000, "years": 30}}, "months over all its scenarios"),
        ({"hedge": {"greeks": ["rho"], "rebalance_months": 24, "bond_years": 1}}, "the bond would mature"),
        ({"market.scenarios": "real.parquet"}, "price on a model"),
    ],
)
def test_a_hedge_that_cannot_be_run_says_why(changes, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario_file("real.parquet", 4, 24)
    with pytest.raises(InputError, match=message):
        hedged(put_run(term_years=2), changes, scenarios="real.parquet")
