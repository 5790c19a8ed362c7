"""The jointly Gaussian state of equity, rates and mortality, less its mean.

The state is the short rate, the force of mortality, the integral of each, and the log return of each index.
Its covariance comes from integrating the model's loadings numerically, so that no speed is a special case.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pricers.terms.basis import Basis
from pricers.terms.market import Market
from pricers.terms.mortality import MeanReverting
from pricers.terms.spec import LONGEST_TERM, Floats, decayed_time

RATE, FORCE, RATE_SUM, FORCE_SUM, EQUITY = range(5)  # further indices follow EQUITY
MONTH = 1 / 12
LAST_MONTH = 12 * LONGEST_TERM


def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


_NODES, _WEIGHTS = gauss_legendre(10)


@dataclass(frozen=True)
class Factors:
    market: Market
    rate_speed: float
    rate_volatility: float
    force_speed: float
    force_volatility: float
    force_rate_correlation: float

    @staticmethod
    def of(basis: Basis) -> "Factors":
        mortality = basis.mortality
        force = (0.0, 0.0, 0.0)
        if isinstance(mortality, MeanReverting):
            force = (mortality.speed, mortality.volatility, mortality.rate_correlation)
        return _shared(Factors(basis.market, *basis.rate_process, *force))

    @cached_property
    def size(self) -> int:
        return EQUITY + len(self.market.all_indices)

    @cached_property
    def volatilities(self) -> Floats:
        """By month and state variable. An index's is constant within a month; where it is random, this is its mean."""
        columns = [np.full(LAST_MONTH, each) for each in (self.rate_volatility, self.force_volatility) * 2]
        return np.column_stack([*columns, *(own for own, _ in self._indices.values())])

    @property
    def quotes_met(self) -> dict[str, int]:
        """By index: for how many months any `implied_volatility` can be given back."""
        return {name: months for name, (_, months) in self._indices.items()}

    @cached_property
    def _indices(self) -> dict[str, tuple[Floats, int]]:
        found, years = {}, np.arange(LAST_MONTH + 1) * MONTH
        for variable, (name, index) in enumerate(self.market.all_indices.items(), EQUITY):
            heston = self.market.heston(name)
            total = heston.total(years) if heston else index.total_variance(years)
            if index.implied_volatility is not None and self.rate_volatility:
                found[name] = self._implied(variable, total)
            else:  # rounded so that a flat volatility is the same in every month
                found[name] = np.sqrt(np.maximum(np.diff(total), 0) / MONTH).round(12), LAST_MONTH
        return found

    def _implied(self, variable: int, quoted: Floats) -> tuple[Floats, int]:
        """The index's own volatilities, with which it and the rate's integral together have the quoted variance.

        That is a quadratic in each month's. Where it has no root, this takes what comes nearest.
        """
        kept = [RATE, RATE_SUM, variable]
        move, step = (each[np.ix_(kept, kept)] for each in (self.transition(MONTH), self.monthly_step))
        covariance, own, met = np.zeros((3, 3)), np.zeros(LAST_MONTH), LAST_MONTH
        middle = -self.rate_volatility * step[1, 2] / MONTH
        for month in range(LAST_MONTH):
            covariance = move @ covariance @ move.T
            room = quoted[month + 1] - covariance[1:, 1:].sum() - self.rate_volatility**2 * step[1, 1]
            if room / MONTH < -(max(middle, 0) ** 2):
                met = min(met, month)
            own[month] = max(middle + max(middle**2 + room / MONTH, 0) ** 0.5, 0)
            scales = np.array([self.rate_volatility, self.rate_volatility, own[month]])
            covariance += step * np.outer(scales, scales)
        return own, met

    def transition(self, years: float) -> Floats:
        """The matrix that takes the state to its expectation `years` later."""
        matrix = np.eye(self.size)
        for level, total, speed in ((RATE, RATE_SUM, self.rate_speed), (FORCE, FORCE_SUM, self.force_speed)):
            matrix[level, level] = np.exp(-speed * years)
            matrix[total, level] = decayed_time(speed, years)
        return matrix

    def unit_step(self, years: float) -> Floats:
        """The covariance of what a step of at most a month adds, if every volatility were 1."""
        left = _NODES * years
        loadings = np.ones((self.size, len(left)))
        for level, total, speed in ((RATE, RATE_SUM, self.rate_speed), (FORCE, FORCE_SUM, self.force_speed)):
            loadings[level], loadings[total] = np.exp(-speed * left), decayed_time(speed, left)
        indices = self.size - EQUITY
        drivers = np.eye(indices + 2)  # the indices, the rate, mortality
        drivers[:-1, :-1] = self.market.correlation_matrix()
        drivers[-1, -2] = drivers[-2, -1] = self.force_rate_correlation
        driver = [indices, indices + 1, indices, indices + 1, *range(indices)]
        return (loadings * _WEIGHTS * years) @ loadings.T * drivers[np.ix_(driver, driver)]

    @cached_property
    def monthly_step(self) -> Floats:
        return self.unit_step(MONTH)

    def _steps(self, years: float) -> Floats:
        return self.unit_step(years) * self.volatilities[:, :, None] * self.volatilities[:, None, :]

    @cached_property
    def covariance(self) -> Floats:
        """Of the state at the end of each month, from month 0."""
        total = np.concatenate([np.zeros((1, self.size, self.size)), self._steps(MONTH)])
        span = 1
        while span < len(total):  # each pass doubles the number of steps that every month has summed
            move = self.transition(span * MONTH)
            total[span:] += move @ total[:-span] @ move.T
            span *= 2
        return total

    def covariance_within(self, fraction: float, months: int) -> Floats:
        """Of the state a fraction of the way through each of the first months."""
        move = self.transition(fraction * MONTH)
        return move @ self.covariance[:months] @ move.T + self._steps(fraction * MONTH)[:months]

    @cached_property
    def log_discount(self) -> Floats:
        """Today's curve by month, far enough for an annuity that starts at the last maturity."""
        return self.market.rates.log_discount(np.arange(2 * LAST_MONTH + 1) * MONTH)

    @cached_property
    def mean_rate_sum(self) -> Floats:
        """The expected integral of the short rate by month: what makes the model reprice the curve."""
        variance = self.covariance[:, RATE_SUM, RATE_SUM]
        # Past the last month, the variance is that of a fresh start plus what the state carries over.
        carried = decayed_time(self.rate_speed, np.arange(1, LAST_MONTH + 1) * MONTH)
        last = self.covariance[-1]
        later = (
            variance[1:] + variance[-1] + carried * (2 * last[RATE, RATE_SUM] + carried * last[RATE, RATE])
        )
        return np.concatenate([variance, later]) / 2 - self.log_discount

    @cached_property
    def forward_rates(self) -> Floats:
        """Continuous, over each month."""
        return -np.diff(self.log_discount) / MONTH


@lru_cache(maxsize=64)
def _shared(factors: Factors) -> Factors:
    """Equal factors share one object, and with it what that has worked out."""
    return factors


def cholesky(covariance: Floats) -> Floats:
    """Lower triangular roots of a stack of matrices, allowing variables fixed by those before them."""
    root = np.zeros_like(covariance)
    for j in range(root.shape[-1]):
        rest = covariance[..., j:, j] - (root[..., j:, :j] * root[..., j, None, :j]).sum(axis=-1)
        free = rest[..., :1] > 1e-12 * covariance[..., j, j, None]
        root[..., j:, j] = rest * free / np.sqrt(np.where(free, rest[..., :1], 1.0))
    return root
