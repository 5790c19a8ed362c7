"""How each policy's account grows on one block, before the contract's fees."""

from typing import NamedTuple

import numpy as np

from pricers.engines.montecarlo.scenarios import FUNDS, GROWTH, SHOCK, SHORT_RATE, Trend
from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import Lanes, exp, like, load, store
from pricers.kernels.references import by_reference
from pricers.market.factors import MONTH
from pricers.terms.market import Market
from pricers.terms.policies import Policies
from pricers.terms.spec import Flags, Floats, Ints


@by_reference
class Investments(NamedTuple):
    """By policy."""

    in_funds: Flags
    equity_share: Floats
    shares: Floats  # by fund; among those that are not fixed, if the policy has any that are
    fixed_shares: Floats  # by fund, among the fixed ones
    fixed: Floats  # their share of the account
    mix: Ints  # neighbours with the same number grow alike
    held: Ints  # by fund, and not by policy: room to list those that one holds

    @staticmethod
    def of(market: Market, policies: Policies) -> "Investments":
        is_fixed = np.array([fund.is_fixed for fund in market.funds.values()], dtype=bool)
        shares, equity_share = (
            np.array(each, float, order="C") for each in (policies.fund_shares, policies.equity_share)
        )
        held = np.column_stack([policies.in_funds, equity_share, shares])
        mix = np.cumsum(np.diff(held, axis=0, prepend=held[:1]).any(axis=1))
        fixed_shares, variable = shares * is_fixed, shares * ~is_fixed
        fixed, rest = fixed_shares.sum(axis=1) * policies.in_funds, variable.sum(axis=1, keepdims=True)
        np.divide(variable, rest, out=shares, where=(fixed[:, None] > 0) & (rest > 0))
        return Investments(
            policies.in_funds.copy(),
            equity_share,
            shares,
            fixed_shares,
            fixed,
            mix,
            np.zeros(len(is_fixed), np.uintp),
        )


@inlined
def _fund_growth(table: Floats, shares: Floats, held: Ints, months: int, growth: Floats) -> None:
    """Fees and withdrawals take from these funds alike, so the units keep their ratios."""
    count = 0
    for fund in range(len(shares)):
        held[count] = fund
        count += shares[fund] != 0
    before: Lanes = like(load(growth[0]), 1.0)
    for m in range(months + 1):
        value = like(before, 0.0)
        for k in range(count):
            value += shares[held[k]] * load(table[np.uintp(FUNDS) + held[k], m])
        store(growth[m], value / before)
        before = value


@subroutine
def grow(
    investments: Investments,
    p: int,
    trend: Trend,
    table: Floats,
    months: int,
    variable: Floats,
    credited: Floats,
) -> None:
    """Fill in the factors by month, for the part that is at risk and for any that is in fixed funds."""
    share = investments.equity_share[p]
    if investments.in_funds[p]:
        _fund_growth(table, investments.shares[p], investments.held, months, variable)
        if investments.fixed[p]:
            _fund_growth(table, investments.fixed_shares[p], investments.held, months, credited)
        return
    for m in range(1, months + 1):  # the rest is at the short rate
        growth, earned = load(table[GROWTH, m]), load(table[SHORT_RATE, m]) * MONTH
        if share != 1.0 and trend.from_file:
            growth = share * growth + (1.0 - share) * exp(earned)
        elif share != 1.0:
            growth = exp(earned + share * load(table[SHOCK, m]) - share * share * trend.variance[m - 1] / 2)
        store(variable[m], growth)
