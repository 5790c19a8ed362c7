"""Swaptions at the money under Hull-White, by Jamshidian's decomposition, and the model's fit to them."""

import numpy as np

from pricers.market.fitting import Fit, Parameters, fit
from pricers.terms.market import HullWhite
from pricers.terms.spec import Floats, decayed_time

BOUNDS = {"speed": (0.001, 2.0), "volatility": (0.0001, 0.2)}


def normal_volatilities(rates: HullWhite, expiries: Floats, tenors: Floats, payments_a_year: int) -> Floats:
    """Those with which Bachelier's formula gives the model's prices."""
    from scipy.special import ndtr

    periods = np.arange(np.ceil(tenors.max() * payments_a_year) + 1) / payments_a_year
    dates = np.maximum(tenors[:, None] - periods, 0)  # after expiry, the last first; any short period opens
    ahead, accruals = dates[:, :-1], -np.diff(dates)
    bonds = np.exp(rates.log_discount(expiries[:, None] + ahead) - rates.log_discount(expiries)[:, None])
    annuity = (accruals * bonds).sum(axis=1)
    worth = bonds * accruals * ((1 - bonds[:, 0]) / annuity)[:, None]
    worth[:, 0] += bonds[:, 0]

    deviation = rates.volatility * np.sqrt(decayed_time(2 * rates.speed, expiries))
    loadings = np.maximum(deviation[:, None] * decayed_time(rates.speed, ahead), 1e-9 * ahead)
    par = np.zeros((len(expiries), 1))  # in deviations of the rate: where the fixed leg is worth 1
    for _ in range(12):
        parts = worth * np.exp(-loadings * (par + loadings / 2))
        total = parts.sum(axis=1, keepdims=True)
        par += np.log(total) * total / (parts * loadings).sum(axis=1, keepdims=True)
    price = ndtr(-par[:, 0]) - (worth * ndtr(-par - loadings)).sum(axis=1)
    return price / annuity * np.sqrt(2 * np.pi / expiries)


def fit_hull_white(
    rates: HullWhite, expiries: Floats, tenors: Floats, quoted: Floats, payments_a_year: int, held: Parameters
) -> Fit:
    def model(parameters: Parameters) -> Floats:
        return normal_volatilities(rates.replace(**parameters), expiries, tenors, payments_a_year)

    return fit(model, quoted, {"speed": 0.05, "volatility": float(quoted.mean())}, held, BOUNDS)
