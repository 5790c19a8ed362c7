"""The Monte Carlo engine: any contract under assumed behaviour."""

from collections.abc import Iterator

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.ledger import CLAIMS, KEPT, KINDS, PAID, summed_over
from pricers.engines.analytic import engine as analytic
from pricers.engines.estimates import REPLICATES, Estimates, Values, add_bias, exact, sampled
from pricers.engines.montecarlo import endowment
from pricers.engines.montecarlo.monthly import Holders, simulate
from pricers.engines.montecarlo.scenarios import Scenarios, scenario_slabs
from pricers.engines.montecarlo.unseen import allow_for_missing_account, allow_for_rare_claims
from pricers.engines.monthly_steps import allow_for_monthly_steps
from pricers.kernels.lanes import WIDTH, aligned_zeros, padded
from pricers.market.factors import LAST_MONTH
from pricers.market.real_world import equity_premia
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Flags, Floats, Ints

# A policy's Brownian bridge spans the shortest of these that covers it, so that the most even dimension sets
# the account near its maturity. The choice depends on nothing else in the book.
HORIZONS = np.array([12, 24, 36, 60, 90, 120, 180, 240, 300, 360, 480, 720, LAST_MONTH])
_ROUNDING = 3e-8  # of a value for each month, in single precision


def obstacle(basis: Basis, policies: Policies) -> str | None:
    if basis.optimal:
        return "optimal behaviour"
    if basis.engine.sampling == "endowment" and (feature := endowment.obstacle(basis, policies)):
        return f"{feature} with engine.sampling: endowment"
    return None


def horizon(months_left: Ints) -> Ints:
    return HORIZONS[np.searchsorted(HORIZONS, months_left)]


def path_count(basis: Basis) -> int:
    return padded(basis.engine.paths) if basis.scenarios is None else len(basis.scenarios.rate)


def cost(basis: Basis) -> float:
    return path_count(basis) * (1 + len(basis.market.funds) / 10) / 1000


def _holders(contracts: Contracts, draw: Floats | float) -> Holders:
    policies = contracts.policies
    is_fixed = np.array([fund.is_fixed for fund in contracts.basis.market.funds.values()], dtype=bool)
    shares, fixed_shares = (
        np.array(policies.fund_shares, order="C"),
        np.ascontiguousarray(policies.fund_shares * is_fixed),
    )
    fixed = fixed_shares.sum(axis=1) * policies.in_funds
    variable = shares * ~is_fixed
    rest = variable.sum(axis=1, keepdims=True)
    np.divide(variable, rest, out=shares, where=(fixed[:, None] > 0) & (rest > 0))
    return Holders(policies.in_funds, shares, fixed_shares, fixed, np.full(len(policies), draw))


def post_paths(
    contracts: Contracts, scenarios: Scenarios, ledger: Floats, by_count: bool, draw: Floats | float = -1.0
) -> None:
    """Add to `ledger[policy, block, month, kind, lane]`, summing along any axis of length 1."""
    view = summed_over(ledger, (len(contracts), len(scenarios.market)))
    simulate(contracts.schedule, contracts.start(by_count), _holders(contracts, draw), scenarios, view)


def post_every_start(contracts: Contracts, scenarios: Scenarios, ledger: Floats) -> None:
    """The same by count, into a ledger for all policies, with each year of a start by chance at its weight.

    A path that draws its start is right on average, but this is right in each scenario.
    """
    schedule, count = contracts.schedule, contracts.policies.count
    chances = np.zeros((len(contracts), 0))
    if contracts.basis.starts_by_chance:
        months = schedule.months[schedule.places()]
        opens = months["may_start"] & (np.arange(months.shape[1]) < schedule.length[:, None])
        first = np.argsort(~opens, axis=1, kind="stable")[:, : opens.sum(axis=1).max()]
        chances = np.take_along_axis(months["start_chance"] * opens, first, axis=1)
    waiting = np.ones(len(contracts))
    for chance in (*chances.T, 1.0):  # the last is never to start
        weight = waiting * chance
        if len(rows := np.flatnonzero(weight)):
            some = contracts.holding(count=count * weight)[rows]
            post_paths(some, scenarios, ledger, by_count=True, draw=(1 - waiting + weight / 2)[rows])
        waiting = waiting - weight


def _monthly_slabs(contracts: Contracts, rows: Flags) -> Iterator[tuple[Ints, Scenarios]]:
    basis, horizons = contracts.basis, horizon(contracts.schedule.length)
    for months in np.unique(horizons[rows]).tolist():
        available = months if basis.scenarios is None else min(months, basis.scenarios.rate.shape[1])
        for scenarios in scenario_slabs(basis, available):
            yield np.flatnonzero(rows & (horizons == months)), scenarios


def _by_endowment(contracts: Contracts) -> Flags:
    basis, policies = contracts.basis, contracts.policies
    wanted = basis.engine.sampling == "endowment" or (
        basis.engine.sampling == "auto" and basis.random_mortality
    )
    return (wanted and basis.discounted and not endowment.obstacle(basis, policies)) & (policies.account > 0)


def monthly_ledger(contracts: Contracts, rows: Flags) -> Estimates:
    """By policy and kind of cash flow, each as accumulated along the paths; zero outside `rows`."""
    sums = np.zeros((len(contracts), len(KINDS), REPLICATES))
    for some, scenarios in _monthly_slabs(contracts, rows):
        ledger = aligned_zeros(len(some), 1, 1, len(KINDS), WIDTH)
        post_paths(contracts[some], scenarios, ledger, by_count=False)
        sums[some] += ledger[:, 0, 0]
    return sampled(
        sums, np.bincount(np.arange(path_count(contracts.basis)) % REPLICATES, minlength=REPLICATES)
    )


def _by_identity(ledger: Estimates, account: Floats) -> Estimates:
    """What is paid to the holder, given that all that ever leaves the account is worth what it holds today."""
    return exact(account) + ledger[:, CLAIMS].sum(axis=1) - ledger[:, KEPT].sum(axis=1)


def value(contracts: Contracts) -> Values:
    basis, policies, skipping = contracts.basis, contracts.policies, _by_endowment(contracts)
    ledger = monthly_ledger(contracts, ~skipping)
    if basis.scenarios is None and not basis.credit_spread and not equity_premia(basis).any():
        holds = ~(policies.in_funds | skipping)
        unexplained = (ledger[:, PAID] - _by_identity(ledger, policies.account)) * holds[:, None]
        allow_for_missing_account(ledger, unexplained, policies.account)
        if basis.engine.sampling != "plain":  # the account as a control variate
            ledger[holds, PAID] = _by_identity(ledger, policies.account)[holds]
    if skipping.any():
        ledger[skipping] = _endowment_ledger(contracts[skipping])
    allow_for_rare_claims(contracts, ledger, path_count(basis))
    if basis.engine.precision == "single":
        add_bias(ledger, _ROUNDING * contracts.schedule.length[:, None] * ledger[..., 0])
    return allow_for_monthly_steps(contracts, Values.of(ledger))


def _endowment_ledger(contracts: Contracts) -> Estimates:
    before, ending = analytic.expectation(contracts, by_month=False, settle=False)
    return exact(before) + endowment.claims_at_maturity(contracts, ending)


def cash_flows(contracts: Contracts) -> Floats:
    skipping = _by_endowment(contracts)
    ledger = aligned_zeros(1, 1, int(contracts.schedule.length.max()), len(KINDS), WIDTH)
    for some, scenarios in _monthly_slabs(contracts, ~skipping):
        post_paths(contracts[some], scenarios, ledger, by_count=True)
    flows = ledger[0, 0].sum(axis=2) / path_count(contracts.basis)
    if skipping.any():
        before, ending = analytic.expectation(contracts[skipping], by_month=True, settle=False)
        flows[: len(before)] += before
        claims = endowment.claims_at_maturity(contracts[skipping], ending)[..., 0]
        np.add.at(flows, contracts.schedule.length[skipping] - 1, claims)
    return flows
