"""The market risk benefit, stresses, scenario files and the tail reserve."""

import math

import numpy as np
import pandas as pd
import pytest

from benchmarks.random_contracts import GOMPERTZ
from gmxb_data import FOLDER
from pipeline import price, value_book
from pipeline.errors import InputError
from pricers.engines.montecarlo.noise import noise_of
from pricers.engines.montecarlo.scenarios import Trend
from pricers.measures.tail import tail_expectation
from pricers.terms.settings import RiskPremia
from tests.contracts import (
    ENGINES,
    black_scholes_put,
    case,
    compiled,
    priced,
    put_run,
    scenario_file,
)

VALUE = {"measures": ["value"]}


def frame(**columns):
    book = pd.DataFrame(columns)
    return book.assign(policy_id=[f"P{n}" for n in book.index], product="p", issue_age=60)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("spread", [0, 0.01])
def test_the_benefit_is_zero_at_issue_unless_the_cap_binds(engine, spread):
    book = frame(account_value=[250.0, 250.0], rider_fee=[0.03, 0.001])
    found = value_book(put_run(), book, VALUE | {"engine.name": engine, "mrb.own_credit_spread": spread})
    ample, capped = (row for _, row in found.policies.iterrows())
    assert 0 < ample["attributed_fee_ratio"] < 1 == capped["attributed_fee_ratio"]
    assert ample["market_risk_benefit"] == pytest.approx(0, abs=1e-9)
    assert capped["market_risk_benefit"] == pytest.approx(found.total["liability"])


def test_the_fee_ratio_comes_from_the_market_at_issue_and_then_stays_fixed():
    book = frame(account_value=[80.0, 150.0], benefit_base=100.0, duration_months=[30, 54], rider_fee=0.03)
    issue = {"rates": {"model": "flat", "rate": 0.05}, "equity": {"volatility": 0.15}}
    mrb = {"issue_market": issue, "issue_markets": {2021: issue | {"equity": {"volatility": 0.25}}}}
    first = value_book(put_run(), book, VALUE | {"mrb": mrb, "valuation_date": "2025-12-31"})
    exact = [black_scholes_put(1, 1, 10, 0.05, 0.03, each) / -math.expm1(-0.3) for each in (0.15, 0.25)]
    assert list(first.tables["portfolio"]["attributed_fee_ratio"]) == pytest.approx(exact)
    assert [first.total["liability"], -first.total["asset"]] == pytest.approx(list(first.policies["reserve"]))
    assert first.total["net_amount_at_risk"] == 20
    assert first.total["attained_age"] == pytest.approx((80 * 62.5 + 150 * 64.5) / 230)

    later = value_book(put_run(), first.tables["portfolio"], VALUE | {"mrb": {}, "market.rates.rate": 0.01})
    assert list(later.policies["attributed_fee_ratio"]) == list(first.policies["attributed_fee_ratio"])
    with pytest.raises(InputError, match=r"issued 30 months ago .* mrb\.issue_market"):
        value_book(put_run(), book, {"mrb": {}})


@pytest.mark.parametrize("engine", ENGINES)
def test_own_credit_raises_the_discount_rate_but_not_the_growth(engine):
    found = priced(put_run(attributed_fee_ratio=1), engine, {"mrb.own_credit_spread": 0.02})
    exact = black_scholes_put(100, 100, 10, 0.03, 0.01, 0.2) * math.exp(-0.2) - 100 / 3 * -math.expm1(-0.3)
    assert found["market_risk_benefit"] == pytest.approx(
        exact, abs=1e-3 + 4 * found["market_risk_benefit_error"]
    )
    assert found["own_credit_effect"] == pytest.approx(found["market_risk_benefit"] - found["reserve"])


def test_the_solvency_shocks_are_revaluations_and_life_shocks_count_only_where_they_hurt():
    book = frame(account_value=[60.0, 200.0], benefit_base=100.0, equity_share=[1, 0.5])
    base = VALUE | {"mortality": GOMPERTZ, "behaviour.lapse.rates": [0.05, 0.8, 0.05]}

    def reserves(changes=None, policies=book):
        return value_book(put_run(), policies, base | (changes or {})).policies["reserve"]

    own = {
        "solvency_ii": True,
        "same": {},
        "mixed": {"rates": -0.01, "volatility": 0.05, "set": {"products.p.fees.rider": 0.02}},
    }
    found = (
        value_book(put_run(), book, base | {"stresses": own}).tables["stresses"].set_index("stress")["change"]
    )
    life = {
        "mortality": reserves({"mortality.multiplier": 1.15}),
        "longevity": reserves({"mortality.multiplier": 0.8}),
        "lapse_up": reserves({"behaviour.lapse.rates": [0.075, 1, 0.075]}),
        "lapse_down": reserves({"behaviour.lapse.rates": [0.025, 0.6, 0.025]}),
        "mass_lapse": 0.6 * reserves(),
    }
    for name, stressed in life.items():
        change = stressed - reserves()
        assert change.min() < 0 < change.max()
        assert found[name] == pytest.approx(change.max()), name
    fallen = reserves(policies=book.assign(account_value=[60 * 0.61, 200 * 0.805]))
    mixed = reserves(
        {"market.rates.rate": 0.02, "market.equity.volatility": 0.25, "products.p.fees.rider": 0.02}
    )
    assert list(found[["equity", "mixed", "same"]]) == pytest.approx(
        [(fallen - reserves()).sum(), (mixed - reserves()).sum(), 0]
    )


def test_the_tail_reserve_equals_one_worked_out_here(tmp_path):
    rates, returns = scenario_file(tmp_path / "real.parquet", count=10, months=36)
    book = frame(
        account_value=[100.0, 50.0], benefit_base=[125.0, 40.0], duration_months=[0, 6], count=[1, 2]
    )
    product = {
        "term_years": 3,
        "fees": {"rider": 0.012, "timing": "monthly"},
        "accumulation": {"bases": ["benefit_base"]},
        "surrender_charges": [0.05, 0.02],
    }
    tail = {
        "scenarios": str(tmp_path / "real.parquet"),
        "levels": [70, 75],
        "expenses": {"per_policy": 1.2, "inflation": 0.02, "share_of_account": 0.006},
    }
    found = value_book(
        put_run(), book, VALUE | {"products.p": product, "behaviour.lapse.rates": [0.1], "tail": tail}
    )

    reserves, lapse = [], 1 - 0.9 ** (1 / 12)
    for rate, growth in zip(rates, 1 + returns, strict=True):
        discount, outgo, held = np.exp(-np.cumsum([0, *rate]) / 12), np.zeros(37), np.zeros(37)
        for account, base, duration, alive in ((100, 125, 0, 1), (50, 40, 6, 2)):
            for m in range(1, 37 - duration):
                outgo[m] += alive * discount[m - 1] * (0.1 * 1.02 ** ((m - 1) / 12) + 0.0005 * account)
                fee = account * growth[m - 1] * 0.001
                account = account * growth[m - 1] - fee
                charge = [0.05, 0.02, 0][(duration + m - 1) // 12]
                outgo[m] -= alive * discount[m] * (fee + lapse * account * charge)
                alive *= 1 - lapse
                if m == 36 - duration:
                    outgo[m] += alive * discount[m] * max(base - account, 0)
                else:
                    held[m] += alive * discount[m] * account
        reserves.append(max(190, 200 + (np.cumsum(outgo) - held)[12::12].max()))

    assert list(found.tables["tail"]["scenario"]) == list(range(10, 101, 10))
    assert list(found.tables["tail"]["scenario_reserve"]) == pytest.approx(reserves, rel=1e-12)
    worst = sorted(reserves, reverse=True)
    assert list(found.tables["cte"]["cte"]) == pytest.approx(
        [np.mean(worst[:3]), (sum(worst[:2]) + worst[2] / 2) / 2.5]
    )


def test_the_cte_of_a_book_is_no_more_than_the_sum_of_its_parts_before_the_floor():
    book = frame(account_value=[70.0, 100.0, 160.0], benefit_base=100.0, term_years=[3, 12, 25])
    changes = VALUE | {"tail": {"paths": 500, "risk_premia": {"equity": 0.04}}}
    whole, *parts = (
        value_book(put_run(), each, changes).tables["tail"]["before_floor"].to_numpy()
        for each in (book, book[:1], book[1:])
    )
    assert len(whole) == 500
    assert (whole <= sum(parts) + 1e-9).all(), "scenario by scenario, as the parts share their scenarios"
    for level in (70, 98):
        assert tail_expectation(whole, level)[0] < sum(tail_expectation(part, level)[0] for part in parts)


def test_the_error_of_a_cte_is_its_spread_over_samples():
    found = np.array(
        [tail_expectation(sample, 70) for sample in np.random.default_rng(1).lognormal(0, 0.5, (400, 1000))]
    )
    assert found[:, 1].mean() == pytest.approx(found[:, 0].std(), rel=0.1)


def test_risk_premia_give_the_real_world_its_own_speed_and_mean():
    basis, _ = compiled(case("stochastic_mortality"))
    premia = RiskPremia.model_validate({"equity": 0.04, "rates": {"c1": -0.003, "c2": 0.05}})
    real = basis.replace(premia=premia)
    earned, above = Trend.of(real, 120).log_returns(noise_of(real, 120, range(2048)))
    rate, log_returns = 12 * earned, earned + above
    speed = 0.15 - 0.05
    mean = (0.15 * 0.045 - 0.003) / speed
    assert rate[-1].mean() == pytest.approx(mean + (0.045 - mean) * math.exp(-speed * 10), abs=2e-4)
    assert rate[-1].var() == pytest.approx(0.03**2 * -math.expm1(-2 * speed * 10) / (2 * speed), rel=0.05)
    assert (log_returns[0] * 12 - rate).mean() == pytest.approx(0.04 - 0.3**2 / 2, abs=1e-3)


def test_a_mortality_premium_is_the_same_as_other_real_world_parameters():
    def tail(changes):
        still = {
            "mortality.volatility": 0,
            "products.gmib.income": None,
            "products.gmib.death.pays": ["account", "benefit_base"],
        }
        return value_book(case("stochastic_mortality"), overrides=VALUE | still | changes).tables["tail"][
            "before_floor"
        ]

    level = 0.0091 * 0.4496 / (0.4496 - 0.2)
    restated = tail({"tail.paths": 32, "mortality.speed": 0.4496 - 0.2, "mortality.level": level})
    assert list(tail({"tail": {"paths": 32, "risk_premia": {"mortality": {"c2": 0.2}}}})) == pytest.approx(
        list(restated), abs=1e-5
    )


def test_pricing_on_a_file_averages_its_paths_and_tests_them(tmp_path):
    rates, returns = scenario_file(tmp_path / "fair.parquet", count=777, months=120)
    scenario_file(tmp_path / "biased.parquet", count=777, months=120, drift=0.04)
    fair, biased = (
        value_book(put_run(), overrides={"market.scenarios": str(tmp_path / f"{name}.parquet")})
        for name in ("fair", "biased")
    )
    payoffs = np.exp(-rates.sum(axis=1) / 12) * np.maximum(
        100 - 100 * math.exp(-0.1) * (1 + returns).prod(axis=1), 0
    )
    assert fair.total["guarantee_value"] == pytest.approx(payoffs.mean(), rel=1e-12)
    assert fair.total["guarantee_value_error"] == pytest.approx(payoffs.std() / math.sqrt(777), rel=0.35)
    assert fair.tables["martingale"]["passed"].all()
    assert not biased.tables["martingale"]["passed"].all()


def test_generated_scenarios_pass_the_martingale_test():
    found = value_book(case("in_force"), overrides=VALUE | {"engine.name": "montecarlo"}).tables["martingale"]
    assert set(found["asset"]) == {"bond", "equity"}
    assert found["passed"].all()


@pytest.mark.parametrize("key", ["market.scenarios", "tail.scenarios"])
def test_a_file_too_short_for_the_book_is_refused(tmp_path, key):
    scenario_file(tmp_path / "short.parquet", count=4, months=119)
    with pytest.raises(InputError, match=f"{key} is too short: it has 119 months; expected at least 120"):
        value_book(put_run(), overrides={key: str(tmp_path / "short.parquet")})


def test_an_indexs_delta_is_what_a_small_move_of_it_does():
    """Each is marked as equity in turn, so that a stress moves it alone."""
    run, names = FOLDER / "examples" / "gan_valdez.yaml", ["large", "small", "international", "bond", "money"]
    book = pd.read_csv(FOLDER / "examples" / "gan_valdez_book.csv").query("productType == 'MBRU'")[:3]
    settings = {"engine": {"paths": 2048}, "measures": ["greeks"]}
    found = value_book(run, book, settings).total
    assert sum(found[f"delta_{name}"] for name in names) == pytest.approx(found["delta"], rel=2e-3)
    for name in ("small", "bond"):
        others = {f"market.indices.{each}.asset_class": "other" for each in names if each != name}
        moves = {"stresses": {"up": {"equity": 0.01}, "down": {"equity": -0.01}}}
        changes = (
            value_book(run, book, settings | VALUE | others | moves)
            .tables["stresses"]
            .set_index("stress")["change"]
        )
        assert found[f"delta_{name}"] == pytest.approx((changes["up"] - changes["down"]) / 0.02, rel=0.01)


def test_the_error_of_an_indexs_delta_covers_the_bias_of_its_bump():
    """Two indices that are alike have half of the delta each."""
    market = {
        "market.equity": None,
        "market.indices": {"x": {"volatility": 0.2}, "y": {"volatility": 0.2}},
        "market.correlations": {"x": {"y": 0.0}},
        "market.funds": {"a": {"mix": {"x": 1}}, "b": {"mix": {"y": 1}}},
    }
    asked = {"measures": ["greeks"], "engine.paths": 32768}
    found = price(put_run(fund_a=50.0, fund_b=50.0), overrides=market | asked).iloc[0]
    bias = (found["delta_x"] + found["delta_y"] - found["delta"]) / 2
    assert abs(bias) < found["delta_x_error"] < 0.005 * abs(found["delta_x"])
