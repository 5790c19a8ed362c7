"""The full revaluation against which a hedge's figures are checked."""

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.engines.choice import choose_engine
from pricers.engines.estimates import SIZE, UNSEEN, Estimates, exact
from pricers.engines.pricer import Pricer
from pricers.market.reached import mortality_reached, reached
from pricers.measures.greeks import account_greeks
from pricers.measures.hedging.ageing import age, market_states
from pricers.measures.hedging.regression import own_seed
from pricers.measures.hedging.splines import DELTA, INDICES, RESERVE, RHO
from pricers.measures.hedging.worlds import FORCE_ROW, World
from pricers.terms.basis import Basis
from pricers.terms.mortality import MeanReverting
from pricers.terms.policies import Policies
from pricers.terms.settings import Hedging

ACCOUNTS = -1  # after the figures: the greater of account and base, in force
_RATE_BUMP = 0.0025


def for_checking(basis: Basis, policies: Policies, settings: Hedging) -> Basis:
    """On the policies' own engine. A large book needs few paths, as each part of it has its own."""
    paths = int(np.clip((settings.training_paths or 0) ** 2 // 16384, 256, 8192))
    own = {"paths": paths, "paths_per_policy": "all", "seed": own_seed(basis, policies) ^ 1}
    return basis.replace(engine=basis.engine.replace(name=choose_engine(basis, policies), **own))


def in_state_reached(basis: Basis, contracts: Contracts, world: World, settings: Hedging) -> Estimates:
    """The policies as they stand in the world's last month, on the pricing model in the state reached."""
    later, mortality = world.reached(basis), basis.mortality
    aged = Policies.joined([each.on_first_path() for each in age(contracts, world)])
    aged = aged[aged.count > 0]
    if not isinstance(mortality, MeanReverting):
        return in_full(later, aged, settings)

    # That model's state is not in proportion to each age's force, so each age has a model of its own.
    ages, total = aged.issue_age + aged.duration / 12, _no_figures(basis)
    for each in np.unique(ages):
        some = aged[ages == each]
        row = int(np.argmax(contracts.policies.lot == some.lot[0]))
        force = market_states(contracts[row : row + 1], world)[-1, FORCE_ROW, 0]
        own = mortality_reached(mortality, world.months, force, each)
        total += in_full(later.replace(mortality=own), some, settings)
    return total


def _no_figures(basis: Basis) -> Estimates:
    return np.zeros((INDICES + len(basis.market.all_indices) + 1, SIZE))


def in_full(basis: Basis, policies: Policies, settings: Hedging) -> Estimates:
    """By figure, and then ACCOUNTS. Rho is left at zero unless it is hedged."""
    total = _no_figures(basis)
    for _, pricer in Pricer.each(basis, policies):
        values, count = pricer.by_strategy(), pricer.policies.count
        pricer = pricer.for_revaluing(values)
        reserve = pricer.reserve(pricer.blend(values))
        delta, _, by_index = account_greeks(pricer, reserve)
        total[RESERVE] += count @ reserve
        total[DELTA] += count @ delta
        total[INDICES:ACCOUNTS] += count @ by_index
        total[ACCOUNTS] += exact(np.array(count @ pricer.contracts.size))
        if "rho" in settings.greeks and basis.random_rates:
            up, down = (pricer.on(reached(basis, 0, by)).reserve() for by in (_RATE_BUMP, -_RATE_BUMP))
            total[RHO] += count @ (up - down) / (2 * _RATE_BUMP)
    # That part of the error would add up over the book's chunks, whose paths are independent, and excuse any misfit.
    total[:, UNSEEN] = 0.0
    return total
