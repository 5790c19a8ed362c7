"""Other people's engines, timed on one core."""

import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.books import cpu_seconds


@cache
def lifelib_steps_a_second() -> float:
    """Policy-scenario-months of savings/CashValue_ME_EX4, which projects a GMAB with dynamic lapses."""
    import lifelib
    import modelx

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = modelx.read_model(
            Path(lifelib.__file__).parent / "libraries" / "savings" / "CashValue_ME_EX4"
        )
        projection, times = model.Projection, []
        for _ in range(3):
            model.clear_all()
            started = time.process_time()
            projection.result_pv()
            times.append(time.process_time() - started)
        return len(projection.model_point()) * int(projection.max_proj_len()) / min(times)


def quantlib_puts(spots: np.ndarray, years: np.ndarray, steps: int, nodes: int) -> np.ndarray:
    """European puts struck at 100, at a 3% rate, a 1% yield and 20% volatility."""
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2026), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    spot, payoff = ql.SimpleQuote(100.0), ql.PlainVanillaPayoff(ql.Option.Put, 100.0)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(spot),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.01, 0.03)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)),
    )
    engine, values = ql.FdBlackScholesVanillaEngine(process, steps, nodes), []
    for price, term in zip(spots, years, strict=True):
        spot.setValue(float(price))
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365 * int(term)))
        option.setPricingEngine(engine)
        values.append(option.NPV())
    return np.array(values)


@cache
def quantlib_node_steps_a_second() -> float:
    options, steps, nodes = 40, 240, 250
    seconds = cpu_seconds(
        lambda: quantlib_puts(np.linspace(80, 120, options), np.full(options, 10), steps, nodes)
    )
    return options * steps * nodes / seconds
