"""Greeks of the reserve, in money, by revaluing on the same draws and grids."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricers.engines import Pricer
from pricers.estimates import Estimates
from pricers.pde.engine import has_jumps
from pricers.policies import Policies
from pricers.terms.market import Market
from pricers.terms.spec import Floats


class Bumps(NamedTuple):
    account: float  # relative, and always both ways
    volatility: float
    rate: float
    both_ways: bool = False


_BUMPS = {
    "analytic": Bumps(1e-3, 1e-6, 1e-6),
    "pde": Bumps(1e-2, 5e-3, 1e-3, both_ways=True),
    "montecarlo": Bumps(1e-2, 5e-4, 1e-4),
}
# The PDE's value moves in small stairs as a kink passes its sample points, and in larger ones as a jump does.
_STRIDING = Bumps(2e-2, 1e-2, 2e-3, both_ways=True)


def moved_indices(market: Market, policies: Policies, moves: Floats) -> dict[str, Floats]:
    """Accounts and fund shares once each index has moved by a share of its level."""
    shares = policies.fund_shares * (1 + market.fund_mixes @ moves)
    factor = np.where(policies.in_funds, shares.sum(axis=1), 1 + policies.equity_share * moves[0])
    shares = np.divide(shares, factor[:, None], out=policies.fund_shares.copy(), where=factor[:, None] > 0)
    return {"account": policies.account * factor, "fund_shares": shares}


def greek_names(market: Market, key_rates: Sequence[float]) -> list[str]:
    """Of those beyond the four."""
    by_index = [f"delta_{name}" for name in market.all_indices] if market.funds else []
    return by_index + [f"rho_{tenor:g}y" for tenor in sorted(set(key_rates))]


def greeks(pricer: Pricer, reserve: Estimates, key_rates: Sequence[float] = ()) -> dict[str, Estimates]:
    basis, policies, market = pricer.basis, pricer.policies, pricer.basis.market
    bumps = _STRIDING if pricer.engine == "pde" and has_jumps(basis) else _BUMPS[pricer.engine]

    def both_ways(up: dict[str, Floats], down: dict[str, Floats]) -> list[Estimates]:
        """In one valuation, so that the PDE reads both off one solution."""
        twice = pricer[np.tile(np.arange(len(policies)), 2)]
        return np.split(
            twice.holding(**{key: np.concatenate([up[key], down[key]]) for key in up}).reserve(), 2
        )

    def slope(up: Market, down: Market | None, step: float) -> Estimates:
        above = pricer.on(basis.replace(market=up)).reserve()
        if bumps.both_ways and down is not None:
            return (above - pricer.on(basis.replace(market=down)).reserve()) / (2 * step)
        return (above - reserve) / step

    def rho(shape: dict[float, float]) -> Estimates:
        up, down = ({tenor: sign * bumps.rate * part for tenor, part in shape.items()} for sign in (1, -1))
        return slope(market.shifted(rates=up), market.shifted(rates=down), bumps.rate)

    step = bumps.account
    up, down = both_ways(
        {"account": policies.account * (1 + step)}, {"account": policies.account * (1 - step)}
    )
    result = {
        "delta": (up - down) / (2 * step),
        "gamma": (up - 2 * reserve + down) / step**2,
        "rho": rho({1.0: 1.0}),
    }
    if basis.scenarios is None:  # a file's volatility cannot be moved
        lower = market.shifted(volatility=-bumps.volatility)
        floored = any(index.variance(np.ones(1))[0] == 0 for index in lower.all_indices.values())
        result["vega"] = slope(
            market.shifted(volatility=bumps.volatility), None if floored else lower, bumps.volatility
        )

    further = []
    for move in step * np.eye(len(market.all_indices)) if market.funds else ():
        up, down = both_ways(moved_indices(market, policies, move), moved_indices(market, policies, -move))
        further.append((up - down) / (2 * step))
    tenors = sorted(set(key_rates))
    further += [rho({tenor: float(tenor == key) for tenor in tenors}) for key in tenors]
    return result | dict(zip(greek_names(market, key_rates), further, strict=True))
