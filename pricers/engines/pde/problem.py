"""What the PDE's kernels are given: the state space, the market, and the groups solved together."""

from typing import Any, NamedTuple

from pricers.contract.schedule import Months, Terms
from pricers.kernels.references import by_reference
from pricers.terms.bases import BASES
from pricers.terms.spec import Floats, Ints

# In place of a base, the second state may be absent, or the holder's locked rate and whether they drew.
NO_STATE, WITHDRAWAL_STATUS = -1, len(BASES)
DRAWN = 2.0  # added to the rate, in that state, once the policy year has had a withdrawal
HIGHEST_LEVEL = 200.0

# The measures that can be solved for, in the order of `Values`.
CONTRACT, GUARANTEE, FEES, MANAGEMENT_FEES, EXERCISE = range(5)


class StateSpace(NamedTuple):
    """Values are proportional to the amounts in the state, so all are measured against one base."""

    unit: int  # that base's place in `BASES`
    second: int  # that of a second base, WITHDRAWAL_STATUS or NO_STATE
    optimal: bool
    decision_months: int  # between the holder's choices
    breaks: bool  # whether a value can jump as the account changes


@by_reference
class Curves(NamedTuple):
    """By month, from month 0."""

    discount: Floats
    short_rate: Floats
    variance: Floats  # of equity
    premium: float


@by_reference
class Problem(NamedTuple):
    """Arrays are by group, then month from 0. Month m's grid holds the account just after its growth."""

    terms: Terms
    space: StateSpace
    curves: Curves
    months: Months
    first: Ints
    length: Ints
    management_fee: Floats
    fee_on_account: Floats
    fee_on_base: Floats
    equity_share: Floats
    samples: Ints  # how many points of each cell a month's events are applied to; 0 if nodes map to nodes
    scale: Floats  # the account at a node is this times the node
    levels: Floats  # of the second state
    balance_step: Floats  # by group: between levels of a term guarantee's balance, or zero

    def of_groups(self, groups: Ints | slice) -> "Problem":
        fields: tuple[Any, ...] = self
        shared = self._fields.index("first")
        return Problem(*fields[:shared], *(each[groups] for each in fields[shared:]))
