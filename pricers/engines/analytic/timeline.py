"""The dates at which the closed forms are evaluated, with the market's moments at each."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pricers.engines.analytic.fourier import Smiles, lognormal
from pricers.kernels.references import by_reference
from pricers.market.factors import EQUITY, LAST_MONTH, MONTH, Factors, gauss_legendre
from pricers.terms.spec import Floats, Ints, decayed_time

NODES = 4


@by_reference
class Timeline(NamedTuple):
    """By month, from month 0, and node. The last node is the month's end; the others integrate over it."""

    nodes: Ints  # by month: how many are used to integrate
    fraction: Floats  # of the month that has passed
    weight: Floats
    bond: Floats  # today's price of 1 paid then
    credit: Floats  # the further discount for own credit
    covariance: Floats  # of the factors, up to the first index
    short_rate: Floats  # by month
    rate_memory: Floats  # by months ahead: what a unit of short rate adds to its integral
    years: Floats
    smiles: Smiles


@lru_cache(maxsize=32)
def timeline(factors: Factors, credit_spread: float) -> Timeline:
    size = EQUITY + 1
    nodes = np.zeros(LAST_MONTH + 1, dtype=np.int64)
    fraction, weight = np.ones((LAST_MONTH + 1, NODES + 1)), np.zeros((LAST_MONTH + 1, NODES + 1))
    covariance = np.zeros((LAST_MONTH + 1, NODES + 1, size, size))
    covariance[:, NODES] = factors.covariance[:, :size, :size]

    # A put grows like the root of time at first, so the first month is integrated in that root.
    root, root_weight = gauss_legendre(NODES)
    rules = (
        (LAST_MONTH, gauss_legendre(2)),
        (12, (root, root_weight)),
        (1, (root**2, 2 * root * root_weight)),
    )
    for months, (points, weights) in rules:
        rows = slice(1, months + 1)
        nodes[rows], fraction[rows, : len(points)], weight[rows, : len(points)] = len(points), points, weights
        for node, point in enumerate(points):
            covariance[rows, node] = factors.covariance_within(point, months)[:, :size, :size]

    years = (np.arange(LAST_MONTH + 1)[:, None] - 1 + fraction) * MONTH
    bond = np.exp(factors.market.rates.log_discount(years))
    short_rate = np.append(0.0, factors.forward_rates[:LAST_MONTH])
    memory = decayed_time(factors.rate_speed, np.arange(13) * MONTH)
    return Timeline(
        nodes,
        fraction,
        weight,
        bond,
        np.exp(-credit_spread * years),
        covariance,
        short_rate,
        memory,
        years,
        lognormal(years.shape),
    )
