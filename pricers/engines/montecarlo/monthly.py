"""The Monte Carlo loop: each policy through each month, on a block of scenarios at a time."""

from typing import NamedTuple

from pricers.contract import rules
from pricers.contract.ledger import KINDS, blank_ledger, post
from pricers.contract.rules import Charges, Prices, State, World
from pricers.contract.rules.state import DRAW, FIXED
from pricers.contract.schedule import Holdings, Month, RiderFee, Schedule, Terms
from pricers.engines.montecarlo.scenarios import (
    DISCOUNT,
    FORCE_STATE,
    GROWTH,
    RATE_STATE,
    SHOCK,
    SHORT_RATE,
    SURVIVAL,
    Scenarios,
)
from pricers.kernels.jit import inlined, kernel
from pricers.kernels.lanes import Lanes, anywhere, exp, like, load, rarely, sqrt, store
from pricers.market.annuities import annuity_price
from pricers.market.factors import MONTH
from pricers.terms.spec import Flags, Floats

TILE = 16  # policies whose months stay in cache while the blocks go by


class Holders(NamedTuple):
    """By policy: what only Monte Carlo reads."""

    in_funds: Flags
    shares: Floats  # by fund; among those that are not fixed, if the policy has any that are
    fixed_shares: Floats  # by fund, among the fixed ones
    fixed: Floats  # their share of the account
    draw: Floats  # settles a start that is left to chance; negative to take each path's own


@inlined
def _mixed_growth(scenarios: Scenarios, now: Floats, m: int, share: float) -> Lanes:
    """Of an account that keeps `share` in equity and the rest at the short rate."""
    if share == 1.0:
        return load(now[GROWTH])
    earned = load(now[SHORT_RATE]) * MONTH
    if scenarios.monthly_rebalancing:
        return share * load(now[GROWTH]) + (1.0 - share) * exp(earned)
    return exp(earned + share * load(now[SHOCK]) - share * share * scenarios.variance[m] / 2)


@inlined
def _fund_value(prices: Floats, shares: Floats) -> Lanes:
    """Of what 1 bought today. Fees and withdrawals take from these funds alike, so the units keep their ratios."""
    value = shares[0] * load(prices[0])
    for fund in range(1, len(shares)):
        value += shares[fund] * load(prices[fund])
    return value


@inlined
def _survival(terms: Terms, month: Month, market: Floats, m: int) -> Lanes:
    if not rarely(terms.random_mortality):
        return like(load(market[m, SURVIVAL]), month.survival)
    luck = load(market[m, SURVIVAL]) / load(market[m - month.death_months, SURVIVAL])
    return month.survival * (sqrt(luck) if terms.continuous_deaths else luck)


@inlined
def _prices(schedule: Schedule, p: int, month: Month, state: State, now: Floats) -> Prices:
    """A random annuity is dear to price, so that is done only when somebody may take it."""
    terms, income, remaining = (
        schedule.terms,
        like(state.account, month.income),
        like(state.account, month.remaining),
    )
    if terms.random_annuity:
        rate, force = load(now[RATE_STATE]), load(now[FORCE_STATE])
        wanted = month.matures or month.closes or len(terms.annuitisation) > 0
        if month.income and (wanted or anywhere((state.account <= 0.0) & (state.in_force > 0.0))):
            income = annuity_price(schedule.annuities, month.annuity_row, rate, force)
        if month.remaining:
            remaining = annuity_price(schedule.remaining, schedule.cohort[p], rate, force)
    return Prices(income, remaining)


@inlined
def _hand_over(ledger: Floats, into: Floats) -> None:
    for kind in range(len(KINDS)):
        post(into, kind, load(ledger[kind]))
        store(ledger[kind], 0.0)


@inlined
def _follow(
    schedule: Schedule,
    start: Holdings,
    holders: Holders,
    p: int,
    scenarios: Scenarios,
    block: int,
    ledgers: Floats,
) -> None:
    """One policy on one block. With a ledger for each month, stock is taken too."""
    terms, months, market = schedule.terms, schedule.months[schedule.first[p] :], scenarios.market[block]
    charges = Charges(start.management_fee[p], RiderFee(start.fee_on_account[p], start.fee_on_base[p]))
    present = load(scenarios.present[block])
    zero, ledger, state = (
        like(present, 0.0),
        blank_ledger(present),
        rules.state_of(start, p, rules.blank_rows(present), present),
    )
    store(state.rows[DRAW], load(scenarios.draws[block]) if holders.draw[p] < 0 else zero + holders.draw[p])
    store(state.rows[FIXED], holders.fixed[p])
    in_funds, share, invested = holders.in_funds[p], start.equity_share[p], zero + 1.0
    for m in range(1, schedule.length[p] + 1):
        month, now = months[m - 1], market[m]
        survival = _survival(terms, month, market, m)
        state = rules.open_month(
            terms, charges, state, World(load(market[m - 1, DISCOUNT]), zero, survival), ledger
        )
        if rarely(month.may_start):
            rules.start_instalments(month, state)
        if in_funds:
            prices = scenarios.funds[block]
            before, invested = invested, _fund_value(prices[m], holders.shares[p])
            if rarely(holders.fixed[p]):
                credited = _fund_value(prices[m], holders.fixed_shares[p]) / _fund_value(
                    prices[m - 1], holders.fixed_shares[p]
                )
                state = rules.grow_beside_fixed(state, invested / before, credited)
            else:
                state = rules.grow_account(state, invested / before)
        else:
            state = rules.grow_account(state, _mixed_growth(scenarios, now, m, share))
        rate = load(now[SHORT_RATE]) if rarely(month.floats) else zero
        world = World(load(now[DISCOUNT]), rate, survival)
        state = rules.close_month(terms, month, charges, state, world, ledger)
        if rarely(month.eventful):
            state = rules.act(terms, month, state, _prices(schedule, p, month, state, now), world, ledger)
        if rarely(len(ledgers) > 1):
            rules.take_stock(state, world, ledger)
            _hand_over(ledger, ledgers[m - 1])
    _hand_over(ledger, ledgers[0])


@kernel
def simulate(
    schedule: Schedule, start: Holdings, holders: Holders, scenarios: Scenarios, ledgers: Floats
) -> None:
    """Post to `ledgers[policy, block, month]`, where month 0 is the first or the only one."""
    policies = len(start.account)
    for tile in range(0, policies, TILE):
        for block in range(len(scenarios.market)):
            for p in range(tile, min(tile + TILE, policies)):
                _follow(schedule, start, holders, p, scenarios, block, ledgers[p, block])
