"""What the rules work on: a policy's state."""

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

FLOATING = FIXED + 1  # this month's short rate, where a base rolls up over it
LUCK = FLOATING + 1  # by what share random mortality has raised the chance of survival
GREATEST, NOTHING = LUCK + 1, LUCK + 2  # of several bases, and of none

blank_rows = scratch_rows(NOTHING + 1)


class State(NamedTuple):
    """Most months change only the account and the weight. The rest stays in memory, and changes in place."""

    account: Lanes
    rows: Floats
    weight: Lanes  # the chance that the policy is still here, times the discount factor


@inlined
def state_of(start: Holdings, p: int, rows: Floats, present: Lanes) -> State:
    """Of one policy today, in blank rows."""
    for base in range(len(BASES)):
        store(rows[base], start.bases[p, base])
    return State(like(present, start.account[p]), rows, start.weight[p] * present)


@inlined
def undiscounted(weight: Lanes, discount: Lanes) -> Lanes:
    return weight / larger(discount, TINY)


@inlined
def pay(payment: Lanes, debit: Lanes, worth: Lanes, claim: int, kept: int, ledger: Floats) -> None:
    """What is paid beyond the account given up is a claim; what is given up beyond the payment is kept."""
    post(ledger, PAID, worth * payment)
    post(ledger, claim, worth * larger(payment - debit, 0.0))
    post(ledger, kept, worth * larger(debit - payment, 0.0))
