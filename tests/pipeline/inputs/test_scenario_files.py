"""Scenario files: their layout, the forms of their returns, and the martingale test."""

import json
import warnings

import numpy as np
import pytest
from typer.testing import CliRunner

from flows.cli import app
from pipeline import InputWarning, price, value_book
from pipeline.errors import InputError
from pipeline.inputs import load_run
from tests.assumption_files import FORMS, RETURNS, scenario_text

SCENARIOS = "scenario,month,rate,equity\n10,2,0.06,0.01\n10,1,0.02,-0.02\n9,1,0.02,0.03\n9,2,0.01,0\n"
POLICY = {"policy_id": "A", "product": "gmab", "issue_age": 60, "account_value": 100, "duration_months": 96}
POLICY |= {"benefit_base": 100}


def test_scenarios_are_sorted_and_imply_the_market(plain, saved):
    basis = load_run(plain, {"market": {"scenarios": saved(SCENARIOS)}}).bases["gmab"]
    assert basis.scenarios.ids == (9, 10)
    assert basis.scenarios.returns["equity"].tolist() == [[0.03, 0], [-0.02, 0.01]]
    assert np.exp(basis.market.rates.log_discount(np.array(2 / 12))) == pytest.approx(
        np.exp([-0.03 / 12, -0.08 / 12]).mean()
    )
    assert basis.market.equity.volatility == pytest.approx(0.062, abs=0.002)
    stated = load_run(plain, {"market.scenarios": saved(SCENARIOS), "tail.scenarios": saved(SCENARIOS)})
    assert stated.market == load_run(plain).market
    assert stated.tail_scenarios == basis.scenarios
    assert load_run(stated.resolved()).bases == stated.bases


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("9,2,0.01,0\n", "", "scenario 9 has no month 2"),
        ("10,2,0.06,0.01\n", "", "scenario 10 has no month 2"),
        ("9,2,", "9,1,", "row 5: month .* each month once"),
        ("9,2,", "9,0,", "row 5: month"),
        ("equity", "spx", "has no column equity"),
        ("-0.02", "-1", "row 3: equity .* above -1"),
        ("0.06", "NaN", "row 2: rate .* a number"),
        ("0.06", "6", "row 2: rate .* as a decimal"),
    ],
)
def test_a_bad_scenario_file_is_refused(plain, saved, old, new, message):
    with pytest.raises(InputError, match=f"tail.scenarios: .*{message}"):
        load_run(plain, {"tail.scenarios": saved(SCENARIOS.replace(old, new))})


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_returns(plain, saved, form):
    run = load_run(
        plain, {"market": {"scenarios": {"source": saved(scenario_text(FORMS[form])), "returns": form}}}
    )
    np.testing.assert_allclose(run.bases["gmab"].scenarios.returns["equity"], RETURNS, atol=1e-12)
    assert not run.warnings
    assert load_run(run.resolved()).bases == run.bases


def test_a_header_with_a_percent_sign_settles_the_unit(plain, saved):
    path = saved("scenario,month,rate %,equity (%)\n1,1,0.25,-2\n")
    found = load_run(plain, {"market.scenarios": path}).bases["gmab"].scenarios
    assert (found.rate.tolist(), found.returns["equity"].tolist()) == ([[0.0025]], [[-0.02]])


@pytest.mark.parametrize(("count", "months"), [(1, 12), (1, 360), (3, 4), (10, 12), (40, 360)])
def test_sound_returns_pass_in_silence(plain, saved, count, months):
    random = np.random.default_rng(count + months)
    money = np.abs(0.001 + np.cumsum(0.0002 * random.standard_normal((count, months)), axis=1))
    crash = np.full((count, months), 0.004) - 0.4 * (np.arange(months) == 0)
    for returns in (0.007 + 0.09 * random.standard_normal((count, months)), money, crash, 0 * crash - 0.04):
        path = saved(scenario_text(returns).replace("equity", "fund"))
        market = {"rates": plain["market"]["rates"], "indices": {"fund": {"volatility": 0.1}}}
        assert not load_run(plain, {"market": market, "tail.scenarios": path}).warnings


def test_few_cumulative_returns_are_only_suspected(plain, saved):
    run = load_run(plain, {"tail.scenarios": saved(scenario_text(FORMS["cumulative"][:3]))})
    assert "looks like returns since the start" in run.warnings[0]


@pytest.fixture
def drifting(plain, saved):
    def run_file(drift):
        market = {"scenarios": str(saved(scenario_text(RETURNS + drift)))}
        return saved(
            json.dumps(plain | {"market": market, "portfolio": [POLICY], "measures": ["value"]}), "run.yaml"
        )

    return run_file


@pytest.mark.parametrize("value", [price, value_book])
def test_a_failed_martingale_test_is_a_warning(drifting, value):
    with pytest.warns(
        InputWarning, match=r"market.scenarios fail the martingale test .* equity averages 1\.\d"
    ):
        value(drifting(0.01))
    with warnings.catch_warnings(action="error", category=InputWarning):
        value(drifting(0))


def test_it_is_in_the_manifest_that_a_run_prints(drifting):
    (warning,) = value_book(drifting(0.01)).manifest["warnings"]
    assert "fail the martingale test" in warning


@pytest.mark.parametrize("command", ["check", "price"])
def test_it_reaches_the_terminal(drifting, command):
    assert (
        CliRunner().invoke(app, [command, str(drifting(0.01))]).stderr.count("fail the martingale test") == 1
    )


def test_the_tails_file_takes_the_same_keys(plain, saved):
    source = {"source": saved(scenario_text(FORMS["levels"][:20])), "returns": "levels"}
    run = load_run(plain, {"tail.scenarios": source})
    np.testing.assert_allclose(run.tail_scenarios.returns["equity"], RETURNS[:20], atol=1e-12)
    assert load_run(run.resolved()).tail_scenarios == run.tail_scenarios
