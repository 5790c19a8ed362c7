"""Each policy's reserve and Greeks at any later date and state, from the PDE's surfaces or from a regression."""

from collections.abc import Callable, Iterator
from functools import lru_cache, reduce
from operator import add

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.engines.montecarlo.records import AMOUNT, LOCKED_RATE
from pricers.engines.pde import engine as pde
from pricers.engines.pde.problem import FEES, GUARANTEE, MANAGEMENT_FEES
from pricers.engines.pde.surfaces import Surfaces
from pricers.engines.pricer import strategy_shares
from pricers.measures.hedging.ageing import Standing
from pricers.measures.hedging.regression import Regression, training_world
from pricers.measures.hedging.worlds import RATE_ROW, VARIANCE_ROWS, World
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.settings import Hedging
from pricers.terms.spec import Floats

MOST_TRAINING_PATHS = 8192  # by default

# Figures by path, for one policy in force: from the month, the state, and the rate of a start that was known.
Proxy = Callable[[int, Standing, float], Floats]


def proxies(
    basis: Basis, policies: Policies, settings: Hedging, months: int
) -> Iterator[tuple[Policies, Proxy]]:
    """Holders who are valued as optimal have surfaces whatever the method: no path can follow them."""
    paths = settings.training_paths
    assert paths
    # In a large book, the errors of a few neighbours may go together.
    sharing = max(MOST_TRAINING_PATHS // paths, 1)

    @lru_cache(maxsize=1)
    def world(first: int) -> World:
        return training_world(basis.acting("assumed"), policies[first : first + sharing], paths)

    def of_strategy(strategy: str, row: int) -> Proxy:
        contract = Contracts.compile(basis.acting(strategy), policies[row : row + 1])
        if strategy == "optimal" or not regresses(basis, contract.policies, settings):
            return _from_surfaces(contract, months)
        regression = Regression(contract, world(row - row % sharing), months)
        return lambda month, now, _: regression.at(month, now)

    def blended(row: int) -> Proxy:
        parts = [(share, of_strategy(strategy, row)) for strategy, share in strategy_shares(basis).items()]
        return lambda month, now, rate: reduce(add, (share * part(month, now, rate) for share, part in parts))

    return ((policies[row : row + 1], blended(row)) for row in np.flatnonzero(policies.count).tolist())


def regresses(basis: Basis, policies: Policies, settings: Hedging) -> bool:
    """For the holders who behave as assumed."""
    return settings.method == "regression" or bool(pde.obstacle(basis.acting("assumed"), policies))


def _from_surfaces(contract: Contracts, months: int) -> Proxy:
    basis, policy, surfaces = contract.basis, contract.policies, Surfaces(contract, months)
    kept, exposure = basis.product.fees.management_share, policy.exposures(basis.market).T
    name, index = next(iter(basis.market.all_indices.items()))
    row, scale = RATE_ROW, 1.0
    if basis.random_variance:
        row = VARIANCE_ROWS + list(basis.market.random_variances).index(index.variance_of or name)
        scale = (index.scale or 1.0) ** 2

    def figures(month: int, now: Standing, known_rate: float) -> Floats:
        """An assumed holder's known start is in the schedule, but an optimal one's is in the state."""
        locked = np.maximum(now.fields[LOCKED_RATE], known_rate * basis.optimal)
        found = surfaces.at(month, now.fields[AMOUNT], now.fields, locked, scale * now.market[row])
        charges = found[:, FEES] + kept * found[:, MANAGEMENT_FEES]
        reserve, delta, by_factor = found[:, GUARANTEE] - policy.fee_ratio[0] * charges
        return np.vstack([reserve, delta, by_factor * basis.random_rates, exposure * delta])

    return figures
