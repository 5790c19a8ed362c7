"""The martingale test: do pricing scenarios give back today's prices?"""

from typing import NamedTuple

import numpy as np

from pricers.engines.estimates import REPLICATES, error, sampled, value
from pricers.engines.montecarlo.engine import horizon
from pricers.engines.montecarlo.scenarios import path_slabs, paths_of
from pricers.market.factors import MONTH, Factors
from pricers.market.real_world import equity_premia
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
    span = int(horizon(np.array(months))) if basis.scenarios is None else months
    names = ["bond", *basis.market.all_indices]
    sums, counts = np.zeros((REPLICATES, len(names), len(dates))), np.zeros(REPLICATES)
    for paths in path_slabs(basis):
        rate, log_returns, _ = paths_of(basis, span, paths)
        logs = np.concatenate([np.zeros_like(log_returns[:1]), log_returns]) - rate * MONTH
        replicate = np.array(paths) % REPLICATES
        np.add.at(sums, replicate, np.exp(logs.cumsum(axis=1)[:, dates - 1]).transpose(2, 0, 1))
        np.add.at(counts, replicate, 1)

    found = sampled(sums.transpose(1, 2, 0), counts)
    premia = equity_premia(basis) * (basis.scenarios is None)
    expected = np.exp(np.vstack([Factors.of(basis).log_discount[dates], np.outer(premia, dates * MONTH)]))
    passed = np.abs(value(found) - expected) <= ERRORS_ALLOWED * error(found) + SLACK * expected
    return [
        MartingaleCheck(
            name, date * MONTH, value(found)[i, j], expected[i, j], error(found)[i, j], bool(passed[i, j])
        )
        for i, name in enumerate(names)
        for j, date in enumerate(dates)
    ]
