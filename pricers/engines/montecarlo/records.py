"""What the Monte Carlo loop writes down, for a projection that needs each policy's state on each path."""

from typing import NamedTuple

import numpy as np

from pricers.contract.ledger import DEATH, MANAGEMENT, RIDER, WITHDRAWAL
from pricers.contract.rules import State
from pricers.contract.rules.state import FIXED, RATE, TINY
from pricers.engines.montecarlo.scenarios import FUNDS
from pricers.kernels.jit import inlined
from pricers.kernels.lanes import aligned_zeros, larger, like, load, load_at, store, store_at
from pricers.kernels.references import by_reference
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Flags, Floats, Ints

# The fields of a record. The bases come first, and each fund's share last. CLAIMED and CHARGED are present values
# since the date before, of claims and of the fees that may be set against them.
AMOUNT, WEIGHT, LOCKED_RATE, CLAIMED, CHARGED, SHARES = range(len(BASES), len(BASES) + 6)


@by_reference
class Records(NamedTuple):
    places: Ints  # by month: the first date that is not before it
    kept_share: float  # of management fees
    is_fixed: Flags  # by fund
    shares: Floats  # by policy and fund, today
    fields: Floats  # by policy, date, field and path; after the date that ends it, a policy has zeros

    @staticmethod
    def blank(basis: Basis, policies: Policies, dates: Ints, paths: int, shared: bool) -> "Records":
        """Policies that each have paths of their own may share one policy's fields."""
        shape = 1 if shared else len(policies), len(dates), SHARES + len(basis.market.funds), paths
        return Records(
            np.searchsorted(dates, np.arange(dates[-1] + 1)),
            float(basis.product.fees.management_share),
            basis.market.fixed_funds,
            np.array(policies.fund_shares, order="C"),
            aligned_zeros(*shape),
        )


@inlined
def record(records: Records, p: int, m: int, path: int, state: State, table: Floats, ledger: Floats) -> None:
    """Each month writes over the one before, until a date has passed. The ledger is left clear."""
    into, claims = records.fields[p % len(records.fields), records.places[m]], like(state.account, 0.0)
    for base in range(AMOUNT):
        store_at(into[base], path, load(state.rows[base]))
    store_at(into[AMOUNT], path, state.account)
    store_at(into[WEIGHT], path, state.weight)
    store_at(into[LOCKED_RATE], path, load(state.rows[RATE]))
    for kind in range(DEATH, WITHDRAWAL + 1):
        claims += load(ledger[kind])
    charges = load(ledger[RIDER]) + records.kept_share * load(ledger[MANAGEMENT])
    store_at(into[CLAIMED], path, load_at(into[CLAIMED], path) + claims)
    store_at(into[CHARGED], path, load_at(into[CHARGED], path) + charges)
    for kind in range(len(ledger)):
        store(ledger[kind], 0.0)

    # Fixed funds bear no management fee, so their share of the account does not follow from prices alone.
    for fixed in (False, True):
        part, total = load(state.rows[FIXED]) if fixed else 1.0 - load(state.rows[FIXED]), like(claims, 0.0)
        for fund in range(len(records.is_fixed)):
            if records.is_fixed[fund] == fixed:
                total += records.shares[p, fund] * load(table[FUNDS + fund, m])
        part = part / larger(total, TINY)
        for fund in range(len(records.is_fixed)):
            if records.is_fixed[fund] == fixed:
                store_at(
                    into[SHARES + fund], path, part * records.shares[p, fund] * load(table[FUNDS + fund, m])
                )
