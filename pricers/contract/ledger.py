"""The kinds of cash flow that a contract gives rise to. A ledger has a row for each."""

import numpy as np

from pricers.kernels.jit import inlined
from pricers.kernels.lanes import Lanes, load, scratch_rows, store
from pricers.terms.spec import Floats

KINDS = (
    "paid",  # everything to the holder or the heirs
    "death_claims",  # each claim is the part of a payment above the account
    "maturity_claims",
    "income_claims",
    "withdrawal_claims",
    "rider_fees",
    "management_fees",
    "surrender_charges",
    "forfeited",  # account that a benefit does not pay out
    "account",  # in force at the month's end
    "exercised",  # this one and the next count policies, and are not discounted
    "in_force",
)
PAID, DEATH, MATURITY, INCOME, WITHDRAWAL, RIDER, MANAGEMENT, SURRENDER, FORFEITED = range(9)
ACCOUNT, EXERCISED, IN_FORCE = range(9, len(KINDS))
CLAIMS, KEPT = slice(DEATH, WITHDRAWAL + 1), slice(RIDER, FORFEITED + 1)

blank_ledger = scratch_rows(len(KINDS))


@inlined
def post(ledger: Floats, kind: int, amount: Lanes) -> None:
    store(ledger[kind], load(ledger[kind]) + amount)


def summed_over(ledger: Floats, leading: tuple[int, ...]) -> Floats:
    """A writable view with larger leading axes, in which whatever is posted along one of length 1 adds up."""
    shape, strides = list(ledger.shape), list(ledger.strides)
    for axis, size in enumerate(leading):
        if shape[axis] == 1:  # never of length 1 again, or numba would compile for a contiguous array too
            shape[axis], strides[axis] = max(size, 2), 0
    return np.lib.stride_tricks.as_strided(ledger, shape, strides)
