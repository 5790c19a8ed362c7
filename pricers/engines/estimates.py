"""Numbers that carry their error through any linear calculation.

An estimate is the last axis of an array: the value, two parts of a grid error, then one deviation for each
independent Monte Carlo replicate, scaled so that the error is the length of everything after the value. Sums
and differences of estimates are estimates. So a total, a Greek or a stress has an honest error, however the
errors of its parts are correlated.
"""

from typing import NamedTuple

import numpy as np

from pricers.contract.ledger import CLAIMS, EXERCISED, MANAGEMENT, PAID, RIDER
from pricers.kernels.lanes import WIDTH
from pricers.terms.spec import Floats, Ints

REPLICATES = WIDTH  # each lane is one
SIZE = 3 + REPLICATES
GRID_GAP, ROUGHNESS, GRID, SAMPLING = 1, 2, slice(1, 3), slice(3, SIZE)

Estimates = Floats


def exact(value: Floats) -> Estimates:
    estimates = np.zeros((*value.shape, SIZE))
    estimates[..., 0] = value
    return estimates


def extrapolated(coarse: Floats, fine: Floats) -> Estimates:
    """From a second-order method on two grids. The error kept is the fine grid's, so it errs on the high side."""
    estimates = exact(fine + (fine - coarse) / 3)
    estimates[..., GRID_GAP] = (fine - coarse) / 3
    return estimates


def sampled(sums: Floats, counts: Floats) -> Estimates:
    """From each replicate's sum, along the last axis, over its count of paths."""
    paths, replicates = counts.sum(), int(np.count_nonzero(counts))
    mean = sums.sum(axis=-1) / paths
    estimates = exact(mean)
    estimates[..., SAMPLING] = (
        (sums - mean[..., None] * counts) / paths * np.sqrt(replicates / max(replicates - 1, 1))
    )
    return estimates


def value(estimates: Estimates) -> Floats:
    return estimates[..., 0]


def error(estimates: Estimates) -> Floats:
    return np.sqrt(np.square(estimates[..., 1:]).sum(axis=-1))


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
        """From estimates by policy and kind of cash flow."""
        claims = ledger[:, CLAIMS].sum(axis=1)
        return Values(ledger[:, PAID], claims, ledger[:, RIDER], ledger[:, MANAGEMENT], ledger[:, EXERCISED])
