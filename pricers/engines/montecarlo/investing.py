"""How each policy's account grows on one block, before the contract's fees."""

from typing import NamedTuple

import numpy as np

from pricers.engines.montecarlo.scenarios import FUNDS, GROWTH, SHOCK, SHORT_RATE, SPREAD, Trend
from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import exp, like, load, store
from pricers.kernels.references import by_reference
from pricers.market.factors import MONTH
from pricers.terms.market import Market
from pricers.terms.policies import Policies
from pricers.terms.spec import Flags, Floats, Ints


@by_reference
class Investments(NamedTuple):
    """Neighbours that grow alike have one mix. Mixes are worked out in pairs, so that a price is fetched for two."""

    mix: Ints  # by policy
    months: Ints  # by pair: the most that a policy of either has left
    in_funds: Flags  # by mix, as are the next four
    equity_share: Floats
    shares: Floats  # and by fund; among those that are not fixed, if the mix has any that are
    fixed_shares: Floats  # and by fund, among the fixed ones
    fixed: Floats  # their share of the account
    held: Ints  # by fund: room to list those that a pair holds

    @staticmethod
    def of(market: Market, policies: Policies, months: Ints, dtype: np.dtype) -> "Investments":
        """Shares take the precision of the prices, as converting one would cost as much as using it."""
        held = np.column_stack([policies.in_funds, policies.equity_share, policies.fund_shares])
        mix = np.cumsum(np.diff(held, axis=0, prepend=held[:1]).any(axis=1))
        firsts = np.searchsorted(mix, np.minimum(np.arange(mix[-1] // 2 * 2 + 2), mix[-1]))
        in_funds, equity_share, shares = held[firsts, 0] > 0, held[firsts, 1], held[firsts, 2:].copy()
        is_fixed = market.fixed_funds
        fixed_shares, variable = shares * is_fixed, shares * ~is_fixed
        fixed, rest = fixed_shares.sum(axis=1) * in_funds, variable.sum(axis=1, keepdims=True)
        np.divide(variable, rest, out=shares, where=(fixed[:, None] > 0) & (rest > 0))
        longest, room = np.maximum.reduceat(months, firsts[::2]), np.zeros(len(is_fixed), np.uintp)
        shares, fixed_shares = shares.astype(dtype), fixed_shares.astype(dtype)
        return Investments(mix, longest, in_funds, equity_share, shares, fixed_shares, fixed, room)


@inlined
def _fund_growth(table: Floats, shares: Floats, held: Ints, months: int, growth: Floats) -> None:
    """For a pair. Fees and withdrawals take from these funds alike, so the units keep their ratios."""
    count = 0
    for fund in range(len(held)):
        held[count] = fund
        count += shares[0, fund] != 0 or shares[1, fund] != 0
    one = other = like(load(table[GROWTH, 0]), 1.0)
    for m in range(months + 1):
        before, one, other = (one, other), like(one, 0.0), like(one, 0.0)
        for k in range(count):
            price = load(table[np.uintp(FUNDS) + held[k], m])
            one, other = one + shares[0, held[k]] * price, other + shares[1, held[k]] * price
        store(growth[0, m], one / before[0])
        store(growth[1, m], other / before[1])


@inlined
def _equity_growth(share: float, trend: Trend, table: Floats, months: int, variable: Floats) -> None:
    """The rest is at the short rate."""
    for m in range(1, months + 1):
        growth, earned = load(table[GROWTH, m]), load(table[SHORT_RATE, m]) * MONTH
        if share != 1.0 and trend.from_file:
            growth = share * growth + (1.0 - share) * exp(earned)
        elif share != 1.0:
            growth = exp(earned + share * load(table[SHOCK, m]) - share * share * load(table[SPREAD, m]))
        store(variable[m], growth)


@subroutine
def grow(
    investments: Investments, pair: int, trend: Trend, table: Floats, variable: Floats, credited: Floats
) -> None:
    """Fill in the factors by mix and month, for the part that is at risk and for any that is in fixed funds."""
    first, months, held = 2 * pair, investments.months[pair], investments.held
    if investments.in_funds[first] or investments.in_funds[first + 1]:
        _fund_growth(table, investments.shares[first:], held, months, variable)
    if investments.fixed[first] or investments.fixed[first + 1]:
        _fund_growth(table, investments.fixed_shares[first:], held, months, credited)
    for side in range(2):
        if not investments.in_funds[first + side]:
            _equity_growth(investments.equity_share[first + side], trend, table, months, variable[side])
