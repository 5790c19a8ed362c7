"""A walk through the run file's whole schema, and the book's columns: each changes a result or brings a message."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

from benchmarks.random_contracts import GOMPERTZ
from pipeline import InputError, load_run, value_book
from pipeline.inputs import RunFile
from pipeline.inputs.keys.columns import NUMBERS

SCHEMA = RunFile.model_json_schema()
FLAT = {"rates": {"model": "flat", "rate": 0.03}, "equity": {"volatility": 0.25}}
RANDOM = {"speed": 0.1, "volatility": 0.01}
TABLE = {"first_age": 50, "rates": [0.001 * age for age in range(70)]}
SCALE = {"first_age": 0, "first_year": 2020, "rates": [[0.01, 0.05]] * 64 + [[0.02, 0.03]]}
REVERTING = {"reference_age": 60, "initial": 0.01, "level": 0.02, "growth": 0.08} | RANDOM

POLICY = {
    "policy_id": "P",
    "product": "p",
    "issue_age": 60,
    "duration_months": 14,
    "account_value": 100,
    "region": "N",
}
POLICY |= {
    "benefit_base": 115,
    "high_water": 105,
    "death_base": 110,
    "premium_base": 95,
    "bonus_base": 90,
    "sex": "male",
}
PLAIN = {
    "portfolio": [POLICY],
    "valuation_date": "2025-12-31",
    "products": {
        "p": {"term_years": 7, "fees": {"rider": 0.06}, "accumulation": {"bases": ["benefit_base"]}}
    },
    "market": FLAT,
    "measures": ["value"],
}
# So that every bound and every base counts somewhere: each base is the greatest once, and one account runs out.
BOOK = [POLICY, POLICY | {"policy_id": "nearly empty", "account_value": 9}]
ONE_EACH = ("high_water", "death_base", "premium_base")
BOOK += [POLICY | dict.fromkeys(ONE_EACH, 10) | {"policy_id": base, base: 100} for base in ONE_EACH]
BUSY = {
    "engine": {"name": "montecarlo", "paths": 32},
    "mortality": GOMPERTZ,
    "behaviour.lapse": {"rates": [0.05], "dynamic": {"floor": 0.7}},
    "products.p.accumulation": None,
    "products.p.fees": {"rider": 0.06, "management": 0.02, "basis": "benefit_base"},
    "products.p.death.pays": ["account", "high_water", "death_base", "premium_base"],
    "products.p.surrender_charges": [0.07, 0.06, 0.05],
    **{f"products.p.{base}.rollup": 0.05 for base in ("benefit_base", "high_water", "death_base")},
    "products.p.high_water.ratchet_years": 0,
}
RUNS = {
    "a put": {},
    "income": BUSY
    | {
        "portfolio": [*BOOK, BOOK[1] | {"policy_id": "couple", "joint_issue_age": 55, "joint_sex": "female"}],
        "products.p.income": {"rate": 0.03, "first_year": 4},
        "products.p.withdrawals.allowance": 0.04,
        "behaviour.withdrawals.share_of_allowance": 2,
        "market.rates": {"model": "hull_white", "zero_rates": {1: 0.03}} | RANDOM,
    },
    "lifetime": BUSY
    | {
        "portfolio": [each | {"fund_x": each["account_value"]} for each in BOOK],
        "products.p.withdrawal_guarantee": {
            "kind": "lifetime",
            "rate": {60: 0.02, 70: 0.04},
            "first_year": 4,
        },
        "market.indices.x": {"volatility": 0.3},
        "market.correlations.x.equity": 0.2,
        "market.funds.x": {"mix": {"x": 0.5, "equity": 0.5}},
    },
}

# The least that each kind of section must have, for a walk into one that the run lacks.
SECTIONS = {
    "DeathFee": {"rate": 0.01},
    "Earnings": {"share": 0.4},
    "FloatingRollup": {"spread": 0.01},
    "Renewal": {"until_age": 75, "years": 2},
    "Income": {"rate": 0.2},
    "WithdrawalGuarantee": {"kind": "term", "rate": 0.2},
    "LapseTable": {
        "moneyness": [1.1],
        "during": [0.1, 0.2],
        "first_year_after": [0.3, 0.2],
        "later": [0.1, 0.05],
    },
    "PresentValue": {"discount": 0.04},
    "Flat": FLAT["rates"],
    "Vasicek": {"model": "vasicek", "initial": 0.02, "mean": 0.04} | RANDOM,
    "CurveEntry": {"model": "curve", "zero_rates": {1: 0.03}},
    "HullWhiteEntry": {"model": "hull_white", "zero_rates": {1: 0.03}} | RANDOM,
    "CurveSource": {"table": {1: 0.03}, "compounding": "annual"},
    "HestonEntry": {"initial": 0.02, "mean": 0.05, "speed": 1, "volatility": 0.4, "correlation": -0.5},
    "IndexEntry": {"volatility": 0.1},
    "Fund": {"mix": {"equity": 1}},
    "MarketEntry": FLAT,
    "NoMortality": {"model": "none"},
    "Gompertz": GOMPERTZ,
    "MeanReverting": {"model": "mean_reverting"} | REVERTING,
    "TableMortalityEntry": {"model": "table", "male": TABLE, "female": TABLE},
    "ImprovementEntry": {"male": SCALE, "female": SCALE, "base_year": 2012},
    "LifeTable": TABLE,
    "ImprovementScale": SCALE,
    "TableSource": {"source": 2581},
    "MarketRiskBenefit": {"issue_market": FLAT},
    "Tail": {"paths": 32},
    "Hedge": {
        "paths": 32,
        "years": 1,
        "checks": 1,
        "training_paths": 512,
        "reserve_limit": 1,
        "delta_limit": 1,
    },
    "Stress": {"rates": 0.01},
    "Segment": {"where": {"region": "N"}, "set": {"products.p.fees.rider": 0.02}},
    "Between": {"from": 0},
}
# Other values for the keys whose type does not suggest one, or that have an effect only where they bind.
OTHERS = {
    "stop_age": [62], "last_age": [63], "until_age": [71], "rollup_years": [2], "horizon_years": [8],
    "maturity_age": [65], "cap": [0.1, 0.8, 1.3], "floor": [0.9], "first_year": [5, 2030], "from_year": [4],
    "ratchet_years": [2], "ratchet_months": [5], "years": [3], "certain_years": [10], "first_age": [2, 51],
    "base_year": [2000], "seed": [1], "paths": [128], "refinement": [1], "tolerance": [0.5],
    "lapse_limit": [0.001], "from": [70], "to": [10], "per": [1000], "start": [0.3], "rollup": [0.02],
    "pays": [["account", "benefit_base"]], "bases": [["high_water"]], "surrender_charges": [[0.1, 0.1]],
    "rates": [[0.2], [0.2] * 70, [[0.1, 0.1]], 0.02], "select": [{60: [0.2, 0.2, 0.2]}],
    "annuitisation": [{0.5: 0.1}], "moneyness": [[0.9]], "during": [[0, 0]], "first_year_after": [[0, 0]],
    "later": [[0, 0]], "zero_rates": [{1: 0.05}], "table": [{1: 0.05}], "par_swaps": [{1: 0.05}],
    "mix": [{"equity": 1}], "correlations": [{"x": {"equity": 0.7}}], "male": [2585], "female": [2586],
    "source": [2585], "measures": [["fair_fee"]], "key_rates": [[2]], "levels": [[50]],
    "group_by": [["region"]], "pass_through": [["benefit_base"]], "valuation_date": ["2030-06-30"],
    "portfolio": [[POLICY | {"account_value": 50}]], "columns": [{"benefit_base": "high_water"}],
    "product": [{"p": "q"}], "sex": [{"male": "female"}], "include": [{"region": "S"}],
    "where": [{"region": "S"}], "set": [{"products.p.term_years": 5}], "encoding": ["cp1250"],
    "training_paths": [768], "checks": [2], "greeks": [["rho"]], "rebalance_months": [2], "cost": [0.01],
    "in_percent": [["rider_fee"]], "plausible": [["rider_fee"]], "time_zone": ["Asia/Tokyo"],
}  # fmt: skip
ENTRIES = {
    "products": "p",
    "issue_markets": "2024",
    "include": "issue_age",
    "where": "issue_age",
    "segments": "0",
}
# These take effect on what the runs here do not have: text to be read in more than one way, a woman's life or a misfit.
ELSEWHERE = (
    r"decimal_mark|date_order|.*\.encoding|mortality\.(improvement\.)?female.*|mortality\..*male\.name"
    r"|date_origin|time_zone|plausible"
    r"|hedge\.(delta|reserve)_limit"
)
SWITCHES = r"\.where|income\.last_age"  # these can make their whole section idle, which is an effect


def forms(node, path):
    """Each section that a key may hold, with its name and its path."""
    if "$ref" in node:
        name = node["$ref"].rpartition("/")[2]
        yield name, path
    for each in (*node.get("anyOf", ()), *node.get("oneOf", ())):
        yield from forms(each, path)
    for each in (
        node.get("additionalProperties"),
        node.get("items"),
        *node.get("patternProperties", {}).values(),
    ):
        if isinstance(each, dict):
            yield from forms(each, f"{path}.{ENTRIES.get(path.rpartition('.')[2], 'x')}")


def keys(section=SCHEMA, above="", sections=()):
    """Each key's path and schema, and the sections that lead to it."""
    for name, node in section["properties"].items():
        inner = list(forms(node, above + name))
        for kind, path in inner:
            yield from keys(SCHEMA["$defs"][kind], f"{path}.", (*sections, (path, kind)))
        if name != "model" and (
            not inner
            or any("type" in each and each["type"] in ("number", "integer") for each in node.get("anyOf", ()))
            or name in ("include", "where")
        ):
            yield above + name, node, sections


def other_values(path, node, value):
    kinds = [node, *node.get("anyOf", ())]
    if choices := [choice for each in kinds for choice in each.get("enum", ())]:
        return [choice for choice in choices if choice != value]
    if (name := path.rpartition(".")[2]) in OTHERS and not (
        name == "volatility" or path.endswith("fee.rate")
    ):
        return [each for each in OTHERS[name] if each != value]
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int | float) and value:
        return [value - 1 if isinstance(value, int) else 0.8 * value]
    return ["other", 0.05] if any(each.get("type") == "string" for each in kinds) else [0.05]


def lookup(run, path):
    try:
        return run.lookup(path)
    except InputError:
        return None


def with_sections(run, sections):
    for path, kind in sections:
        found, fields = lookup(run, path), SCHEMA["$defs"][kind]["properties"]
        model = fields.get("model", {}).get("const")
        if kind == "Segment":
            run = run.changed({"segments": [SECTIONS[kind]]})
        elif kind == "HestonEntry":
            run = run.changed({path.removesuffix(".variance"): {"variance": SECTIONS[kind]}})
        elif kind == "IndexEntry" and found is None:
            run = run.changed(
                {path: SECTIONS[kind], path.replace("indices", "correlations") + ".equity": 0.2}
            )
        elif kind == "LapseTable":
            run = run.changed({path.removesuffix(".table"): {"table": SECTIONS[kind]}})
        elif kind == "WithdrawalGuarantee" and found is None:
            run = run.changed({path: SECTIONS[kind], "products.p.withdrawals": None})
        elif (
            not isinstance(found, dict)
            or found.get("model") != model
            or not found.keys() <= fields.keys()
            or kind in ("DeathFee", "Earnings")
        ):
            run = run.changed({path: SECTIONS.get(kind, {})})
    return run


def outcome(run):
    """Its figures, and its warnings."""
    results = value_book(run)
    tables = {
        name: table.drop(columns="approximations", errors="ignore") for name, table in results.tables.items()
    }
    return tables | {"date": pd.Series(results.manifest["valuation_date"])}, results.manifest["warnings"]


def honoured(path, value, tables):
    """Asking for what would have been chosen changes nothing, and is no fault."""
    choices = {"name": ("auto", *tables["policies"]["engine"]), "sampling": ("auto", "monthly")}
    return ".engine." in f".{path}" and value in choices.get(path.rpartition(".")[2], ())


def names(warnings, path):
    """Whether one of them is about the key, or about a section that holds it."""
    parts = path.split(".")
    ends = {".".join(parts[:length]) for length in range(1, len(parts) + 1)} | {parts[-1]}
    return any(
        ends & set(re.split(r"[ ,]+", warning.partition(" no effect")[0]))
        for warning in warnings
        if " no effect" in warning
    )


def assert_alike(before, after, path):
    """A warning that something has no effect is true."""
    for measure in ("reserve", "contract_value"):
        one, other = (each["policies"][[measure, f"{measure}_error"]].to_numpy() for each in (before, after))
        assert (np.abs(one - other)[:, 0] <= 4 * (one + other)[:, 1] + 1e-9).all(), path


@pytest.mark.long
@pytest.mark.parametrize("part", range(3))
@pytest.mark.parametrize("name", RUNS)
def test_changing_any_key_changes_a_result_or_brings_a_message(name, part):
    plain, silent, effective = load_run(PLAIN, RUNS[name]), [], 0

    @cache
    def starting(sections):
        run = with_sections(plain, sections)
        return run, outcome(run)[0]

    for path, node, sections in list(keys())[part::3]:
        try:
            run, before = starting(sections)
        except InputError:
            continue  # this run cannot have such a section, and says so
        for value in other_values(path, node, lookup(run, path)):
            try:
                other = run.changed({path: value})
                if (other.file, other.bases) == (run.file, run.bases) or (
                    other.bases == run.bases and ".p." in path
                ):
                    continue  # that was its default
                after, warnings = outcome(other)
            except InputError:
                continue
            changed = before.keys() != after.keys() or not all(
                before[each].equals(after[each]) for each in before
            )
            effective += changed
            if names(warnings, path) and not re.search(SWITCHES, path):
                assert_alike(before, after, path)
            elif not (changed or honoured(path, value, after) or re.fullmatch(ELSEWHERE, path)):
                silent.append(f"{path}={value}"[:100])
    assert not silent, "\n".join(silent)
    assert effective > 25


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("column", NUMBERS)
def test_changing_any_column_changes_a_result_or_brings_a_message(name, column):
    run = load_run(PLAIN, RUNS[name])
    values = {"duration_months": 30, "term_years": 5, "withdrawal_start_year": 2, "count": 2}
    value = values.get(column, {1e15: 130, 120: 50}.get(NUMBERS[column].high, 0.04))
    (before, _), (after, warnings) = (
        outcome(run.changed(each)) for each in ({}, {f"portfolio.0.{column}": value})
    )
    figures = [each["policies"][["reserve", "attained_age"]] for each in (before, after)]
    assert figures[0].equals(figures[1]) == names(warnings, column)
