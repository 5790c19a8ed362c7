"""Puts on a lognormal account, and what a smile adds to them."""

import cmath
import math
from typing import NamedTuple

from pricers.kernels.jit import inlined, subroutine
from pricers.market.factors import EQUITY, RATE_SUM
from pricers.terms.spec import Floats


class Smile(NamedTuple):
    """One date's, from `fourier`."""

    spacing: float
    terms: Floats


@inlined
def normal(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@subroutine
def _added_by(smile: Smile, moneyness: float) -> tuple[float, float]:
    """To the two chances. The moneyness is the log of the forward over the strike."""
    angle = smile.spacing * moneyness
    if abs(angle) > math.pi:  # so far from the money that nothing is left
        return 0.0, 0.0
    half = cmath.exp(0.5j * angle)
    turn, level, slope = half * half, 0j, 0j
    for k in range(len(smile.terms) - 1, -1, -1):
        level, slope = level * turn + smile.terms[k], slope * turn + (k + 0.5) * smile.terms[k]
    even, odd = (level * half).real / 2, (slope * half).imag * smile.spacing
    return -(even + odd) * math.exp(moneyness / 2), (even - odd) * math.exp(-moneyness / 2)


@inlined
def in_the_money(forward: float, strike: float, variance: float, smile: Smile) -> tuple[float, float]:
    """The chance that the account ends below the strike, and the same with the account as numeraire."""
    if variance < 1e-30 or forward <= 0.0 or strike <= 0.0:
        certain = 1.0 if strike > forward else 0.0
        return certain, certain
    deviation = math.sqrt(variance)
    distance = math.log(strike / forward) / deviation
    added = _added_by(smile, -distance * deviation) if len(smile.terms) else (0.0, 0.0)
    return normal(distance + deviation / 2) + added[0], normal(distance - deviation / 2) + added[1]


@inlined
def put(forward: float, strike: float, variance: float, smile: Smile) -> float:
    by_strike, by_account = in_the_money(forward, strike, variance, smile)
    return strike * by_strike - forward * by_account


@inlined
def with_account(covariance: Floats, share: float, variable: int) -> float:
    """A variable's covariance with the log account, which is the rate's integral plus a share of equity."""
    return covariance[variable, RATE_SUM] + share * covariance[variable, EQUITY]


@inlined
def account_variance(covariance: Floats, share: float) -> float:
    return with_account(covariance, share, RATE_SUM) + share * with_account(covariance, share, EQUITY)
