"""One policy's reserve at every later date and state, by least squares on pricing paths.

Each date's fit is of what the paths go on to pay, as in Longstaff and Schwartz's method. The gains of a hedge are
taken off first, which leaves the mean and removes most of the noise. That hedge comes from the next date's fit, so
that it knows nothing of the shocks that it meets. The paths start from several accounts and have a wide first month,
to spread them over the states that a real world may reach.
"""

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.engines.montecarlo.records import WEIGHT
from pricers.kernels.lanes import aligned_zeros
from pricers.market.factors import MONTH
from pricers.market.real_world import equity_premia
from pricers.measures.hedging.ageing import Standing, trace
from pricers.measures.hedging.splines import INDICES, RHO, Design, evaluate
from pricers.measures.hedging.worlds import RATE_ROW, VARIANCE_ROWS, World
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats

_ACCOUNTS = np.exp(np.linspace(-0.35, 0.35, 8))  # times today's; no move of an index could show what these do
_WIDTHS = (1.0, 2.0, 4.0, 8.0)  # of the first month, in its own deviations
_STRIDE = 6  # months between fits, beyond the last date that is wanted


def own_seed(basis: Basis, policies: Policies) -> int:
    """From the run's and the first policy's id, so that the errors of a book's parts are independent."""
    return (basis.engine.seed + int(policies.lot[0])) % 2**63


def training_world(basis: Basis, policies: Policies, paths: int) -> World:
    engine = basis.engine.replace(sampling="plain", precision="double", seed=own_seed(basis, policies))
    months = int(policies.months_left(basis.product).max())
    return World.of(basis.replace(engine=engine), months, range(paths), np.resize(_WIDTHS, paths))


class Regression:
    def __init__(self, contract: Contracts, world: World, months: int) -> None:
        """With a fit for each of so many months."""
        length, ratio = int(contract.schedule.length[0]), contract.policies.fee_ratio[0]
        dates = np.unique([*range(1, min(months, length)), *range(months, length, _STRIDE), world.months])
        accounts = contract.policies.account * _ACCOUNTS
        copies = contract[np.zeros(len(accounts), int)].holding(account=accounts)
        fields = trace(copies, world, dates, shared=True)[0]
        self.design, self.fits = Design.of(contract), dict[int, Floats]()
        penalty, self.variances = self.design.penalty(), len(world.variances)
        functions = aligned_zeros(len(penalty) + 1, world.size)
        fit, ahead = np.zeros(len(penalty)), np.zeros(world.size)
        standings = [Standing(fields[date], world.state[month - 1]) for date, month in enumerate(dates)]
        for date in range(len(dates) - 2, -1, -1):
            now, moves = standings[date], _surprises(world, dates[date], dates[date + 1])
            weight, greeks = now.fields[WEIGHT], self._figures(now, fit, functions)[RHO:]
            ahead += standings[date + 1].outgo(ratio) - weight * (greeks * moves).sum(axis=0)
            # The last row held the size that the others are relative to, and now holds what they are to fit.
            functions[-1] = ahead / np.maximum(weight * functions[-1], 1e-300)
            functions[:, weight < 1e-100] = 0.0  # nobody is left on those paths
            sums = functions @ functions.T
            fit[:] = np.linalg.solve(sums[:-1, :-1] + penalty, sums[-1, :-1])
            self.fits[int(dates[date])] = fit.copy()

    def _figures(self, now: Standing, fit: Floats, functions: Floats) -> Floats:
        figures = np.empty((INDICES + self.design.mixes.shape[1] + self.variances, now.fields.shape[1]))
        evaluate(self.design, now, fit, figures, functions)
        return figures

    def at(self, month: int, now: Standing) -> Floats:
        """By figure and path, for one policy in force and in that date's money."""
        return self._figures(now, self.fits[month], np.zeros((0, 0)))[: -self.variances or None]


def _surprises(world: World, first: int, last: int) -> Floats:
    """Between two months, each with a mean of zero: in the rate, each index and each random variance."""
    basis, years, (before, after) = world.basis, (last - first) * MONTH, world.state[[first - 1, last - 1]]
    rate = after[RATE_ROW] - np.exp(-basis.rate_process[0] * years) * before[RATE_ROW]
    above = world.logs[1][:, last - 1] - world.logs[1][:, first - 1] - equity_premia(basis)[:, None] * years
    variances = [
        after[row] - heston.mean - (before[row] - heston.mean) * np.exp(-heston.speed * years)
        for row, heston in enumerate(basis.market.random_variances.values(), VARIANCE_ROWS)
    ]
    return np.vstack([rate, np.exp(above) - 1, *variances])
