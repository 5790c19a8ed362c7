"""Puts on a lognormal account."""

import math

from pricers.kernels.jit import inlined
from pricers.market.factors import EQUITY, RATE_SUM
from pricers.terms.spec import Floats


@inlined
def normal(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@inlined
def in_the_money(forward: float, strike: float, variance: float) -> tuple[float, float]:
    """The chance that the account ends below the strike, and the same with the account as numeraire."""
    if variance < 1e-30 or forward <= 0.0 or strike <= 0.0:
        certain = 1.0 if strike > forward else 0.0
        return certain, certain
    deviation = math.sqrt(variance)
    distance = math.log(strike / forward) / deviation
    return normal(distance + deviation / 2), normal(distance - deviation / 2)


@inlined
def put(forward: float, strike: float, variance: float) -> float:
    by_strike, by_account = in_the_money(forward, strike, variance)
    return strike * by_strike - forward * by_account


@inlined
def with_account(covariance: Floats, share: float, variable: int) -> float:
    """A variable's covariance with the log account, which is the rate's integral plus a share of equity."""
    return covariance[variable, RATE_SUM] + share * covariance[variable, EQUITY]


@inlined
def account_variance(covariance: Floats, share: float) -> float:
    return with_account(covariance, share, RATE_SUM) + share * with_account(covariance, share, EQUITY)
