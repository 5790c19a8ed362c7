"""Named shocks, as changes to a basis and to the policies valued on it."""

from dataclasses import dataclass

import numpy as np

from pipeline.planning.arrays import Columns, policies_of
from pricers.engines.estimates import Estimates, positive_part
from pricers.engines.pricer import Pricer
from pricers.terms.basis import Basis
from pricers.terms.market import Market
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats


@dataclass(frozen=True)
class Stressed:
    basis: Basis
    equity: float = 0.0
    mass_lapse: float = 0.0
    only_adverse: bool = False

    def change(self, basis: Basis, columns: Columns, reserve: Estimates) -> Estimates:
        """In each policy's reserve, from that on the unstressed basis."""
        stressed, market, policies = reserve, self.basis.market, policies_of(columns, self.basis)
        if self.equity:
            hit = np.array([index.asset_class == "equity" for index in market.all_indices.values()])
            policies = _moved(market, policies, self.equity * hit)
        if self.basis != basis or self.equity:
            stressed = np.empty_like(reserve)
            for rows, pricer in Pricer.each(self.basis, policies):
                stressed[rows] = pricer.reserve() * policies.count[rows, None]
        staying = 1 - self.mass_lapse * (policies.account > 0)  # nobody lapses an empty account
        change = stressed * staying[:, None] - reserve
        return positive_part(change) if self.only_adverse else change


def _moved(market: Market, policies: Policies, moves: Floats) -> Policies:
    """Once each index has moved by a share of its level."""
    shares = policies.fund_shares * (1 + moves @ market.fund_mixes.T)
    factor = np.where(policies.in_funds, shares.sum(axis=1), 1 + policies.equity_share * moves[0])
    shares = np.divide(shares, factor[:, None], out=policies.fund_shares.copy(), where=factor[:, None] > 0)
    return policies.replace(account=policies.account * factor, fund_shares=shares)


def shocked(
    basis: Basis,
    rates: float | dict[float, float],
    volatility: float,
    lapse: float,
    lapse_limit: float | None,
    mortality: float,
) -> Basis:
    limit = 1.0 if lapse_limit is None else lapse_limit
    lapses = basis.behaviour.lapse.mapped(lambda rate: min(rate + max(-limit, min(rate * lapse, limit)), 1.0))
    old, by = basis.mortality.multiplier, 1 + mortality
    new = {age: each * by for age, each in old.items()} if isinstance(old, dict) else old * by
    return basis.replace(
        market=basis.market.shifted(rates, volatility),
        behaviour=basis.behaviour.replace(lapse=lapses),
        mortality=basis.mortality.replace(multiplier=new),
    )
