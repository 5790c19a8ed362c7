"""The contract's rules, each written once and in the order that a month applies them.

The Monte Carlo loop, the PDE's jump conditions and the illustration all call these. A month is `open_month`,
then the account's growth, `close_month` and `act`. What runs continuously is taken half before the growth and
half after. Each rule posts present values to a ledger and returns the state that it leaves.
"""

from typing import NamedTuple

from pricers.contract.features import Effect, feature
from pricers.contract.ledger import (
    ACCOUNT,
    DEATH,
    EXERCISED,
    FORFEITED,
    IN_FORCE,
    INCOME,
    MANAGEMENT,
    MATURITY,
    PAID,
    RIDER,
    SURRENDER,
    WITHDRAWAL,
    post,
)
from pricers.contract.schedule import (
    BENEFIT_BASE,
    HIGH_WATER,
    LIFETIME,
    PREMIUM_BASE,
    TERM,
    Month,
    RiderFee,
    Terms,
)
from pricers.kernels.jit import inlined
from pricers.kernels.lanes import Lanes, Mask, larger, like, rarely, smaller, where
from pricers.terms.spec import Floats

_TINY = 1e-30  # keeps an empty account from dividing by zero
_WITHDRAWING = Effect.BENDS | Effect.EMPTIES | Effect.MOVES_BASES


class Bases(NamedTuple):
    benefit: Lanes
    high_water: Lanes
    premium: Lanes


class State(NamedTuple):
    account: Lanes
    bases: Bases
    in_force: Lanes  # the chance that the policy is still here


class World(NamedTuple):
    """What the market and mortality say at one date."""

    discount: Lanes
    short_rate: Lanes
    survival: Lanes  # since deaths were last settled


@inlined
def greatest(bases: Bases, among: int) -> Lanes:
    """The greatest of the bases whose bits are set; zero if none is."""
    result = bases.benefit if among & BENEFIT_BASE else like(bases.benefit, 0.0)
    if rarely(among & HIGH_WATER):
        result = larger(result, bases.high_water)
    if rarely(among & PREMIUM_BASE):
        result = larger(result, bases.premium)
    return result


@inlined
def grow_account(state: State, factor: Lanes) -> State:
    return State(state.account * factor, state.bases, state.in_force)


@inlined
def grow_base(state: State, factor: Lanes) -> State:
    bases = state.bases
    return State(
        state.account, Bases(bases.benefit * factor, bases.high_water, bases.premium), state.in_force
    )


@inlined
def pay(payment: Lanes, debit: Lanes, worth: Lanes, claim: int, kept: int, ledger: Floats) -> None:
    """What is paid beyond the account given up is a claim; what is given up beyond the payment is kept."""
    post(ledger, PAID, worth * payment)
    post(ledger, claim, worth * larger(payment - debit, 0.0))
    post(ledger, kept, worth * larger(debit - payment, 0.0))


@inlined
def take_management_fee(terms: Terms, state: State, world: World, ledger: Floats) -> State:
    taken = state.account * terms.management_fee
    post(ledger, MANAGEMENT, state.in_force * world.discount * taken)
    return State(state.account - taken, state.bases, state.in_force)


@feature(
    "a rider fee on {product.fees.basis} (fees.basis)",
    lambda basis: basis.product.fees.basis != "account",
    "charged",
    Effect.SHIFTS | Effect.EMPTIES,
)
@inlined
def take_rider_fee(terms: Terms, fee: RiderFee, state: State, world: World, ledger: Floats) -> State:
    """The fee is at most the account."""
    taken = state.account * fee.on_account
    if terms.fee_bases:
        taken = smaller(larger(taken, greatest(state.bases, terms.fee_bases) * fee.on_base), state.account)
    post(ledger, RIDER, state.in_force * world.discount * taken)
    return State(state.account - taken, state.bases, state.in_force)


@inlined
def settle_deaths(terms: Terms, state: State, world: World, ledger: Floats) -> State:
    surviving = state.in_force * world.survival
    worth = (state.in_force - surviving) * world.discount
    benefit = greatest(state.bases, terms.death_bases)
    if rarely(terms.death_needs_account):
        benefit = where(state.account > 0.0, benefit, 0.0)
    if terms.death_pays_account:
        payment = larger(benefit, state.account)
        post(ledger, PAID, worth * payment)
        post(ledger, DEATH, worth * (payment - state.account))
    else:
        pay(benefit, state.account, worth, DEATH, FORFEITED, ledger)
    return State(state.account, state.bases, surviving)


@feature("a roll-up over a random short rate", lambda basis: basis.floats and basis.random_rates, "floats")
@inlined
def rollup_factor(month: Month, world: World) -> Lanes:
    return month.rollup + world.short_rate if month.floats else like(world.discount, month.rollup)


@feature(
    "dynamic lapses (behaviour.lapse)",
    lambda basis: basis.behaviour.lapse.dynamic and basis.behaviour.lapse.happens,
    "lapse",
)
@feature(
    "dynamic lapses (behaviour.lapse.table)", lambda basis: basis.behaviour.lapse.table, "lapse", Effect.JUMPS
)
@inlined
def lapse_probability(terms: Terms, month: Month, state: State) -> Lanes:
    """Nobody lapses an empty account."""
    probability = like(state.account, month.lapse)
    if terms.dynamic_lapse:
        moneyness = greatest(state.bases, terms.guaranteed_bases) / state.account
        damping = (1.0 + terms.lapse_slope * terms.lapse_threshold) - terms.lapse_slope * moneyness
        probability *= smaller(larger(damping, terms.lapse_floor), min(terms.lapse_cap, 1.0 / month.lapse))
    if rarely(len(terms.lapse_bands)):
        moneyness = greatest(state.bases, terms.guaranteed_bases) / state.account
        for band in range(len(terms.lapse_bands)):
            in_band = terms.lapse_table[month.lapse_period, band]
            probability = where(moneyness >= terms.lapse_bands[band], in_band, probability)
    return where(state.account > 0.0, probability, 0.0)


@inlined
def settle_lapses(terms: Terms, month: Month, state: State, world: World, ledger: Floats) -> State:
    lapsing = state.in_force * lapse_probability(terms, month, state)
    accounts = lapsing * world.discount * state.account
    post(ledger, PAID, accounts * (1.0 - month.surrender_charge))
    if month.surrender_charge:
        post(ledger, SURRENDER, accounts * month.surrender_charge)
    return State(state.account, state.bases, state.in_force - lapsing)


@inlined
def open_month(terms: Terms, fee: RiderFee, state: State, world: World, ledger: Floats) -> State:
    """The first half of what runs continuously."""
    if rarely(terms.continuous_deaths):
        state = settle_deaths(terms, state, world, ledger)
    if terms.continuous_fee:
        state = take_rider_fee(terms, fee, state, world, ledger)
    if terms.management_fee:
        state = take_management_fee(terms, state, world, ledger)
    return state


@inlined
def close_month(
    terms: Terms, month: Month, fee: RiderFee, state: State, world: World, ledger: Floats
) -> tuple[State, Lanes]:
    """The second half, then deaths, roll-up, a periodic fee and lapses. Also gives the year's allowance."""
    if rarely(month.accrual != 1.0):
        state = grow_base(state, like(state.account, month.accrual))
    if terms.management_fee:
        state = take_management_fee(terms, state, world, ledger)
    if terms.continuous_fee:
        state = take_rider_fee(terms, fee, state, world, ledger)
    if month.death_months:
        state = settle_deaths(terms, state, world, ledger)
    allowance = state.bases.benefit * terms.allowance
    if rarely(month.rolls_up):
        state = grow_base(state, rollup_factor(month, world))
    if month.fee_due:
        state = take_rider_fee(terms, fee, state, world, ledger)
    if month.lapse:
        state = settle_lapses(terms, month, state, world, ledger)
    return state, allowance


@feature(
    "a withdrawal guarantee",
    lambda basis: basis.product.instalments == "term",
    "instalment",
    Effect.BENDS | Effect.EMPTIES,
)
@feature(
    "a withdrawal guarantee",
    lambda basis: basis.product.instalments == "lifetime",
    "instalment",
    _WITHDRAWING,
)
@inlined
def instalment(terms: Terms, state: State, rate: Lanes) -> Lanes:
    """A term guarantee pays on the premium until its balance is gone, a lifetime one on the base."""
    bases = state.bases
    return smaller(rate * bases.premium, bases.benefit) if terms.instalments == TERM else rate * bases.benefit


@feature(
    "assumed withdrawals (behaviour.withdrawals)", lambda basis: basis.withdraws, "withdrawal", _WITHDRAWING
)
@feature("optimal behaviour", lambda basis: basis.optimal, "chooses", _WITHDRAWING)
@inlined
def withdraw(
    terms: Terms, month: Month, state: State, amount: Lanes, allowance: Lanes, world: World, ledger: Floats
) -> State:
    """The allowance comes off the bases dollar for dollar, the excess in proportion to what it takes."""
    account, bases, in_force = state
    free = smaller(amount, allowance)
    excess = amount - free
    debit = smaller(amount, account)
    payment = amount - month.surrender_charge * excess
    pay(payment, debit, in_force * world.discount, WITHDRAWAL, SURRENDER, ledger)

    whole = account if terms.excess_of_account_before else account - free
    left = 1.0 - excess / larger(larger(whole, excess), _TINY)
    high_water = larger(bases.high_water - free, 0.0) * left
    if terms.instalments == TERM:
        return State(
            account - debit, Bases(larger(bases.benefit - amount, 0.0), high_water, bases.premium), in_force
        )
    benefit = bases.benefit if terms.instalments == LIFETIME else larger(bases.benefit - free, 0.0)
    premium = bases.premium
    if (terms.guaranteed_bases | terms.fee_bases) & PREMIUM_BASE:  # spare the division if nothing reads it
        premium *= 1.0 - debit / larger(account, _TINY)
    surrendered = (excess > 0.0) & (debit >= account)
    return State(
        account - debit, Bases(benefit * left, high_water, premium), where(surrendered, 0.0, in_force)
    )


@feature(
    "a ratchet ({product.ratcheting_bases[0]}.ratchet_years)",
    lambda basis: set(basis.product.ratcheting_bases) & set(basis.followed_bases),
    "ratchets",
    Effect.BENDS | Effect.MOVES_BASES,
)
@inlined
def ratchet(state: State, which: int) -> State:
    """Lift the bases whose bits are set to the account."""
    account, (benefit, high_water, premium), in_force = state
    if which & BENEFIT_BASE:
        benefit = larger(benefit, account)
    if which & HIGH_WATER:
        high_water = larger(high_water, account)
    if which & PREMIUM_BASE:
        premium = larger(premium, account)
    return State(account, Bases(benefit, high_water, premium), in_force)


@inlined
def take_income(terms: Terms, state: State, who: Mask, price: Lanes, world: World, ledger: Floats) -> State:
    """`price` is the income rate times the annuity. The contract ends for those who take it."""
    value = greatest(state.bases, terms.income_bases) * price
    leaving = where(who, state.in_force, 0.0)
    pay(value, state.account, leaving * world.discount, INCOME, FORFEITED, ledger)
    post(ledger, EXERCISED, where(value > state.account, leaving, 0.0))
    return State(state.account, state.bases, state.in_force - leaving)


@feature(
    "a renewing guarantee (accumulation.renewal)",
    lambda basis: basis.product.accumulation.renewal,
    "renews",
    Effect.BENDS | Effect.MOVES_BASES,
)
@inlined
def renew(terms: Terms, state: State, world: World, ledger: Floats) -> State:
    """Top the account up to the guarantee, and lift the guarantee to the account."""
    account = larger(state.account, greatest(state.bases, terms.accumulation_bases))
    post(ledger, MATURITY, state.in_force * world.discount * (account - state.account))
    return ratchet(State(account, state.bases, state.in_force), terms.accumulation_bases)


@inlined
def mature(
    terms: Terms, month: Month, state: State, due: Lanes, price: Lanes, world: World, ledger: Floats
) -> State:
    """Pay the greatest of the account, the income value and the guaranteed amount. `due` is the last instalment."""
    if terms.instalments == LIFETIME:
        state = withdraw(terms, month, state, due, due, world, ledger)
    state = ratchet(state, month.ratchets)
    payment = larger(state.account, greatest(state.bases, terms.accumulation_bases))
    if terms.instalments == TERM:
        payment = larger(payment, due + (1.0 - month.surrender_charge) * (state.bases.benefit - due))
    if month.income:
        better = greatest(state.bases, terms.income_bases) * price > payment
        state = take_income(terms, state, better, price, world, ledger)
    worth = state.in_force * world.discount
    post(ledger, PAID, worth * payment)
    if terms.instalments == TERM:
        post(ledger, WITHDRAWAL, worth * (payment - state.account))
    else:
        post(ledger, MATURITY, worth * (payment - state.account))
    return State(state.account, state.bases, like(state.account, 0.0))


@inlined
def end_month(terms: Terms, month: Month, state: State, world: World, ledger: Floats) -> State:
    """What follows the holder's choice."""
    if month.renews:
        state = renew(terms, state, world, ledger)
    return ratchet(state, month.ratchets)


@inlined
def act(
    terms: Terms, month: Month, state: State, allowance: Lanes, price: Lanes, world: World, ledger: Floats
) -> State:
    """The assumed holder's turn: mature, turn an empty account into income, or withdraw."""
    due = instalment(terms, state, like(state.account, month.instalment))
    if month.matures:
        return mature(terms, month, state, due, price, world, ledger)
    if month.income:
        state = take_income(terms, state, state.account <= 0.0, price, world, ledger)
    if month.instalment or month.withdrawal:
        amount = smaller(allowance * month.withdrawal, state.account)
        if month.instalment:
            amount = allowance = due
        state = withdraw(terms, month, state, amount, allowance, world, ledger)
    return end_month(terms, month, state, world, ledger)


@inlined
def take_stock(state: State, world: World, ledger: Floats) -> None:
    post(ledger, IN_FORCE, state.in_force)
    post(ledger, ACCOUNT, state.in_force * world.discount * state.account)
