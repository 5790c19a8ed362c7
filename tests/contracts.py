"""Small run files for tests, and random ones for hypothesis."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

from benchmarks.random_contracts import plain_run, run_as_sold
from gmxb_data import FOLDER
from pipeline.api import price
from pipeline.inputs import load_run, read_book
from pipeline.planning.arrays import policies_of, pricing_columns

ENGINES = ["analytic", "pde", "montecarlo"]
MONEY = ["contract_value", "guarantee_value", "fee_value"]


def seeded(examples):
    """That many, or the share of them that the profile gives in percent."""
    return settings(
        max_examples=examples * settings().max_examples // 100,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.explicit, Phase.generate],  # shrinking a contract takes minutes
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


def runs(**kind):
    return st.randoms(use_true_random=False).map(lambda random: plain_run(random, **kind))


def runs_as_sold(**kind):
    return st.randoms(use_true_random=False).map(lambda random: run_as_sold(random, **kind))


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
