"""How any base rolls up, ratchets and is reduced."""

from pricers.contract.features import Effect, feature
from pricers.contract.rules.state import FLOATING, GREATEST, NOTHING, TINY, State
from pricers.contract.schedule import BENEFIT, BONUS, GROWING, PREMIUM, BaseSet, Month, Terms, has
from pricers.kernels.jit import inlined
from pricers.kernels.lanes import Lanes, larger, like, load, lowest_bit, rarely, smaller, store, where
from pricers.terms.bases import BASES


@inlined
def greatest(state: State, among: BaseSet) -> Lanes:
    """Zero among none. The branch picks a row, as a choice between lanes would go through the stack."""
    rows, row = state.rows, lowest_bit(among | 1 << NOTHING)
    if rarely(among & (among - 1)):
        result = load(rows[row])
        for base in range(row + 1, len(BASES)):
            if has(among, base):
                result = larger(result, load(rows[base]))
        store(rows[GREATEST], result)
        row = GREATEST
    return load(rows[row])


@feature("a roll-up over a random short rate", lambda basis: basis.floats and basis.random_rates, "floats")
@feature(
    "a simple or capped roll-up (rollup_on, cap)",
    lambda basis: any(terms.reads for terms in basis.growing_bases.values()),
    "rolls_up",
)
@inlined
def roll_up(terms: Terms, month: Month, state: State, which: BaseSet, drawn: Lanes) -> None:
    """A cap stops a roll-up but never lowers a base. The benefit base stays where anything has been `drawn`."""
    rows = state.rows
    for base in range(GROWING):
        if has(which, base):
            old, on = load(rows[base]), terms.rollup_on[base]
            factor = month.growth[base] + load(rows[FLOATING if has(month.floats, base) else NOTHING])
            new = old * factor if on == base else old + (factor - 1.0) * load(rows[on])
            if terms.caps[base]:
                new = smaller(new, larger(old, terms.caps[base] * load(rows[PREMIUM])))
            store(rows[base], where(drawn > 0.0, old, new) if base == BENEFIT else new)


@feature(
    "a ratchet (of {basis.ratcheting_bases[0]})",
    lambda basis: basis.ratcheting_bases,
    "ratchets",
    Effect.BENDS | Effect.MOVES_BASES,
)
@inlined
def ratchet(terms: Terms, state: State, which: BaseSet) -> None:
    """Lift bases to the account. The bonus base goes with the benefit base."""
    account, rows, _ = state
    if has(which, BENEFIT) and has(terms.reduced_bases, BONUS):
        bonus = load(rows[BONUS])
        store(rows[BONUS], where(account > load(rows[BENEFIT]), larger(bonus, account), bonus))
    for base in range(BONUS):
        if has(which, base):
            store(rows[base], larger(load(rows[base]), account))


@inlined
def _left_by(taken: Lanes, whole: Lanes) -> Lanes:
    return 1.0 - taken / larger(larger(whole, taken), TINY)


@inlined
def reduce_bases(terms: Terms, state: State, amount: Lanes, free: Lanes) -> None:
    """For a withdrawal, of which `free` is within the allowance.

    By default the allowance comes off dollar for dollar, and the excess in proportion to what it takes.
    """
    account, rows, _ = state
    for base in range(len(BASES)):
        if has(terms.reduced_bases, base):
            old, spared = load(rows[base]), free if has(terms.spared_bases, base) else like(free, 0.0)
            if has(terms.dollar_bases, base):
                new = larger(old - (amount - spared), 0.0)
            elif has(terms.pro_rata_bases, base):
                new = old * _left_by(smaller(amount, larger(account, spared)) - spared, account - spared)
            else:
                whole = account if terms.excess_of_account_before else account - free
                new = larger(old - (free - spared), 0.0) * _left_by(amount - free, whole)
            store(rows[base], new)
