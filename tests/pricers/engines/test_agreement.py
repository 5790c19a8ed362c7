"""Engine against engine, and invariants, on random contracts."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pipeline import price
from pricers.contract.contracts import Contracts
from pricers.contract.features import can_empty
from pricers.contract.ledger import CLAIMS, EXERCISED, KEPT, PAID, RIDER
from pricers.engines.estimates import error, sampled, value
from pricers.engines.montecarlo.engine import monthly_sums
from pricers.engines.montecarlo.pool import replicate_sizes
from pricers.engines.pde.systems import Systems
from pricers.engines.pricer import Pricer
from tests.contracts import MONEY, compiled, priced, put_run, runs, runs_as_sold, scenario_file, seeded

PATHS = {"engine.paths": 16384}


def assert_agree(run, one, other, share, changes=None):
    """Within the deterministic engine's stated tolerance, and four standard errors."""
    size = Contracts.compile(*compiled(run)).size[0]
    first, second = (priced(run, engine, PATHS | (changes or {})) for engine in (one, other))
    for measure in [*MONEY, "exercise_probability"]:
        sampling = 4 * second[f"{measure}_error"] if other == "montecarlo" else 0
        allowed = 0.003 if measure == "exercise_probability" else share * size
        assert first[measure] == pytest.approx(second[measure], abs=allowed + sampling + 1e-12), measure


@seeded(80)
@given(runs(lognormal=True))
def test_the_pde_agrees_with_the_closed_forms(run):
    assert_agree(run, "analytic", "pde", 1e-4)


@pytest.mark.parametrize("sampling", ["monthly", "auto"])
@seeded(25)
@given(run=runs(lognormal=True, random_market=True, most_bases=3))
def test_monte_carlo_agrees_with_the_closed_forms_under_random_rates_and_mortality(sampling, run):
    assert_agree(run, "analytic", "montecarlo", 1e-6, {"engine.sampling": sampling})


@seeded(40)
@given(runs(most_bases=1))
def test_the_pde_agrees_with_monte_carlo_on_any_behaviour(run):
    assert_agree(run, "pde", "montecarlo", 5e-4 if can_empty(compiled(run)[0]) else 1e-4)


@seeded(20)
@given(runs())
def test_the_pde_agrees_with_monte_carlo_on_two_bases(run):
    assert_agree(run, "pde", "montecarlo", 5e-4 if can_empty(compiled(run)[0]) else 1e-4)


@seeded(50)
@given(runs_as_sold())
def test_the_pde_agrees_with_monte_carlo_on_terms_as_sold_and_behaviour_as_assumed(run):
    assert_agree(run, "pde", "montecarlo", 5e-4 if can_empty(compiled(run)[0]) else 1e-4)


def unexplained(ledger, account):
    """What is paid, less the account and the claims, plus everything that is kept."""
    return ledger[PAID] - ledger[CLAIMS].sum(axis=0) + ledger[KEPT].sum(axis=0) - account


@pytest.mark.parametrize(
    ("engine", "contracts"),
    [
        ("analytic", runs(lognormal=True, random_market=True)),
        ("pde", runs(most_bases=1)),
        ("pde", runs_as_sold()),
    ],
    ids=["analytic", "pde", "pde as sold"],
)
def test_all_that_leaves_the_account_is_worth_what_it_holds(engine, contracts):
    @seeded(40)
    @given(contracts)
    def holds(run):
        basis, policy = compiled(run, {"engine.name": engine})
        pricer = Pricer.of(basis, policy)
        flows, values = pricer.cash_flows().sum(axis=0), pricer.values()
        assert unexplained(flows, policy.account[0]) == pytest.approx(0, abs=1e-4)
        found = [flows[PAID], flows[CLAIMS].sum(), flows[RIDER]]
        assert found == pytest.approx([value(each)[0] for each in values[:3]], abs=1e-8)
        assert flows[EXERCISED] == pytest.approx(value(values.exercise)[0], abs=1e-4)

    holds()


@seeded(80)
@given(runs(random_market=True, most_bases=3) | runs_as_sold(most_states=6, random_market=True))
def test_the_identity_holds_along_monte_carlo_paths_without_the_control_variate(run):
    basis, policy = compiled(run)
    left = unexplained(
        sampled(monthly_sums(Contracts.compile(basis, policy), ~policy.in_funds)[0], replicate_sizes(basis)),
        0,
    )
    assert value(left) == pytest.approx(policy.account[0], abs=4 * error(left) + 1e-9)


@seeded(30)
@given(runs(random_market=True, most_bases=3))
def test_single_precision_stays_close_to_double(run):
    single, double = (priced(run, "montecarlo", {"engine.precision": each}) for each in ("single", "double"))
    size = max(130, double["contract_value"])
    assert list(single[MONEY]) == pytest.approx(list(double[MONEY]), abs=2e-5 * size)


@seeded(20)
@given(runs(most_bases=1))
def test_the_optimal_holder_does_at_least_as_well_as_an_assumed_one(run):
    # The optimal holder acts at anniversaries only, so that is when the assumed one may lapse.
    changes = {"behaviour.lapse.timing": "anniversary", "products.p.withdrawal_guarantee": None}
    assumed, optimal = (
        priced(run, "pde", changes | {"behaviour.strategy": each}) for each in ("assumed", "optimal")
    )
    assert optimal["contract_value"] >= assumed["contract_value"] - 1e-4 * 130


@seeded(25)
@given(runs() | runs_as_sold(most_states=1))
def test_plain_months_give_what_the_rules_do_at_every_node(run):
    joined = priced(run, "pde")
    with patch.object(
        Systems, "_plain", lambda self, groups: np.zeros(self.problem.samples.shape, dtype=bool)
    ):
        assert list(joined[MONEY]) == pytest.approx(list(priced(run, "pde")[MONEY]), abs=1e-7)


_FADING = {
    "model": "mean_reverting",
    "reference_age": 60,
    "initial": 0.01,
    "level": 0.01,
    "growth": 0.08,
    "speed": 0.4,
}


def test_a_grids_value_is_the_same_to_the_last_bit_beside_policies_with_other_anniversaries():
    changes = {
        "engine.name": "pde",
        "products.p.death.pays": ["account", "benefit_base"],
        "products.p.benefit_base.ratchet_years": 1,
        "behaviour.lapse.rates": [0.05],
        "mortality": _FADING | {"volatility": 0.0},
    }
    policy = put_run(benefit_base=100.0)["portfolio"][0]
    book = pd.DataFrame([policy | {"policy_id": f"P{n}", "duration_months": n} for n in (0, 1, 5, 7)])
    alone, together = (price(put_run(), each, changes)[MONEY][:1] for each in (book[:1], book))
    pd.testing.assert_frame_equal(alone, together, check_exact=True)


def test_without_a_rate_model_a_files_rates_do_not_move_an_annuity_whether_or_not_lives_are_random(tmp_path):
    scenario_file(tmp_path / "file.parquet", 64, months=120)
    run = put_run() | {"market": {"scenarios": str(tmp_path / "file.parquet")}}
    run["products"]["p"] = {"term_years": 10, "fees": {"rider": 0.01}, "income": {"rate": 0.07}}
    fixed, random = (
        price(run | {"mortality": _FADING | {"volatility": each}})["guarantee_value"][0]
        for each in (0.0, 1e-9)
    )
    assert random == pytest.approx(fixed, rel=1e-5)
