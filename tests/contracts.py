"""Small run files for tests, and random ones for hypothesis."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from gmxb_data import FOLDER
from pipeline.api import price
from pipeline.inputs import load_run, read_book
from pipeline.planning.arrays import policies_of, pricing_columns
from pricers.engines.pde.states import followed

ENGINES = ["analytic", "pde", "montecarlo"]
GOMPERTZ = {"model": "gompertz", "modal_age": 87.43, "dispersion": 9.645}
BASES = ["benefit_base", "high_water", "premium_base"]
MONEY = ["contract_value", "guarantee_value", "fee_value"]


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def case(name):
    return FOLDER / "cases" / f"{name}.yaml"


def put_run(**policy):
    """An accumulation guarantee with nobody dying or lapsing, which is a European put."""
    return {
        "portfolio": [{"policy_id": "P", "product": "p", "issue_age": 60, "account_value": 100.0} | policy],
        "products": {
            "p": {"term_years": 10, "fees": {"rider": 0.01}, "accumulation": {"bases": ["benefit_base"]}}
        },
        "market": {"rates": {"model": "flat", "rate": 0.03}, "equity": {"volatility": 0.2}},
    }


def black_scholes_put(spot, strike, years, rate, dividend, volatility):
    forward, deviation = spot * math.exp((rate - dividend) * years), volatility * math.sqrt(years)
    if deviation == 0 or spot == 0:
        return math.exp(-rate * years) * max(strike - forward, 0)
    d = math.log(strike / forward) / deviation
    normal = NormalDist().cdf
    return math.exp(-rate * years) * (
        strike * normal(d + deviation / 2) - forward * normal(d - deviation / 2)
    )


def priced(run, engine="auto", changes=None, measures=("value",)):
    """The first policy's results."""
    return price(run, overrides={"engine.name": engine, "measures": list(measures)} | (changes or {})).iloc[0]


def compiled(run, changes=()):
    run = load_run(run, changes)
    basis = next(iter(run.bases.values()))
    return basis, policies_of(pricing_columns(read_book(run).policies, list(run.market.funds)), basis)


def decimals(low, high, step=0.001):
    return st.integers(round(low / step), round(high / step)).map(lambda n: round(n * step, 6))


@st.composite
def runs(draw, lognormal=False, random_market=False, most_bases=2):
    """One policy with an account of about 100. `lognormal` keeps to what has a closed form."""

    def one(*choices):
        return draw(st.sampled_from(choices))

    def number(*limits):
        return draw(decimals(*limits))

    bases = draw(st.permutations(BASES))[: draw(st.integers(1, most_bases))]
    if not lognormal and "benefit_base" not in bases:
        bases[0] = "benefit_base"
    some_bases = st.lists(st.sampled_from(bases), min_size=1, unique=True)
    term, age = draw(st.integers(1, 25)), draw(st.integers(40, 80))
    product = {
        "term_years": term,
        "fees": {
            "management": one(0, 0.015),
            "rider": number(0, 0.025),
            "timing": one("continuous", "monthly", "quarterly", "annual"),
        },
        "benefit_base": {
            "rollup": one(0, 0.03, 0.06, [0.07, 0.02]),
            "accrual": one("annual", "continuous"),
            "stop_age": one(None, age + 5),
        },
        "high_water": {"ratchet_years": 0},
        "death": {
            "pays": one([], ["account"]) + draw(st.just([]) | some_bases),
            "timing": one("monthly", "continuous", "annual"),
            "ends_when_empty": one(False, True),
        },
        "accumulation": {"bases": draw(st.just([]) | some_bases)},
        "surrender_charges": one([], [0.07, 0.05, 0.03]),
    }
    if one(True, False):
        annuity = {"years": one(None, 15), "certain_years": one(0, 10)}
        product["income"] = {
            "rate": number(0.04, 0.09),
            "bases": draw(some_bases),
            "annuity": annuity,
            "first_year": one(None, 3),
        }
    behaviour = {"lapse": {"rates": one([0], [0.02, 0.1, 0.05]), "timing": one("monthly", "anniversary")}}
    if not lognormal:
        product["fees"]["basis"] = one(
            "account", "benefit_base", "greater_of", *(["income_value"] * ("income" in product))
        )
        product["benefit_base"]["ratchet_years"], product["high_water"]["ratchet_years"] = (
            one(0, 1, 3),
            one(1, 2),
        )
        behaviour["lapse"]["dynamic"] = one(None, {"slope": 1.25}, {"slope": 2, "floor": 0.1, "cap": 1.5})
        rider = one(
            "none",
            "allowance",
            "lifetime",
            "renewal",
            *(["term"] * ("high_water" not in bases and most_bases > 1)),
        )
        if rider == "allowance":
            product["withdrawals"] = {
                "allowance": 0.05,
                "excess_share_of": one("account_before", "account_after_allowance"),
            }
            behaviour["withdrawals"] = {"share_of_allowance": one(0.5, 1, 1.5), "from_year": one(1, 4)}
        elif rider == "renewal":
            product["accumulation"] = {
                "bases": bases[:1],
                "renewal": {"years": 5, "until_age": age + term + 7},
            }
        elif rider != "none":
            product["withdrawal_guarantee"] = {
                "kind": rider,
                "rate": one(0.05, 0.1),
                "timing": one("annual", "quarterly"),
                "first_year": one(1, 3),
            }

    rates = one(
        {"model": "flat", "rate": number(-0.01, 0.06)},
        {"model": "curve", "zero_rates": {1: 0.01, 5: 0.03, 20: 0.035}},
    )
    equity = {"volatility": one(number(0.1, 0.35), {1: 0.25, 10: 0.2})}
    mortality = one({"model": "none"}, GOMPERTZ, {"model": "table", "male": 2581, "female": 2582})
    if random_market:
        process = {"speed": one(0, 0.05, 0.5), "volatility": number(0.002, 0.012)}
        rates = (
            one(
                {"model": "vasicek", "initial": 0.02, "mean": 0.04},
                {"model": "hull_white", "zero_rates": {1: 0.01, 20: 0.035}},
            )
            | process
        )
        equity["rate_correlation"] = one(-0.6, 0, 0.4)
        reverting = {
            "reference_age": 60,
            "initial": 0.008,
            "level": 0.009,
            "growth": 0.08,
            "speed": 0.4,
            "volatility": 0.01,
        }
        mortality = one(GOMPERTZ, {"model": "mean_reverting", "rate_correlation": one(-0.7, 0.5)} | reverting)
    policy = {
        "policy_id": "P",
        "product": "p",
        "issue_age": age,
        "duration_months": draw(st.integers(0, 12 * term - 1)),
        "sex": one("male", "female"),
        "account_value": one(100, 100, 100, 35, 0),
        "equity_share": one(1, 0.6),
    } | {base: draw(st.integers(70, 130)) for base in BASES}
    market = {"rates": rates, "equity": equity}
    return {
        "portfolio": [policy],
        "products": {"p": product},
        "behaviour": behaviour,
        "market": market,
        "mortality": mortality,
    }


@st.composite
def runs_as_sold(draw, most_states=2, random_market=False):
    """One of `runs` with terms as they are sold, a policy's own state, and behaviour as it is assumed.

    A feature is left out if it would give the contract more states than allowed.
    """

    def one(*choices):
        return draw(st.sampled_from(choices))

    run = draw(runs(random_market=random_market, most_bases=1 if most_states < 3 else 3))
    product, policy = run["products"]["p"], run["portfolio"][0]
    policy |= {"death_base": draw(st.integers(70, 130)), "bonus_base": draw(st.integers(60, 100))}
    age, term = policy["issue_age"], product["term_years"]
    grows = {"rollup": 0.05, "ratchet_years": one(0, 1), "reduction": one("allowance", "pro_rata", "dollar")}
    income = {"rate": 0.07, "first_year": 2, "last_age": one(age + max(term - 2, 2), None)}
    table = {"moneyness": [0.8, 1.2], "during": [0.04, 0.03, 0.02], "first_year_after": [0.2, 0.1, 0.05]}
    lifetime = {"kind": "lifetime", "rate": {age + 2: 0.04, age + 6: 0.06}, "steps": one(True, False)}
    lifetime |= {
        "timing": one("annual", "quarterly"),
        "share_when_empty": one(1, 0.6),
        "first_year": one(1, 4),
    }
    rider = one(
        {"products.p.withdrawal_guarantee": lifetime, "products.p.withdrawals": None},
        {"products.p.withdrawal_guarantee": lifetime, "products.p.withdrawals": None}
        | {"behaviour.withdrawals": {"start": {age: 0.1, age + 10: 0.4}, "share_of_instalment": one(1, 0.8)}},
        {"products.p.income": income, "behaviour.annuitisation": one(None, {0.9: 0.05, 1.3: 0.2})},
        {
            "products.p.withdrawal_guarantee": None,
            "behaviour.withdrawals.share_of_account": one(0.03, {50: 0.01, 90: 0.1}),
        },
    )
    features = [
        {"portfolio.0.withdrawal_rate": 0.045},
        {"portfolio.0.withdrawal_start_year": one(1, 6)},
        {"portfolio.0.management_fee": 0.02},
        {"products.p.benefit_base.rollup_on": one("premium_base", "bonus_base")},
        {"products.p.benefit_base.cap": 1.3},
        {"products.p.benefit_base.rollup_years": 4},
        {"products.p.benefit_base.ratchet_months": one(3, 18)},
        {"products.p.benefit_base.reduction": one("pro_rata", "dollar")},
        {"products.p.death_base": grows, "products.p.death.pays": ["account", "death_base"]},
        {"products.p.death.fee": {"rate": 0.006, "basis": one("account", "benefit_base", "death_base")}},
        {"products.p.death.earnings": {"share": 0.4, "cap": one(None, 0.5)}},
        {"products.p.surrender": {"basis": one("account", "premium_base"), "free_share": 0.1}},
        {"behaviour.lapse.while_withdrawing": 0.6},
        {"behaviour.lapse.moneyness": {"discount": 0.04}},
        {
            "behaviour.lapse": {
                "table": table | {"later": [0.12, 0.07, 0.03]},
                "moneyness": one(None, {"discount": 0.04}),
            }
        },
    ]
    found = load_run(run)
    for changes in [rider, *(each for each in features if one(False, False, True))]:
        changed = found.changed(changes)
        if len(followed(changed.bases["p"])) <= most_states:
            found = changed
    return found.resolved()


def scenario_file(path, count, months, drift=0.0):
    random = np.random.default_rng(5)
    rates = 0.03 + 0.005 * random.standard_normal((count, months))
    returns = np.expm1(
        (rates + drift - 0.02) / 12 + 0.2 * random.standard_normal((count, months)) / math.sqrt(12)
    )
    scenario, month = np.indices((count, months)) + 1
    columns = {"scenario": 10 * scenario, "month": month, "rate": rates, "equity": returns}
    pd.DataFrame({name: each.ravel() for name, each in columns.items()}).sample(
        frac=1, random_state=1
    ).to_parquet(path)
    return rates, returns
