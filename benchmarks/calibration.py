"""Fitting Heston's model, against QuantLib."""

import numpy as np
import pandas as pd

from benchmarks.books import Figures, against, cpu_seconds
from benchmarks.release import ROOT
from gmxb_data import FOLDER
from pricers.market.european import RandomRates, fit_heston

DAX = ROOT.parent / "shared" / "data" / "options" / "dax_iv_2002-07-05.csv"


def _quotes() -> tuple[str, pd.DataFrame]:
    """Sepp's, with expiries in whole weeks as QuantLib's tests have them; they are not ours to ship."""
    if not DAX.exists():
        quotes = pd.read_csv(FOLDER / "examples" / "options_2025-12-31.csv")
        return "the example's", quotes.assign(
            days=np.rint(365 * quotes["years"]), iv=quotes["implied_volatility"]
        )
    quotes = pd.read_csv(DAX)
    days, dates = (quotes["days"] + 3) // 7 * 7, quotes.drop_duplicates("days")
    forward = quotes["spot"] * np.exp(np.interp(days, dates["days"], dates["zero_rate"]) * days / 365)
    return "the DAX", quotes.assign(days=days, moneyness=quotes["strike"] / forward)


def _quantlib(quotes: pd.DataFrame) -> float:
    """Its sum of squared errors, from the start and with the settings of its own test."""
    import QuantLib as ql

    ql.Settings.instance().evaluationDate = today = ql.Date(5, 7, 2002)
    nil = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    model = ql.HestonModel(
        ql.HestonProcess(nil, nil, ql.QuoteHandle(ql.SimpleQuote(1.0)), 0.1, 1.0, 0.1, 0.5, -0.5)
    )
    engine, helpers = ql.AnalyticHestonEngine(model, 64), []
    for each in quotes.itertuples():
        term, quote = ql.Period(int(each.days), ql.Days), ql.QuoteHandle(ql.SimpleQuote(each.iv))
        kind = ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(
            ql.HestonModelHelper(term, ql.NullCalendar(), 1.0, each.moneyness, quote, nil, nil, kind)
        )
        helpers[-1].setPricingEngine(engine)
    model.calibrate(
        helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
    )
    return sum((100 * each.calibrationError()) ** 2 for each in helpers)


def heston_fit() -> Figures:
    name, quotes = _quotes()
    years, moneyness, quoted = (quotes["days"] / 365).to_numpy(), *quotes[["moneyness", "iv"]].to_numpy().T

    def ours() -> float:
        return float(
            np.sum((100 * (fit_heston(years, moneyness, quoted, RandomRates(), {}).fitted - quoted)) ** 2)
        )

    mine, theirs = cpu_seconds(ours), cpu_seconds(lambda: _quantlib(quotes))
    return [
        (
            f"Heston to {name} quotes: QuantLib",
            f"{1e3 * theirs:.0f} ms, squared errors {_quantlib(quotes):.1f}",
        ),
        ("  ours", f"{1e3 * mine:.0f} ms, squared errors {ours():.1f}"),
        ("  times faster", against(theirs / mine, 5)),
    ]
