import json
import pickle
import subprocess
import sys
from hashlib import sha256

import fsspec
import pytest
import yaml

from pipeline.errors import InputError, MissingInput
from pipeline.inputs import RunFile, load_run, read_book

RUN = """\
products:
  gmab: {term_years: 10}
market:
  rates: {model: flat, rate: 0.03}
  equity: {volatility: 0.2}
"""
BOOK = "policy_id,product,issue_age,account_value\nA,gmab,60,{}\n"
CURVE = "market.rates={model: curve, zero_rates: {1: 0.02, 10: 0.03}}"
REVERTING = (
    "mortality={model: mean_reverting, reference_age: 50, initial: 0.01, level: 0.01, growth: 0.08, "
    "speed: 0.4, volatility: 0.01, rate_correlation: 0.8}"
)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            ["market.rates.rate=5"],
            "market.rates.rate is 5; expected at most 0.5. Rates are decimals: did you mean 0.05?",
        ),
        (
            ["market.rates.rate=5%"],
            'market.rates.rate is "5%"; expected a number. Rates are decimals: did you mean 0.05?',
        ),
        (
            ["products.gmab.benefit_base.rollup=[0.05, 6]"],
            "products.gmab.benefit_base.rollup.1 is 6; expected at most",
        ),
        (["products.gmab.benefit_base.rollup=6"], "products.gmab.benefit_base.rollup is 6; expected at most"),
        (["products.gmab.benefit_base.rollup={spread: 2}"], "products.gmab.benefit_base.rollup.spread is 2;"),
        (["products.gmab.fees.ridr=0.01"], "products.gmab.fees.ridr is not a known key; did you mean rider?"),
        (["market.rates.raet=0.01"], "market.rates.raet is not a known key; did you mean rate?"),
        (["market.rates.model=vasicke"], 'market.rates.model is "vasicke"; expected flat, curve, vasicek or'),
        (["market.rates.model=null"], "market.rates.model is missing; expected flat, curve"),
        (["market.rates=null"], "market.rates is missing"),
        (["market.equity=null"], "market: give equity"),
        (
            ["engine.name=monte_carlo"],
            'engine.name is "monte_carlo"; expected auto, analytic, pde or montecarlo: did',
        ),
        (["engine.paths=1e9"], "engine.paths is 1000000000.0; expected at most 4,194,304"),
        (["products.gmab.term_years=true"], "products.gmab.term_years: expected a number"),
        (["measures=[value, greek]"], 'measures.1 is "greek"'),
        ([CURVE, "market.rates.zero_rates.10=3"], "market.rates.zero_rates.10 is 3; expected at most 0.5."),
        (
            [CURVE, "market.rates.zero_rates={tresury: a}"],
            "market.rates.zero_rates.tresury is not a known key; did you mean treasury?",
        ),
        (
            [CURVE, "market.rates.zero_rates={table: a}"],
            "market.rates.zero_rates: table and compounding go together",
        ),
        (["mortality={model: table, male: 2581}"], "mortality.female is missing"),
        (
            ["mortality={model: table, male: 2581, female: 1.5}"],
            "mortality.female is 1.5; expected a whole number",
        ),
        (
            [REVERTING, "market.equity.rate_correlation=0.8"],
            "mortality.rate_correlation is 0.8, which cannot hold",
        ),
        (["mrb.issue_market={rates: {model: flat, rate: 0}}"], "mrb.issue_market: give equity"),
        (["tail.levels=[0.7]"], "tail.levels: levels are in percent; for 0.7 did you mean 70?"),
        (
            ["stresses.crash.equity=-39"],
            "stresses.crash.equity is -39; expected at least -1. Rates are decimals: did you mean -0.39?",
        ),
        (
            ["stresses.x.set={engine.path: 5}"],
            "engine.path is not a known key; did you mean paths? (under stresses.x.set)",
        ),
        (
            ["columns.recordID=policy_id"],
            "columns.recordID is not a column that can be mapped; write it as policy_id: recordID",
        ),
        (["valuation_date=03/04/2020"], 'valuation_date: "03/04/2020" is not a date with the year first'),
    ],
)
def test_a_mistake_gets_one_line_with_the_key_and_the_fix(plain, overrides, message):
    with pytest.raises(InputError) as raised:
        load_run(plain, overrides)
    assert str(raised.value).startswith(f"run file: {message}")
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RUN + "products: {}\n", "line 6: products is given twice"),
        (RUN + "engine:\n\tpaths: 64\n", "line 7 is indented with a tab"),
        (RUN + "engine: {paths:64}\n", '"paths:64" has no value'),
        (RUN.replace("0.03", "0,03"), '"03" has no value'),
        (RUN + "engine: " + "[" * 100_000, "nesting"),
        (RUN + "engine: &a [*a]", "levels of nesting"),
        (
            "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
            "aliases expanded",
        ),
        ("- a list\n", "is not a run file"),
    ],
    ids=lambda value: value[-25:],
)
def test_yaml_traps_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_run(saved(text, "run.yaml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_names_stay_text_and_numbers_are_numbers(saved, encoding):
    ids = ["007", "1e3", "no", "1.10", "12", "true", "2020-01-01"]
    rows = "".join(
        f"  - {{policy_id: {id}, product: 010, issue_age: 60, account_value:\xa01e3}}\n" for id in ids
    )
    text = RUN.replace("gmab", "010").replace("0.03", "1e-3") + "portfolio:\n" + rows
    run = load_run(saved(text.replace("\n", "\r\n").encode(encoding), "run.yaml"))
    policies = read_book(run).policies
    assert run.bases["010"].market.rates.rate == 0.001
    assert policies["policy_id"].tolist() == ids
    assert set(policies["account_value"]) == {1000}


def test_overrides_reach_lists_tenors_and_new_sections(plain):
    run = load_run(plain, [CURVE, "behaviour.lapse.rates=[0.1, 0.2]"])
    changes = [
        "market.rates.zero_rates.10.0=0.04",
        "market.rates.zero_rates.1.5=0.01",
        "behaviour.lapse.rates.1=0.3",
    ]
    changed = run.changed([*changes, "products.gmab.accumulation=null"])
    assert changed.market.rates.zero_rates == {1: 0.02, 1.5: 0.01, 10: 0.04}
    assert changed.lookup("behaviour.lapse.rates.1") == 0.3
    assert changed.lookup("products.gmab.accumulation.bases") == []
    assert run.lookup("market.rates.zero_rates.10") == 0.03
    with pytest.raises(InputError, match="did you mean paths"):
        run.lookup("engine.path")


def test_a_products_own_settings_are_merged_over_the_runs(plain):
    basis = load_run(plain, {"engine": {"paths": 64, "seed": 3}, "products.gmab.engine.paths": 4096}).bases[
        "gmab"
    ]
    assert (basis.engine.paths, basis.engine.seed) == (4096, 3)


def test_the_standard_shocks_stand_beside_others(plain):
    stresses = load_run(plain, ["stresses=solvency_ii", "stresses.up.rates=0.01"]).stresses
    assert len(stresses) == 7
    assert [name for name, stress in stresses.items() if not stress.only_adverse] == ["equity", "up"]
    assert (stresses["lapse_down"].lapse, stresses["lapse_down"].lapse_limit) == (-0.5, 0.2)


def test_paths_start_at_the_run_file_and_overrides_at_the_current_folder(saved, tmp_path, monkeypatch):
    path = saved(RUN + "portfolio: book.csv\n", "runs/run.yaml")
    for amount, name in enumerate(["runs/book.csv", "book.csv", "runs/20251231.csv"]):
        saved(BOOK.format(amount), name)
    monkeypatch.chdir(tmp_path)
    dated = ["valuation_date=2025-12-31", "portfolio={date:%Y%m%d}.csv"]
    for amount, overrides in enumerate([[], ["portfolio=book.csv"], dated]):
        assert read_book(load_run(path, overrides)).policies["account_value"][0] == amount
    with pytest.raises(MissingInput, match=r"20260101\.csv does not exist"):
        read_book(load_run(path, [*dated, "valuation_date=2026-01-01"]))


def test_a_file_url_is_the_same_place_as_its_path(examples):
    run = load_run((examples / "demo.yaml").as_uri(), within=[str(examples)])
    assert len(read_book(run).policies) == 2000


def test_a_run_file_at_a_url_finds_its_files_and_keeps_no_credentials():
    folder = "memory://user:secret@bucket/runs"
    memory = fsspec.filesystem("memory")
    memory.pipe(
        {
            f"{folder}/a/run.yaml": f"{RUN}portfolio: ../book.csv".encode(),
            f"{folder}/book.csv": BOOK.format(5).encode(),
        }
    )
    run = load_run(f"{folder}/a/run.yaml", within=["memory://bucket/runs"])
    book = read_book(run)
    assert len(book.policies) == 1
    assert "secret" not in str([run.name, run.hashes, book.hashes, run.resolved()])
    with pytest.raises(InputError, match="outside the allowed folders"):
        run.changed({"portfolio": "memory://bucket/runs/../other.csv"})


@pytest.mark.parametrize(
    "override",
    [
        "portfolio=../allowed-not/book.csv",
        "portfolio=link.csv",
        "portfolio=folder",
        "portfolio=memory://book.csv",
        "mortality={model: table, male: 2581, female: ../allowed-not/book.csv}",
        "stresses.x.set={market.scenarios: ../allowed-not/book.csv}",
    ],
)
def test_nothing_outside_the_allowed_folders_is_read(saved, override):
    outside, path = saved(BOOK.format(1), "allowed-not/book.csv"), saved(RUN, "allowed/run.yaml")
    (path.parent / "folder").mkdir()
    for link in ("link.csv", "folder/part.parquet"):
        (path.parent / link).symlink_to(outside)
    with pytest.raises(InputError, match="outside the allowed folders"):
        read_book(load_run(path, [override], within=[str(path.parent)]))


def test_a_changed_or_resolved_run_needs_no_file_again(plain, saved):
    curve = saved("years,rate\n1,0.02\n10,0.03\n")
    rates = {"model": "curve", "zero_rates": {"table": curve, "compounding": "annual"}}
    improvement = {"male": 2583, "female": 2584, "base_year": 2012}
    overrides = {
        "valuation_date": "2025-12-31",
        "market.rates": rates,
        "mortality": {"model": "table", "male": 2581, "female": 1152, "improvement": improvement},
        "mrb.issue_markets.2015": {"rates": rates, "equity": {"volatility": 0.1}},
        "products.gmab.engine.seed": 4,
        "stresses": "solvency_ii",
        "tail": {},
    }
    run = load_run(plain, overrides)
    assert run.hashes[str(curve)] == sha256(curve.read_bytes()).hexdigest()
    curve.unlink()
    assert pickle.loads(pickle.dumps(run)).changed(["engine.paths=64"]).hashes == run.hashes
    again = load_run(json.loads(json.dumps(run.resolved())))
    assert (again.bases, again.issue_markets, again.stresses) == (run.bases, run.issue_markets, run.stresses)
    assert type(run.issue_markets[2015].rates).__module__ == "pricers.terms.market"


def test_the_schema_describes_every_key_and_accepts_the_examples(examples):
    jsonschema = pytest.importorskip("jsonschema")
    schema = RunFile.model_json_schema()
    assert all("description" in key for key in schema["properties"].values())
    for path in examples.glob("*.yaml"):
        jsonschema.validate(json.loads(json.dumps(yaml.safe_load(path.read_text()), default=str)), schema)


def test_importing_loads_no_heavy_reader():
    heavy = "dask", "fsspec", "prefect", "pymort", "python_calamine", "scipy"
    script = f"import sys, pipeline.inputs; sys.exit(any(name in sys.modules for name in {heavy}))"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
