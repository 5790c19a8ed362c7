"""Curves: par and zero rates, their tenors, and the files of the Treasury and EIOPA."""

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.inputs import load_run

SWAPS = {1: 0.0028, 2: 0.0058, 3: 0.0101, 5: 0.0176, 10: 0.0273, 30: 0.0342}
TREASURY = "Date,3 Mo,1 Yr,30 Yr\n01/13/2023,4.5,,3.6\n01/03/2023,4.4,4.7,3.9\n"


@pytest.fixture
def curve_run(plain):
    def load(today=None, **source):
        return load_run(
            plain, {"valuation_date": today, "market.rates": {"model": "curve", "zero_rates": source}}
        )

    return load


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


def test_eiopas_maturities_are_found_by_their_heading(curve_run, saved):
    path = saved("Austria,Euro,Main menu\n0.05,0.02,1\n0.06,0.03,2\n")
    rates = curve_run("2025-12-31", eiopa=path, country="Euro").market.rates.zero_rates
    assert rates == pytest.approx({1: np.log(1.02), 2: np.log(1.03)})


def test_a_plain_curve_follows_its_compounding_and_units(curve_run, saved):
    path = saved("Tenor;Rate\n6M;3,1\n10;4\n")
    rates = curve_run(table=path, compounding="semiannual", percent=True).market.rates
    assert np.exp(rates.log_discount(np.array([0.5, 10]))) == pytest.approx([1 / 1.0155, 1.02**-20])
    with pytest.raises(InputError, match=r'row 2: Rate is "3,1".*percent: true'):
        curve_run(table=path, compounding="annual")


TENORS = {
    "ON": 1 / 365, "O/N": 1 / 365, "Overnight": 1 / 365, "TN": 2 / 365, "T/N": 2 / 365, "SN": 3 / 365,
    "1D": 1 / 365, "90 days": 90 / 365, "1W": 7 / 365, "SW": 7 / 365, "2 weeks": 14 / 365, "4 Wk": 28 / 365,
    "18M": 1.5, "1Y6M": 1.5, "1 year 6 months": 1.5, "1.5 Month": 0.125, "1,5Y": 1.5, "3 mo.": 0.25, "2.5": 2.5,
}  # fmt: skip


@pytest.mark.parametrize(("tenor", "years"), TENORS.items())
def test_tenors_as_markets_write_them(curve_run, saved, tenor, years):
    in_file = curve_run(table=saved(f"tenor;rate\n{tenor};0.02\n10Y;0.03\n"), compounding="continuous")
    for run in (in_file, curve_run(**{tenor.replace("2.5", "2.5Y"): 0.02, "10Y": 0.03})):
        assert list(run.market.rates.zero_rates) == pytest.approx([years, 10], rel=1e-14)
        assert list(run.market.rates.zero_rates.values()) == [0.02, 0.03]


@pytest.mark.parametrize("tenor", ["1Y2Y", "3x6", "1,000D", "0D", "-1Y", "201Y", "9999999999999Y", "M", "1Q"])
def test_other_tenors_are_refused(curve_run, saved, tenor):
    with pytest.raises(InputError, match=r"row 2: tenor is .* a tenor such as ON, 1W"):
        curve_run(table=saved(f"tenor;rate\n{tenor};0.02\n10Y;0.03\n"), compounding="annual")


def test_a_tenor_may_come_twice_only_with_one_rate(curve_run, saved):
    text = "tenor,rate\n12M,0.02\n1Y,0.02\n"
    assert curve_run(table=saved(text), compounding="continuous").market.rates.zero_rates == {1: 0.02}
    with pytest.raises(InputError, match=r"row 4: .* one rate for each tenor"):
        curve_run(table=saved(text + "1,0.03\n"), compounding="continuous")
    with pytest.raises(InputError, match="a tenor is given twice"):
        curve_run(**{"12M": 0.02, "1": 0.03})


def test_a_deposit_for_a_night_earns_simple_interest(curve_run):
    rates = curve_run(par_swaps={"ON": 0.05, "1Y": 0.04}, payments_a_year=1).market.rates
    assert np.exp(-rates.log_discount(np.array([1 / 365, 1]))) == pytest.approx(
        [1 + 0.05 / 365, 1.04], rel=1e-13
    )


def test_a_header_with_a_percent_sign_settles_the_unit(curve_run, saved):
    run = curve_run(table=saved("Term,Rate (%)\n1,0.25\n10,0.45\n"), compounding="continuous")
    assert (run.market.rates.zero_rates, run.warnings) == (pytest.approx({1: 0.0025, 10: 0.0045}), ())


ARCHIVE = """\
Date,1 Mo,1.5 Month,3 Mo,10 Yr,30 Yr
12/29/23,5.6,,5.4,3.88,4.03
4/14/17,0.00,,0.00,0.00,0.00
4/13/17,0.76,,0.81,2.24,2.89
9/30/15,0.00,,0.00,2.06,2.87
10/11/10,N/A,N/A,N/A,N/A,0.00
10/8/10,0.14,,0.12,2.41,3.75
7/5/04,ND,,ND,ND,.
7/2/04,1.08,,1.30,4.48,0.00
12/31/99,N/A,,5.33,6.45,6.48
1/2/90,,,7.83,7.94,8
"""


@pytest.mark.parametrize(
    ("today", "bill", "tenors"),
    [
        ("2023-12-31", 5.4, 4),
        ("2017-04-14", 0.81, 4),
        ("2015-09-30", 0, 4),
        ("2010-10-11", 0.12, 4),
        ("2004-07-05", 1.3, 3),
        ("2000-01-01", 5.33, 3),
        ("1990-01-02", 7.83, 3),
    ],
)
def test_the_treasurys_archive(curve_run, saved, today, bill, tenors):
    run = curve_run(today, treasury=saved(ARCHIVE))
    rates = run.market.rates.zero_rates
    assert (rates[0.25], len(rates), run.warnings) == (pytest.approx(4 * np.log1p(bill / 400)), tenors, ())


def test_the_treasurys_real_yields_bring_a_warning(curve_run, saved):
    run = curve_run("2023-12-29", treasury=saved("Date,5 YR,7 YR,10 YR\n12/29/2023,1.72,1.72,1.72\n"))
    assert "real yields" in run.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,1 Yr,12 Mo\n12/29/23,4,5\n", "each tenor once"),
        ("Date,1 Yr,1 Yr\n12/29/23,4,5\n", "each tenor once"),
        ("Date,1 Yr\n12/29/23,479\n", 'row 2: 1 Yr is "479"; expected a percentage'),
        ("Date,1 Yr,2 Yr\n12/29/23,4,4\n12/29/23,4,\n", "different yields for 2023-12-29"),
        ("Date,1 Yr\n13/29/23,4\n", 'row 2: Date is "13/29/23"'),
    ],
)
def test_a_bad_treasury_file_is_refused(curve_run, saved, text, message):
    with pytest.raises(InputError, match=message):
        curve_run("2023-12-29", treasury=saved(text))
