"""Figures that look wrong bring a message, real ones do not, and each message's advice gives the right figures."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.inputs import load_run
from tests.assumption_files import DEATHS, FALLS, FORMS, RETURNS, export, plain_text, scenario_text, xtbml
from tests.operations import ROOT

DATED = {"valuation_date": "2024-01-02"}
CURVE = {0.5: 0.0025, 10: 0.0045}
SMALL = RETURNS[:200]


def two_sheets(text):
    """A workbook with a draft before the table."""
    table, file = pd.read_csv(io.StringIO(text)), io.BytesIO()
    with pd.ExcelWriter(file, engine="xlsxwriter") as workbook:
        table[:1].to_excel(workbook, sheet_name="Draft", index=False)
        table.to_excel(workbook, sheet_name="Final", index=False)
    return file.getvalue()


def scaled(rates, times):
    return {age: round(rate * times, 12) for age, rate in rates.items()}


# For each kind of file: the run file's keys for it, and the figures that were read.
def life(path, keys):
    return {"mortality": {"model": "table", "male": {"source": path, **keys}, "female": 2582}}


def scale(path, keys):
    scales = {"male": {"source": path, **keys}, "female": 2584, "base_year": 2012}
    return life(2581, {}) | {"mortality.improvement": scales}


def zeros(path, keys):
    return {
        "market.rates": {"model": "curve", "zero_rates": {"table": path, "compounding": "continuous", **keys}}
    }


def treasury(path, keys):
    return {"market.rates": {"model": "curve", "zero_rates": {"treasury": path, **keys}}}


def scenarios(path, keys):
    return {"market.scenarios": {"source": path, **keys} if keys else path}


def figures_of(kind, run):
    if kind is life:
        return run.mortality.male.rates
    if kind is scale:
        return np.ravel(run.mortality.improvement.male.rates)
    if kind is scenarios:
        given = run.bases["gmab"].scenarios
        return np.append(given.returns["equity"], given.rate.mean())
    return np.ravel(list(run.market.rates.zero_rates.items()))


RIGHT = {
    life: list(DEATHS.values()),
    scale: list(FALLS.values()),
    zeros: np.ravel(list(CURVE.items())),
    treasury: [0.5, 2 * np.log1p(0.025)],
    scenarios: np.append(SMALL, 0.03),
}
WEALTH = FORMS["levels"][:200]
OPENED = scenario_text(4000 * np.hstack([np.ones((200, 1)), WEALTH]), first_month=0)
BY_YEAR = {age: {2020: 0.9 * rate, 2021: rate} for age, rate in DEATHS.items()}
NEGATIVE, CYRILLIC = scaled(FALLS, -1), "\u0442\u0430\u0431\u043b\u0438\u0446\u0430\n"

# The kind, the file, the keys given, the advice, and following it: the keys to set, or the file written again.
ADVICE = [
    *(
        (kind, two_sheets(text), {}, "set sheet to Draft or Final", {"sheet": "Final"})
        for kind, text in (
            (life, plain_text(DEATHS)),
            (zeros, plain_text(CURVE, header="years,rate")),
            (scenarios, scenario_text(SMALL)),
        )
    ),
    (life, plain_text(DEATHS, 100), {}, "for percentages set per: 100", {"per": 100}),
    (life, plain_text(DEATHS, 1000), {}, "per thousand set per: 1000", {"per": 1000}),
    (life, plain_text(DEATHS, 1000), {"per": 100}, "per thousand set per: 1000", {"per": 1000}),
    (life, plain_text(DEATHS, 1e5), {}, "set per: 100000", {"per": 100_000}),
    (life, plain_text(DEATHS), {"per": 100}, "drop per", {"per": None}),
    (life, xtbml({"": scaled(DEATHS, 1000)}), {}, "set per: 1000", {"per": 1000}),
    (life, export({"": scaled(DEATHS, 100)}), {}, "set per: 100", {"per": 100}),
    (life, xtbml({"": scaled(DEATHS, 1000)}, scaling=3), {}, "such as per: 1000", {"per": 1000}),
    (life, export({"": scaled(DEATHS, 1000)}, scaling=3), {}, "such as per: 1000", {"per": 1000}),
    (life, xtbml({"": DEATHS}), {"per": 1000}, "per has no effect", {"per": None}),
    (life, xtbml({"": DEATHS}), {"table": 2}, "table has no effect", {"table": None}),
    (life, xtbml({"A Male": DEATHS, "A Other": FALLS}), {}, 'set table to "Male" (1)', {"table": "Male"}),
    (life, export({"": BY_YEAR}), {}, "set table to a year from 2020 to 2021", {"table": 2021}),
    (
        life,
        plain_text(DEATHS, header="age,smoker"),
        {},
        "set column to one of its others: smoker",
        {"column": "smoker"},
    ),
    (
        life,
        "age,2020,2021\n" + "".join(f"{age},0.5,{rate}\n" for age, rate in DEATHS.items()),
        {},
        "set column to one of its others: 2020, 2021",
        {"column": 2021},
    ),
    (
        life,
        xtbml({"Select": {60: 0.1, 65: 0.1}, "Ultimate": DEATHS}),
        {},
        "ultimate_only: true",
        {"ultimate_only": True},
    ),
    (life, (CYRILLIC + plain_text(DEATHS)).encode("cp1251"), {}, "set encoding", {"encoding": "cp1251"}),
    (life, xtbml({"": DEATHS}, notes=CYRILLIC).encode("cp1251"), {}, "set encoding", {"encoding": "cp1251"}),
    (life, export({"": DEATHS}, notes=CYRILLIC).encode("cp1251"), {}, "set encoding", {"encoding": "cp1251"}),
    (scale, plain_text(FALLS, 100), {}, "set per: 100", {"per": 100}),
    (scale, xtbml({"": scaled(FALLS, 100)}, "Projection Scale"), {}, "set per: 100", {"per": 100}),
    (scale, plain_text(FALLS), {"per": 100}, "drop per", {"per": None}),
    (
        scale,
        plain_text({age: 1 - rate for age, rate in FALLS.items()}),
        {},
        "give 1 minus each",
        plain_text(FALLS),
    ),
    (scale, plain_text(NEGATIVE), {}, "set improvement_sign to negative", {"improvement_sign": "negative"}),
    (
        scale,
        plain_text(FALLS),
        {"improvement_sign": "negative"},
        "drop improvement_sign",
        {"improvement_sign": None},
    ),
    (zeros, "years,rate\n0.5,0.25\n10,0.45\n", {}, "set percent to true", {"percent": True}),
    (
        zeros,
        "years,rate\n0.5,0.0025\n10,0.0045\n",
        {"percent": True},
        "set percent: false",
        {"percent": False},
    ),
    (zeros, "years,rate %\n0.5,0.0025\n10,0.0045\n", {}, "set percent: false", {"percent": False}),
    (
        zeros,
        "years,rate\n0.5,25\n10,45\n",
        {},
        "a decimal such as 0.035",
        "years,rate\n0.5,0.0025\n10,0.0045\n",
    ),
    (treasury, "Date,6 Mo\n01/02/24,5\n", {}, "set date_order", {"date_order": "month_first"}),
    (treasury, "Date;6 Mo\n2024-01-02;5,000\n", {}, "set decimal_mark", {"decimal_mark": ","}),
    (scenarios, scenario_text(WEALTH - 1), {}, "set returns to cumulative", {"returns": "cumulative"}),
    (scenarios, scenario_text(WEALTH), {}, "set returns: levels", {"returns": "levels"}),
    (scenarios, scenario_text(WEALTH), {"returns": "factors"}, "set returns: levels", {"returns": "levels"}),
    (scenarios, OPENED, {}, "set returns: levels", {"returns": "levels"}),
    (scenarios, scenario_text(4000 * WEALTH), {"returns": "levels"}, "give each scenario a month 0", OPENED),
    (scenarios, scenario_text(1 + SMALL), {}, "set returns to factors", {"returns": "factors"}),
    (
        scenarios,
        scenario_text(1 + SMALL),
        {"returns": "levels"},
        "set returns: factors",
        {"returns": "factors"},
    ),
    (
        scenarios,
        scenario_text(SMALL),
        {"returns": "cumulative"},
        "set returns: simple",
        {"returns": "simple"},
    ),
    (scenarios, scenario_text(100 * SMALL), {}, "set percent: returns", {"percent": "returns"}),
    (scenarios, scenario_text(SMALL, 3), {}, "set percent: rate", {"percent": "rate"}),
    (scenarios, scenario_text(100 * SMALL, 3), {"percent": "rate"}, "set percent: both", {"percent": "both"}),
    (
        scenarios,
        scenario_text(SMALL),
        {"percent": "returns"},
        "leave the returns out of percent",
        {"percent": None},
    ),
    (
        scenarios,
        (CYRILLIC + scenario_text(SMALL)).encode("cp1251"),
        {},
        "set encoding",
        {"encoding": "cp1251"},
    ),
]


@pytest.fixture
def told(plain, saved):
    """The run if it loads, and all that is said."""

    def load(kind, content, keys):
        try:
            run = load_run(plain, DATED | kind(saved(content), keys))
        except InputError as refusal:
            return None, str(refusal)
        return run, " ".join(run.warnings)

    return load


@pytest.mark.parametrize(
    ("kind", "content", "keys", "advice", "remedy"), ADVICE, ids=[each[3] for each in ADVICE]
)
def test_following_the_advice_gives_the_right_figures(told, kind, content, keys, advice, remedy):
    assert re.search(re.escape(advice) + r"(?!\d)", told(kind, content, keys)[1])
    run, said = told(kind, content, keys | remedy) if isinstance(remedy, dict) else told(kind, remedy, keys)
    assert said == ""
    np.testing.assert_allclose(figures_of(kind, run), RIGHT[kind], rtol=1e-9, atol=1e-13)


def test_log_returns_are_told_by_their_mean(told):
    text = scenario_text(FORMS["log"])
    assert "set returns to log" in told(scenarios, text, {})[1]
    assert told(scenarios, text, {"returns": "simple"})[1] == ""


def test_tenors_that_look_like_months(told):
    assert (
        "write months as 120M, or name the column years"
        in told(zeros, "term,rate\n24,0.02\n120,0.03\n", {})[1]
    )
    for text, years in (
        ("term,rate\n24M,0.02\n120M,0.03\n", [2, 10]),
        ("years,rate\n24,0.02\n120,0.03\n", [24, 120]),
    ):
        run, said = told(zeros, text, {})
        assert (list(run.market.rates.zero_rates), said) == (years, "")


@pytest.mark.parametrize(
    ("kind", "content", "advice", "keys"),
    [
        (zeros, "years,rate\n1,0.45\n10,0.3\n", "otherwise to false", {"percent": False}),
        (zeros, "years,rate\n1,0.0002\n10,0.0004\n", "percent: false if that is meant", {"percent": False}),
        (scale, plain_text(NEGATIVE), "otherwise to positive", {"improvement_sign": "positive"}),
        (scenarios, scenario_text(SMALL[:1], 0.3), "otherwise percent: neither", {"percent": "neither"}),
        (scenarios, scenario_text(3 * SMALL[:20]), "otherwise percent: neither", {"percent": "neither"}),
        (
            scenarios,
            scenario_text(SMALL[:4] / 100),
            "percent: neither if that is meant",
            {"percent": "neither"},
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_key_confirms_figures_that_are_only_unusual(told, kind, content, advice, keys):
    (before, warning), (after, said) = told(kind, content, {}), told(kind, content, keys)
    assert advice in warning
    assert said == ""
    assert list(figures_of(kind, after)) == list(figures_of(kind, before))


def test_advice_for_a_bare_path_shows_where_keys_go(plain):
    with pytest.raises(InputError, match=r"set table to .* mortality.male: \{source: 3123, \.\.\.\}"):
        load_run(plain, {"mortality": {"model": "table", "male": 3123, "female": 3124}})


@pytest.mark.parametrize(
    ("kind", "content", "warning"),
    [
        (life, plain_text(DEATHS, 0.01), r"about 1/\d+ of usual death rates"),
        (life, plain_text({age: DEATHS[age] for age in range(40, 53)}, 100), r"about \d+ times usual"),
        (life, plain_text(dict.fromkeys(DEATHS, 0.015)), "do not rise with age"),
        (life, plain_text(DEATHS | {70: DEATHS[70] / 10}), "rate at age 70 is .*, far from those beside it"),
        (scale, plain_text(FALLS, 0.01), r"by about 0.014% a year"),
        (scale, plain_text(FALLS, 10), r"by about 14% a year"),
        (scale, plain_text(FALLS, 0.1), "check the unit of each scale"),
        (scale, "age,2020,2021\n60,0.01,\n", "the column 2021 is blank"),
        (zeros, "years,rate\n1,-0.1\n10,0.02\n", "at 1 years is read as -10%"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_files_of_an_unlikely_size_bring_a_warning(told, kind, content, warning):
    run, said = told(kind, content, {})
    assert run
    assert re.search(warning, said)


@pytest.mark.parametrize(
    "percent",
    [
        {0.08: 0.01, 0.25: 0.02, 0.5: 0.03, 1: 0.05},  # like the bills of 2021
        {0.08: 0.01, 1: 0.05, 2: 0.14, 10: 1.58, 30: 2.26},
        {1: -0.04, 5: -0.03, 10: 0.06},  # like yen swaps
        {1: 0.02, 5: 0.09, 10: 0.25},
        {1: -0.33, 10: -0.28, 40: 0.07},
        {1: -0.62, 10: -0.37, 20: -0.1},  # like the euro's
        {1: 0, 10: 0},
        {1: 16.7, 30: 15.2},
    ],
)
def test_real_curves_pass_in_silence(plain, told, percent):
    decimals = scaled(percent, 0.01)
    assert told(zeros, plain_text(percent, header="years,rate"), {"percent": True})[1] == ""
    assert told(zeros, plain_text(decimals, header="years,rate"), {})[1] == ""
    assert not load_run(plain, {"market.rates": {"model": "curve", "zero_rates": decimals}}).warnings
    assert not load_run(plain, {"market.rates.rate": decimals[1]}).warnings


HULL_WHITE = {"model": "hull_white", "zero_rates": {1: 0.03}, "speed": 0.1, "volatility": 0.01}
SECTIONS = {"market.rates.volatility": {"market.rates": HULL_WHITE}}
SECTIONS["mrb.issue_markets.2020.rates.rate"] = DATED | {
    "mrb.issue_markets.2020": {"rates": {"model": "flat"}, "equity": {"volatility": 0.2}}
}
SECTIONS["products.gmab.withdrawal_guarantee.rate"] = {"products.gmab.withdrawal_guarantee.kind": "lifetime"}


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("products.gmab.fees.rider", 0.5, 0.005),
        ("products.gmab.fees.management", 0.00012, 0.012),
        ("products.gmab.death.fee.rate", 0.25, 0.0025),
        ("products.gmab.benefit_base.rollup", 0.0005, 0.05),
        ("products.gmab.benefit_base.rollup", [0.0006, 0], [0.06, 0]),
        ("products.gmab.benefit_base.rollup.spread", 0.5, 0.005),
        ("products.gmab.withdrawal_guarantee.rate", {60: 0.0005}, {60: 0.05}),
        ("products.gmab.income.rate", 0.0006, 0.06),
        ("products.gmab.surrender_charges", [0.0007], [0.07]),
        ("products.gmab.behaviour.lapse.rates", [0.0005], [0.05]),
        ("behaviour.lapse.rates", [1], [0.01]),
        ("market.rates.rate", 0.25, 0.0025),
        ("market.rates.rate", -0.1, -0.001),
        ("market.rates.volatility", 0.0001, 0.01),
        ("market.equity.volatility", 0.002, 0.2),
        ("mortality.multiplier", 0.009, 0.9),
        ("stresses.up.rates", 0.5, 0.005),
        ("stresses.fall.equity", -0.0039, -0.39),
        ("mrb.issue_markets.2020.rates.rate", 0.25, 0.0025),
        ("mrb.own_credit_spread", 0.15, 0.0015),
    ],
)
def test_a_typed_figure_a_hundred_times_out_brings_a_warning(plain, key, typed, meant):
    (warning,) = load_run(plain, SECTIONS.get(key, {}) | {key: typed}).warnings
    advised = float(re.fullmatch(f"run file: {key} has .* write (.*)", warning)[1])
    assert advised in np.ravel(list(meant.values()) if isinstance(meant, dict) else meant)
    assert not load_run(plain, SECTIONS.get(key, {}) | {key: meant}).warnings


def test_typed_curves_and_tables_and_what_a_stress_sets_are_judged_too(plain):
    tiny = {"first_age": 40, "rates": list(scaled(DEATHS, 0.01).values())}
    for changes, warning in (
        (
            {"market.rates": {"model": "curve", "zero_rates": {1: 0.0003, 10: 0.0004}}},
            "zero_rates: no rate up to 10",
        ),
        (
            {"mortality": {"model": "table", "male": tiny, "female": 2582}},
            "mortality.male: the male rates are",
        ),
        ({"stresses.s.set": {"products.gmab.fees.rider": 0.5}}, "write 0.005 (under stresses.s.set)"),
    ):
        (found,) = load_run(plain, changes).warnings
        assert warning in found


def test_the_examples_pass_in_silence():
    paths = [
        path
        for folder in ("cases", "examples", "starter")
        for path in (ROOT / "data" / folder).glob("*.yaml")
    ]
    assert [each for path in paths if path.stem != "expected" for each in load_run(path).warnings] == []
