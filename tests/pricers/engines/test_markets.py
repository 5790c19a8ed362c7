"""Implied volatility and Heston's model, in each engine and measure."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.integrate import quad

from gmxb_data import FOLDER
from pipeline import InputError, attribute, load_run, price, value_book
from pipeline.analyses.generating import scenarios_of
from pipeline.analyses.one_policy import strategies
from pipeline.inputs import read_book
from pipeline.report import strategy_page
from pipeline.results.projections import scenario_table
from tests.contracts import ENGINES, MONEY, black_scholes_put, case, priced, put_run, runs, seeded

HULL_WHITE = {"model": "hull_white", "zero_rates": {1: 0.03}, "speed": 0.05, "volatility": 0.01}
VASICEK = {"model": "vasicek", "initial": 0.02, "mean": 0.04, "speed": 0.3, "volatility": 0.02}
USUAL = {"initial": 0.02, "mean": 0.035, "speed": 1.5, "volatility": 0.45, "correlation": -0.7}
SIMULATED = ["analytic", "montecarlo"]


def heston(**changes):
    return {"market.equity": {"variance": USUAL | changes}}


def puts(terms=(1, 7, 20), strikes=(70, 100, 140), **columns):
    rows = [{"term_years": term, "benefit_base": strike} for term in terms for strike in strikes]
    shared = {"product": "p", "issue_age": 60, "account_value": 100.0}
    return pd.DataFrame(rows).assign(policy_id=range(len(rows)), **shared, **columns)


@pytest.mark.parametrize("engine", SIMULATED)
@pytest.mark.parametrize("correlation", [-0.6, 0, 0.4])
@pytest.mark.parametrize("rates", [HULL_WHITE, VASICEK], ids=lambda each: each["model"])
def test_an_implied_volatility_gives_back_blacks_price_at_every_term(rates, correlation, engine):
    quotes, book = {1: 0.25, 7: 0.2, 20: 0.22}, puts()
    market = {"rates": rates, "equity": {"implied_volatility": quotes, "rate_correlation": correlation}}
    run = load_run(put_run(), {"market": market, "engine.name": engine, "measures": ["value"]})
    found, years = price(run, book), book["term_years"]
    zero_rates = -run.market.rates.log_discount(years.to_numpy()) / years
    for strike, term, rate, row in zip(
        book["benefit_base"], years, zero_rates, found.itertuples(), strict=True
    ):
        expected = black_scholes_put(100, strike, term, rate, 0.01, quotes[term])
        assert row.guarantee_value == pytest.approx(expected, abs=1e-8 + 4 * row.guarantee_value_error)


def test_a_quoted_twenty_percent_is_not_the_indexs_own_under_random_rates():
    curve = {1: 0.035, 2: 0.0345, 5: 0.0365, 10: 0.041, 20: 0.046, 30: 0.047}
    run = put_run(account_value=100_000, term_years=20, rider_fee=0)
    own, quoted = (
        priced(run, changes={"market": {"rates": HULL_WHITE | {"zero_rates": curve}, "equity": {key: 0.2}}})
        for key in ("volatility", "implied_volatility")
    )
    assert (round(own["guarantee_value"]), round(quoted["guarantee_value"])) == (5179, 4178)


@pytest.mark.parametrize("engine", ENGINES)
def test_with_known_rates_the_two_volatilities_are_one(engine):
    changes = {"market.equity": {"implied_volatility": 0.2}}
    assert priced(put_run(), engine, changes)["reserve"] == priced(put_run(), engine)["reserve"]


def test_vega_is_of_the_quote():
    market = {"market": {"rates": HULL_WHITE, "equity": {"implied_volatility": 0.2, "rate_correlation": 0.3}}}
    up, down = (black_scholes_put(100, 100, 10, 0.03, 0.01, 0.2 + by) for by in (1e-4, -1e-4))
    assert priced(put_run(), changes=market, measures=["greeks"])["vega"] == pytest.approx(
        (up - down) / 2e-4, rel=1e-5
    )


def test_a_quote_below_what_rates_alone_give_is_refused_only_if_a_policy_lasts_so_long():
    market = {"market": {"rates": HULL_WHITE, "equity": {"implied_volatility": 0.05}}}
    with pytest.raises(InputError, match=r"market.equity.implied_volatility cannot be met after 5.\d+ years"):
        priced(put_run(), changes=market)
    expected = black_scholes_put(100, 100, 5, 0.03, 0.01, 0.05)
    assert priced(put_run(term_years=5), changes=market)["guarantee_value"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market.equity.implied_volatility": 0.2}, "has both volatility and implied_volatility"),
        ({"market.equity.variance": USUAL}, "has both volatility and variance"),
        ({"market.equity.scale": 2}, "give variance_of too"),
        ({"market.equity": {"rate_correlation": 0.1}}, "volatility is missing"),
        ({"market.equity": {"implied_volatility": {1: 0.4, 2: 0.1}}}, "implied_volatility falls so fast"),
        ({"market.equity": {"variance_of": "equity"}}, "expected an index that has a variance"),
        (heston(initial=4), "variance.initial"),
        (heston(correlation=-0.9) | {"market.equity.rate_correlation": 0.6}, "independent of rates"),
        (
            heston() | {"engine.name": "analytic", "market.rates": HULL_WHITE},
            "stochastic volatility.*montecarlo can",
        ),
        (
            heston(correlation=-1, volatility=2) | {"engine.name": "analytic"},
            "Fourier sum is too long; montecarlo or pde can",
        ),
        (heston() | {"engine.name": "pde", "market.rates": HULL_WHITE}, "rates beside stochastic volatility"),
        (heston() | {"engine": {"name": "montecarlo", "sampling": "endowment"}}, "stochastic volatility"),
    ],
)
def test_a_market_that_cannot_be_priced_says_why(changes, message):
    with pytest.raises(InputError, match=message):
        price(put_run(), overrides=changes)


def hestons_put(strike, years, initial, mean, speed, volatility, correlation):
    """On 100 at a rate of 3% and a fee of 1%: Gil-Pelaez's two integrals, by adaptive quadrature."""
    forward = 100 * np.exp(0.02 * years)

    def characteristic(u):
        drag = speed - 1j * correlation * volatility * u
        root = np.sqrt(drag**2 + volatility**2 * (u**2 + 1j * u))
        ratio, faded = (drag - root) / (drag + root), np.exp(-root * years)
        level = speed * mean * ((drag - root) * years - 2 * np.log((1 - ratio * faded) / (1 - ratio)))
        return np.exp((level + initial * (drag - root) * (1 - faded) / (1 - ratio * faded)) / volatility**2)

    def below(tilt):
        def integrand(u):
            return (np.exp(1j * u * np.log(forward / strike)) * characteristic(u - tilt)).imag / u

        return 0.5 - quad(integrand, 0, 2000, limit=4000, epsabs=1e-10, epsrel=1e-10)[0] / np.pi

    return np.exp(-0.03 * years) * (strike * below(0) - forward * below(1j))


@pytest.mark.parametrize("share", [1, 0.4])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"speed": 15.7, "volatility": 3.4, "initial": 0.2},
        {"correlation": 0.6},
        {"speed": 0, "initial": 0.09},
    ],
    ids=["usual", "far from Feller", "positive correlation", "no reversion"],
)
def test_fourier_sums_match_a_separate_integral(changes, share):
    book, given = puts(equity_share=share), USUAL | changes
    found = price(put_run(), book, heston(**changes) | {"engine.name": "analytic", "measures": ["value"]})
    given |= {
        key: given[key] * share**power for key, power in (("initial", 2), ("mean", 2), ("volatility", 1))
    }
    expected = [hestons_put(row.benefit_base, row.term_years, **given) for row in book.itertuples()]
    assert list(found["guarantee_value"]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("engine", "volatility"), [("pde", 0), *((each, 1e-6) for each in SIMULATED)])
def test_a_variance_that_hardly_varies_is_a_term_structure(engine, volatility):
    found = priced(put_run(), engine, heston(volatility=volatility))
    total = 0.035 * 10 + (0.02 - 0.035) * -np.expm1(-15) / 1.5
    expected = black_scholes_put(100, 100, 10, 0.03, 0.01, (total / 10) ** 0.5)
    assert found["guarantee_value"] == pytest.approx(expected, abs=1e-5 + 4 * found["guarantee_value_error"])


def assert_solved(solved, other):
    """To the tolerance of a second factor, and four of the other's errors."""
    size = max(solved[column] for column in ("account_value", "benefit_base", "high_water", "premium_base"))
    for measure, allowed in (dict.fromkeys(MONEY, 5e-4 * size) | {"exercise_probability": 0.003}).items():
        assert solved[measure] == pytest.approx(
            other[measure], abs=allowed + 4 * other[f"{measure}_error"]
        ), measure


VARIANCES = st.fixed_dictionaries(
    {
        "initial": st.floats(0.005, 0.12),
        "mean": st.floats(0.01, 0.09),
        "speed": st.floats(0.3, 6),
        "volatility": st.floats(0.1, 1.2),
        "correlation": st.floats(-0.9, 0.3),
    }
)


@seeded(25)
@given(runs(lognormal=True), VARIANCES)
def test_the_engines_agree_on_random_contracts(run, variance):
    changes = {"market.equity": {"variance": variance}, "market.rates": {"model": "flat", "rate": 0.03}}
    exact, solved, simulated = (priced(run, engine, changes) for engine in ENGINES)
    assert_solved(solved, exact)
    for measure in (*MONEY, "exercise_probability"):
        allowed = 4 * simulated[f"{measure}_error"] + 1e-9 * (1 + abs(exact[measure]))
        assert simulated[measure] == pytest.approx(exact[measure], abs=allowed), measure


RATES = st.fixed_dictionaries({"speed": st.floats(0.02, 0.5), "volatility": st.floats(0.003, 0.015)})


@seeded(15)
@given(runs(lognormal=True), RATES, st.floats(-0.6, 0.6))
def test_the_pde_with_a_short_rate_matches_the_closed_forms(run, rates, correlation):
    changes = {"market.rates": HULL_WHITE | rates, "market.equity.rate_correlation": correlation}
    assert_solved(*(priced(run, engine, changes) for engine in ("pde", "analytic")))


@seeded(20)
@given(
    runs(most_bases=1),
    st.one_of(VARIANCES.map(lambda each: heston(**each)), st.just({"market.rates": HULL_WHITE})),
)
def test_the_pde_with_a_second_factor_matches_paths_on_any_contract(run, changes):
    try:
        solved = priced(run, "pde", changes)
    except InputError as refusal:
        assume("beside" not in str(refusal))
        raise
    assert_solved(solved, priced(run, "montecarlo", changes))


@pytest.mark.parametrize("changes", [heston() | {"market.rates.volatility": 0}, {}], ids=["variance", "rate"])
def test_the_pdes_greeks_and_cash_flows_match_the_closed_forms(changes):
    asked = changes | {"measures": ["greeks"], "cashflows": True}
    exact, solved = (
        value_book(case("in_force"), None, asked | {"engine.name": each}) for each in ("analytic", "pde")
    )
    for greek in ("delta", "gamma", "vega", "rho"):
        assert solved.total[greek] == pytest.approx(exact.total[greek], rel=0.005)
    flows, others = (each.tables["cashflows"].drop(columns="product").sum() for each in (solved, exact))
    pd.testing.assert_series_equal(flows.filter(like="pv_"), others.filter(like="pv_"), rtol=5e-4)
    pd.testing.assert_series_equal(flows, others, rtol=0.01)  # under random rates, theirs are simulated


def test_an_optimal_holder_gains_from_seeing_rates_and_the_cash_flows_tie():
    changes = {"measures": ["value"], "portfolio.0.issue_age": 85, "market.rates.volatility": 0.02}
    results = value_book(case("lifetime_optimal"), None, changes | {"cashflows": True})
    assumed = priced(case("lifetime_optimal"), changes=changes | {"behaviour.strategy": "assumed"})
    assert results.total["contract_value"] > assumed["contract_value"] + 4 * assumed["contract_value_error"]
    assert results.tables["cashflows"]["pv_paid"].sum() == pytest.approx(
        results.total["contract_value"], rel=1e-4
    )


def test_an_optimal_holder_under_heston_has_the_lognormal_limit_and_beats_the_assumed():
    plain = {
        "measures": ["value"],
        "portfolio.0.issue_age": 85,
        "market.rates": {"model": "flat", "rate": 0.04},
    }

    def valued(changes):
        return priced(case("lifetime_optimal"), changes=plain | changes)

    assert_solved(valued(heston(volatility=0.01, correlation=0)), valued(heston(volatility=0)))
    optimal, assumed = valued(heston()), valued(heston() | {"behaviour.strategy": "assumed"})
    assert optimal["contract_value"] > assumed["contract_value"] + 4 * assumed["contract_value_error"]


def test_the_holder_surrenders_more_when_rates_are_high():
    run = load_run(case("lifetime_optimal"), {"portfolio.0.issue_age": 80})
    table = strategies(run, read_book(run))
    leaving = (table["action"] == "surrender").groupby(table["rate_above_mean"]).mean()
    assert len(leaving) == 3
    assert (leaving.diff().dropna() > 0.01).all()
    assert strategy_page(table).count("The best action with the short rate at its mean") >= 3


def test_random_mortality_and_its_annuity_agree_too():
    changes = heston() | {"market.rates": {"model": "flat", "rate": 0.03}, "mortality.rate_correlation": 0}
    exact, simulated = (priced(case("stochastic_mortality"), engine, changes) for engine in SIMULATED)
    assert simulated["reserve"] == pytest.approx(exact["reserve"], abs=4 * simulated["reserve_error"])


def test_greeks_and_stresses_shift_both_roots_and_the_engines_agree():
    changes = heston() | {
        "engine.paths": 32768,
        "measures": ["greeks"],
        "stresses": {"up": {"volatility": 0.05}},
    }
    exact, simulated = (value_book(put_run(), None, changes | {"engine.name": each}) for each in SIMULATED)

    def shifted(by):
        return hestons_put(
            100, 10, **USUAL | {key: (USUAL[key] ** 0.5 + by) ** 2 for key in ("initial", "mean")}
        )

    assert exact.total["vega"] == pytest.approx((shifted(1e-4) - shifted(-1e-4)) / 2e-4, rel=1e-4)
    assert exact.tables["stresses"]["change"][0] == pytest.approx(shifted(0.05) - shifted(0), abs=1e-6)
    for greek in ("delta", "gamma", "vega", "rho"):
        error = simulated.total[f"{greek}_error"]
        assert simulated.total[greek] == pytest.approx(exact.total[greek], abs=4 * error)
        assert error < 0.05 * abs(exact.total[greek])


def test_an_index_that_shares_a_variance_has_its_own_scaled_model():
    changes = heston() | {
        "market.indices.small": {"variance_of": "equity", "scale": 1.25},
        "market.correlations.small.equity": 0.8,
        "market.funds.small.mix.small": 1,
        "engine.paths": 16384,
    }
    results = value_book(put_run(fund_small=100.0), None, changes | {"measures": ["value"]})
    scaled = {
        "initial": 0.02 * 1.25**2,
        "mean": 0.035 * 1.25**2,
        "volatility": 0.45 * 1.25,
        "correlation": -0.56,
    }
    expected = hestons_put(100, 10, **USUAL | scaled)
    assert results.total["guarantee_value"] == pytest.approx(
        expected, abs=4 * results.total["guarantee_value_error"]
    )
    assert results.tables["martingale"]["passed"].all()
    assert results.manifest["warnings"] == []


def test_own_paths_share_out_the_same_pool():
    book, changes = puts([5] * 40, [100]), heston() | {"engine.name": "montecarlo", "engine.paths": 128}
    own = price(put_run(), book, changes | {"engine.paths_per_policy": 32, "measures": ["value"]})
    whole = price(put_run(), book[:1], changes | {"measures": ["value"]})["guarantee_value"][0]
    assert own["guarantee_value"].unique().mean() == pytest.approx(whole, rel=1e-12)


@pytest.mark.parametrize("example", ["demo", "us_in_force"])
def test_a_book_with_cash_and_funds_has_the_same_values_on_the_scenarios_written(example, tmp_path):
    plain = {
        "engine": {"name": "montecarlo", "paths": 512},
        "measures": ["value"],
        "behaviour.optimal_share": 0,
    }
    run = load_run(
        FOLDER / "examples" / f"{example}.yaml", plain | dict.fromkeys(("stresses", "tail", "mrb"))
    )
    book = pd.read_parquet(FOLDER / "examples" / "book.parquet") if example == "demo" else None
    book = (pd.read_csv(FOLDER / "examples" / "us_in_force.csv", dtype=str) if book is None else book)[:60]
    scenario_table(scenarios_of(run, years=75).paths).to_parquet(file := tmp_path / "paths.parquet")
    own, read = (value_book(run, book, more).total for more in ({}, {"market.scenarios": str(file)}))
    for measure in ("guarantee_value", "fee_value"):
        assert read[measure] == pytest.approx(own[measure], abs=3 * read[f"{measure}_error"])


def test_the_real_world_has_the_premium_and_the_skew():
    tail = {"tail": {"paths": 20_000, "risk_premia": {"equity": 0.04}}}
    growth = (1 + scenarios_of(load_run(put_run(), heston() | tail), True, 1).paths.returns["equity"]).prod(
        axis=1
    )
    assert growth.mean() == pytest.approx(np.exp(0.07), abs=4 * growth.std() / 20_000**0.5)
    assert pd.Series(np.log(growth)).skew() < -1


@pytest.mark.parametrize("later", [heston(initial=0.06), {"market.equity": {"implied_volatility": 0.3}}])
def test_a_move_of_the_model_is_attributed_to_volatility(later):
    before, after = (
        value_book(put_run(), None, each | {"measures": ["value"]}) for each in (heston(), later)
    )
    moves = attribute(before, after).query("change != 0")
    assert list(moves["step"]) == ["volatility"]
