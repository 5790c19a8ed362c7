"""The Monte Carlo loop: each policy through each month, on a block of scenarios at a time."""

from typing import NamedTuple

from pricers.contract import rules
from pricers.contract.ledger import KINDS, blank_ledger, post
from pricers.contract.rules import Bases, State, World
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


class Funds(NamedTuple):
    """By policy."""

    held: Flags
    shares: Floats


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
    """Of what 1 bought today. Fees and withdrawals take from all funds alike, so the units keep their ratios."""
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
def _income_price(schedule: Schedule, month: Month, state: State, now: Floats) -> Lanes:
    """A random annuity is dear to price, so that is done only when somebody may take it."""
    wanted = month.matures or anywhere((state.account <= 0.0) & (state.in_force > 0.0))
    if schedule.terms.random_annuity and month.income and wanted:
        return annuity_price(
            schedule.annuities, month.annuity_row, load(now[RATE_STATE]), load(now[FORCE_STATE])
        )
    return like(state.account, month.income)


@inlined
def _hand_over(ledger: Floats, into: Floats) -> None:
    for kind in range(len(KINDS)):
        post(into, kind, load(ledger[kind]))
        store(ledger[kind], 0.0)


@inlined
def _follow(
    schedule: Schedule,
    start: Holdings,
    funds: Funds,
    p: int,
    scenarios: Scenarios,
    block: int,
    ledgers: Floats,
) -> None:
    """One policy on one block. With a ledger for each month, stock is taken too."""
    terms, months, market = schedule.terms, schedule.months[schedule.first[p] :], scenarios.market[block]
    fee, present = RiderFee(start.fee_on_account[p], start.fee_on_base[p]), load(scenarios.present[block])
    zero, ledger = like(present, 0.0), blank_ledger(present)
    bases = Bases(zero + start.benefit_base[p], zero + start.high_water[p], zero + start.premium_base[p])
    state = State(zero + start.account[p], bases, start.weight[p] * present)
    in_funds, share, invested = funds.held[p], start.equity_share[p], zero + 1.0
    for m in range(1, schedule.length[p] + 1):
        month, now = months[m - 1], market[m]
        survival = _survival(terms, month, market, m)
        state = rules.open_month(
            terms, fee, state, World(load(market[m - 1, DISCOUNT]), zero, survival), ledger
        )
        if in_funds:
            before, invested = invested, _fund_value(scenarios.funds[block, m], funds.shares[p])
            state = rules.grow_account(state, invested / before)
        else:
            state = rules.grow_account(state, _mixed_growth(scenarios, now, m, share))
        rate = load(now[SHORT_RATE]) if rarely(month.floats) else zero
        world = World(load(now[DISCOUNT]), rate, survival)
        state, allowance = rules.close_month(terms, month, fee, state, world, ledger)
        if rarely(month.eventful):
            price = _income_price(schedule, month, state, now)
            state = rules.act(terms, month, state, allowance, price, world, ledger)
        if rarely(len(ledgers) > 1):
            rules.take_stock(state, world, ledger)
            _hand_over(ledger, ledgers[m - 1])
    _hand_over(ledger, ledgers[0])


@kernel
def simulate(
    schedule: Schedule, start: Holdings, funds: Funds, scenarios: Scenarios, ledgers: Floats
) -> None:
    """Post to `ledgers[policy, block, month]`, where month 0 is the first or the only one."""
    policies = len(start.account)
    for tile in range(0, policies, TILE):
        for block in range(len(scenarios.market)):
            for p in range(tile, min(tile + TILE, policies)):
                _follow(schedule, start, funds, p, scenarios, block, ledgers[p, block])
