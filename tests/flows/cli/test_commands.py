"""The commands that work in this process, as a user types them."""

import json
import math
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from flows.cli import app
from gmxb_data import FOLDER
from pipeline import value_book
from pipeline.results.store import write_results
from tests.contracts import case, put_run

HAN, JONES, KALIFE = case("income_and_death"), case("fee_on_base"), case("optimal_behaviour")
EXAMPLES = FOLDER / "examples"
TWO_BASES = ["--set", "products.gmidb.death.pays=[account, high_water]"]


@pytest.mark.parametrize(
    "command", [each.callback for each in app.registered_commands], ids=lambda each: each.__name__
)
def test_every_command_has_an_example(gmxb, command):
    name = command.__name__.replace("_", "-")
    assert f"Example: gmxb {name}" in gmxb(name, "--help")


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numba", "pandas", "prefect", "dask"}),
        (["price", str(HAN)], {"prefect", "dask", "distributed"}),
    ],
)
def test_commands_import_no_more_than_they_need(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "gmxb", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in imported
    assert not unwanted & imported


def test_price_gives_an_object_for_each_policy_with_null_for_what_has_no_value(gmxb):
    (policy,) = gmxb(
        "price", HAN, "--set", "portfolio.0.issue_age=45", "--set", "portfolio.0.policy_id=007", "--json"
    )
    assert (policy["policy_id"], policy["engine"], policy["fair_fee"]) == ("007", "analytic", None)
    assert policy["contract_value"] == pytest.approx(1199.96428)
    assert policy["fair_fee_status"] == "no fee up to 25% pays for the guarantee"


def test_the_engine_flag_outranks_a_products_own(gmxb):
    (policy,) = gmxb(
        "price", HAN, "--set", "products.gmidb.engine.name=analytic", "--engine", "montecarlo", "--json"
    )
    assert policy["engine"] == "montecarlo"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["price", HAN, "--set", "products.gmidb.fees.rider=5"], "0.05"),
        (["price", HAN, "--engine", "pde", *TWO_BASES], "engine.rates: deterministic"),
        (["price", "nowhere.yaml"], "nowhere.yaml"),
        (["solve", HAN, "--for", "products.gmidb.fees.basis"], "expected a number"),
        (["solve", HAN, "--for", "products.gmidb.fees.ridr"], "rider"),
        (["sweep", HAN], "expected one or two"),
        (["sweep", HAN, "--over", "market.equity.volatility=0.1,20"], "market.equity.volatility"),
        (["illustrate", HAN, "--returns", "3,4"], "0.03"),
        (["illustrate", EXAMPLES / "demo.yaml", "--returns", "0.03"], "--policy"),
        (["sweep", HAN, "--over", "engine.seed=1", "--over", "engine.seed=2"], "one key twice"),
        (["sweep", HAN, "--over", "engine.seed=1", "--measure", "delta"], "measures=[greeks]"),
        (["solve", HAN, "--for", "portfolio.0.term_years"], "a number to start from"),
        (["solve", HAN, "--for", "market.rates.mean", "--set", "portfolio.0.count=0"], "every count is 0"),
        (["deferral", JONES, "--set", "products.gmib.income.first_year=25"], "on offer at maturity"),
        (["deferral", JONES, "--set", "products.gmib.income.last_age=50"], "on offer at maturity"),
        (["deferral", JONES, "--set", "products.gmib.income.rate=0"], "on offer at maturity"),
        (["explain", HAN, "P2"], 'no policy "P2"'),
        (["deferral", case("withdrawal_guarantee")], "needs an income guarantee"),
        (["strategy", HAN, "--output", "maps", *TWO_BASES], "engine.rates: deterministic"),
        (["report", "."], "manifest.json"),
    ],
)
def test_bad_input_stops_with_code_two_and_says_what_to_do(gmxb, arguments, message):
    assert message in gmxb(*arguments, code=2)


def test_init_writes_a_book_that_checks_and_never_overwrites(gmxb, tmp_path):
    gmxb("init", "mine")
    counts = gmxb("check", "mine/run.yaml", "--json")["counts"]
    assert counts == {
        "rows": 8,
        "accepted": 8,
        "excluded": 0,
        "rejected": 0,
    }
    assert "already there" in gmxb("init", "mine", code=2)
    command = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--schemafile",
        "mine/run.schema.json",
        "mine/run.yaml",
    ]
    subprocess.run([*command, *FOLDER.glob("examples/*.yaml"), HAN, JONES, KALIFE], check=True)

    book = tmp_path / "mine" / "book.csv"
    book.write_text(book.read_text().replace("A-1002,accumulation,male", "A-1002,accumulation,G"))
    for command in ("check", "price"):
        assert 'book.csv row 3, policy A-1002: sex is "G"' in gmxb(command, "mine/run.yaml", code=3)


@pytest.mark.parametrize(("layout", "run"), [("gmxb", "demo.yaml"), ("gan_valdez", "gan_valdez.yaml")])
def test_a_sample_book_suits_its_example(gmxb, layout, run):
    gmxb("sample", 300, "book.parquet", "--seed", 3, "--layout", layout)
    assert (
        gmxb("check", EXAMPLES / run, "--set", "portfolio=book.parquet", "--json")["counts"]["accepted"]
        == 300
    )


def test_solving_for_the_fee_gives_the_fair_fee(gmxb):
    found = gmxb("solve", HAN, "--for", "products.gmidb.fees.rider", "--target", "rider", "--json")
    assert found["solution"] == pytest.approx(0.0127170516, abs=1e-9)


@pytest.mark.parametrize("key", ["market.equity.volatility", "portfolio.0.equity_share", "market.rates.mean"])
def test_any_numeric_key_can_be_solved_for(gmxb, key):
    root = gmxb("solve", HAN, "--for", key, "--json")["solution"]
    assert gmxb("price", HAN, "--set", f"{key}={root}", "--json")[0]["reserve"] == pytest.approx(0, abs=1e-6)


def test_a_whole_number_is_solved_to_the_nearest(gmxb):
    assert gmxb("solve", HAN, "--for", "portfolio.0.issue_age", "--json")["solution"] == 58


def test_without_a_root_the_range_and_the_findings_are_given(gmxb):
    message = gmxb(
        "solve", HAN, "--for", "products.gmidb.fees.rider", "--set", "portfolio.0.issue_age=45", code=1
    )
    assert "from 0 to 0.49" in message
    assert "stayed positive: 278.217 at 0" in message


def test_a_sweep_writes_its_grid_and_a_chart(gmxb, tmp_path):
    over = ["--over", "market.rates.volatility=0:0.02:3", "--over", "engine.annuity_factor=exact,expected"]
    rows = gmxb("sweep", HAN, *over, "--output", "out", "--json")
    assert [row["fair_fee"] for row in rows[-2:]] == pytest.approx([0.0426407526, 0.0279965357])
    assert len(pd.read_parquet(tmp_path / "out" / "sweep.parquet")) == 6
    assert "market.rates.volatility" in (tmp_path / "out" / "sweep.html").read_text()


@pytest.mark.parametrize("grid", sorted(FOLDER.glob("sweeps/*.yaml")), ids=lambda path: path.stem)
def test_each_example_sweep_moves_the_fair_fee(gmxb, grid):
    assert len({row["fair_fee"] for row in gmxb("sweep", HAN, "--grid", grid, "--json")}) > 5


@pytest.mark.parametrize(
    ("last_return", "withdrawal", "expected"),
    [
        (-0.05, 5151.41, [117194.56, 128785.23, 123633.82, 95789.47]),
        (-0.05, 7000, [115345.97, 126839.35, 121765.78, 94278.52]),
        (0.05, 5151.41, [130073.09, 130073.09, 130073.09, 96190.48]),
        (0.05, 7000, [128224.50, 128224.50, 128224.50, 94823.42]),
    ],
)
def test_the_illustration_matches_kalifes_tables_3_and_4(gmxb, last_return, withdrawal, expected):
    path = [
        "--returns",
        f"0.03,0.04,0.06,0.06,0.07,{last_return}",
        "--withdrawals",
        f"0,0,0,0,0,{withdrawal}",
    ]
    years = gmxb("illustrate", EXAMPLES / "kalife_illustration.yaml", *path, "--json")
    assert [year["benefit_base"] for year in years[:5]] == pytest.approx(
        [104000, 108160, 113547.20, 120360.03, 128785.23], abs=0.005
    )
    found = [
        years[5][name] for name in ("year", "account_value", "benefit_base", "high_water", "premium_base")
    ]
    assert found == pytest.approx([6, *expected], abs=0.01)


TABLE_2 = {
    0.005: (-5.50, 2.46, -0.0953),
    0.006: (-5.58, 2.49, -0.0943),
    0.007: (-5.96, 2.56, -0.0944),
    0.008: (-5.64, 2.54, -0.0916),
    0.009: (-5.51, 2.55, -0.0898),
    0.010: (-5.65, 2.59, -0.0889),
}


@pytest.mark.parametrize("fee", TABLE_2)
@pytest.mark.parametrize("rate", [0.05, 0.06, 0.07, 0.08, 0.09])
def test_the_critical_rate_matches_jones_and_ocejos_table_2(gmxb, fee, rate):
    changes = ["--set", f"products.gmib.fees.rider={fee}", "--set", f"products.gmib.income.rate={rate}"]
    a, b, c = TABLE_2[fee]
    assert gmxb("deferral", JONES, *changes, "--json")["critical_rate"] == pytest.approx(
        a * rate**2 + b * rate + c, abs=0.001
    )


def test_the_right_to_defer_is_worth_the_difference_of_two_reference_values(gmxb):
    found = gmxb("deferral", JONES, "--json")
    assert found["critical_rate"] == pytest.approx(0.04657, abs=1e-5)
    assert found["option_value"] == pytest.approx(103643.778 - 103374.276, abs=1)
    assert "below 4.66%" in found["decision"]


def test_the_strategy_surrenders_out_of_the_money_and_stays_in_it(gmxb, tmp_path):
    gmxb("strategy", KALIFE, "--output", "maps")
    best = pd.read_parquet(tmp_path / "maps" / "strategy.parquet").set_index(["year", "account_over_base"])
    assert best.loc[(20, 2.0), "action"] == "surrender"
    assert best.loc[(20, 2.0), "withdrawal"] == pytest.approx(2, rel=0.03)
    assert list(best.loc[(20, 0.3), ["action", "withdrawal"]]) == ["the allowance", pytest.approx(0.06)]
    assert "income" not in set(best.loc[:9, "action"])
    assert (tmp_path / "maps" / "strategy.html").stat().st_size


@pytest.mark.parametrize(("pays", "fee"), [("[]", 0.022), ("[benefit_base]", 0.053)])
def test_kalifes_product_b_breaks_even(gmxb, pays, fee):
    search = [
        "--for",
        "products.gmib.fees.rider",
        "--target",
        "premium",
        "--set",
        f"products.gmib.death.pays={pays}",
    ]
    assert gmxb("solve", EXAMPLES / "kalife_product_b.yaml", *search, "--json")["solution"] == pytest.approx(
        fee, abs=0.0005
    )


def test_validate_prints_verdicts_and_fails_on_a_miss(gmxb):
    printed = gmxb("validate", "--topic", "core")
    assert re.search(r"analytic +fair_fee +0.0127171 +0.0127171 +1e-06 +pass", printed)
    assert "MISS" not in printed
    assert "missed" in gmxb("validate", "--topic", "core", "--set", "market.equity.volatility=0.3", code=1)


def test_explain_splits_the_value_and_asks_a_second_engine(gmxb):
    found = gmxb("explain", case("in_force"), "P1", "--json")
    assert found["benefits"]["death_claims"] + found["benefits"]["income_claims"] == pytest.approx(8728.02058)
    analytic, simulated, pde = sorted(found["engines"], key=lambda each: each["engine"])
    assert analytic["why"] == "used: the cheapest that is exact"
    assert pde["reserve"] == pytest.approx(2204.32856, abs=4 * pde["reserve_error"])
    assert simulated["reserve"] == pytest.approx(2204.32856, abs=4 * simulated["reserve_error"])
    assert "stochastic mortality" in gmxb("explain", case("stochastic_mortality"), "P1")


def test_stored_results_are_enough_to_attribute_and_to_report(gmxb, tmp_path):
    for name, changes in {"before": {}, "after": {"market.rates.rate": 0.02, "portfolio.0.count": 2}}.items():
        write_results(value_book(put_run(), overrides=changes), str(tmp_path / name), {})
    gmxb("attribute", "before", "after", "--output", "move")
    steps = pd.read_parquet(tmp_path / "move" / "attribution.parquet").query("change != 0")
    assert list(steps["step"]) == ["rates", "other policy changes"]
    gmxb("report", "after")
    assert {"report.html", "summary.xlsx"} <= {path.name for path in (tmp_path / "after").iterdir()}


def test_deferral_on_a_mixed_book_says_where_it_does_not_apply(gmxb):
    gmxb("init", "mine")
    rows = gmxb("deferral", "mine/run.yaml", "--json")
    assert [row["option_value"] is None for row in rows] == [True] * 4 + [False] * 4
    assert rows[0]["decision"].startswith("Not applicable")
    assert "a base that ratchets" in rows[-1]["decision"]


@pytest.mark.parametrize("timing", ["annual", "quarterly"])
def test_an_illustrated_lifetime_guarantee_rolls_up_only_in_years_without_a_withdrawal(gmxb, timing):
    guarantee = f"{{kind: lifetime, rate: 0.1, first_year: 2, timing: {timing}}}"
    terms = (
        f"products.gmwb={{term_years: 30, benefit_base: {{rollup: 0.1}}, withdrawal_guarantee: {guarantee}}}"
    )
    path = ["--returns", "0,0,0,0", "--withdrawals", "5,0,10.45"]
    years = gmxb("illustrate", case("withdrawal_guarantee"), "--set", terms, *path, "--json")
    assert [year["benefit_base"] for year in years] == pytest.approx([95, 104.5, 104.5, 104.5])
    assert [year["paid"] for year in years] == pytest.approx([5, 0, 10.45, 10.45])


@pytest.mark.parametrize("file", ["out/paths.parquet", "paths.csv"])
def test_pricing_on_the_scenarios_written_gives_the_same_values(gmxb, file, tmp_path):
    variance = "{initial: 0.02, mean: 0.035, speed: 1.5, volatility: 0.45, correlation: -0.7}"
    run = [case("in_force"), "--set", f"market.equity={{variance: {variance}}}", "--set", "engine.paths=512"]
    run += ["--set", "measures=[value]", "--set", "portfolio.0.equity_share=1", "--json"]
    written = gmxb("scenarios", *run, file)
    assert written["scenarios"] == 512
    assert {each["passed"] for each in written["martingale"]} == {True}
    assert "Index equity" in (tmp_path / file).with_suffix(".html").read_text()
    (own,), (read,) = (gmxb("price", *run, *more) for more in ([], ["--set", f"market.scenarios={file}"]))
    assert read["fee_value"] == pytest.approx(own["fee_value"], rel=1e-9)
    assert read["guarantee_value"] == pytest.approx(own["guarantee_value"], abs=own["guarantee_value_error"])


def test_the_real_world_scenarios_written_are_the_tails_own(gmxb):
    run, tail = (
        put_run(),
        {"paths": 2000, "risk_premia": {"equity": 0.04, "rates": {"c1": 0.004, "c2": -0.1}}},
    )
    run["market"]["rates"] = {
        "model": "vasicek",
        "initial": 0.03,
        "mean": 0.03,
        "speed": 0.1,
        "volatility": 0.02,
    }
    Path("run.yaml").write_text(json.dumps(run | {"tail": tail}))
    checks = gmxb("scenarios", "run.yaml", "real.parquet", "--real-world", "--json")["martingale"]
    assert {each["passed"] for each in checks} == {True}
    assert checks[-1]["expected"] == pytest.approx(math.exp(0.4))
    own, read = (value_book(run | {"tail": each}) for each in (tail, {"scenarios": "real.parquet"}))
    pd.testing.assert_frame_equal(read.tables["tail"], own.tables["tail"], rtol=1e-10)


def test_scenarios_are_not_written_over_a_users_file_or_past_a_limit(gmxb):
    for name in ("mine.csv", "mine.parquet"):
        Path(name).write_text("scenario,month,rate\n")
        assert "--force" in gmxb("scenarios", HAN, name, code=2)
        assert Path(name).read_text() == "scenario,month,rate\n"
    assert ".parquet or .csv" in gmxb("scenarios", HAN, "new.xlsx", code=2)
    assert "tail is missing" in gmxb("scenarios", HAN, "new.csv", "--real-world", code=2)
    assert "rates and returns" in gmxb(
        "scenarios", HAN, "new.csv", "--years=120", "--set=engine.paths=500000", code=2
    )


def test_the_market_that_calibrate_prints_prices_as_its_quotes_do(gmxb, tmp_path):
    run = [EXAMPLES / "calibrated.yaml", "--set", "measures=[value]", "--set", "engine.paths=64"]
    assert "speed (held)" in gmxb("calibrate", *run, "--set", "market.equity.variance.speed=1")
    market = gmxb("calibrate", *run, "--json")["market"]
    assert "Quotes (dots)" in (tmp_path / "calibration" / "calibration.html").read_text()
    assert gmxb("price", *run, "--json", "--set", f"market={json.dumps(market)}") == gmxb(
        "price", *run, "--json"
    )
    assert "names no quotes" in gmxb("calibrate", HAN, code=2)
