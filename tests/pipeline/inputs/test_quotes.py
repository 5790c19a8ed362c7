"""Files of quotes, and the models that are fitted to them."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from pipeline import InputError, attribute, load_run, price, value_book
from pipeline.inputs.assumptions import calibration
from pipeline.inputs.assumptions.option_chains import day_of_download
from pipeline.report import documents
from pricers.market.european import RandomRates, smile_near
from pricers.market.swaptions import normal_volatilities
from pricers.terms.indices import Heston
from pricers.terms.market import HullWhite
from tests.contracts import black_scholes_put, put_run

USUAL = {"initial": 0.02, "mean": 0.035, "speed": 1.5, "volatility": 0.45, "correlation": -0.7}
WILD = {"initial": 0.04, "mean": 0.04, "speed": 0.5, "volatility": 1.0, "correlation": -0.9}
QUICK = {"initial": 0.2, "mean": 0.07, "speed": 12.0, "volatility": 3.0, "correlation": 0.2}
CURVE = {"model": "hull_white", "zero_rates": {1: 0.03, 10: 0.04}}
TODAY = date(2026, 1, 30)


def smile(parameters=USUAL, rates=RandomRates(), terms=(0.25, 1, 3, 7)):  # noqa: B008
    years, heston = np.repeat(terms, 5).astype(float), Heston(**parameters)
    moneyness = np.exp(np.tile([-1.2, -0.6, 0, 0.3, 0.6], len(terms)) * 0.2 * np.sqrt(years))
    quoted = smile_near(heston, years, moneyness, rates)(heston)
    return pd.DataFrame({"years": years, "moneyness": moneyness, "implied_volatility": quoted})


def matrix(speed=0.07, volatility=0.011, scale=1):
    expiries, tenors = (each.ravel() for each in np.meshgrid([0.5, 2, 10], [1, 5, 20.0], indexing="ij"))
    rates = HullWhite(**CURVE, speed=speed, volatility=volatility)
    quoted = scale * normal_volatilities(rates, expiries, tenors, 1).reshape(3, 3)
    return pd.DataFrame(
        quoted, pd.Index(["6Mo", "2Yr", "10Yr"], name="Expiry"), ["1Yr", "5Yr", "20Yr"]
    ).to_csv()


@pytest.fixture
def fitted(saved):
    def fit(quotes, changes=None, **beside):
        path = saved(quotes if isinstance(quotes, str) else quotes.to_csv(index=False))
        return load_run(
            put_run(), {"market.equity": {"variance": {"quotes": str(path)} | beside}} | (changes or {})
        )

    return fit


def quotes_of(run):
    (each,) = run.calibrations.values()
    return each.quotes


def test_the_fits_own_prices_are_the_analytic_engines():
    for each in smile(WILD, terms=(1, 7)).itertuples():
        strike = 100 * each.moneyness * np.exp(0.02 * each.years)
        run = put_run(term_years=each.years, benefit_base=strike)
        found = price(run, overrides={"market.equity": {"variance": WILD}, "measures": ["value"]})
        expected = black_scholes_put(100, strike, each.years, 0.03, 0.01, each.implied_volatility)
        assert found["guarantee_value"][0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("parameters", [USUAL, WILD, QUICK], ids=["usual", "wild", "quick"])
def test_known_parameters_come_back_in_any_order_of_rows(fitted, parameters):
    run = fitted(smile(parameters))
    assert dict(run.market.equity.variance) == pytest.approx(parameters, rel=1e-4)
    assert run.warnings == ()
    assert fitted(smile(parameters)[::-1]).market == run.market


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.3])
def test_under_random_rates_the_quotes_come_back_and_are_not_added_to(fitted, correlation):
    quotes = smile(terms=(1, 3, 7, 15), rates=RandomRates(0.05, 0.01, correlation))
    changes = {"market.rates": CURVE | {"speed": 0.05, "volatility": 0.01}, "measures": ["value"]}
    run = fitted(quotes, changes | {"market.equity.rate_correlation": correlation, "engine.paths": 32768})
    rate, model = -run.market.rates.log_discount(np.array(15.0)) / 15, quotes_of(run).iloc[17]
    strike = float(100 * np.exp((rate - 0.01) * 15))
    found = price(run, pd.DataFrame(put_run(term_years=15, benefit_base=strike)["portfolio"])).iloc[0]
    assert model["fitted"] == pytest.approx(model["quoted"], abs=1e-6)
    expected = black_scholes_put(100, strike, 15, rate, 0.01, model["quoted"])
    assert found["guarantee_value"] == pytest.approx(expected, rel=0.01)


def test_a_parameter_beside_the_quotes_is_held(fitted):
    variance = fitted(smile(), speed=3, correlation=-0.7).market.equity.variance
    assert (variance.speed, variance.correlation) == (3, -0.7)
    assert variance.volatility > 0.5
    assert quotes_of(fitted(smile(), **USUAL)).eval("fitted - quoted").abs().max() < 1e-7


def test_a_run_is_fitted_once_whatever_its_stresses_and_segments(fitted, monkeypatch):
    calls, fit = [], calibration.european.fit_heston
    monkeypatch.setattr(calibration.european, "fit_heston", lambda *given: calls.append(1) or fit(*given))
    changes = {
        "stresses": {"up": {"rates": 0.01, "volatility": 0.02, "set": {"behaviour.lapse.rates": [0.1]}}},
        "segments": [{"where": {"issue_age": 60}, "set": {"products.p.fees.rider": 0.02}}],
    }
    value_book(fitted(smile(), changes))
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("quotes", "warning"),
    [
        (smile().assign(implied_volatility=np.resize([0.1, 0.3, 0.15], 20)), "the fit is poor"),
        (smile(USUAL | {"correlation": -1}), "the fitted correlation is at its bound"),
        (smile(terms=[2]), "of one term"),
        (smile(terms=(0.25, 1, 3)), "quotes of up to 3 years, and policies run for up to 10"),
        (smile().assign(strike=100), "its column strike has no effect"),
    ],
    ids=range(5),
)
def test_a_doubtful_fit_brings_a_warning(fitted, quotes, warning):
    assert warning in "\n".join(value_book(fitted(quotes, {"measures": ["value"]})).manifest["warnings"])


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        (
            smile().eval("implied_volatility = 100 * implied_volatility"),
            r"row 2: implied_volatility is .*set per: 100",
        ),
        (smile().eval("moneyness = 100 * moneyness"), "row 2: moneyness is .*such as 0.9 or 90%"),
        (smile().assign(years=0), "row 2: years is"),
        (smile().drop(columns="moneyness"), "has no column moneyness"),
        (
            smile()[:7].assign(implied_volatility=[0.2] * 4 + [None] * 3),
            r"4 quotes that can be used.*3 are dropped \(empty",
        ),
        (smile()[:0], "has no rows"),
    ],
    ids=range(6),
)
def test_a_bad_file_of_quotes_is_refused_by_its_row(fitted, quotes, message):
    with pytest.raises(InputError, match=f"market.equity.variance.quotes: .*{message}"):
        fitted(quotes)


def test_other_forms_of_a_plain_file_give_the_same_quotes(fitted):
    plain = smile()
    by_strike = pd.DataFrame(
        {"days": 365 * plain["years"], "spot": 50, "zero_rate": 0.04, "dividend_yield": 0.01}
    )
    by_strike["strike"] = 50 * plain["moneyness"] * np.exp(0.03 * plain["years"])
    by_strike["IV (%)"] = 100 * plain["implied_volatility"]
    for other in (by_strike, plain.to_csv(index=False, sep=";", decimal=",")):
        pd.testing.assert_frame_equal(quotes_of(fitted(other)), quotes_of(fitted(plain)), atol=1e-6)


def chain():
    """Calls and puts on 100 at a rate of 4% and a yield of 1.5%, a cent either side of the usual smile."""
    rows = []
    for each in smile(terms=np.array([91, 365, 1095]) / 365).itertuples():
        strike = 100 * each.moneyness * np.exp(0.025 * each.years)
        put = black_scholes_put(100, strike, each.years, 0.04, 0.015, each.implied_volatility)
        call = put + 100 * np.exp(-0.015 * each.years) - strike * np.exp(-0.04 * each.years)
        expiry = TODAY + timedelta(round(365 * each.years))
        for kind, worth in (("C", call), ("P", put)):
            symbol = f"XYZ{expiry:%y%m%d}{kind}{1000 * strike:08.0f}"
            rows.append((symbol, f"{TODAY} 18:42:53+00:00", strike, worth - 0.01, worth + 0.01, 1e-5))
    return pd.DataFrame(
        rows, columns=["contractSymbol", "lastTradeDate", "strike", "bid", "ask", "impliedVolatility"]
    )


def test_a_yfinance_chain_gives_back_its_model_and_accounts_for_each_bad_quote(fitted):
    options = chain()
    options.loc[1, "bid"] = 0
    options.loc[3, "bid"] = options["ask"][3] + 1
    options.loc[11, "lastTradeDate"] = "2025-06-11 17:07:55+00:00"
    options.loc[20, ["bid", "ask"]] += 8
    run = fitted(options, {"valuation_date": "2026-03-31"})
    quotes = quotes_of(run).set_index("row")
    reasons = quotes["dropped"].str.extract(r"(\w+)")[0]
    assert list(reasons[[3, 5, 13, 22, 23]]) == ["empty", "crossed", "stale", "stale", "stale"]
    assert len(quotes) == len(options)
    assert dict(run.market.equity.variance) == pytest.approx(USUAL, rel=1e-3)
    assert "its quotes are of 2026-01-30, and the valuation date is 2026-03-31" in run.warnings[0]


def test_cboes_table_gives_the_same_as_a_chain_though_downloaded_on_saturday(fitted):
    options = chain()
    lines = ["", "XYZ INDEX,Last: 100,Change: -1", "Date: 31 January 2026 at 07:34 GMT-4,Bid: 99,Ask: 101"]
    lines.append("Expiration Date,Calls,Last Sale,Bid,Ask,IV,Strike,Puts,Last Sale,Bid,Ask,IV")
    for call, put in zip(options[::2].itertuples(), options[1::2].itertuples(), strict=True):
        sides = (f"{each.contractSymbol},0,{each.bid},{each.ask},7.6" for each in (call, put))
        lines.append("Fri," + f",{call.strike},".join(sides))
    assert fitted("\n".join(lines)).market == fitted(options).market
    with pytest.raises(InputError, match="which prices are whose"):
        fitted("\n".join(",".join(line.split(",")[::-1]) for line in lines))


@pytest.mark.parametrize(
    ("opening", "day"),
    [
        ("March 12, 2026 at 4:15 PM EDT", 12),
        ("March 12, 2026 at 12:15 AM EDT", 11),
        ("16 March 2026 at 07:34", 13),
    ],
)
def test_a_download_before_the_open_holds_the_last_trading_day(opening, day):
    assert day_of_download(f"Date: {opening}") == date(2026, 3, day)


def test_a_swaption_on_one_payment_is_a_put_on_a_bond():
    rates = HullWhite(**CURVE, speed=0.1, volatility=0.012)
    deviation = 0.012 * np.sqrt(-np.expm1(-1) / 0.2) * -np.expm1(-0.1) / 0.1
    bond = np.exp(np.diff(rates.log_discount(np.array([5.0, 6.0]))))[0]
    expected = black_scholes_put(1, 1, 1, 0, 0, deviation) / bond * np.sqrt(2 * np.pi / 5)
    assert normal_volatilities(rates, np.array([5.0]), np.array([1.0]), 1) == pytest.approx(
        [expected], rel=1e-9
    )


@pytest.mark.parametrize(("scale", "keys"), [(1, {}), (10_000, {"per": 10_000})])
def test_hull_white_comes_back_from_its_own_swaptions(saved, scale, keys):
    quotes = {"source": str(saved(matrix(scale=scale)))} | keys
    rates = load_run(put_run(), {"market.rates": CURVE | {"quotes": quotes}}).market.rates
    assert (rates.speed, rates.volatility) == pytest.approx((0.07, 0.011), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (matrix(scale=30), "row 2: 1Yr is .*and not Black's"),
        (matrix().replace("1Yr,5Yr,20Yr", "a,b,c"), "has no column for a swap's length"),
        (matrix().replace("2Yr", "soon"), 'row 3: Expiry is "soon"'),
    ],
    ids=range(3),
)
def test_a_bad_matrix_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_run(put_run(), {"market.rates": CURVE | {"quotes": str(saved(text))}})


def test_a_column_that_is_no_swap_is_named(saved):
    run = load_run(
        put_run(), {"market.rates": CURVE | {"quotes": str(saved(matrix().replace("5Yr,", "Notes,")))}}
    )
    assert ['"Notes" is not a swap' in each for each in run.warnings] == [True]


def test_the_fit_leaves_room_for_the_rates_variance_only_if_pricing_keeps_it(fitted):
    random = {"market.rates": CURVE | {"speed": 0.05, "volatility": 0.02}}
    kept, dropped = (fitted(smile(), random | {"engine.rates": each}) for each in ("model", "deterministic"))
    assert dict(dropped.market.equity.variance) == pytest.approx(USUAL, rel=1e-3)
    assert kept.market.equity.variance.mean < 0.99 * USUAL["mean"]
    mixed = kept.changed({"products.p.engine.rates": "deterministic"})
    assert any("products.p, which has rates: deterministic" in each for each in mixed.warnings)


def test_a_stress_keeps_the_fit_unless_it_names_other_quotes(saved):
    other, quotes = str(saved(matrix(0.2), "other.csv")), str(saved(matrix()))
    stresses = {
        "curve": {"set": {"market.rates.zero_rates": {1: 0.08}}},
        "speed": {"set": {"market.rates.speed": 0.3}},
        "quotes": {"set": {"market.rates.quotes": other}},
    }
    run = load_run(put_run(), {"market.rates": CURVE | {"quotes": quotes}, "stresses": stresses})
    today, (curve, speed, requoted) = (
        run.market.rates,
        (run.stressed(run.stresses[each]).market.rates for each in stresses),
    )
    assert curve == today.replace(zero_rates={1: 0.08})
    assert speed == today.replace(speed=0.3)
    assert requoted.speed == pytest.approx(0.2, rel=1e-4)


def test_the_fit_is_stored_reported_and_a_step_of_the_attribution(saved):
    def night(day, initial, speed, rate):
        saved(matrix(speed), f"swaptions-{day}.csv")
        folder = saved(smile(USUAL | {"initial": initial}).to_csv(index=False), f"options-{day}.csv").parent
        rates = CURVE | {"quotes": f"{folder}/swaptions-{{date}}.csv", "shift": rate}
        market = {"rates": rates, "equity": {"variance": {"quotes": f"{folder}/options-{{date}}.csv"}}}
        return value_book(put_run(), None, {"market": market, "valuation_date": day, "measures": ["value"]})

    earlier, later = night("2026-01-29", 0.02, 0.07, 0), night("2026-01-30", 0.05, 0.1, 0.001)
    fit = later.manifest["calibration"]["market.equity.variance"]
    assert fit["parameters"] == later.manifest["run"]["market"]["equity"]["variance"]
    assert later.tables["calibration"]["key"].value_counts().to_dict() == {
        "market.equity.variance": 20,
        "market.rates": 9,
    }
    assert b"The fit of equity.variance is off by" in documents(later)["report.html"]
    assert list(attribute(earlier, later).query("change != 0")["step"]) == ["rates", "calibration"]


def test_the_dax_fit_is_as_close_as_is_known(fitted, real_files):
    quotes = pd.read_csv(real_files / "options" / "dax_iv_2002-07-05.csv")
    found = quotes_of(fitted(quotes.assign(days=(quotes["days"] + 3) // 7 * 7)))
    assert 1e4 * (found.eval("fitted - quoted") ** 2).sum() == pytest.approx(177.2, rel=0.01)


def test_the_real_chains_have_their_forwards_and_fit(fitted, real_files):
    cboe, yfinance = (
        quotes_of(fitted((real_files / "options" / name).read_text()))
        for name in ("spx_cboe_2026-03-13.csv", "spx_yfinance_2026-01-30.csv")
    )
    assert 10_000 / cboe["moneyness"].iloc[-1] == pytest.approx(8011.6, rel=1e-4)
    assert (len(cboe), len(yfinance)) == (2 * 972, 1686)
    assert max(each.eval("fitted - quoted").std() for each in (cboe, yfinance)) < 0.01
