"""What a random variance adds to Black's put, as the terms of a Fourier sum for each date.

Lewis's integral is taken of the gap between Heston's characteristic function and Black's at the same expected
variance. That has no poles, so the midpoint rule is exact but for what lies beyond its period and its last term.
"""

from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from pricers.market.heston import explodes_after, log_moment
from pricers.terms.indices import Heston
from pricers.terms.spec import Floats, Ints

MOST_TERMS = 2**17
_NEGLIGIBLE = 23.0  # in logs: 1e-10
_LADDER = 2.0 ** (np.arange(-24, 120) / 4)  # rungs keep a bumped market on the same points
_AWAY = 0.5 + _LADDER[4:90]  # from a power of one half


class Smiles(NamedTuple):
    """By date; one with no terms is lognormal."""

    spacing: Floats
    first: Ints
    length: Ints
    terms: Floats  # complex, date after date


def _reach(heston: Heston, years: Floats) -> Floats:
    """In log moneyness: beyond it, Chernoff's bound leaves nothing of either model's time value."""
    reaches = [np.sqrt(2 * _NEGLIGIBLE * heston.total(years))]
    for power in (0.5 + _AWAY, 0.5 - _AWAY):
        with np.errstate(all="ignore"):
            bounds = (log_moment(heston, power, years[:, None]).real + _NEGLIGIBLE) / _AWAY
        finite = years[:, None] < 0.9 * explodes_after(heston, power)
        reaches.append(np.where(finite & (bounds > 0), bounds, np.inf).min(axis=1))
    return np.minimum(np.max(reaches, axis=0), 2 * _NEGLIGIBLE)


def _points(heston: Heston, years: Floats) -> tuple[Floats, Ints]:
    """Their spacing and their count."""
    spacing = _LADDER[np.searchsorted(_LADDER, np.pi / _reach(heston, years)) - 1]
    left = log_moment(heston, 0.5 + 1j * _LADDER, years[:, None]).real > -_NEGLIGIBLE
    left |= heston.total(years)[:, None] * _LADDER**2 < 2 * _NEGLIGIBLE
    last = _LADDER[np.minimum(left.sum(axis=1), len(_LADDER) - 1)]
    return spacing, np.ceil(last / spacing).astype(np.int64)


@cached(LRUCache(256), lock=Lock())
def converges(heston: Heston) -> bool:
    """It is slow to where the correlation is near 1, or the variance is mostly near zero."""
    return bool(_points(heston, 2.0 ** np.arange(-12, 8))[1].max() <= MOST_TERMS)


@cached(LRUCache(2e8, lambda each: 8 + each.terms.nbytes), key=lambda *given: _key(*given), lock=Lock())
def smiles(heston: Heston, years: Floats, variances: Floats) -> Smiles:
    """At these dates, beside Black's formula with these variances. A date at zero is not wanted."""
    spacing, count, wanted = np.zeros(years.shape), np.zeros(years.shape, np.int64), years * variances > 0
    spacing[wanted], count[wanted] = _points(heston, years[wanted])
    first = np.cumsum(count).reshape(count.shape) - count
    terms = np.zeros(count.sum(), complex)
    for date in zip(*np.nonzero(wanted), strict=True):
        points = (np.arange(count[date]) + 0.5) * spacing[date]
        squares = points**2 + 0.25
        gap = np.exp(log_moment(heston, 0.5 + 1j * points, years[date])) - np.exp(
            -variances[date] * squares / 2
        )
        terms[first[date] :][: count[date]] = gap / squares * (spacing[date] / np.pi)
    return Smiles(spacing, first, count, terms)


def lognormal(shape: tuple[int, ...]) -> Smiles:
    return Smiles(np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.zeros(0, complex))


def _key(heston: Heston, years: Floats, variances: Floats) -> tuple[object, ...]:
    return heston, years.tobytes(), variances.tobytes()
