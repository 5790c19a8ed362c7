"""A month's events in their order: `open_month`, `grow`, `close_month` and `act`.

What runs continuously is taken half before the growth and half after.
"""

from typing import NamedTuple

from pricers.contract.features import Effect, feature
from pricers.contract.ledger import ACCOUNT, IN_FORCE, MATURITY, PAID, WITHDRAWAL, post
from pricers.contract.rules.base_moves import greatest, ratchet, roll_up
from pricers.contract.rules.charges import Charges, take_rider_fees
from pricers.contract.rules.exits import settle_deaths, settle_lapses
from pricers.contract.rules.income import income_value, share_taking_income, take_income
from pricers.contract.rules.state import ALLOWANCE, RATE, State, undiscounted
from pricers.contract.rules.withdrawals import (
    assumed_withdrawal,
    current_rate,
    instalment,
    locked_rate,
    withdraw,
)
from pricers.contract.schedule import BENEFIT, LIFETIME, TERM, Month, Terms
from pricers.kernels.jit import inlined
from pricers.kernels.lanes import Lanes, larger, like, load, rarely, store, where
from pricers.terms.spec import Floats


class Prices(NamedTuple):
    """At the month's end."""

    discount: Lanes  # today's, of 1 then
    income: Lanes  # of the income that a unit of base buys
    remaining: Lanes  # at maturity: of instalments of 1 a year


@inlined
def open_month(terms: Terms, month: Month, charges: Charges, state: State, ledger: Floats) -> State:
    """The first half of what runs continuously."""
    if rarely(terms.continuous_deaths):
        state = settle_deaths(terms, month, state, ledger)
    if terms.continuous_fee:
        state = take_rider_fees(terms, charges.rider, state, ledger)
    return state


@inlined
def close_month(terms: Terms, month: Month, charges: Charges, state: State, ledger: Floats) -> State:
    """The second half, then deaths, the year's allowance and roll-up, a periodic fee and lapses."""
    if rarely(month.accrues):
        roll_up(terms, month, state, month.accrues, load(state.rows[RATE]))
    if terms.continuous_fee:
        state = take_rider_fees(terms, charges.rider, state, ledger)
    if month.death_months:
        state = settle_deaths(terms, month, state, ledger)
    if rarely(month.anniversary):
        store(state.rows[ALLOWANCE], load(state.rows[BENEFIT]) * terms.allowance)
        roll_up(terms, month, state, month.rolls_up, load(state.rows[RATE]))
    if month.fee_due:
        state = take_rider_fees(terms, charges.rider, state, ledger)
    if month.lapse:
        state = settle_lapses(terms, month, state, ledger)
    return state


@inlined
def act(terms: Terms, month: Month, state: State, prices: Prices, ledger: Floats) -> State:
    """The assumed holder's turn: take income, withdraw, or mature."""
    if month.income and not month.matures:
        value = income_value(terms, month, state, prices.income)
        state = take_income(
            state, share_taking_income(terms, month, state, value), value, prices.discount, ledger
        )
    amount = allowance = like(state.account, 0.0)
    if month.instalment:
        amount = allowance = instalment(
            terms, month, state, locked_rate(month, state), terms.share_of_instalment
        )
    elif month.withdrawal:
        amount, allowance = assumed_withdrawal(terms, month, state), load(state.rows[ALLOWANCE])
    if (month.instalment or month.withdrawal) and (terms.instalments == LIFETIME or not month.matures):
        state = withdraw(terms, month, state, amount, allowance, ledger)
    if month.matures:
        return mature(terms, month, state, amount, prices, ledger)
    return end_month(terms, month, state, ledger)


@inlined
def mature(terms: Terms, month: Month, state: State, due: Lanes, prices: Prices, ledger: Floats) -> State:
    """Pay the greatest of the account, the income value and what the guarantees owe.

    A lifetime guarantee's last instalment has been paid. A term guarantee's is `due`, and free of charge.
    """
    ratchet(terms, state, month.ratchets)
    account, base = state.account, load(state.rows[BENEFIT])
    floor, owed = greatest(state, terms.accumulation_bases), like(account, 0.0)
    if terms.instalments == TERM:
        floor, owed = owed, larger(floor, due + (1.0 - month.surrender_charge) * (base - due))
    elif terms.instalments == LIFETIME:
        owed = current_rate(month, state) * base * prices.remaining
        owed = where(account > 0.0, owed, owed * terms.share_when_empty)
    payment = larger(account, larger(floor, owed))
    if month.income:
        value = greatest(state, terms.income_bases) * prices.income
        state = take_income(
            state, where(value > payment, like(value, 1.0), 0.0), value, prices.discount, ledger
        )
    claim = state.weight * (payment - account)
    post(ledger, PAID, state.weight * payment)
    post(ledger, WITHDRAWAL, where(owed > floor, claim, 0.0))
    post(ledger, MATURITY, where(owed > floor, 0.0, claim))
    return State(account, state.rows, like(account, 0.0))


@feature(
    "a renewing guarantee (accumulation.renewal)",
    lambda basis: basis.product.accumulation.renewal,
    "renews",
    Effect.BENDS | Effect.MOVES_BASES,
)
@inlined
def renew(terms: Terms, state: State, ledger: Floats) -> State:
    """Top the account up to the guarantee."""
    account = larger(state.account, greatest(state, terms.accumulation_bases))
    post(ledger, MATURITY, state.weight * (account - state.account))
    return State(account, state.rows, state.weight)


@inlined
def end_month(terms: Terms, month: Month, state: State, ledger: Floats) -> State:
    """What follows the holder's choice. A renewal lifts its bases to the account, as a ratchet does."""
    if month.renews:
        state = renew(terms, state, ledger)
    ratchet(terms, state, month.ratchets | (terms.accumulation_bases if month.renews else 0))
    return state


@inlined
def take_stock(state: State, discount: Lanes, ledger: Floats) -> None:
    post(ledger, IN_FORCE, undiscounted(state.weight, discount))
    post(ledger, ACCOUNT, state.weight * state.account)
