"""The variance or the short rate as a second dimension: its levels, and what it puts in the equation.

No event moves the factor. So each level is a group to the jump conditions, with its own prices of annuities, and
only the time step joins them.
"""

from typing import NamedTuple

import numpy as np

from pricers.contract.schedule import Months, Schedule
from pricers.engines.pde.alternating import Coupling
from pricers.engines.pde.grid import BARELY, Grid, derivatives, transposed
from pricers.kernels.lanes import DOUBLES, aligned_zeros
from pricers.market.factors import EQUITY, MONTH, Factors
from pricers.terms.basis import Basis
from pricers.terms.spec import Flags, Floats, Ints, decayed_time

_COARSEST = 8  # intervals
_REACH = 4.5  # deviations


class Factor(NamedTuple):
    """By level, but for the volatility. The rate is taken less its mean."""

    levels: Floats
    own: Floats  # the bands of its drift and diffusion
    cross: Floats
    exposure: Floats
    rate: Floats  # at which the account grows and money is discounted, beyond what the jumps hold
    volatility: Floats  # by month
    today: float

    def around(self, values: Floats) -> tuple[Ints, Floats, Floats]:
        """By row and value: four levels, and their weights in the cubic through them and in its slope.

        Beyond the last level the cubic runs straight on.
        """
        within = np.clip(values, self.levels[0], self.levels[-1])
        first = np.clip(np.searchsorted(self.levels, within) - 2, 0, len(self.levels) - 4)
        near = first + np.arange(4)[:, None]
        at = self.levels[near]
        a, b, c = (within - np.roll(at, shift, axis=0) for shift in (1, 2, 3))
        whole = np.prod([at - np.roll(at, shift, axis=0) for shift in (1, 2, 3)], axis=0)
        slopes = (a * b + b * c + a * c) / whole
        return near, a * b * c / whole + (values - within) * slopes, slopes

    def coupling(self, grid: Grid, discounted: Flags, forward: bool = False) -> Coupling:
        """For columns of each measure, some of which are money."""
        measures, points, turn = len(discounted), len(grid.nodes), transposed if forward else np.asarray
        used = measures * len(self.levels)
        columns = -(-used // DOUBLES) * DOUBLES
        slope = derivatives(grid.nodes[: grid.size])[0] * grid.nodes[: grid.size]
        slope[:, : BARELY + 1], slope[:, -1] = 0.0, (0.0, 1.0, 0.0)  # at the top, value goes with the account
        bands, by_column = aligned_zeros(2, 3, points), np.zeros((2, columns))
        bands[:, :, : grid.size] = turn(grid.diffusion), turn(slope)
        by_column[:, :used] = np.repeat([self.exposure, self.rate], measures, axis=1)
        own = np.array([turn(self.own - np.outer([0, 1, 0], self.rate * each)) for each in discounted])
        stage, slopes = aligned_zeros(2, used + 2 * measures, points)
        first, second = aligned_zeros(2, columns, points)
        return Coupling(
            *(bands[0], bands[1], self.volatility, by_column[0], by_column[1], own, turn(self.cross)),
            *(stage, slopes, first, second, np.zeros(len(self.levels)), np.zeros(2)),
        )


def factor_of(basis: Basis, share: float, months: int, halvings: int) -> Factor:
    """For an account with this share in equity and so many months left. Halvings start at -1."""
    even, years = np.linspace(0, 1, round(2 * _COARSEST * 2.0**halvings) + 1), months * MONTH
    if heston := basis.random_variance:
        # Even in the volatility where the variance mostly is, so that they crowd towards zero, and wider above.
        usual = max(heston.initial, heston.mean, 1e-4)
        scale = heston.volatility**2 * decayed_time(heston.speed, years) / 2
        top, bend = 1.2 * usual + _REACH * np.sqrt(usual * scale) + 2 * _REACH * scale, usual**0.5
        levels, today = (bend * np.sinh(even * np.arcsinh(top**0.5 / bend))) ** 2, heston.initial
        drift, variance = heston.speed * (heston.mean - levels), heston.volatility**2 * levels
        covariance, exposure = heston.correlation * heston.volatility * levels, levels
        rate, volatility = 0 * levels, np.ones(months + 1)
    else:
        speed, own = basis.rate_process
        deviation, today = own * np.sqrt(decayed_time(2 * speed, years)), 0.0
        rate = levels = deviation * 2 * np.sinh((2 * even - 1) * np.arcsinh(_REACH / 2))
        drift, variance, exposure = -speed * levels, own**2 + 0 * levels, 1 + 0 * levels
        covariance = own * next(iter(basis.market.all_indices.values())).rate_correlation
        volatility = np.append(0.0, Factors.of(basis).volatilities[:months, EQUITY])
    first, second = derivatives(levels)
    terms = drift * first + variance / 2 * second, share * covariance * first, share**2 * exposure / 2
    return Factor(levels, *terms, rate, volatility, today)


def months_by_level(schedule: Schedule, first: int, length: int, cohort: int, factor: Factor) -> Months:
    """One cohort's months for each level in turn, with annuities priced at that level's rate."""
    months = np.tile(schedule.months[first : first + length], (len(factor.levels), 1))
    if schedule.terms.random_annuity:
        for field, annuities in (("income", schedule.annuities), ("remaining", schedule.remaining)):
            due = np.flatnonzero(months[field][0])
            rows = months["annuity_row"][0, due] if field == "income" else np.full(len(due), cohort)
            parts = annuities.payments[rows] * np.exp(-factor.rate[:, None, None] * annuities.by_rate)
            months[field][:, due] = np.cumsum(parts, axis=2)[:, :, -1] if parts.size else 0.0
    return months.ravel()
