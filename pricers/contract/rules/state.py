"""What the rules work on: a policy's state, and the world at one date."""

from typing import NamedTuple

from pricers.contract.ledger import PAID, post
from pricers.contract.schedule import Holdings
from pricers.kernels.jit import inlined
from pricers.kernels.lanes import Lanes, larger, like, scratch_rows, store
from pricers.terms.bases import BASES
from pricers.terms.spec import Floats

TINY = 1e-30  # keeps an empty account from dividing by zero

# A state's rows are its bases, and then:
ALLOWANCE = len(BASES)  # this anniversary's
RATE = ALLOWANCE + 1  # of lifetime instalments whose start was left to chance or choice; zero until then
DRAW = RATE + 1  # a uniform number that settles that chance
FIXED = DRAW + 1  # the share of the account that is in fixed funds

blank_rows = scratch_rows(FIXED + 1)


class State(NamedTuple):
    """Most months change only the account and the count. The rest stays in memory, and changes in place."""

    account: Lanes
    rows: Floats
    in_force: Lanes  # the chance that the policy is still here


class World(NamedTuple):
    """What the market and mortality say at one date."""

    discount: Lanes
    short_rate: Lanes
    survival: Lanes  # since deaths were last settled


@inlined
def state_of(start: Holdings, p: int, rows: Floats, present: Lanes) -> State:
    """Of one policy today, in blank rows."""
    for base in range(len(BASES)):
        store(rows[base], start.bases[p, base])
    return State(like(present, start.account[p]), rows, start.weight[p] * present)


@inlined
def grow_account(state: State, factor: Lanes) -> State:
    return State(state.account * factor, state.rows, state.in_force)


@inlined
def pay(payment: Lanes, debit: Lanes, worth: Lanes, claim: int, kept: int, ledger: Floats) -> None:
    """What is paid beyond the account given up is a claim; what is given up beyond the payment is kept."""
    post(ledger, PAID, worth * payment)
    post(ledger, claim, worth * larger(payment - debit, 0.0))
    post(ledger, kept, worth * larger(debit - payment, 0.0))
