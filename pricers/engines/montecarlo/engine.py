"""The Monte Carlo engine: any contract under assumed behaviour."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.ledger import CLAIMS, KEPT, KINDS, PAID, summed_over
from pricers.engines.analytic import engine as analytic
from pricers.engines.estimates import REPLICATES, Values, add_bias, sampled
from pricers.engines.montecarlo import endowment
from pricers.engines.montecarlo.investing import Investments
from pricers.engines.montecarlo.monthly import Desk, Holders, simulate
from pricers.engines.montecarlo.noise import Noise, horizon, noise_of
from pricers.engines.montecarlo.pool import Allotment, path_count, replicate_sizes, slabs
from pricers.engines.montecarlo.records import Records
from pricers.engines.montecarlo.scenarios import Trend
from pricers.engines.montecarlo.unseen import (
    allow_for_missing_account,
    allow_for_rare_claims,
    allow_for_rare_emptying,
    allow_for_variance_steps,
)
from pricers.engines.monthly_steps import allow_for_monthly_steps
from pricers.kernels.lanes import WIDTH, aligned_zeros
from pricers.market.real_world import equity_premia
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Flags, Floats, Ints

_ROUNDING = 3e-8  # of a value for each month, in single precision


class Slab(NamedTuple):
    """Some paths, with the blocks of them that each of some policies has."""

    trend: Trend
    noise: Noise
    allotment: Allotment


def obstacle(basis: Basis, policies: Policies) -> str | None:
    if basis.optimal:
        return "optimal behaviour"
    if basis.engine.sampling == "endowment" and (feature := endowment.obstacle(basis, policies)):
        return f"{feature} with engine.sampling: endowment"
    return None


def cost(basis: Basis) -> float:
    each = (1.6e-3 if basis.engine.precision == "double" else 0.8e-3) * (2.5 if basis.market.funds else 1)
    return 0.06 + each * path_count(basis)


def slabs_for(contracts: Contracts, rows: Ints, months: int) -> Iterator[tuple[Ints, Slab]]:
    """Over this horizon: each that any of these policies needs, and which do."""
    basis = contracts.basis
    trend = Trend.of(basis, int(contracts.schedule.length[rows].max()))
    allotment = Allotment.of(basis, contracts.policies.lot[rows])
    for paths in slabs(basis):
        some, within = allotment.within(paths)
        if len(some):
            yield rows[some], Slab(trend, noise_of(basis, months, paths), within)


def post_paths(
    contracts: Contracts,
    slab: Slab,
    ledger: Floats,
    by_count: bool,
    draw: Floats | float = -1.0,
    records: Records | None = None,
) -> None:
    """Add to `ledger[policy, block, month, kind, lane]`, summing along any axis of length 1."""
    trend, noise, allotment = slab
    months = np.minimum(contracts.schedule.length, len(trend.earned))
    investments = Investments.of(contracts.basis.market, contracts.policies, months, noise.values.dtype)
    holders = Holders(contracts.start(by_count), investments, allotment, np.full(len(contracts), draw))
    view = summed_over(ledger, (len(contracts), len(noise.values)))
    simulate(contracts.schedule, holders, trend, noise, Desk.of(trend, noise), view, records)


class Start(NamedTuple):
    """By policy: those of its holders who start their instalments in one year."""

    share: Floats
    draw: Floats  # that makes them do so
    month: Ints  # from today, in which that year opens; beyond the last for those who never start


def every_start(contracts: Contracts) -> Iterator[Start]:
    """A path that draws its start is right on average, but all starts at their shares are right in each scenario."""
    schedule = contracts.schedule
    chances = first = np.zeros((len(contracts), 0), int)
    if contracts.basis.starts_by_chance:
        months = schedule.months[schedule.places()]
        opens = months["may_start"] & (np.arange(months.shape[1]) < schedule.length[:, None])
        first = np.argsort(~opens, axis=1, kind="stable")[:, : opens.sum(axis=1).max()]
        chances = np.take_along_axis(months["start_chance"] * opens, first, axis=1)
    waiting = np.ones(len(contracts))
    for chance, before in zip((*chances.T, 1.0), (*first.T, schedule.length), strict=True):
        share = waiting * chance
        yield Start(share, 1 - waiting + share / 2, before + 1)
        waiting = waiting - share


def post_every_start(contracts: Contracts, slab: Slab, ledger: Floats) -> None:
    """By count and on all paths, into one ledger."""
    for start in every_start(contracts):
        if len(rows := np.flatnonzero(start.share)):
            some = contracts.holding(count=contracts.policies.count * start.share)[rows]
            post_paths(some, slab, ledger, by_count=True, draw=start.draw[rows])


def _monthly_slabs(contracts: Contracts, rows: Flags) -> Iterator[tuple[Ints, Slab]]:
    horizons = horizon(contracts.basis, contracts.schedule.length)
    for months in np.unique(horizons[rows]).tolist():
        yield from slabs_for(contracts, np.flatnonzero(rows & (horizons == months)), months)


def _by_endowment(contracts: Contracts) -> Flags:
    basis, policies = contracts.basis, contracts.policies
    sampling = basis.engine.sampling
    wanted = sampling == "endowment" or (sampling == "auto" and basis.random_mortality)
    return (wanted and basis.discounted and not endowment.obstacle(basis, policies)) & (policies.account > 0)


def monthly_sums(contracts: Contracts, rows: Flags) -> Floats:
    """By policy, kind of cash flow and replicate, each as accumulated along the paths; zero outside `rows`."""
    sums = np.zeros((len(contracts), len(KINDS), REPLICATES))
    for some, slab in _monthly_slabs(contracts, rows):
        ledger = aligned_zeros(len(some), 1, 1, len(KINDS), WIDTH)
        post_paths(contracts[some], slab, ledger, by_count=False)
        sums[some] += ledger[:, 0, 0]
    return sums


def value(contracts: Contracts) -> Values:
    basis, policies, skipping = contracts.basis, contracts.policies, _by_endowment(contracts)
    sums, sizes = monthly_sums(contracts, ~skipping), replicate_sizes(basis)
    if skipping.any():
        before, ending = analytic.expectation(contracts[skipping], by_month=False, settle=False)
        at_maturity = endowment.claims_at_maturity(contracts[skipping], ending)
        sums[skipping] = before[:, :, None] * sizes + at_maturity
    values = Values(*(sampled(each, sizes) for each in Values.of(sums)[:5]))
    claims = sums[:, CLAIMS].sum(axis=2) / sizes.sum()

    # All that ever leaves the account is worth what it holds today.
    holds = ~(policies.in_funds | skipping)
    if holds.any() and basis.scenarios is None and not basis.credit_spread and not equity_premia(basis).any():
        left = sums[:, PAID] - sums[:, CLAIMS].sum(axis=1) + sums[:, KEPT].sum(axis=1)
        unexplained = sampled(left - policies.account[:, None] * sizes, sizes) * holds[:, None]
        if basis.engine.sampling != "plain":  # the account as a control variate
            values.contract[:] -= unexplained
        kept = sums[:, KEPT].sum(axis=(1, 2)) / sizes.sum()
        allow_for_missing_account(contracts, values, unexplained, kept)
    allow_for_rare_claims(contracts, values, claims)
    allow_for_rare_emptying(contracts, values.fees)
    allow_for_variance_steps(contracts, values)
    if basis.engine.precision == "single":
        for each in values[:5]:
            add_bias(each, _ROUNDING * contracts.schedule.length * each[:, 0])
    return allow_for_monthly_steps(contracts, values)


def cash_flows(contracts: Contracts) -> Floats:
    skipping = _by_endowment(contracts)
    ledger = aligned_zeros(1, 1, int(contracts.schedule.length.max()), len(KINDS), WIDTH)
    for some, slab in _monthly_slabs(contracts, ~skipping):
        post_paths(contracts[some], slab, ledger, by_count=True)
    paths = path_count(contracts.basis)
    flows = ledger[0, 0].sum(axis=2) / paths
    if skipping.any():
        before, ending = analytic.expectation(contracts[skipping], by_month=True, settle=False)
        flows[: len(before)] += before
        claims = endowment.claims_at_maturity(contracts[skipping], ending).sum(axis=2) / paths
        np.add.at(flows, contracts.schedule.length[skipping] - 1, claims)
    return flows
