"""Other people's engines, timed on one core."""

import time
import warnings
from functools import cache
from pathlib import Path

import numba
import numpy as np

from benchmarks.books import HESTON, cpu_seconds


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


def quantlib_puts(
    spots: np.ndarray, years: np.ndarray, steps: int, nodes: int, levels: int = 0
) -> np.ndarray:
    """European puts struck at 100, at a 3% rate and a 1% yield: at 20% volatility, or on so many levels of HESTON."""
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
    if levels:
        curves = process.riskFreeRate(), process.dividendYield(), ql.QuoteHandle(spot)
        parameters = (HESTON[key] for key in ("initial", "speed", "mean", "volatility", "correlation"))
        engine = ql.FdHestonVanillaEngine(
            ql.HestonModel(ql.HestonProcess(*curves, *parameters)), steps, nodes, levels
        )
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


@numba.njit(fastmath=True, error_model="numpy")
def bare_ratchet(growth: np.ndarray, policies: int) -> float:
    """The arithmetic of the Monte Carlo benchmark's product with constant rates and nothing else: a practical limit.

    `growth` is by month, for 128 scenarios.
    """
    state, total, management, death, lapse = np.zeros((7, 128)), 0.0, 0.0005, 0.001, 0.004
    for policy in range(policies):
        state[0], state[1], state[2], state[3:] = 1.0 + policy * 1e-6, 1.1, 1.0, 0.0
        for month in range(len(growth)):
            fee = 0.0025 * (month % 3 == 2)
            for i in range(128):
                account, base, weight = state[0, i], state[1, i], state[2, i]
                kept = weight * management * account
                account, weight = account * (1 - management) * growth[month, i], weight * 0.998
                state[3, i] += kept + weight * management * account
                account -= account * management
                dying, payment = weight * death, max(base, account)
                state[4, i] += dying * (payment - account)
                weight, taken = weight - dying, min(base * fee, account)
                state[5, i] += weight * taken
                account -= taken
                damped = min(max(lapse * 2.375 - lapse * 1.25 * (base / account), lapse * 0.5), lapse)
                lapsing = weight * damped if account > 0 else 0.0
                state[6, i] += dying * payment + lapsing * account
                state[0, i], state[2, i] = account, weight - lapsing
            for i in range(128 * (month % 12 == 11)):
                state[1, i] = max(state[1, i], state[0, i])
        total += state[3:].sum()
    return total
