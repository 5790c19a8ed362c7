"""A book's reserve and Greeks in every month of every scenario, and the same in full for a few of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.engines.estimates import SIZE, value
from pricers.engines.montecarlo.pool import SLAB, has_own_paths, pool_size
from pricers.engines.montecarlo.records import WEIGHT
from pricers.measures.hedging.ageing import NEVER, Standing, market_states, starts_within, trace
from pricers.measures.hedging.in_full import ACCOUNTS, for_checking, in_full, in_state_reached
from pricers.measures.hedging.proxies import Proxy, proxies
from pricers.measures.hedging.worlds import World
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.settings import Hedging
from pricers.terms.spec import Floats

OUTGO = -1  # after a book's figures: the present value of the month's claims less its attributed fees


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
    settings, checking = job.settings, for_checking(basis, policies, job.settings)
    today = value(in_full(checking if has_own_paths(basis) else basis, policies, settings))
    worlds = {name: list(World.each(real, months)) for name, (real, months) in job.worlds.items()}
    sums = {}
    for name, slabs in worlds.items():
        sums[name] = np.zeros((len(today), slabs[-1].months + 1, slabs[-1].place.stop))
        sums[name][:OUTGO, 0] = today[:ACCOUNTS, None]
    for policy, proxy in proxies(basis, policies, settings, job.months):
        for name, slabs in worlds.items():
            contract = Contracts.compile(slabs[0].basis, policy)
            for world in slabs:
                _follow(contract, world, proxy, sums[name][:, 1:, world.place])

    slabs = next(iter(worlds.values()))
    contracts = Contracts.compile(slabs[0].basis, policies)
    checks = np.zeros((len(job.checks), len(today), SIZE))
    for check, (month, scenario) in zip(checks, job.checks, strict=True):
        world = slabs[scenario // SLAB].only(month, scenario)
        check[:] = in_state_reached(checking, contracts, world, settings)
    return sums | {"checks": checks}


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
