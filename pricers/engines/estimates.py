"""Numbers that carry their error through any linear calculation.

An estimate is the last axis of an array: the value, then the parts of its error, scaled so that the error is
their length. Most parts have a sign: differences between grids, and a deviation for each independent Monte
Carlo replicate. So sums and differences of estimates are estimates, and a total, a Greek or a stress has an
honest error, however the errors of its parts are correlated.
"""

from typing import NamedTuple

import numpy as np

from pricers.contract.ledger import CLAIMS, EXERCISED, MANAGEMENT, PAID, RIDER
from pricers.kernels.lanes import WIDTH
from pricers.terms.spec import Floats, Ints

REPLICATES = WIDTH  # each lane is one
BIAS = 1  # of the method itself, such as a month as the step of what runs continuously
BUMP, INFLECTION = 2, 3  # of a bump's width: what its points show, and what they cannot
# Between the two finest grids, and between two extrapolations; each at the account and at two nearby.
GAP, DRIFT = slice(4, 7), slice(7, 10)
UNSEEN = 10  # what no path may have reached. It has no sign of its own; that of fees is negative, to add in a reserve.
SIZE = UNSEEN + 1 + REPLICATES
GRID, SAMPLING, DEVIATIONS = slice(GAP.start, DRIFT.stop), slice(UNSEEN, None), slice(UNSEEN + 1, SIZE)

Estimates = Floats


def exact(value: Floats) -> Estimates:
    estimates = np.zeros((*value.shape, SIZE))
    estimates[..., 0] = value
    return estimates


def sampled(sums: Floats, counts: Floats) -> Estimates:
    """From each replicate's sum, along the last axis, over its count of paths."""
    paths, replicates = counts.sum(), int(np.count_nonzero(counts))
    mean = sums.sum(axis=-1) / paths
    estimates = exact(mean)
    unbiased = np.sqrt(replicates / max(replicates - 1, 1))
    estimates[..., DEVIATIONS] = (sums - mean[..., None] * counts) / paths * unbiased
    return estimates


def add_bias(estimates: Estimates, bias: Floats) -> None:
    """Of another cause than the one that they have."""
    estimates[..., BIAS] = np.copysign(np.hypot(estimates[..., BIAS], bias), bias)


def value(estimates: Estimates) -> Floats:
    return estimates[..., 0]


def error(estimates: Estimates) -> Floats:
    return np.sqrt(np.square(estimates[..., 1:]).sum(axis=-1))


def sampling_error(estimates: Estimates) -> Floats:
    return np.linalg.norm(estimates[..., DEVIATIONS], axis=-1)


def gain_from_noise(values: Floats, noise: Floats) -> Floats:
    """About what noise adds, on average, to figures that are floored at zero. In a total it does not cancel."""
    squared = np.minimum((values / np.maximum(noise, 1e-100)) ** 2, 1e4)
    return noise * np.exp(-squared / 2) / np.sqrt(2 * np.pi)


def positive_part(estimates: Estimates) -> Estimates:
    floored = estimates * (value(estimates) > 0)[..., None]
    add_bias(floored, gain_from_noise(value(estimates), sampling_error(estimates)))
    return floored


class Values(NamedTuple):
    """What every engine gives: estimates by policy, for one policy of each row's count."""

    contract: Estimates
    guarantee: Estimates
    fees: Estimates
    management: Estimates  # only where the insurer keeps some of it
    exercise: Estimates
    refinement: Ints | None = None  # the PDE's choice of grid

    @staticmethod
    def of(ledger: Estimates) -> "Values":
        """From estimates, or any figures that add up, by policy and kind of cash flow."""
        claims = ledger[:, CLAIMS].sum(axis=1)
        return Values(ledger[:, PAID], claims, ledger[:, RIDER], ledger[:, MANAGEMENT], ledger[:, EXERCISED])
