"""The pricing model as it stands at a later date, in the state that a scenario has reached."""

from calendar import monthrange
from collections.abc import Mapping
from datetime import date

import numpy as np

from pricers.market.factors import EQUITY, LAST_MONTH, MONTH, RATE_SUM, Factors
from pricers.market.lives import age_scale, settled_force
from pricers.terms.basis import Basis
from pricers.terms.indices import VOLATILITY_KEYS, Index
from pricers.terms.market import Curve, Flat, HullWhite, Rates
from pricers.terms.mortality import MeanReverting
from pricers.terms.spec import Floats, Ints, decayed_time

_TENORS = np.array([*range(1, 24), *range(24, 360, 3), *range(360, LAST_MONTH + 1, 12)])  # months
_HIGHEST_VARIANCE = 1.5**2


def log_bond_price(basis: Basis, month: int, months_left: Ints | int, rate: Floats | float) -> Floats:
    """Of a zero-coupon bond, where the short rate is so far above its mean."""
    factors = Factors.of(basis)
    mean = factors.mean_rate_sum[month:][months_left] - factors.mean_rate_sum[month]
    loading = decayed_time(factors.rate_speed, months_left * MONTH) * basis.random_rates
    return factors.covariance[months_left, RATE_SUM, RATE_SUM] / 2 - mean - loading * rate


def later_date(day: date, months: int) -> date:
    """A month's end stays one."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    last, is_end = monthrange(year, month + 1)[1], day.day == monthrange(day.year, day.month)[1]
    return date(year, month + 1, last if is_end else min(day.day, last))


def reached(
    basis: Basis, month: int, rate: float = 0.0, variances: Mapping[str, float] | None = None
) -> Basis:
    """`rate` is the short rate above its mean. A variance that is not given is at its own mean."""
    market, names = basis.market, list(basis.market.all_indices)

    def index(name: str) -> Index:
        now = market.all_indices[name]
        if heston := now.variance:
            expected = heston.mean + (heston.initial - heston.mean) * np.exp(-heston.speed * month * MONTH)
            initial = min(float((variances or {}).get(name, expected)), _HIGHEST_VARIANCE)
            return now.replace(variance=heston.replace(initial=initial))
        if now.variance_of or isinstance(now.volatility, float) or not month:
            return now
        own = Factors.of(basis).volatilities[:, EQUITY + names.index(name)]
        total = np.cumsum(np.pad(own[month:], (0, month), "edge") ** 2)[_TENORS - 1]
        volatility = _by_tenor(np.sqrt(total / _TENORS))
        return now.replace(**dict.fromkeys(VOLATILITY_KEYS)).replace(volatility=volatility)

    later = market.replace(
        rates=_rates(basis, month, rate),
        equity=market.equity and index("equity"),
        indices={name: index(name) for name in market.indices},
    )
    return basis.replace(
        market=later, valuation_date=basis.valuation_date and later_date(basis.valuation_date, month)
    )


def _by_tenor(values: Floats) -> dict[float, float]:
    return dict(zip((_TENORS * MONTH).tolist(), values.tolist(), strict=True))


def _rates(basis: Basis, month: int, rate: float) -> Rates:
    rates = basis.market.rates
    if not (month or rate) or (isinstance(rates, Flat) and not isinstance(rates.shift, dict)):
        return rates
    zero_rates = _by_tenor(-log_bond_price(basis, month, _TENORS, rate) / (_TENORS * MONTH))
    if isinstance(rates, Flat | Curve):
        return Curve.model_construct(zero_rates=zero_rates)
    return HullWhite.model_construct(zero_rates=zero_rates, speed=rates.speed, volatility=rates.volatility)


def mortality_reached(
    mortality: MeanReverting, month: int, force: float = 0.0, age: float = 0.0
) -> MeanReverting:
    """For a life that is then of this age, and whose force of mortality is so far above its mean."""
    speed, growth, trend = mortality.speed, mortality.growth, settled_force(mortality)
    initial = trend + (mortality.initial - trend) * np.exp(-(speed + growth) * month * MONTH)
    return mortality.replace(initial=float(initial + force / age_scale(mortality, np.array(age))))
