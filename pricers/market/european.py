"""European options on an index: Black's volatility of a price, Heston's prices, and that model's fit to quotes.

Prices are of the option that is out of the money, over the discounted root of forward times strike.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pricers.market.factors import gauss_legendre
from pricers.market.fitting import Fit, Parameters, fit
from pricers.market.heston import fourier_points, moment_loadings
from pricers.terms.indices import Heston
from pricers.terms.spec import Floats, decayed_time

BOUNDS = {
    "initial": (0.0001, 2.25),
    "mean": (0.0001, 2.25),
    "speed": (0.01, 20.0),
    "volatility": (0.01, 5.0),
    "correlation": (-0.99, 0.99),
}
_MOST_POINTS = 4096  # for one term
_NODES, _WEIGHTS = gauss_legendre(16)


class RandomRates(NamedTuple):
    """Which add to the variance of a forward, and so to what is quoted."""

    speed: float = 0.0
    volatility: float = 0.0
    correlation: float = 0.0  # with the index

    def _bond_volatility(self, years: Floats) -> Floats:
        return self.volatility * decayed_time(self.speed, years[:, None] * (1 - _NODES))

    def variance(self, years: Floats) -> Floats:
        return self._bond_volatility(years) ** 2 @ _WEIGHTS * years

    def covariance(self, heston: Heston, years: Floats) -> Floats:
        """With the index. This alone is approximate: the variance is taken to have a gamma law at each date."""
        if not self.correlation * self.volatility:
            return 0 * years
        from scipy.special import poch

        decayed = decayed_time(heston.speed, years[:, None] * _NODES)
        mean = heston.initial + (heston.mean - heston.initial) * heston.speed * decayed + 1e-12
        variance = heston.volatility**2 * decayed * (mean - heston.mean * heston.speed * decayed / 2)
        shape = mean**2 / (variance + 1e-14)
        root = np.sqrt(mean / shape) * poch(shape, 0.5)
        return self.correlation * (self._bond_volatility(years) * root) @ _WEIGHTS * years


def black(moneyness: Floats, deviation: Floats) -> Floats:
    from scipy.special import ndtr

    out = np.abs(np.log(moneyness))
    above, root = deviation / 2 - out / deviation, np.exp(out / 2)
    return ndtr(above) / root - ndtr(above - deviation) * root


def implied_deviation(moneyness: Floats, price: Floats, guess: Floats | float = 0.5) -> Floats:
    """The volatility times the root of time, by Newton's method on the log of the price."""
    logs = np.log(moneyness)
    wanted = np.minimum(np.maximum(price, 1e-14), 0.9999 * np.exp(-np.abs(logs) / 2))
    deviation = np.maximum(guess, np.abs(logs) / 8)
    for _ in range(60):
        found = black(moneyness, deviation)
        vega = np.exp(-((logs / deviation) ** 2) / 2 - deviation**2 / 8) / np.sqrt(2 * np.pi)
        step = np.minimum(np.maximum(np.log(wanted / found) * found / vega, -deviation / 2), deviation)
        deviation = deviation + step
        if (np.abs(step) < 1e-7 * deviation).all():
            break
    return deviation


def smile_near(
    near: Heston, years: Floats, moneyness: Floats, rates: RandomRates, negligible: float = 1e-10
) -> Callable[[Heston], Floats]:
    """Implied volatilities as a function of the parameters, on Fourier points that suit those near these."""
    from scipy.sparse import csr_array

    terms, term = np.unique(years, return_inverse=True)
    logs, of_rates = -np.log(moneyness), rates.variance(terms)
    needed, counts = fourier_points(near, terms, negligible)
    farthest = np.zeros(len(terms))
    np.maximum.at(farthest, term, np.abs(logs) + 6 * np.sqrt(of_rates[term]))
    spacing = np.pi / (np.pi / needed + farthest)
    counts = np.minimum(np.ceil(counts * needed / spacing), _MOST_POINTS).astype(int)
    of_point, edges = np.repeat(np.arange(len(terms)), counts), np.append(0, np.cumsum(counts))
    points = (np.arange(len(of_point)) - edges[of_point] + 0.5) * spacing[of_point]
    squares = points**2 + 0.25
    weights = spacing[of_point] / np.pi / squares * np.exp(-of_rates[of_point] * squares / 2)
    quote = np.repeat(np.arange(len(years)), counts[term])
    starts = np.append(0, np.cumsum(counts[term]))
    point = np.arange(len(quote)) - starts[quote] + edges[term[quote]]
    waves = csr_array((np.exp(1j * logs[quote] * points[point]) * weights[point], point, starts))
    powers, dates, latest = 0.5 + 1j * points, terms[of_point], np.sqrt(near.total(years) + of_rates[term])

    # A step of the fit changes one parameter at a time, and each of these depends on only three.
    @lru_cache(maxsize=1)
    def loadings(speed: float, volatility: float, correlation: float) -> tuple[Floats, Floats]:
        return moment_loadings(
            near.replace(speed=speed, volatility=volatility, correlation=correlation), powers, dates
        )

    @lru_cache(maxsize=8)
    def lognormal(initial: float, mean: float, speed: float) -> tuple[Floats, Floats]:
        """The moments and prices of Black's model with the same expected variance."""
        total = near.replace(initial=initial, mean=mean, speed=speed).total(terms)
        return np.exp(-total[of_point] * squares / 2), black(moneyness, np.sqrt(total + of_rates)[term])

    def volatilities(heston: Heston) -> Floats:
        by_initial, by_mean = loadings(heston.speed, heston.volatility, heston.correlation)
        moments, prices = lognormal(heston.initial, heston.mean, heston.speed)
        gap = np.exp(heston.initial * by_initial + heston.mean * by_mean) - moments
        latest[:] = implied_deviation(moneyness, prices - (waves @ gap).real, latest)
        return np.sqrt(np.maximum(latest**2 + 2 * rates.covariance(heston, terms)[term], 1e-12) / years)

    return volatilities


def fit_heston(years: Floats, moneyness: Floats, quoted: Floats, rates: RandomRates, held: Parameters) -> Fit:
    """To the least sum of squared errors in volatility: roughly at first, then on points that suit the result."""
    distance = np.abs(np.log(moneyness)) / np.sqrt(years)
    initial, mean = (quoted[np.lexsort([distance, order])[0]] ** 2 for order in (years, -years))
    start = {"initial": initial, "mean": mean, "speed": 2.0, "volatility": 0.7, "correlation": -0.6}
    most = 0.99 * max(1 - rates.correlation**2, 1e-6) ** 0.5
    bounds = BOUNDS | {"correlation": (-most, most)}

    def from_(start: Parameters, negligible: float, tolerance: float) -> Fit:
        smile = smile_near(_heston(start), years, moneyness, rates, negligible)
        return fit(lambda each: smile(_heston(each)), quoted, start, held, bounds, tolerance)

    found = from_(start | held, 1e-5, 1e-3)
    for _ in range(4):
        before, found = found.parameters, from_(found.parameters, 1e-7, 1e-5)
        if np.allclose([*found.parameters.values()], [*before.values()], rtol=0.1, atol=0):
            break
    return found


def _heston(parameters: Parameters) -> Heston:
    return Heston.model_construct(None, **parameters)
