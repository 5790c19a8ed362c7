"""Rolling a book on, and the roll-forward between it and the book that it came from."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from gmxb_data import FOLDER
from pipeline import InputError, load_run, read_results, roll_forward, value_book
from pipeline.results.close import CLOSING, OPENING
from pipeline.results.close_moves import (
    BEHAVIOUR,
    EQUITY,
    EXPECTATIONS,
    EXPECTED,
    MOVES,
    OTHER,
    RATES,
    VOLATILITY,
)
from pipeline.results.store import write_results
from tests.contracts import put_run
from tests.operations import environment

US = FOLDER / "examples" / "us_in_force.yaml"
HESTON = {"initial": 0.03, "mean": 0.04, "speed": 1.5, "volatility": 0.5, "correlation": -0.6}
HULL_WHITE = {"model": "hull_white", "zero_rates": {1: 0.02, 10: 0.04}, "speed": 0.05, "volatility": 0.012}


def small_run():
    """Two products, with deaths, lapses and a ratchet, on the exact engines."""
    run = put_run() | {
        "valuation_date": "2025-12-31",
        "measures": ["value"],
        "hedge": {"paths": 32, "years": 1},
    }
    run["products"]["step"] = run["products"]["p"] | {
        "benefit_base": {"ratchet_years": 1},
        "death": {"pays": ["account", "benefit_base"]},
    }
    run["portfolio"] = [
        {"policy_id": f"P{n}", "product": ["p", "step"][n % 2], "issue_age": 60 + n, "duration_months": 7 * n}
        | {"account_value": 80.0 + 9 * n, "benefit_base": 100.0, "count": 10, "attributed_fee_ratio": 0.8}
        for n in range(6)
    ]
    mortality = {"model": "gompertz", "modal_age": 87, "dispersion": 10}
    return run | {
        "mortality": mortality,
        "behaviour": {"lapse": {"rates": [0.06]}},
        "mrb": {"own_credit_spread": 0.004},
    }


def saved(run):
    Path("run.yaml").write_text(json.dumps(run))
    return "run.yaml"


def lines(table):
    return table[table["by"] == "book"].set_index("line")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"rates": HULL_WHITE, "equity": {"implied_volatility": {1: 0.25, 10: 0.2}}},
        {"equity": {"variance": HESTON}},
    ],
    ids=["flat", "random rates", "heston"],
)
def test_rolling_a_year_and_valuing_gives_the_hedges_reserve(gmxb, changes):
    run = small_run() | {"mrb": None}
    run |= {"market": run["market"] | changes, "portfolio": run["portfolio"][2:4], "engine": {"name": "pde"}}
    rolled = gmxb("roll", saved(run), "book_{date}.csv", "--scenario", 7, "--json")
    assert rolled["count_after"] < 0.94 * rolled["count_before"]
    projected = (
        value_book(run, None, {"hedge.checks": 1}).tables["hedge"].set_index(["scenario", "month"]).loc[7, 12]
    )
    later = value_book("book_2026-12-31.yaml", None, {"hedge": None}).total
    assert later["reserve"] == pytest.approx(projected["reserve"], abs=2e-4 * later["account_value"])
    assert "--force" in gmxb("roll", "run.yaml", "book_{date}.csv", code=2)


def test_the_us_book_rolls_in_its_own_layout_and_meets_its_own_assumptions(gmxb):
    pd.read_csv(US.with_suffix(".csv"), dtype=str)[:40].to_csv("book.csv", index=False)
    changes = [
        "portfolio=book.csv",
        "measures=[value]",
        "engine.paths=512",
        "engine.paths_per_policy=all",
        "tail.paths=64",
    ]
    rolled = gmxb(
        "roll",
        US,
        "later.parquet",
        "--months=9",
        "--scenario=3",
        "--json",
        *(f"--set={each}" for each in changes),
    )
    book = pd.read_parquet("later.parquet").set_index("CONTRACT_NO")
    started = book[book.index.str.contains("~")]
    assert len(book) == rolled["rows_after"] == rolled["rows_before"] + len(started) > rolled["rows_before"]
    assert started["LW_PCT"].between(0.035, 0.06).all()

    earlier, later = (
        value_book(US, None, [*changes, "tail=null"]),
        value_book("later.yaml", None, {"tail": None}),
    )
    assert later.manifest["counts"]["valued"] == len(book)
    assert len(later.manifest["warnings"]) == len(earlier.manifest["warnings"])
    found = lines(roll_forward(earlier, later))
    behaviour = found.loc[BEHAVIOUR]
    assert abs(behaviour["amount"]) < 3 * behaviour["amount_error"] < 0.001 * later.total["account_value"]
    assert found["amount"][["issuances", VOLATILITY, EXPECTATIONS, OTHER]].abs().max() < 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--scenario", "99"], 'no scenario "99" of 12 months; expected one from 1 to 32'),
        (["--months", "200"], "every policy has ended"),
    ],
)
def test_a_roll_that_cannot_be_made_says_why(gmxb, arguments, message):
    assert message in gmxb("roll", saved(small_run()), "later.csv", *arguments, code=2)


@pytest.fixture
def quarter(gmxb):
    """The opening results, and a function that values the book rolled three months, with changes."""
    gmxb("roll", saved(small_run()), "later.parquet", "--months=3", "--scenario=2")

    def later(changes=(), book=lambda each: each):
        return value_book(
            load_run("later.yaml", {"hedge": None} | dict(changes)), book(pd.read_parquet("later.parquet"))
        )

    return value_book(small_run() | {"hedge": None}), later


def test_the_lines_add_up_by_product_and_in_total(quarter):
    earlier, later = quarter[0], quarter[1]({"market.rates.rate": 0.02, "behaviour.lapse.rates": [0.03]})
    table = roll_forward(earlier, later)
    wide = table.pivot(index="line", columns="group", values="amount")
    np.testing.assert_allclose(wide.loc[[OPENING[-1], *MOVES]].sum(), wide.loc[CLOSING[0]], rtol=1e-13)
    np.testing.assert_allclose(
        wide[["p", "step"]].sum(axis=1)[list(MOVES)], wide["all"][list(MOVES)], atol=1e-12
    )
    assert wide["all"][[OPENING[0], CLOSING[-1]]].tolist() == pytest.approx(
        [each.total["market_risk_benefit"] for each in (earlier, later)]
    )
    assert set(table["line"][table["expected"]]) == set(EXPECTED)
    opening = earlier.total
    assert wide["all"]["interest"] == pytest.approx(opening["reserve"] * np.expm1(0.03 / 4), rel=0.02)
    accounts = np.mean([opening["account_value"], later.total["account_value"]])
    assert wide["all"]["attributed fees collected"] == pytest.approx(0.8 * 0.01 * accounts / 4, rel=0.02)


def new_business(book):
    return pd.concat([book, book[:1].assign(policy_id="N", duration_months=1)])


def withdrawn(book):
    return book.assign(account_value=0.9 * book["account_value"], benefit_base=0.9 * book["benefit_base"])[
        ::2
    ].combine_first(book)


@pytest.mark.parametrize(
    ("change", "line"),
    [
        ({"changes": {"market.rates.rate": 0.02}}, RATES),
        ({"changes": {"market.equity.volatility": 0.25}}, VOLATILITY),
        ({"changes": {"behaviour.lapse.rates": [0.03]}}, EXPECTATIONS),
        ({"changes": {"mortality.multiplier": 2}}, OTHER),
        ({"book": new_business}, "issuances"),
        ({"book": lambda book: book[1:]}, BEHAVIOUR),
        ({"book": lambda book: book.assign(count=0.9 * book["count"])}, BEHAVIOUR),
        ({"book": withdrawn}, BEHAVIOUR),
        ({"book": lambda book: book.assign(account_value=0.9 * book["account_value"])}, EQUITY),
    ],
)
def test_each_change_lands_in_its_own_line(quarter, change, line):
    earlier, later = quarter
    plain, changed = (
        lines(roll_forward(earlier, each))["amount"][list(MOVES)] for each in (later(), later(**change))
    )
    assert plain[[BEHAVIOUR, RATES, VOLATILITY, EXPECTATIONS, OTHER, "issuances"]].abs().max() < 1e-9
    assert (changed - plain)[line] == pytest.approx((changed - plain).sum(), rel=0.02)
    assert abs((changed - plain)[line]) > 1


FUNDS = {"market.funds.all.mix.equity": 1}


@pytest.mark.parametrize(
    "change",
    [
        {"book": lambda book: book.assign(policy_id=book["policy_id"] + "new")},
        {"book": lambda book: book.assign(duration_months=[0, 7, 15, 21, 29, 35])},
        {"book": lambda book: book.assign(product="step"), "changes": {"products.p": None}},
        {"book": lambda book: book.assign(account_value=0.0), "changes": {"include": {}}},
        {"book": lambda book: book.assign(fund_all=book["account_value"]), "changes": FUNDS},
        {"book": lambda book: book.assign(product="new"), "changes": {"products.new": {"term_years": 20}}},
        {"changes": {"segments": [{"where": {"product": "p"}, "set": {"behaviour.lapse.rates": [0.1]}}]}},
        {"changes": {"market.equity": {"variance": HESTON}, "market.rates": HULL_WHITE, "engine.paths": 64}},
        {"changes": {"valuation_date": None, "mrb": None}},
    ],
    ids=range(9),
)
def test_the_lines_add_up_whatever_has_changed(quarter, change):
    earlier, later = quarter[0], quarter[1](**change)
    for pair in ((earlier, later), (later, later)):
        wide = roll_forward(*pair).pivot(index="line", columns="group", values="amount")
        np.testing.assert_allclose(
            wide.loc[[OPENING[-1], *MOVES]].sum(skipna=False), wide.loc[CLOSING[0]], atol=1e-9
        )
    assert wide.loc[list(MOVES)].abs().max(axis=None) < 1e-12


def test_nights_add_up_to_their_range_and_the_close_is_a_sheet(gmxb):
    nights = [value_book(small_run() | {"hedge": None})]
    for months in (1, 2):
        gmxb("roll", saved(small_run()), f"later{months}.parquet", "--months", months)
        nights.append(value_book(f"later{months}.yaml", None, {"hedge": None}))
    for each in nights:
        write_results(each, f"nights/valuation_date={each.manifest['valuation_date']}")
    found = lines(pd.DataFrame(gmxb("close", "nights", "--json", "--output", "close")))["amount"]
    each = [lines(roll_forward(*pair))["amount"] for pair in (nights[:2], nights[1:])]
    assert list(found[list(MOVES)]) == pytest.approx(list(sum(each)[list(MOVES)]))
    assert [found[OPENING[0]], found[CLOSING[-1]]] == [each[0][OPENING[0]], each[1][CLOSING[-1]]]
    rows = CalamineWorkbook.from_path("close/roll_forward.xlsx").get_sheet_by_name("Roll-forward").to_python()
    assert {row[0]: row[1] for row in rows}["interest (expected)"] == pytest.approx(found["interest"])
    assert "closing balance" in gmxb("close", "nights", "--from", "2026-01-31", "--output", "close")
    assert "no complete night of 2026-01-15" in gmxb("close", "nights", "--to", "2026-01-15", code=2)
    with pytest.raises(InputError, match="the other way round"):
        roll_forward(nights[1], nights[0])


@pytest.mark.server
def test_a_run_on_dask_stores_the_hedge_and_the_roll_forward(gmxb, tmp_path):
    gmxb("roll", saved(small_run()), "later.parquet", "--months=2")
    write_results(earlier := value_book(small_run() | {"hedge": None}), "earlier")
    command = [
        sys.executable,
        "-m",
        "flows.cli",
        "run",
        "later.yaml",
        "--previous=earlier",
        "--output=later",
        "--workers=1",
    ]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(tmp_path))
    assert "the hedge takes the standard deviation" in done.stdout + done.stderr
    stored, here = read_results("later"), value_book("later.yaml")
    pd.testing.assert_frame_equal(stored.tables["hedge"], here.tables["hedge"], check_exact=True)
    assert list(stored.tables["roll_forward"]["amount"]) == list(roll_forward(earlier, here)["amount"])
    assert {"Hedge", "Roll-forward"} <= set(CalamineWorkbook.from_path("later/summary.xlsx").sheet_names)
