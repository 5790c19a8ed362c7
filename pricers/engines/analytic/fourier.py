"""What a random variance adds to Black's put, as the terms of a Fourier sum for each date.

Lewis's integral is taken of the gap between Heston's characteristic function and Black's at the same expected
variance. That has no poles, so the midpoint rule is exact but for what lies beyond its period and its last term.
"""

from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from pricers.market.heston import fourier_points, log_moment
from pricers.terms.indices import Heston
from pricers.terms.spec import Floats, Ints

MOST_TERMS = 2**17


class Smiles(NamedTuple):
    """By date; one with no terms is lognormal."""

    spacing: Floats
    first: Ints
    length: Ints
    terms: Floats  # complex, date after date


@cached(LRUCache(256), lock=Lock())
def converges(heston: Heston) -> bool:
    """It is slow to where the correlation is near 1, or the variance is mostly near zero."""
    return bool(fourier_points(heston, 2.0 ** np.arange(-12, 8))[1].max() <= MOST_TERMS)


def _key(heston: Heston, years: Floats, variances: Floats) -> tuple[object, ...]:
    return heston, years.tobytes(), variances.tobytes()


@cached(LRUCache(2e8, lambda each: 8 + each.terms.nbytes), key=_key, lock=Lock())
def smiles(heston: Heston, years: Floats, variances: Floats) -> Smiles:
    """At these dates, beside Black's formula with these variances. A date at zero is not wanted."""
    spacing, count, wanted = np.zeros(years.shape), np.zeros(years.shape, np.int64), years * variances > 0
    spacing[wanted], count[wanted] = fourier_points(heston, years[wanted])
    first = np.cumsum(count).reshape(count.shape) - count
    terms = np.zeros(count.sum(), complex)
    for date in zip(*np.nonzero(wanted), strict=True):
        points = (np.arange(count[date]) + 0.5) * spacing[date]
        squares = points**2 + 0.25
        blacks = np.exp(-variances[date] * squares / 2)
        gap = np.exp(log_moment(heston, 0.5 + 1j * points, years[date])) - blacks
        terms[first[date] :][: count[date]] = gap / squares * (spacing[date] / np.pi)
    return Smiles(spacing, first, count, terms)


def lognormal(shape: tuple[int, ...]) -> Smiles:
    return Smiles(np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.zeros(0, complex))
