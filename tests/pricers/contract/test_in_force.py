"""Policies as they stand, terms as sold and behaviour as assumed, against figures worked out here."""

import math

import numpy as np
import pytest

from benchmarks.random_contracts import GOMPERTZ
from pipeline import InputError, load_run, value_book
from pipeline.analyses.one_policy import illustrate, one_policy
from tests.contracts import ENGINES, black_scholes_put, case, priced, put_run

STEPPING = ["pde", "montecarlo"]
STILL = {"market.equity.volatility": 0, "market.rates.rate": 0, "products.p.fees.rider": 0}
LIFETIME = {"kind": "lifetime", "rate": {60: 0.04, 70: 0.06}}
CLOSE = 2e-3


def alive(age, years):
    return np.exp(np.exp((age - 87.43) / 9.645) * -np.expm1(np.asarray(years) / 9.645))


def lifetime(guarantee=None, **terms):
    product = {"term_years": 20, "withdrawal_guarantee": LIFETIME | (guarantee or {})} | terms
    return {"mortality": GOMPERTZ, "products.p": product}


def for_life(first, every=12, age=60):
    """Of 1 a year in arrears from a month on, at 3%."""
    years = np.arange(first, 12 * (120 - age) + 1, every) / 12
    return every / 12 * np.exp(-0.03 * years) @ alive(age, years)


@pytest.mark.parametrize("engine", STEPPING)
def test_income_is_taken_when_its_window_closes_if_it_is_worth_more_than_the_account(engine):
    income = {"rate": 0.06, "first_year": 2, "last_age": 64, "annuity": {"years": 25}}
    found = priced(put_run(), engine, {"products.p.accumulation": None, "products.p.income": income})
    worth = 6 * np.exp(-0.03 * np.arange(25)).sum()
    put = black_scholes_put(100, worth, 4, 0.03, 0.01, 0.2)
    assert found["guarantee_value"] == pytest.approx(put, abs=0.01 + 4 * found["guarantee_value_error"])


def test_only_policies_whose_window_closes_before_maturity_leave_the_closed_form():
    run = put_run()
    run["portfolio"] = [
        run["portfolio"][0] | {"policy_id": str(age), "issue_age": age} for age in (60, 75, 76)
    ]
    income = {"products.p.income": {"rate": 0.06, "first_year": 2, "last_age": 85}}
    assert list(value_book(run, overrides=income).policies["engine"]) == ["analytic", "analytic", "pde"]
    with pytest.raises(InputError, match=r"window that closes before maturity .*; pde or montecarlo can"):
        value_book(run, overrides=income | {"engine.name": "analytic"})


@pytest.mark.parametrize("engine", STEPPING)
@pytest.mark.parametrize(("timing", "every"), [("annual", 12), ("quarterly", 3), ("monthly", 1)])
@pytest.mark.parametrize("term", [5, 7 + 5 / 12])
def test_a_locked_rate_is_paid_to_age_120_whatever_the_maturity(engine, timing, every, term):
    changes = lifetime(
        {"timing": timing, "first_year": 9, "share_when_empty": 0.6}, benefit_base={"rollup": 0.05}
    )
    run = put_run(account_value=0, benefit_base=100, withdrawal_rate=0.07, term_years=term)
    assert priced(run, engine, changes)["guarantee_value"] == pytest.approx(0.6 * 7 * for_life(every, every))


@pytest.mark.parametrize(
    "rates", [{}, {"model": "hull_white", "zero_rates": {1: 0.03}, "speed": 0.05, "volatility": 0.015}]
)
def test_a_holder_who_has_not_started_by_maturity_gets_that_ages_rate(rates):
    changes = lifetime({"first_year": 9}, term_years=5) | ({"market.rates": rates} if rates else {})
    found = priced(put_run(account_value=0, benefit_base=100), "montecarlo", changes)
    assert found["guarantee_value"] == pytest.approx(
        5 * for_life(72), abs=1e-9 + 4 * found["guarantee_value_error"]
    )
    assert bool(rates) == (found["guarantee_value_error"] > 1e-6)


@pytest.mark.parametrize("engine", STEPPING)
@pytest.mark.parametrize(("steps", "rate"), [(False, 0.052), (True, 0.04)])
def test_a_policys_own_start_year_sets_its_rate_and_ends_its_rollup(engine, steps, rate):
    run = put_run(account_value=0, benefit_base=100, withdrawal_start_year=6)
    found = priced(run, engine, lifetime({"steps": steps}, benefit_base={"rollup": 0.05}))
    assert found["guarantee_value"] == pytest.approx(100 * 1.05**5 * rate * for_life(72))


@pytest.mark.parametrize("engine", STEPPING)
def test_a_couple_is_worth_the_same_in_either_order(engine):
    table = {"mortality": {"model": "table", "male": 2581, "female": 2582}}
    changes = (
        lifetime(term_years=None, maturity_age=115, benefit_base={"rollup": 0.05, "stop_age": 63}) | table
    )
    one, other = (
        priced(put_run(issue_age=a, sex=s, joint_issue_age=b, joint_sex=t), engine, changes)["reserve"]
        for a, s, b, t in ((70, "male", 58, "female"), (58, "female", 70, "male"))
    )
    assert one == other > 0


@pytest.mark.parametrize("engine", STEPPING)
def test_a_start_by_chance_is_the_mix_of_its_start_years(engine):
    """Without a fee on the base an account cannot empty while its holder waits."""
    changes = lifetime({"first_year": 2, "timing": "quarterly"}, benefit_base={"rollup": 0.06})
    changes |= {"behaviour.lapse": {"rates": [0.05], "while_withdrawing": 0.5}}
    policy = {"benefit_base": 120, "duration_months": 14}
    by_year = [priced(put_run(**policy, withdrawal_start_year=year), "pde", changes) for year in (2, 3, 4)]
    start = {"behaviour.withdrawals.start": {61.25: 0.2, 63.25: 1}}
    found = priced(put_run(**policy), engine, changes | start)
    mix = np.dot([0.2, 0.8 * 0.6, 0.8 * 0.4], [each["guarantee_value"] for each in by_year])
    assert found["guarantee_value"] == pytest.approx(
        mix, abs=0.02 + 4 * found["guarantee_value_error"] * (engine != "pde")
    )


def test_each_scenario_of_the_tail_has_every_start_year_at_its_weight():
    changes = lifetime(benefit_base={"rollup": 0.06}) | {"measures": ["value"], "tail.paths": 32}

    def scenarios(rows, more):
        run = put_run()
        run["portfolio"] = [run["portfolio"][0] | {"policy_id": str(n)} | row for n, row in enumerate(rows)]
        return list(value_book(run, overrides=changes | more).tables["tail"]["before_floor"])

    known = [{"withdrawal_start_year": year, "count": count} for year, count in ((1, 2), (2, 4.8), (3, 3.2))]
    by_chance = scenarios([{"count": 10}], {"behaviour.withdrawals.start": {61: 0.2, 63: 1}})
    assert by_chance == pytest.approx(scenarios(known, {}), rel=1e-12)


@pytest.mark.parametrize("engine", STEPPING)
def test_an_empty_account_starts_for_certain_but_not_in_a_year_whose_first_date_has_passed(engine):
    changes = lifetime({"timing": "quarterly"}, benefit_base={"rollup": 0.05}) | {
        "behaviour.withdrawals.start": 0
    }
    found = priced(put_run(account_value=0, benefit_base=100, duration_months=3), engine, changes)
    assert found["guarantee_value"] == pytest.approx(
        105 * 0.0425 * for_life(15, 3) * math.exp(0.0075) / alive(60, 0.25)
    )


@pytest.mark.parametrize("engine", STEPPING)
@pytest.mark.parametrize("base", ["benefit_base", "high_water", "death_base"])
@pytest.mark.parametrize(
    ("terms", "reached"),
    [
        ({"rollup_years": 3}, 100 * 1.06**3),
        ({"rollup_on": "premium_base"}, 100 + 10 * 0.06 * 80),
        ({"rollup_on": "bonus_base", "accrual": "continuous", "stop_age": 64}, 100 + 4 * 0.06 * 50),
        ({"cap": 1.5}, 120),
        ({"cap": 1.1}, 100),
    ],
)
def test_every_base_rolls_up_by_the_same_terms(engine, base, terms, reached):
    changes = {
        f"products.p.{base}": {"rollup": 0.06, "ratchet_years": 0} | terms,
        "products.p.accumulation.bases": [base],
    }
    found = priced(put_run(account_value=0, premium_base=80, bonus_base=50, **{base: 100}), engine, changes)
    assert found["guarantee_value"] == pytest.approx(reached * math.exp(-0.3))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_death_base_and_a_policys_own_management_fee_have_closed_forms(engine):
    changes = {"products.p.death_base.rollup": 0.02, "products.p.accumulation.bases": ["death_base"]}
    found = priced(put_run(death_base=90, management_fee=0.02), engine, changes)
    exact = black_scholes_put(100, 90 * 1.02**10, 10, 0.03, 0.03, 0.2)
    assert found["guarantee_value"] == pytest.approx(exact, abs=1e-6 + 4 * found["guarantee_value_error"])


@pytest.mark.parametrize("engine", STEPPING)
@pytest.mark.parametrize(
    ("reduction", "left"), [("allowance", 144 * (1 - 4 / 94)), ("pro_rata", 135), ("dollar", 140)]
)
def test_a_withdrawal_reduces_a_base_in_one_of_three_ways(engine, reduction, left):
    changes = STILL | {
        "products.p.term_years": 2,
        "products.p.withdrawals.allowance": 0.04,
        "products.p.benefit_base.reduction": reduction,
        "behaviour.withdrawals.share_of_account": {60: 0.05, 62: 0.15},
    }
    assert priced(put_run(benefit_base=150), engine, changes)["guarantee_value"] == pytest.approx(
        left - 90, abs=CLOSE
    )


@pytest.mark.parametrize("engine", STEPPING)
def test_a_death_benefit_takes_its_own_fee_second_and_pays_a_share_of_the_gain(engine):
    death = {"timing": "annual", "fee": {"rate": 0.01}, "earnings": {"share": 0.4, "cap": 0.5}}
    product = {"term_years": 1, "fees": {"rider": 0.02, "timing": "annual"}, "death": death}
    found = priced(put_run(premium_base=60), engine, STILL | {"products.p": product, "mortality": GOMPERTZ})
    assert found["guarantee_value"] == pytest.approx((1 - alive(60, 1)) * 0.4 * 30, abs=1e-5)
    assert found["fee_value"] == pytest.approx(alive(60, 1) * (2 + 0.98), abs=1e-5)


@pytest.mark.parametrize("engine", STEPPING)
def test_the_fair_fee_holds_the_death_benefits_fee_still(engine):
    plain, beside, ample = (
        priced(put_run(), engine, {"products.p.death.fee.rate": rate}, ["fair_fee"])
        for rate in (0, 0.004, 0.05)
    )
    assert beside["fair_fee"] == pytest.approx(plain["fair_fee"] - 0.004, abs=1e-6)
    assert math.isnan(ample["fair_fee"])
    assert "own fee more than pays" in ample["fair_fee_status"]


@pytest.mark.parametrize("engine", STEPPING)
@pytest.mark.parametrize(
    ("basis", "account", "charge"), [("account", 50, 4), ("premium_base", 50, 16), ("premium_base", 8, 8)]
)
def test_a_lapse_bears_its_charge_on_what_is_not_free_and_at_most_the_account(engine, basis, account, charge):
    product = {"term_years": 1, "surrender_charges": [0.1], "surrender": {"basis": basis, "free_share": 0.2}}
    changes = STILL | {"products.p": product, "behaviour.lapse.rates": [0.25], "tail.paths": 32}
    found = value_book(
        put_run(account_value=account, premium_base=200), overrides=changes | {"engine.name": engine}
    )
    assert found.total["contract_value"] == pytest.approx(account - 0.25 * charge, abs=CLOSE)
    assert found.tables["cte"]["surrender_value"][0] == pytest.approx(account - charge)


@pytest.mark.parametrize("fixed", [40, 100])
def test_a_fixed_account_earns_its_rate_and_bears_no_management_fee(fixed):
    funds = {"fixed": {"credited_rate": 0.02}, "growth": {"mix": {"equity": 1}}}
    changes = {"market.funds": funds, "products.p.fees": {"management": 0.02, "management_share": 1}}
    found = priced(
        put_run(fund_fixed=fixed, fund_growth=100 - fixed, benefit_base=130),
        changes=changes,
        measures=["greeks"],
    )
    put = black_scholes_put(100 - fixed, 130 - fixed * 1.02**10, 10, 0.03, 0.02, 0.2)
    assert found["guarantee_value"] == pytest.approx(put, abs=1e-9 + 4 * found["guarantee_value_error"])
    kept = (100 - fixed) * -math.expm1(-0.2)
    assert found["kept_fee_value"] == pytest.approx(kept, abs=1e-9 + 4 * found["kept_fee_value_error"])
    assert (abs(found["delta_equity"]) < 1e-9) == (fixed == 100)


def test_the_optimal_holder_keeps_a_locked_rate_and_does_no_worse_than_any_start():
    changes = lifetime({"timing": "quarterly"}, term_years=6, benefit_base={"rollup": 0.02})
    locked = put_run(account_value=0, benefit_base=100, withdrawal_rate=0.07)
    optimal = changes | {"behaviour.strategy": "optimal"}
    assert priced(locked, "pde", optimal)["contract_value"] == pytest.approx(7 * for_life(3, 3))
    waiting, start = put_run(duration_months=30, benefit_base=130), {"behaviour.withdrawals.start": 0.3}
    assert (
        priced(waiting, "pde", optimal | start)["contract_value"]
        > priced(waiting, "pde", changes | start)["contract_value"]
    )


def test_the_engines_agree_on_the_greeks_of_a_holder_who_may_start():
    changes = {
        "behaviour.withdrawals.start": {60: 0.05, 70: 0.3},
        "products.glwb.maturity_age": 80,
        "engine.paths": 8192,
    }
    grid, paths = (priced(case("lifetime_in_force"), engine, changes, ["greeks"]) for engine in STEPPING)
    for greek in ("delta", "vega", "rho"):
        assert grid[greek] == pytest.approx(paths[greek], rel=0.005, abs=4 * paths[f"{greek}_error"]), greek


def test_an_empty_account_does_not_lapse_in_a_stress():
    run = put_run(account_value=0, benefit_base=100)
    stresses = {
        "stresses": {"run": {"mass_lapse": 0.4}, "more": {"lapse": 0.5}},
        "behaviour.lapse.rates": [0.1],
    }
    assert list(value_book(run, overrides=stresses).tables["stresses"]["change"]) == [0, 0]
    crash = {"stresses": {"crash": {"equity": -1}, "and run": {"equity": -1, "mass_lapse": 0.4}}}
    assert value_book(put_run(), overrides=crash).tables["stresses"]["change"].nunique() == 1


@pytest.mark.parametrize("engine", ["analytic", "montecarlo"])
def test_undiscounted_cash_flows_are_expectations_under_random_rates(engine):
    rates = {"model": "hull_white", "zero_rates": {1: 0.03}, "speed": 0, "volatility": 0.015}
    changes = {"market.rates": rates, "engine.name": engine, "cashflows": True, "measures": ["value"]}
    found = value_book(put_run(), overrides=changes)
    flows, variance = found.tables["cashflows"], 0.015**2 * np.arange(11) ** 3 / 3  # of the integrated rate
    assert flows["account_value"][8] == pytest.approx(100 * math.exp(0.02 * 9 + variance[9]), rel=0.005)
    put = black_scholes_put(100 * math.exp(0.2 + variance[10]), 100, 1, 0, 0, math.sqrt(0.4 + variance[10]))
    assert flows["maturity_claims"].sum() == pytest.approx(put, rel=0.01)
    assert flows["pv_maturity_claims"].sum() == pytest.approx(found.total["guarantee_value"])


@pytest.mark.parametrize("own", [0.001, 0.02])
def test_the_fair_fee_beside_a_death_fee_does_not_depend_on_where_the_search_starts(own):
    product = {
        "term_years": 25,
        "fees": {"rider": own},
        "death": {"fee": {"rate": 0.0025}, "earnings": {"share": 0.4}},
    }
    changes = {"products.p": product, "mortality": GOMPERTZ}
    fee = priced(put_run(), "pde", changes, ["fair_fee"])["fair_fee"]
    assert priced(put_run(rider_fee=fee), "pde", changes)["reserve"] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("surrender", [{"free_share": 0.1}, {"basis": "premium_base"}])
def test_the_optimal_holder_may_surrender_on_a_lapses_terms(surrender):
    changes = {
        "products.p.surrender_charges": [0.07] * 10,
        "products.p.surrender": surrender,
        "products.p.fees.rider": 0.03,
    }
    run = put_run(account_value=400, benefit_base=100, premium_base=100)
    optimal = priced(run, "pde", changes | {"behaviour.strategy": "optimal"})
    leaving = priced(run, "pde", changes | {"behaviour.lapse": {"rates": [1], "timing": "anniversary"}})
    assert optimal["contract_value"] == pytest.approx(leaving["contract_value"], abs=0.02)


def illustrated(policy, changes, withdrawals, years):
    run = load_run(put_run(**policy), changes)
    return illustrate(one_policy(run, None), [0] * years, withdrawals).set_index("year")


@pytest.mark.parametrize("behaviour", [{}, {"behaviour.withdrawals.start": 0.9}])
def test_an_illustration_locks_the_rate_of_the_first_withdrawal_given(behaviour):
    changes = lifetime(benefit_base={"rollup": 0.1, "rollup_on": "bonus_base"}) | behaviour
    years = illustrated({}, changes, [0, 0, 0, 0, 7], 6)
    assert list(years["benefit_base"]) == pytest.approx([110, 120, 130, 140, 140, 140])
    assert list(years["paid"]) == pytest.approx([0, 0, 0, 0, 7, 7])
    assert set(years["bonus_base"]) == {100}


def test_an_illustration_takes_the_median_start_and_gives_no_rollup_in_a_year_already_drawn_on():
    changes = lifetime({"timing": "monthly"}, benefit_base={"rollup": 0.1})
    by_chance = illustrated({}, changes | {"behaviour.withdrawals.start": 0.25}, [], 4)
    assert list(by_chance["paid"] > 0) == [False, False, True, True]
    drawing = illustrated(
        {"withdrawal_rate": 0.05, "duration_months": 30, "benefit_base": 100}, changes, [0, 0], 2
    )
    assert list(drawing["benefit_base"]) == pytest.approx([100, 110])
