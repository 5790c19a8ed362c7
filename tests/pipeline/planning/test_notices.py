"""Warnings of what is not read or cannot take effect, and that following their advice ends them."""

import pytest

from benchmarks.random_contracts import GOMPERTZ
from pipeline import InputWarning, load_run, price, solve, sweep, value_book
from tests.contracts import put_run

LIFETIME = {"products.p.withdrawal_guarantee": {"kind": "lifetime", "rate": 0.05}}
OWN_LAPSES = {"products.p.behaviour.lapse.rates": [0.1]}
TWIN = put_run(policy_id="Q")["portfolio"][0]
EVERYONE = {"where": {"issue_age": 60}}


def warnings(policy, changes):
    return value_book(put_run(**policy), overrides={"measures": ["value"]} | changes).manifest["warnings"]


@pytest.mark.parametrize(
    ("policy", "changes", "message", "remedy"),
    [
        (
            {"Status": "S"},
            {},
            "name the values that are in force under include.Status",
            {"include.Status": "S"},
        ),
        (
            {"x": "Surrendered"},
            {"group_by": ["x"]},
            'column "x" looks like a status',
            {"pass_through": ["x"]},
        ),
        ({"account_value": 0, "benefit_base": 9}, {}, "or set include: {}", {"include": {}}),
        (
            {"plan": "GP"},
            {"portfolio.1": TWIN | {"plan": "ACTIVE"}, "include.plan": ["GP", "ACTIV"]},
            'no row has the "ACTIV" of include.plan, but some have "active"',
            {"include.plan": ["GP", "ACTIVE"]},
        ),
        (
            {},
            {"include.product": ["p", "pp"]},
            'include.product has "pp"; did you mean p?',
            {"include.product": "p"},
        ),
        (
            {},
            {"products.p.income": {"rate": 0.05, "last_age": 69}},
            "p.income has no effect",
            {"products.p.income.last_age": 70},
        ),
        (
            {"status": "Dead"},
            {"group_by": ["status"], "include.issue_age": 60},
            "looks like a status",
            {"include": {}},
        ),
        (
            {},
            {
                "behaviour.lapse.rates": [0.1],
                "portfolio.1": TWIN,
                "segments": [
                    {"where": {"policy_id": "P"}, "set": {"products.p.behaviour.lapse.timing": "anniversary"}}
                ],
            },
            "replaces the run's rates too",
            {"segments.0.set": OWN_LAPSES},
        ),
        (
            {},
            {
                "segments": [EVERYONE | {"set": {"behaviour.lapse.rates": [0.1]}}],
                "stresses.s.set": {"behaviour.lapse.rates": [0.2]},
            },
            "stresses.s.set.behaviour.lapse.rates, in some segments",
            {"stresses.s.set": {"segments.0.set": {"behaviour.lapse.rates": [0.2]}}},
        ),
        (
            {"term_years": 5},
            {"stresses.s.set": {"products.p.term_years": 9}},
            "every policy has its own",
            {"stresses": None},
        ),
        (
            {},
            {"stresses.s.set": {"products.q": {"term_years": 9}}},
            "neither adds nor removes",
            {"stresses": None},
        ),
        ({"fund_a": 100}, {}, "there is no market.funds", {"market.funds.a.mix.equity": 1}),
        ({"rollup_cap": 2}, {}, "give it as a base's cap", {"pass_through": ["rollup_cap"]}),
        (
            {"managment_fee": 0.01},
            {},
            "set columns.management_fee",
            {"columns.management_fee": "managment_fee"},
        ),
        (
            {"rider_fees": 120},
            {},
            "resembles rider_fee, which is a decimal",
            {"pass_through": ["rider_fees"]},
        ),
        (
            {"joint_issue_age": 55},
            {"mortality": GOMPERTZ},
            "column joint_issue_age of p has no effect",
            LIFETIME,
        ),
        ({"withdrawal_rate": 0.05}, {}, "column withdrawal_rate of p", {"pass_through": ["withdrawal_rate"]}),
        (
            {"withdrawal_rate": 0.05, "withdrawal_start_year": 3},
            LIFETIME,
            "taken to be drawing",
            {"portfolio.0.withdrawal_rate": 0},
        ),
        (
            {},
            LIFETIME | {"behaviour.withdrawals.from_year": 2},
            "withdrawals.from_year has no effect",
            {"behaviour": None},
        ),
        (
            {},
            OWN_LAPSES | {"behaviour.lapse.rates": [0.2]},
            ": behaviour.lapse has no effect on the policies valued: every product",
            {"behaviour": None},
        ),
        (
            {},
            OWN_LAPSES | {"segments": [EVERYONE | {"set": {"behaviour.lapse.rates": [0]}}]},
            "that product has its own; set products.p.behaviour.lapse.rates",
            {"products.p.behaviour": None},
        ),
        (
            {},
            {"segments": [EVERYONE | {"set": {"products.p.fees.rider": 0}}]},
            "fees.rider has no effect on the policies valued: segments replace",
            {"products.p.fees": None},
        ),
        (
            {},
            {"segments": [EVERYONE | {"set": {"products.p.death_base.cap": 2}}]},
            "segments.0.set.products.p.death_base has",
            {"segments": None},
        ),
        (
            {"issue_age": 61},
            {"segments": [EVERYONE | {"set": {"behaviour.lapse.rates": [0.1]}}]},
            "segments.0 has no effect",
            {"segments.0.where.issue_age": 61},
        ),
        (
            {},
            {"stresses.s.set": {"cashflows": True}},
            "stresses.s.set.cashflows has no effect",
            {"stresses": "solvency_ii"},
        ),
        (
            {},
            {"stresses.s.set": {"products.p.high_water.stop_age": 62}},
            "stresses.s.set.products.p.high_water has",
            {"stresses": None},
        ),
        (
            {},
            {"behaviour.lapse.dynamic": {}},
            "lapse.dynamic has no effect",
            {"stresses.s.set": {"behaviour.lapse.rates": [0.1]}},
        ),
        (
            {"duration_months": 1, "benefit_base": 9},
            {"stresses.s.set": {"products.p.accumulation.bases": ["high_water"]}},
            "reads high_water, which counts as zero",
            {"portfolio.0.high_water": 9},
        ),
    ],
)
def test_a_warning_names_its_cause_and_its_remedy_ends_it(policy, changes, message, remedy):
    (warning,) = warnings(policy, changes)
    assert message in warning
    assert warnings(policy, changes | remedy) == []


@pytest.mark.parametrize(
    "policy",
    [
        {"status": "ACTIVE"},
        {"tax_status": "IRA", "state": "DE"},
        {"withdrawal_rate": 0},
        {"in_force": "Y", "rider": "death", "county": 12, "fund_id": 3},
    ],
)
def test_an_ordinary_column_brings_no_warning(policy):
    assert warnings(policy, {}) == []


def test_a_shared_key_that_one_product_uses_is_not_idle():
    other = {
        "products.q": {"term_years": 5},
        "portfolio.1": TWIN | {"product": "q"},
    }
    assert warnings({}, other | LIFETIME | {"behaviour.withdrawals.share_of_instalment": 0.9}) == []


@pytest.mark.parametrize(
    "ask",
    [
        price,
        value_book,
        lambda run: solve(run, "products.p.fees.rider"),
        lambda run: sweep(run, {"market.rates.rate": [0]}),
    ],
)
def test_every_function_of_the_api_warns(ask):
    with pytest.warns(InputWarning, match="engine.seed has no effect"):
        ask(load_run(put_run(), {"engine.seed": 3}))


def test_a_sweep_warns_of_its_own_key_even_from_its_default():
    with pytest.warns(InputWarning, match="high_water has no effect"):
        sweep(load_run(put_run()), {"products.p.high_water.rollup": [0, 0.05]})
