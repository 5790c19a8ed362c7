"""Heston's variance on monthly paths, by Andersen's quadratic-exponential step with his martingale correction.

The variance's surprise in a step is standardised, and stands for the part of an index's shock that goes with it.
So the shock has its exact variance, and nothing is divided by the volatility of the variance.
"""

from typing import NamedTuple

import numpy as np

from pricers.market.factors import MONTH
from pricers.terms.indices import Heston
from pricers.terms.spec import Floats, Ints, decayed_time

_SWITCH = 1.5  # of the next variance's own variance over its squared mean: from quadratic to exponential
_TINY = 1e-150
# Steps in each of the first months: a short put needs a step's shape right.
_PARTS = (16, 8, 8, 4, 4, 4, *[2] * 18)
FINE_STEPS = sum(_PARTS)


class _Law(NamedTuple):
    """Of the next variance over its mean: a scaled square of a shifted normal, or else zero or an exponential."""

    spread: Floats  # its standard deviation
    quadratic: Floats
    central: Floats  # the share of the mean that the normal's own square gives
    positive: Floats  # the chance of not being zero

    @staticmethod
    def of(spread: Floats) -> "_Law":
        ratio = np.minimum(spread**2, _SWITCH)
        central = ratio / (2 + np.sqrt(4 - 2 * ratio))
        return _Law(spread, spread**2 <= _SWITCH, central, 2 / (1 + np.maximum(spread**2, _SWITCH)))

    def surprise(self, normal: Floats, exponential: Floats) -> Floats:
        """Less 1, from a normal draw and the same as an exponential one."""
        square = self.central * (normal**2 - 1) + 2 * np.sqrt(self.central * (1 - self.central)) * normal
        tail = np.maximum(exponential + np.log(self.positive), 0) / self.positive
        return np.where(self.quadratic, square, tail - 1)

    def log_mean_exp(self, load: Floats) -> Floats:
        """Of so many times the surprise. At an extreme positive correlation there is none, and it is cut off."""
        left = np.maximum(1 - 2 * load * self.central, 0.01)
        square = load * ((1 - self.central) / left - 1) - np.log(left) / 2
        left = np.maximum(1 - load / self.positive, 0.01)
        return np.where(self.quadratic, square, np.log1p(self.positive * (1 / left - 1)) - load)


class VariancePaths(NamedTuple):
    """By step and path."""

    firsts: Ints  # by month: its first step
    normals: Floats  # by month: its shock
    years: Floats  # by step alone
    law: _Law
    mean: Floats  # at the step's end, as seen from its start
    expected: Floats  # the same for the integral over the step
    surprise: Floats

    @property
    def monthly(self) -> Floats:
        """The variance at each month's end."""
        ends = np.append(self.firsts[1:], len(self.mean)) - 1
        return self.mean[ends] * np.maximum(1 + self.surprise[ends], 0)

    @staticmethod
    def of(heston: Heston, normals: Floats, detail: Floats) -> "VariancePaths":
        """`detail` has FINE_STEPS further normals for each path, to share a month's shock among its steps."""
        from scipy.special import log_ndtr

        parts = np.append(_PARTS, np.ones(len(normals), int))[: len(normals)]
        firsts, shocks = np.cumsum(parts) - parts, np.repeat(normals / np.sqrt(parts)[:, None], parts, axis=0)
        for first, count in zip(firsts, _PARTS, strict=False):
            shocks[first:][:count] += detail[first:][:count] - detail[first:][:count].mean(axis=0)
        years = np.repeat(MONTH / parts, parts)[:, None]
        kept, decayed = np.exp(-heston.speed * years), decayed_time(heston.speed, years)
        added, exponentials = heston.mean * heston.speed * decayed + _TINY, -log_ndtr(-shocks)
        start, mean, spread, surprise = np.empty((4, *shocks.shape))
        now = np.full(normals.shape[1], heston.initial)
        for k in range(len(shocks)):
            start[k], mean[k] = now, kept[k] * now + added[k]
            spread[k] = heston.volatility * np.sqrt(decayed[k] * (mean[k] - added[k] / 2)) / mean[k]
            surprise[k] = _Law.of(spread[k]).surprise(shocks[k], exponentials[k])
            now = mean[k] * np.maximum(1 + surprise[k], 0)
        expected = np.maximum(heston.mean * (years - decayed) + start * decayed, 0)
        return VariancePaths(firsts, normals, years, _Law.of(spread), mean, expected, surprise)

    def returns(self, scale: float, correlation: float, normals: Floats) -> tuple[Floats, Floats]:
        """By month: an index's log return above the short rate, from its own normals; and the variance in it.

        An account with a share of the index takes that share of the shock, and its square of the variance. The
        correction goes with the share's cube, and adding three times it to the variance comes nearest to that.
        """
        slope, expected = scale**2 * self.mean * (self.years / 2), scale**2 * self.expected
        load = correlation * np.sqrt(expected) / self.law.spread
        by_step = (
            load * self.surprise,
            np.maximum(expected + slope * self.surprise, 0),
            self.law.log_mean_exp(load - correlation**2 * slope / 2) - correlation**2 * expected / 2,
        )
        along, variance, correction = (np.add.reduceat(each, self.firsts) for each in by_step)
        shock = along + np.sqrt(variance) * (normals - correlation * self.normals)
        return shock - variance / 2 - correction, variance + 3 * correction
