"""The Monte Carlo loop: each policy through each month, on a block of scenarios at a time."""

from pricers import rules
from pricers.annuities import annuity_price
from pricers.factors import MONTH
from pricers.jit import inlined, kernel
from pricers.lanes import Lanes, anywhere, exp, load, spread, sqrt
from pricers.montecarlo.scenarios import (
    DISCOUNT,
    FORCE_STATE,
    GROWTH,
    RATE_STATE,
    SHOCK,
    SHORT_RATE,
    SURVIVAL,
    Scenarios,
)
from pricers.rules import Bases, State, World
from pricers.schedule import Holdings, Month, RiderFee, Schedule, Terms
from pricers.terms.spec import Flags, Floats

TILE = 16  # policies whose months stay in cache while the blocks go by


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
    value = spread(0.0)
    for fund in range(len(shares)):
        value += shares[fund] * load(prices[fund])
    return value


@inlined
def _survival(terms: Terms, month: Month, market: Floats, m: int) -> Lanes:
    if not terms.random_mortality:
        return spread(month.survival)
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
    return spread(month.income)


@kernel
def simulate(
    schedule: Schedule,
    start: Holdings,
    in_funds: Flags,
    fund_shares: Floats,
    scenarios: Scenarios,
    ledgers: Floats,
    stocktaking: bool,
) -> None:
    """Post to `ledgers[policy, block, month]`, where month 0 is the first."""
    terms, policies = schedule.terms, len(start.account)
    for tile in range(0, policies, TILE):
        for block in range(len(scenarios.market)):
            market, funds = scenarios.market[block], scenarios.funds[block]
            for p in range(tile, min(tile + TILE, policies)):
                fee = RiderFee(start.fee_on_account[p], start.fee_on_base[p])
                bases = Bases(
                    spread(start.benefit_base[p]), spread(start.high_water[p]), spread(start.premium_base[p])
                )
                state = State(
                    spread(start.account[p]), bases, start.weight[p] * load(scenarios.present[block])
                )
                months, share, invested = (
                    schedule.months[schedule.first[p] :],
                    start.equity_share[p],
                    spread(1.0),
                )
                for m in range(1, schedule.length[p] + 1):
                    month, now, ledger = months[m - 1], market[m], ledgers[p, block, m - 1]
                    rate, survival = load(now[SHORT_RATE]), _survival(terms, month, market, m)

                    world = World(load(market[m - 1, DISCOUNT]), rate, survival)
                    state = rules.open_month(terms, fee, state, world, ledger)
                    if in_funds[p]:
                        before, invested = invested, _fund_value(funds[m], fund_shares[p])
                        state = rules.grow_account(state, invested / before)
                    else:
                        state = rules.grow_account(state, _mixed_growth(scenarios, now, m, share))
                    world = World(load(now[DISCOUNT]), rate, survival)
                    state, allowance = rules.close_month(terms, month, fee, state, world, ledger)
                    if month.eventful:
                        price = _income_price(schedule, month, state, now)
                        state = rules.act(terms, month, state, allowance, price, world, ledger)
                    if stocktaking:
                        rules.take_stock(state, world, ledger)
