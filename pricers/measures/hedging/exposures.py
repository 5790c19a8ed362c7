"""A book's reserve and Greeks in every month of every scenario, and the same in full for a few of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import add

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.engines.choice import choose_engine
from pricers.engines.estimates import SIZE, Estimates, exact, value
from pricers.engines.montecarlo.pool import has_own_paths, pool_size
from pricers.engines.montecarlo.records import AMOUNT, LOCKED_RATE, WEIGHT
from pricers.engines.pde import engine as pde
from pricers.engines.pde.problem import FEES, GUARANTEE, MANAGEMENT_FEES
from pricers.engines.pde.surfaces import Surfaces
from pricers.engines.pricer import Pricer, strategy_shares
from pricers.market.reached import mortality_reached, reached
from pricers.measures.greeks import account_greeks
from pricers.measures.hedging.ageing import NEVER, Standing, cohorts, market_states, starts_within, trace
from pricers.measures.hedging.regression import Regression, own_seed, training_world
from pricers.measures.hedging.splines import DELTA, INDICES, RESERVE, RHO
from pricers.measures.hedging.worlds import FORCE_ROW, RATE_ROW, VARIANCE_ROWS, World
from pricers.terms.basis import Basis
from pricers.terms.mortality import MeanReverting
from pricers.terms.policies import Policies
from pricers.terms.settings import Hedging
from pricers.terms.spec import Floats

OUTGO = -1  # after a book's figures: the present value of the month's claims less its attributed fees
ACCOUNTS = -1  # after those of a check: the greater of account and base, in force
MOST_TRAINING_PATHS = 8192  # by default
_RATE_BUMP = 0.0025

# Figures by case, for one policy in force: from the month, the state, and the rate of a start that was known.
Proxy = Callable[[int, Standing, float], Floats]


@dataclass(frozen=True)
class HedgeJob:
    """The same for every policy of a run, but for the bases' products."""

    settings: Hedging  # with its training paths chosen
    worlds: Mapping[str, tuple[Basis, int]]  # by name: the real world, and for how many months
    checks: Sequence[tuple[int, int]]  # the months and scenarios of the first that are valued in full

    @property
    def months(self) -> int:
        return max(months for _, months in self.worlds.values())

    def month_seconds(self) -> float:
        """About what a month of a policy takes, if it lasts 25 years."""
        cases = sum(pool_size(basis) * months for basis, months in self.worlds.values())
        return (0.8e-6 * (self.settings.training_paths or 0) * (self.months + 40) + 0.6e-6 * cases) / 300


def exposures(basis: Basis, policies: Policies, job: HedgeJob) -> dict[str, Floats]:
    """Sums over the policies: for each world by figure, month from 0 and scenario; and the `checks` in full."""
    today = value(
        _in_full(for_checking(basis, policies, job) if has_own_paths(basis) else basis, policies, job)
    )
    worlds, sums = {}, {}
    for name, (real, months) in job.worlds.items():
        worlds[name] = real, list(World.each(real, months))
        sums[name] = np.zeros((len(today), months + 1, sum(each.size for each in worlds[name][1])))
        sums[name][:OUTGO, 0] = today[:ACCOUNTS, None]
    for policy, proxy in _proxies(basis, policies, job):
        for name, (real, slabs) in worlds.items():
            contract, first = Contracts.compile(real, policy), 0
            for world in slabs:
                _follow(contract, world, proxy, sums[name][:, 1:, first : (first := first + world.size)])
    real, checking = next(iter(job.worlds.values()))[0], for_checking(basis, policies, job)
    contracts = Contracts.compile(real, policies)
    checks = [in_state_reached(checking, contracts, World.along(real, *each), job) for each in job.checks]
    return sums | {"checks": np.reshape(checks, (len(checks), len(today), SIZE))}


def _follow(contract: Contracts, world: World, proxy: Proxy, sums: Floats) -> None:
    """Holders who will start in some year are the same as those who wait, until it opens."""
    policy, length = contract.policies, int(contract.schedule.length[0])
    months = np.arange(1, world.months + 1)
    shares = {
        float(each.draw[0]): each.share[0] * (months >= each.month[0])
        for each in starts_within(contract, world.months)
    }
    shares[NEVER] = np.maximum(1 - sum(shares.values(), np.zeros(len(months))), 0)
    known_rate, states = contract.schedule.months["locked_rate"], market_states(contract, world)
    for draw, share in shares.items():
        fields = trace(contract, world, months, draw)[0]
        for date in np.flatnonzero(share[:length]).tolist():
            now, count = Standing(fields[date], states[date]), policy.count[0] * share[date]
            sums[OUTGO, date] += count * now.outgo(policy.fee_ratio[0])
            if date + 1 < length:
                figures = proxy(date + 1, now, known_rate[date])
                sums[:OUTGO, date] += figures * (count * now.fields[WEIGHT] / world.discount[date])


def _proxies(basis: Basis, policies: Policies, job: HedgeJob) -> Iterator[tuple[Policies, Proxy]]:
    """Holders who are valued as optimal have surfaces whatever the method: no path can follow them."""
    paths = job.settings.training_paths
    assert paths
    sharing = max(
        MOST_TRAINING_PATHS // paths, 1
    )  # in a large book, the errors of a few neighbours may go together

    @lru_cache(maxsize=1)
    def world(first: int) -> World:
        return training_world(basis.acting("assumed"), policies[first : first + sharing], paths)

    def of_strategy(strategy: str, row: int) -> Proxy:
        contract = Contracts.compile(basis.acting(strategy), policies[row : row + 1])
        if strategy == "optimal" or (
            job.settings.method == "auto" and not pde.obstacle(contract.basis, contract.policies)
        ):
            return _from_surfaces(contract, job)
        regression = Regression(contract, world(row - row % sharing), job.months)
        return lambda month, now, _: regression.at(month, now)

    def blended(row: int) -> Proxy:
        parts = [(share, of_strategy(strategy, row)) for strategy, share in strategy_shares(basis).items()]
        return lambda month, now, rate: reduce(add, (share * part(month, now, rate) for share, part in parts))

    return ((policies[row : row + 1], blended(row)) for row in np.flatnonzero(policies.count).tolist())


def _from_surfaces(contract: Contracts, job: HedgeJob) -> Proxy:
    basis, policy, surfaces = contract.basis, contract.policies, Surfaces(contract, job.months)
    kept, exposure = basis.product.fees.management_share, policy.exposures(basis.market).T
    first = next(iter(basis.market.all_indices.items()))

    def figures(month: int, now: Standing, known_rate: float) -> Floats:
        fields, level = now.fields, now.market[RATE_ROW]
        if basis.random_variance:
            owner = list(basis.market.random_variances).index(first[1].variance_of or first[0])
            level = now.market[VARIANCE_ROWS + owner] * (first[1].scale or 1.0) ** 2
        found = surfaces.at(month, fields[AMOUNT], fields, np.maximum(fields[LOCKED_RATE], known_rate), level)
        charges = found[:, FEES] + kept * found[:, MANAGEMENT_FEES]
        reserve, delta, by_factor = found[:, GUARANTEE] - policy.fee_ratio[0] * charges
        return np.vstack([reserve, delta, by_factor * basis.random_rates, exposure * delta])

    return figures


def for_checking(basis: Basis, policies: Policies, job: HedgeJob) -> Basis:
    """On the policies' own engine. A large book needs few paths, as each part of it has its own."""
    paths = int(np.clip((job.settings.training_paths or 0) ** 2 // 16384, 256, 8192))
    settings = {"paths": paths, "paths_per_policy": "all", "seed": own_seed(basis, policies) ^ 1}
    return basis.replace(engine=basis.engine.replace(name=choose_engine(basis, policies), **settings))


def in_state_reached(basis: Basis, contracts: Contracts, world: World, job: HedgeJob) -> Estimates:
    """The policies as they stand in the world's last month, on the pricing model in the state reached."""
    month, total = world.months, np.zeros((INDICES + len(basis.market.all_indices) + 1, SIZE))
    variances = dict(zip(basis.market.random_variances, world.variances[:, -1, 0], strict=True))
    later = reached(basis, month, float(world.state[-1, RATE_ROW, 0]), variances)
    aged = Policies.joined([each.aged() for each in cohorts(contracts, world)])
    mortality, age = basis.mortality, aged.issue_age + aged.duration / 12
    apart = age * isinstance(mortality, MeanReverting)
    for each in np.unique(apart[aged.count > 0]):
        rows = np.flatnonzero((apart == each) & (aged.count > 0))
        if isinstance(mortality, MeanReverting):  # whose state is not in proportion to each age's force
            policy = int(np.argmax(contracts.policies.lot == aged.lot[rows[0]]))
            force = market_states(contracts[policy : policy + 1], world)[-1, FORCE_ROW, 0]
            later = later.replace(mortality=mortality_reached(mortality, month, force, each))
        total += _in_full(later, aged[rows], job)
    return total


def _in_full(basis: Basis, policies: Policies, job: HedgeJob) -> Estimates:
    """By figure, and then ACCOUNTS. Rho is left at zero unless it is hedged."""
    total = np.zeros((INDICES + len(basis.market.all_indices) + 1, SIZE))
    for _, pricer in Pricer.each(basis, policies):
        values, count = pricer.by_strategy(), pricer.policies.count
        pricer = pricer.for_revaluing(values)
        reserve = pricer.reserve(pricer.blend(values))
        delta, _, by_index = account_greeks(pricer, reserve)
        total[RESERVE] += count @ reserve
        total[DELTA] += count @ delta
        total[INDICES:ACCOUNTS] += count @ by_index
        total[ACCOUNTS] += exact(np.array(count @ pricer.contracts.size))
        if "rho" in job.settings.greeks and basis.random_rates:
            up, down = (pricer.on(reached(basis, 0, by)).reserve() for by in (_RATE_BUMP, -_RATE_BUMP))
            total[RHO] += count @ (up - down) / (2 * _RATE_BUMP)
    return total
