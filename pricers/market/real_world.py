"""Risk premia: how the real world drifts away from the pricing measure.

If pricing adds `-(c1 + c2 x)` to the drift of x, then in the real world x reverts at the pricing speed less c2,
and is pushed from its pricing mean by `c1 + c2 * mean`. Annuities are priced as ever, in the state reached.
"""

from dataclasses import replace

import numpy as np

from pricers.market.factors import LAST_MONTH, MONTH, RATE_SUM, Factors
from pricers.market.lives import age_scale, mean_hazard
from pricers.terms.basis import Basis
from pricers.terms.mortality import MeanReverting
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats, Ints, decayed_time


def projected_factors(basis: Basis) -> Factors:
    factors = Factors.of(basis)
    if basis.premia is None:
        return factors
    return replace(
        factors,
        rate_speed=factors.rate_speed - basis.premia.rates.c2,
        force_speed=factors.force_speed - basis.premia.mortality.c2,
    )


def equity_premia(basis: Basis) -> Floats:
    """By index."""
    given = basis.premia.equity if basis.premia else None
    indices = basis.market.all_indices
    if isinstance(given, float):
        return np.full(len(indices), given)
    return np.array([(given or {}).get(name, index.risk_premium) for name, index in indices.items()])


def _response(push: Floats, speed: float) -> Floats:
    """Level and integral by month, from 0, of a variable that reverts to zero and is pushed in each month."""
    kept, decayed = np.exp(-speed * MONTH), float(decayed_time(speed, MONTH))
    level = np.zeros(len(push) + 1)
    for month, each in enumerate(push):
        level[month + 1] = kept * level[month] + decayed * each
    pushed = (MONTH - decayed) / speed if abs(speed) > 1e-6 else MONTH**2 / 2
    return np.array([level, np.concatenate([[0.0], np.cumsum(decayed * level[:-1] + pushed * push)])])


def rate_drift(basis: Basis, months: int) -> Floats:
    """The mean short rate above its pricing mean, and the integral of that, by month."""
    if basis.premia is None:
        return np.zeros((2, months + 1))
    price, mean = basis.premia.rates, np.diff(Factors.of(basis).mean_rate_sum[: months + 1]) / MONTH
    return _response(price.c1 + price.c2 * mean, projected_factors(basis).rate_speed)


def log_mean_discount(basis: Basis, months: int) -> Floats:
    """By month. For pricing, it is today's curve."""
    pricing, span = Factors.of(basis), slice(months + 1)
    wider = (projected_factors(basis).covariance[span] - pricing.covariance[span])[:, RATE_SUM, RATE_SUM]
    return pricing.log_discount[span] - rate_drift(basis, months)[1] + wider / 2


def mortality_drift(basis: Basis, cohorts: Policies, cohort: Ints, month: Ints) -> Floats:
    """The same for the force of mortality, for each cohort named at one month from today."""
    mortality = basis.mortality
    if basis.premia is None or not isinstance(mortality, MeanReverting):
        return np.zeros((2, len(cohort)))
    price, speed = basis.premia.mortality, projected_factors(basis).force_speed
    mean = np.diff(mean_hazard(mortality, np.arange(LAST_MONTH + 1) * MONTH)) / MONTH
    scale = age_scale(mortality, cohorts.issue_age + cohorts.duration / 12)[cohort]
    fixed, proportional = _response(np.full_like(mean, price.c1), speed), _response(price.c2 * mean, speed)
    return fixed[:, month] + scale * proportional[:, month]
