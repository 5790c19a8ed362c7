"""The tail reserve: what the book needs in each real-world scenario, and the mean of the worst."""

from typing import NamedTuple

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.ledger import ACCOUNT, CLAIMS, IN_FORCE, KINDS, MANAGEMENT, RIDER, SURRENDER
from pricers.engines.montecarlo.engine import post_every_start, slabs_for
from pricers.engines.montecarlo.noise import horizon
from pricers.engines.montecarlo.pool import on_all_paths, path_count
from pricers.kernels.lanes import WIDTH, aligned_zeros
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.settings import Expenses
from pricers.terms.spec import Floats


class Projection(NamedTuple):
    """Sums over policies, so that its size does not depend on their number."""

    accounts: float  # today
    surrender_value: float
    outgo: Floats  # by year and scenario: the present value of that year's claims and expenses less charges
    in_force: Floats  # the same shape: the present value of the accounts at the year's end

    def less(self, gains: Floats) -> "Projection":
        """With these present values, by month from 0 and scenario, taken off the outgo."""
        yearly = np.add.reduceat(gains[1:], np.arange(0, len(gains) - 1, 12))
        return self._replace(outgo=self.outgo - yearly[: len(self.outgo)])

    def reserves_before_floor(self) -> Floats:
        return self.accounts + (np.cumsum(self.outgo, axis=0) - self.in_force).max(axis=0)

    def reserves(self) -> Floats:
        return np.maximum(self.reserves_before_floor(), self.surrender_value)


def project(basis: Basis, policies: Policies, expenses: Expenses) -> Projection:
    """On all of the basis's scenarios, which must not depend on the horizon: a file, or plain sampling."""
    contracts, product = Contracts.compile(on_all_paths(basis), policies), basis.product
    months, accounts = int(contracts.schedule.length.max()), policies.count * policies.account
    years = -(-months // 12)
    inflated = expenses.per_policy * (1 + expenses.inflation) ** (np.arange(months) / 12)[:, None]

    outgo, in_force = [], []
    for _, slab in slabs_for(contracts, np.arange(len(contracts)), int(horizon(basis, np.array(months)))):
        ledger = aligned_zeros(1, len(slab.noise.values), 12 * years, len(KINDS), WIDTH)
        post_every_start(contracts, slab, ledger)
        flows = ledger[0].transpose(2, 1, 0, 3).reshape(len(KINDS), 12 * years, -1)
        earned = slab.trend.log_returns(slab.noise)[0]
        discount = np.exp(earned - np.cumsum(earned, axis=0))  # as each month opens
        net = flows[CLAIMS].sum(axis=0) - flows[RIDER] - flows[SURRENDER]
        net -= product.fees.management_share * flows[MANAGEMENT]
        opening_count = np.insert(flows[IN_FORCE, : months - 1], 0, policies.count.sum(), axis=0)
        opening_accounts = np.insert(flows[ACCOUNT, : months - 1], 0, accounts.sum(), axis=0)
        yearly = inflated * opening_count * discount + expenses.share_of_account * opening_accounts
        net[:months] += yearly / 12
        outgo.append(net.reshape(years, 12, -1).sum(axis=1))
        in_force.append(flows[ACCOUNT, 11::12])

    year = policies.duration // 12 + 1
    surrender_value = policies.count @ product.surrender_value(year, policies.account, policies.premium_base)
    tables = (np.hstack(table)[:, : path_count(basis)] for table in (outgo, in_force))
    return Projection(float(accounts.sum()), float(surrender_value), *tables)


def tail_expectation(reserves: Floats, level: float) -> tuple[float, float]:
    """The mean of the largest (100 - level)% and its standard error; the scenario on the edge counts in part.

    The estimate is the edge plus the mean excess over it, scaled; so its error is that of a sample mean.
    """
    ranked, size = np.sort(reserves)[::-1], len(reserves) * (100 - level) / 100
    edge = ranked[min(int(size), len(ranked) - 1)]
    excess = np.maximum(ranked - edge, 0) * len(ranked) / size
    return float(edge + excess.mean()), float(excess.std() / np.sqrt(max(len(ranked) - 1, 1)))
