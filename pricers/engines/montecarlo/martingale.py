"""The martingale test: do scenarios give back today's prices, with any risk premia that they were given?"""

from typing import NamedTuple

import numpy as np

from pricers.engines.estimates import REPLICATES, error, sampled, value
from pricers.engines.montecarlo.noise import horizon, noise_of
from pricers.engines.montecarlo.pool import on_all_paths, slabs
from pricers.engines.montecarlo.scenarios import Trend
from pricers.market.factors import MONTH
from pricers.market.real_world import equity_premia, log_mean_discount
from pricers.terms.basis import Basis

ERRORS_ALLOWED = 4.0
SLACK = 1e-3  # relative; for rounding in a file, and for samples with next to no error
_DATES = 12 * np.array([1, 2, 5, 10, 15, 20, 30, 40, 60])


class MartingaleCheck(NamedTuple):
    asset: str
    years: float
    mean: float  # of the discounted asset
    expected: float
    error: float
    passed: bool


def martingale_test(basis: Basis, months: int) -> list[MartingaleCheck]:
    """For a zero-coupon bond and each index, at several dates up to the given month."""
    dates = np.append(_DATES[: np.searchsorted(_DATES, months)], months)
    span, names = int(horizon(basis, np.array(months))), ["bond", *basis.market.all_indices]
    trend, counts = Trend.of(basis, months), np.zeros(REPLICATES)
    sums = np.zeros((len(names), len(dates), REPLICATES))
    for paths in slabs(on_all_paths(basis)):
        noise = noise_of(basis, span, paths, keep=False)  # a process that only tests them need not keep them
        earned, above = trend.log_returns(noise)
        logs = np.add.reduceat(np.array([-earned, *above]), [0, *dates[:-1]], axis=1).cumsum(axis=1)
        sums += (np.exp(logs).reshape(*logs.shape[:2], -1, REPLICATES) * noise.present).sum(axis=2)
        counts += noise.present.sum(axis=0)

    found = sampled(sums, counts)
    premia = equity_premia(basis) * (basis.scenarios is None)
    expected = np.exp(np.vstack([log_mean_discount(basis, months)[dates], np.outer(premia, dates * MONTH)]))
    passed = np.abs(value(found) - expected) <= ERRORS_ALLOWED * error(found) + SLACK * expected
    return [
        MartingaleCheck(
            name, date * MONTH, value(found)[i, j], expected[i, j], error(found)[i, j], bool(passed[i, j])
        )
        for i, name in enumerate(names)
        for j, date in enumerate(dates)
    ]
