"""The fees that are taken from the account."""

from typing import NamedTuple

from pricers.contract.features import Effect, feature
from pricers.contract.ledger import MANAGEMENT, RIDER, post
from pricers.contract.rules.base_moves import greatest
from pricers.contract.rules.state import FIXED, State
from pricers.contract.schedule import BaseSet, RiderFee, Terms
from pricers.kernels.jit import inlined
from pricers.kernels.lanes import Lanes, larger, load, rarely, smaller, store
from pricers.terms.basis import Basis
from pricers.terms.spec import Floats

_ON_A_BASE = Effect.SHIFTS | Effect.EMPTIES


class Charges(NamedTuple):
    """One policy's."""

    management: float  # the share of the account taken in half a month
    rider: RiderFee


@inlined
def _take_share(kind: int, share: float, state: State, ledger: Floats) -> State:
    post(ledger, kind, (state.weight * share) * state.account)
    return State(state.account - state.account * share, state.rows, state.weight)


@inlined
def take_management_fee(share: float, state: State, ledger: Floats) -> State:
    return _take_share(MANAGEMENT, share, state, ledger)


@inlined
def grow(charges: Charges, state: State, factor: Lanes, interest: Lanes, ledger: Floats) -> State:
    """A month passes, between the management fee's halves. The discount factor changes by the share `interest`."""
    account, rows, weight = take_management_fee(charges.management, state, ledger)
    return take_management_fee(
        charges.management, State(account * factor, rows, weight + weight * interest), ledger
    )


@inlined
def grow_beside_fixed(
    charges: Charges, state: State, factor: Lanes, credited: Lanes, interest: Lanes, ledger: Floats
) -> State:
    """The same where a part of the account is in fixed funds, which grow by their own factor and bear no fee."""
    fixed = state.account * load(state.rows[FIXED])
    rest, rows, weight = grow(
        charges, State(state.account - fixed, state.rows, state.weight), factor, interest, ledger
    )
    # This is kept apart from the account, for one that is empty and then topped up.
    share = load(rows[FIXED]) * credited
    store(
        rows[FIXED], share / (share + (1.0 - load(rows[FIXED])) * (factor * (1.0 - charges.management) ** 2))
    )
    return State(rest + fixed * credited, rows, weight)


@inlined
def _charge(fee: RiderFee, bases: BaseSet, state: State, ledger: Floats) -> State:
    """A fee is at most the account."""
    if not bases:
        return _take_share(RIDER, fee.on_account, state, ledger)
    due = larger(state.account * fee.on_account, greatest(state, bases) * fee.on_base)
    taken = smaller(due, state.account)
    post(ledger, RIDER, state.weight * taken)
    return State(state.account - taken, state.rows, state.weight)


def _yearly_on_a_base(basis: Basis) -> bool:
    """It takes enough at once to put a kink in the value."""
    fees, death_fee = basis.product.fees, basis.product.death.fee
    on_a_base = fees.basis != "account" or (death_fee.rate > 0 and death_fee.basis != "account")
    return on_a_base and fees.timing == "annual"


@feature("a yearly fee on a base", _yearly_on_a_base, "charged", _ON_A_BASE | Effect.BENDS)
@feature("a death benefit's own fee (death.fee)", lambda basis: basis.product.death.fee.rate, "charged")
@feature(
    "a death benefit's fee on a base (death.fee.basis)",
    lambda basis: basis.product.death.fee.rate and basis.product.death.fee.basis != "account",
    "charged",
    _ON_A_BASE,
)
@feature(
    "a rider fee on {basis.product.fees.basis} (fees.basis)",
    lambda basis: basis.product.fees.basis != "account",
    "charged",
    _ON_A_BASE,
)
@inlined
def take_rider_fees(terms: Terms, fee: RiderFee, state: State, ledger: Floats) -> State:
    state = _charge(fee, terms.fee_bases, state, ledger)
    if rarely(terms.death_fee.on_base):
        state = _charge(terms.death_fee, terms.death_fee_bases, state, ledger)
    return state
