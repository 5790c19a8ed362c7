"""Sums that are exact, and so the same in whatever order and grouping their terms arrive.

Each term is rounded to a whole number of `_LEAST`, and the sum is kept in two doubles. Those hold it without
loss up to 1e16; beyond that it is still better than an ordinary sum.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pricers.terms.spec import Floats

_LEAST = 2.0**-50

Sum = Floats  # along its first axis: the nearest double, and the rest


def term(amounts: Floats | float) -> Sum:
    rounded = np.rint(np.divide(amounts, _LEAST)) * _LEAST
    return np.stack([rounded, np.zeros_like(rounded)])


def nearest(sums: Mapping[str, Sum]) -> dict[str, Any]:
    return {name: each[0] for name, each in sums.items()}


def _two_sum(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Knuth's: the rounded sum, and what the rounding lost."""
    rounded = one + other
    part = rounded - one
    return rounded, (one - (rounded - part)) + (other - part)


def added(one: Sum, other: Sum) -> Sum:
    """One with fewer months or years has nothing in the later ones."""
    if one.shape != other.shape:
        shape = np.maximum(one.shape, other.shape)
        one, other = (np.pad(each, [(0, more) for more in shape - each.shape]) for each in (one, other))
    rounded, lost = _two_sum(one[0], other[0])
    return np.stack(_two_sum(rounded, lost + one[1] + other[1]))


def add_to(sums: dict[str, Sum], terms: Mapping[str, Sum]) -> None:
    for name, each in terms.items():
        sums[name] = added(sums[name], each) if name in sums else each
