"""Curves, mortality tables and scenario files."""

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.inputs import load_run

SWAPS = {1: 0.0028, 2: 0.0058, 3: 0.0101, 5: 0.0176, 10: 0.0273, 30: 0.0342}
TREASURY = "Date,3 Mo,1 Yr,30 Yr\n01/13/2023,4.5,,3.6\n01/03/2023,4.4,4.7,3.9\n"
SCENARIOS = "scenario,month,rate,equity\n10,2,0.06,0.01\n10,1,0.02,-0.02\n9,1,0.02,0.03\n9,2,0.01,0\n"
SELECT = """\
Table Name:,Small
Content Type:,Insured Lives Mortality

Table # ,1
Row\\Column,1,2
60,0.001,0.002
61,0.003,

Table # ,2
"Row, Column (if applicable)->MaxScaleValue:",63
Row\\Column,1,
62,0.01,
63,1,
"""


@pytest.fixture
def curve_run(plain):
    def load(today=None, **source):
        return load_run(
            plain, {"valuation_date": today, "market.rates": {"model": "curve", "zero_rates": source}}
        )

    return load


@pytest.fixture
def table_of(plain):
    return lambda source: (
        load_run(plain, {"mortality": {"model": "table", "male": source, "female": 2582}}).mortality.male
    )


def assert_matches_quantlib(rates, par, payments):
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2024)
    days, calendar = ql.Thirty360(ql.Thirty360.BondBasis), ql.NullCalendar()
    bonds = []
    for years, coupon in par.items():
        end, period = today + ql.Period(round(12 * years), ql.Months), ql.Period(12 // payments, ql.Months)
        dates = ql.Schedule(
            today, end, period, calendar, ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
        )
        bonds.append(ql.FixedRateBondHelper(ql.makeQuoteHandle(100), 0, 100, dates, [coupon], days))
    curve, years = ql.PiecewiseLogLinearDiscount(today, bonds, days), np.arange(1, 360) / 12
    np.testing.assert_allclose(
        np.exp(rates.log_discount(years)), [curve.discount(t) for t in years], atol=1e-10
    )


@pytest.mark.parametrize("payments", [1, 2, 4])
def test_swaps_bootstrap_as_in_quantlib(curve_run, payments):
    assert_matches_quantlib(
        curve_run(par_swaps=SWAPS, payments_a_year=payments).market.rates, SWAPS, payments
    )


def test_the_treasurys_file_bootstraps_as_in_quantlib(curve_run, real_files):
    run = curve_run("2023-09-03", treasury=real_files / "curves" / "treasury_par_2023.csv")
    months = [1, 2, 3, 4, 6, 12, 24, 36, 60, 84, 120, 240, 360]
    yields = [5.51, 5.55, 5.53, 5.58, 5.47, 5.36, 4.87, 4.57, 4.29, 4.27, 4.18, 4.48, 4.29]
    assert_matches_quantlib(
        run.market.rates, {m / 12: y / 100 for m, y in zip(months, yields, strict=True)}, 2
    )
    assert not run.warnings


def test_the_last_treasury_row_before_the_date_is_used_with_a_warning_if_stale(curve_run, saved):
    run = curve_run("2023-01-12", treasury=saved(TREASURY))
    assert run.market.rates.zero_rates[0.25] == pytest.approx(4 * np.log1p(0.044 / 4))
    assert "stale: it is of 2023-01-03" in run.warnings[0]
    assert list(run.changed(["valuation_date=2023-01-13"]).market.rates.zero_rates) == [0.25, 30]
    with pytest.raises(InputError, match="no yields on or before 2023-01-02"):
        run.changed(["valuation_date=2023-01-02"])
    with pytest.raises(InputError, match="expected percentages"):
        curve_run("2023-01-13", treasury=saved("Date,10 Yr\n01/13/2023,0.036\n"))


@pytest.mark.parametrize(
    ("country", "percent"), [("Euro", [2.040, 2.686, 3.103]), ("united states", [3.514, 3.644, 4.015])]
)
def test_eiopas_workbook(curve_run, real_files, country, percent):
    path = real_files / "curves" / "EIOPA_RFR_20251130_Term_Structures.xlsx"
    run = curve_run("2025-12-31", eiopa=path, country=country)
    assert [100 * np.expm1(run.market.rates.zero_rates[years]) for years in (1, 10, 30)] == pytest.approx(
        percent
    )
    assert "it is of 2025-11-30" in run.warnings[0]


def test_a_plain_curve_follows_its_compounding_and_units(curve_run, saved):
    path = saved("Tenor;Rate\n6M;3,1\n10;4\n")
    rates = curve_run(table=path, compounding="semiannual", percent=True).market.rates
    assert np.exp(rates.log_discount(np.array([0.5, 10]))) == pytest.approx([1 / 1.0155, 1.02**-20])
    with pytest.raises(InputError, match=r'row 2: Rate is "3,1".*percent: true'):
        curve_run(table=path, compounding="annual")


def test_an_soa_table_is_the_same_by_id_xtbml_and_csv(table_of, real_files):
    table = table_of(2581)
    assert (table.rates[65], table.last_age, table.rates[-1]) == (0.009007, 120, 0.4)
    assert table_of(real_files / "mortality" / "t2581.xml") == table
    assert table_of(real_files / "mortality" / "t2581.csv") == table


def test_real_select_tables_and_scales(plain, real_files):
    scale, select = (real_files / "mortality" / name for name in ("t2583.xml", "t1152.xml"))
    improvement = {"male": scale, "female": 3136, "base_year": 2012}
    mortality = {"model": "table", "male": select, "female": select, "improvement": improvement}
    run = load_run(plain, {"mortality": mortality, "valuation_date": "2025-12-31"})
    table, scales = run.mortality.female, run.mortality.improvement
    assert (table.first_age, len(table.select), table.select[100][-1]) == (25, 101, None)
    assert (scales.male.rates[65], len(scales.male.rates), scales.male.first_year) == ((0.015,), 106, None)
    assert scales.female.first_year == 1951
    assert "is used for male lives" in run.warnings[0]


def test_a_select_table_in_the_soas_csv(table_of, saved):
    table = table_of(saved(SELECT))
    assert (table.first_age, table.rates, table.select) == (
        62,
        (0.01, 1),
        {60: (0.001, 0.002), 61: (0.003, None)},
    )
    assert not table_of({"source": saved(SELECT), "ultimate_only": True}).select


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Age,Female,Male\n61,0.1,0.5\n60,0.1,0.25\n", {}),
        ("age;sex;qx\n60;M;0,25\n60;F;0,1\n61;m;0,5\n", {}),
        ("age,smoker\n60,250\n61,500\n", {"column": "smoker", "per": 1000}),
    ],
)
def test_plain_life_tables(table_of, saved, text, keys):
    table = table_of({"source": saved(text), **keys})
    assert (table.first_age, table.rates) == (60, (0.25, 0.5))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (2583, "an improvement scale; expected death rates"),
        (99999999, "there is no SOA table"),
        ("age,qx\n60,0.1\n62,0.2\n", "no rate for age 61"),
        ("age,qx\n60,0.1\n60,0.2\n", "row 3: age .* each age once"),
        ("age,qx\n60,9.007\n", "set per: 1000"),
        (SELECT.removesuffix("63,1,\n"), "cut short"),
        ("<XTbML><Table>", "not whole XTbML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><XTbML/>', "XML entities"),
    ],
)
def test_a_bad_life_table_is_refused(table_of, saved, source, message):
    with pytest.raises(InputError, match=f"mortality.male: .*{message}"):
        table_of(source if isinstance(source, int) else saved(source))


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
