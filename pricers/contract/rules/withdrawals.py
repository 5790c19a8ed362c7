"""Withdrawals, and the instalments of a guarantee."""

from pricers.contract.features import Effect, feature
from pricers.contract.ledger import SURRENDER, WITHDRAWAL
from pricers.contract.rules.base_moves import reduce_bases
from pricers.contract.rules.state import ALLOWANCE, DRAW, RATE, TINY, State, pay
from pricers.contract.schedule import BENEFIT, PREMIUM, TERM, Month, Terms
from pricers.kernels.jit import inlined
from pricers.kernels.lanes import Lanes, larger, like, load, smaller, store, where
from pricers.terms.spec import Floats

_WITHDRAWING = Effect.BENDS | Effect.EMPTIES | Effect.MOVES_BASES


@inlined
def locked_rate(month: Month, state: State) -> Lanes:
    """Zero for a holder whose instalments have not started."""
    return larger(load(state.rows[RATE]), month.locked_rate)


@inlined
def current_rate(month: Month, state: State) -> Lanes:
    """The locked rate, or else the one for today's age."""
    locked = locked_rate(month, state)
    return where(locked > 0.0, locked, month.offered_rate)


@feature(
    "a start left to chance (behaviour.withdrawals.start)",
    lambda basis: basis.starts_by_chance,
    "anniversary",
    Effect.BENDS,
)
@inlined
def start_instalments(month: Month, state: State) -> None:
    """With the year's chance, and for certain on an empty account. What is left of the draw is uniform again."""
    rate, draw = load(state.rows[RATE]), load(state.rows[DRAW])
    starts = (rate <= 0.0) & ((draw < month.start_chance) | (state.account <= 0.0))
    store(state.rows[RATE], where(starts, month.start_rate, rate))
    store(
        state.rows[DRAW], smaller((draw - month.start_chance) / max(1.0 - month.start_chance, TINY), 0.999999)
    )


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
def instalment(terms: Terms, month: Month, state: State, rate: Lanes, use: float) -> Lanes:
    """A term guarantee pays on the premium until its balance is gone, a lifetime one on the base.

    The holder takes the share `use` of it while the account lasts.
    """
    share = rate * month.instalment * where(state.account > 0.0, like(rate, use), terms.share_when_empty)
    base = load(state.rows[BENEFIT])
    return smaller(share * load(state.rows[PREMIUM]), base) if terms.instalments == TERM else share * base


@feature(
    "assumed withdrawals (behaviour.withdrawals)", lambda basis: basis.withdraws, "withdrawal", _WITHDRAWING
)
@inlined
def assumed_withdrawal(terms: Terms, month: Month, state: State) -> Lanes:
    whole = state.account if terms.withdraws_account else load(state.rows[ALLOWANCE])
    return smaller(whole * month.withdrawal, state.account)


@feature("optimal behaviour", lambda basis: basis.optimal, "chooses", _WITHDRAWING)
@inlined
def withdraw(
    terms: Terms, month: Month, state: State, amount: Lanes, allowance: Lanes, ledger: Floats
) -> State:
    """An excess over the allowance bears the surrender charge, and ends the contract if it empties the account."""
    account, rows, weight = state
    free, debit = smaller(amount, allowance), smaller(amount, account)
    excess = amount - free
    pay(amount - month.surrender_charge * excess, debit, weight, WITHDRAWAL, SURRENDER, ledger)
    reduce_bases(terms, state, amount, free)
    if terms.instalments != TERM:
        weight = where((excess > 0.0) & (debit >= account), 0.0, weight)
    return State(account - debit, rows, weight)
