"""Scenarios as generators write them, and history."""

import numpy as np
import pandas as pd
import pytest

from pipeline import InputError, load_run

RANDOM = np.random.default_rng(3)
RETURNS, YIELDS = RANDOM.normal(0.006, 0.04, (12, 36)), RANDOM.uniform(0.02, 0.04, (12, 37))
RATES = 2 * np.log1p(YIELDS[:, :-1] / 2)


def opened(figures):
    return np.insert(figures, 0, 1, axis=1)


@pytest.fixture
def read(plain):
    def run(source, section="hedge", **keys):
        found = load_run(plain, {f"{section}.scenarios": {"source": str(source)} | keys})
        return found.real_scenarios.get(section) or found.bases["gmab"].scenarios, found.warnings

    return run


@pytest.fixture
def folder(saved):
    def write(files, above="", **style):
        texts = {
            name: above + pd.DataFrame(each).to_csv(header=False, index=False, **style)
            for name, each in files.items()
        }
        return [saved(text, f"funds/{name}.csv") for name, text in texts.items()][-1].parent

    return write


WEALTH = {
    "US": opened(np.cumprod(1 + RETURNS, axis=1)),
    "MONEY": opened(np.exp(np.cumsum(RATES, axis=1) / 12)),
}
FACTORS = {"US": opened(1 + RETURNS), "MONEY": opened(np.exp(RATES / 12)), "UST_3m": YIELDS}


def assert_same(found):
    scenarios, warnings = found
    np.testing.assert_allclose([scenarios.rate, scenarios.returns["equity"]], [RATES, RETURNS], atol=1e-11)
    assert (scenarios.ids, warnings) == (tuple(range(1, 13)), ())


@pytest.mark.parametrize("section", ["hedge", "tail", "market"])
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "lineterminator": "\r\n"}])
def test_a_folder_of_wealth_needs_no_key(read, folder, section, style):
    assert_same(read(folder(WEALTH, **style), section))


@pytest.mark.parametrize(
    "titles", ["US equity\n", "Wealth; 12 paths, monthly\n\n2025-12-31\n12\n", "Wealth" + 36 * "{0}" + "\n"]
)
@pytest.mark.parametrize("style", [{"sep": ","}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
def test_titles_above_a_funds_rows_change_nothing(read, folder, titles, style):
    assert_same(read(folder(WEALTH, titles.format(style["sep"]), **style)))


@pytest.mark.parametrize(
    ("above", "wealth", "message"),
    [
        ("Title\n\n", np.where(np.eye(12, 37, 3), "n/a", WEALTH["US"]), "US.csv row 3: month 3 is"),
        ("Title\n\n", np.where(np.eye(12, 37), "", WEALTH["US"]), "US.csv row 3: month 0 is blank"),
        ("Title\n\n", 100 * WEALTH["US"], "does not open at 1 in row 3"),
        ("Title\nId" + 36 * ",M" + "\n", WEALTH["US"], 'MONEY.csv row 2: month 0 is "Id"'),
    ],
    ids=["a later month", "month 0", "not from 1", "a header"],
)
def test_a_fault_below_titles_is_told_by_its_line(read, folder, above, wealth, message):
    with pytest.raises(InputError, match=message):
        read(folder(WEALTH | {"US": wealth}, above))


@pytest.mark.parametrize("columns", [{}, {"rate": "UST_3m"}])
def test_growth_factors_with_a_money_fund_or_semiannual_yields(read, folder, columns):
    assert_same(read(folder(FACTORS), returns="factors", columns=columns))


@pytest.mark.parametrize(
    ("files", "keys", "message"),
    [
        (FACTORS, {}, "set returns to levels or to factors"),
        (FACTORS, {"returns": "levels"}, "set returns: factors"),
        (WEALTH, {"returns": "factors"}, "set returns: levels"),
        (
            WEALTH | {"US": WEALTH["US"][:, 1:]},
            {},
            "has 12 scenarios of 35 months; expected 12 and 36, as MONEY.csv has",
        ),
        (WEALTH | {"US": 100 * WEALTH["US"]}, {}, "does not open at 1 in row 1"),
        (WEALTH | {"US": np.where(np.eye(12, 37, 3), "n/a", WEALTH["US"])}, {}, "US.csv row 1: month 3 is"),
        (
            WEALTH,
            {"columns": {"equity": "SPX"}},
            "has no file SPX for equity; set columns.equity to MONEY or US",
        ),
        (WEALTH, {"columns": {"equty": "US"}}, "columns.equty is not an index"),
    ],
)
def test_a_folder_that_is_misdescribed_says_what_to_set(read, folder, files, keys, message):
    with pytest.raises(InputError, match=message):
        read(folder(files), **keys)


def test_a_long_file_with_mapped_columns_and_a_month_0(read, saved):
    scenario, month = np.indices(YIELDS.shape)
    price = np.insert(RETURNS - 0.001, 0, np.nan, axis=1)
    table = pd.DataFrame(
        {
            "Scen": scenario.ravel() + 1,
            "TIME": month.ravel(),
            "1 Month Yield": YIELDS.ravel(),
            "Large Price ": price.ravel(),
            "Large Income": 0.001,
        }
    )
    columns = {
        "scenario": "Scen",
        "month": "TIME",
        "rate": "1 Month Yield",
        "equity": ["Large Price", "Large Income"],
    }
    file = saved(table.to_csv(index=False, sep=";", decimal=",").encode("utf-16"))
    assert_same(read(file, columns=columns, rates="semiannual"))
    with pytest.raises(InputError, match="if opening yields, set rates"):
        read(file, columns=columns)
    with pytest.raises(InputError, match=r"or else set columns\.scenario"):
        read(file)


HISTORY = """date,spx,vix,3M,10Y,dividend
2008-01-31,100,20,4.0,5.0,2.4
2008-02-15,70,50,3.5,4.5,
2008-02-28,90,30,3.0,4.0,2.4
2008-02-29,,,,,
2008-03-31,99,25,2.0,4.0,
"""
KEYS = {"percent": "rate", "columns": {"equity": "spx"}}


def test_history_takes_each_months_last_figures(plain, saved):
    keys = KEYS | {
        "source": str(saved(HISTORY)),
        "dividends": {"equity": "dividend"},
        "columns": {"equity": "spx", "bonds": "10Y"},
    }
    heston = {"initial": 0.03, "mean": 0.04, "speed": 1.5, "volatility": 0.5, "correlation": -0.6}
    market = {
        "equity": {"variance": heston},
        "indices.bonds.volatility": 0.05,
        "correlations.bonds.equity": 0,
    }
    run = load_run(plain, {"hedge.scenarios": keys} | {f"market.{key}": each for key, each in market.items()})
    found = run.real_scenarios["hedge"]
    assert found.returns["equity"][0] == pytest.approx([90.2 / 100 - 1, 99.2 / 90 - 1])
    assert found.returns["bonds"][0, 0] == pytest.approx(1.025**20 / 1.02 ** (20 - 1 / 6) - 1)
    assert [*found.rate[0], *found.vix[0]] == pytest.approx([2 * np.log(1.02), 2 * np.log(1.015), 0.3, 0.25])
    assert found.stretches(1).ids == ("2008-01", "2008-02")
    assert ["dividend is blank in 1 months" in each for each in run.warnings] == [True]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (HISTORY, {"percent": None}, "row 4: 3M is .*set percent: rate"),
        (HISTORY, {"last_month": "2009-01"}, "runs from 2008-01 to 2008-03"),
        (HISTORY.replace("-03-31", "-04-30"), {}, "has no row in 2008-03"),
        (HISTORY.replace("-02-15", "-02-28"), {}, "a date that no other row has"),
        (HISTORY.replace("99,", ","), {}, "spx is blank throughout 2008-03"),
    ],
    ids=range(5),
)
def test_history_with_a_gap_is_refused(read, saved, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(saved(text), **KEYS | keys)


def test_the_real_files(read, real_files):
    academy, _ = read(real_files / "scenarios" / "academy")
    wealth = np.cumprod(1 + academy.returns["equity"], axis=1).mean(axis=0)
    assert wealth[[11, 119, 359]] == pytest.approx([1.06795575, 2.4632375, 13.18150625])
    packaged = {"columns": {"rate": "UST_10y"}, "source": real_files / "scenarios" / "prepackaged"}
    assert read(returns="factors", **packaged)[0].returns["equity"][0, 1] == pytest.approx(0.083986)
    assert "set returns: factors" in read(returns="levels", **packaged)[1][0]
    daily, monthly = (read(file, **KEYS)[0] for file in sorted((real_files / "history").iterdir()))
    assert daily.months == 288
    np.testing.assert_allclose(daily.returns["equity"], monthly.returns["equity"])


def test_columns_that_are_added_up_are_added_in_month_0_too(read, saved, folder):
    wealth, place = WEALTH["US"], np.indices((12, 37)).reshape(2, -1)
    parts = {"a": 100 * wealth, "b": 50 * wealth, "yield": YIELDS - 0.01, "spread": np.full((12, 37), 0.01)}
    rows = pd.DataFrame(
        {"scenario": place[0] + 1, "month": place[1]} | {k: v.ravel() for k, v in parts.items()}
    )
    keys = {"returns": "levels", "rates": "semiannual"}
    file = saved(rows.to_csv(index=False), "long.csv")
    assert_same(read(file, columns={"equity": ["a", "b"], "rate": ["yield", "spread"]}, **keys))
    assert_same(read(folder(WEALTH | {"OTHER": wealth}), columns={"equity": ["US", "OTHER"]}))
