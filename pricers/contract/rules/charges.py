"""The fees that are taken from the account."""

from typing import NamedTuple

from pricers.contract.features import Effect, feature
from pricers.contract.ledger import (
    MANAGEMENT,
    RIDER,
    post,
)
from pricers.contract.rules.base_moves import greatest
from pricers.contract.rules.state import FIXED, State, World
from pricers.contract.schedule import (
    BaseSet,
    RiderFee,
    Terms,
)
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
def take_management_fee(terms: Terms, share: float, state: State, world: World, ledger: Floats) -> State:
    """Fixed funds bear none, so their share of the account rises."""
    taken = state.account * share
    if rarely(terms.fixed_funds):
        fixed = load(state.rows[FIXED])
        taken *= 1.0 - fixed
        store(state.rows[FIXED], fixed / (1.0 - share * (1.0 - fixed)))
    post(ledger, MANAGEMENT, state.in_force * world.discount * taken)
    return State(state.account - taken, state.rows, state.in_force)


@inlined
def grow_beside_fixed(state: State, variable: Lanes, credited: Lanes) -> State:
    """Each part of the account grows by its own factor."""
    fixed = load(state.rows[FIXED])
    factor = (1.0 - fixed) * variable + fixed * credited
    store(state.rows[FIXED], fixed * credited / factor)
    return State(state.account * factor, state.rows, state.in_force)


@inlined
def _take(fee: RiderFee, bases: BaseSet, state: State, world: World, ledger: Floats) -> State:
    """A fee is at most the account."""
    taken = state.account * fee.on_account
    if bases:
        taken = smaller(larger(taken, greatest(state, bases) * fee.on_base), state.account)
    post(ledger, RIDER, state.in_force * world.discount * taken)
    return State(state.account - taken, state.rows, state.in_force)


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
def take_rider_fees(terms: Terms, fee: RiderFee, state: State, world: World, ledger: Floats) -> State:
    state = _take(fee, terms.fee_bases, state, world, ledger)
    if rarely(terms.death_fee.on_base):
        state = _take(terms.death_fee, terms.death_fee_bases, state, world, ledger)
    return state
