"""Greeks of the reserve, in money, by revaluing on the same draws and grids."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pricers.engines.estimates import Estimates
from pricers.engines.pde.engine import has_jumps, narrowness
from pricers.engines.pricer import Pricer
from pricers.terms.market import Market
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats


class Bump(NamedTuple):
    size: float
    both_ways: bool = False


def _bumps(pricer: Pricer, halvings: int) -> tuple[float, Bump, Bump]:
    """Of the account, which is relative and always both ways; of volatility; and of rates.

    The PDE's value moves in small stairs as a kink passes its sample points, and in larger ones as a jump does,
    so its bumps stride over several. Volatility moves neither, unless it moves an optimal holder's choices.
    Where the account's deviation is small the wide bumps are halved, as the grid's steps are.
    """
    if pricer.engine == "analytic":
        return 1e-3 / 2**halvings, Bump(1e-6), Bump(1e-6)
    if pricer.engine == "montecarlo":
        return 1e-2 / 2 ** min(halvings, 2), Bump(5e-4), Bump(1e-4)
    stride = (2 if has_jumps(pricer.basis, pricer.policies) else 1) / 2**halvings
    volatility = Bump(5e-3 * stride, both_ways=True) if pricer.basis.optimal else Bump(1e-4)
    return 1e-2 * stride, volatility, Bump(1e-3 * stride, both_ways=True)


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
    halvings = narrowness(next(iter(pricer.legs.values())))
    result: dict[str, Estimates] = defaultdict(lambda: np.zeros_like(reserve))
    for each in np.unique(halvings).tolist():
        rows = halvings == each
        for name, estimates in _bumped(pricer[rows], reserve[rows], key_rates, each).items():
            result[name][rows] = estimates
    return dict(result)


def _bumped(
    pricer: Pricer, reserve: Estimates, key_rates: Sequence[float], halvings: int
) -> dict[str, Estimates]:
    basis, policies, market = pricer.basis, pricer.policies, pricer.basis.market
    step, volatility, rate = _bumps(pricer, halvings)

    def both_ways(up: dict[str, Floats], down: dict[str, Floats]) -> list[Estimates]:
        """In one valuation, so that the PDE reads both off one solution."""
        twice = pricer[np.tile(np.arange(len(policies)), 2)]
        return np.split(
            twice.holding(**{key: np.concatenate([up[key], down[key]]) for key in up}).reserve(), 2
        )

    def slope(bump: Bump, moved: Callable[[float], Market]) -> Estimates:
        above = pricer.on(basis.replace(market=moved(bump.size))).reserve()
        if not bump.both_ways:
            return (above - reserve) / bump.size
        return (above - pricer.on(basis.replace(market=moved(-bump.size))).reserve()) / (2 * bump.size)

    def rho(shape: dict[float, float]) -> Estimates:
        return slope(
            rate, lambda by: market.shifted(rates={tenor: by * part for tenor, part in shape.items()})
        )

    up, down = both_ways(
        {"account": policies.account * (1 + step)}, {"account": policies.account * (1 - step)}
    )
    result = {
        "delta": (up - down) / (2 * step),
        "gamma": (up - 2 * reserve + down) / step**2,
        "rho": rho({1.0: 1.0}),
    }
    if basis.scenarios is None:  # a file's volatility cannot be moved
        lowest = min(index.variance(np.ones(1))[0] for index in market.all_indices.values())
        bump = volatility if lowest > volatility.size**2 else Bump(volatility.size)  # none goes below zero
        result["vega"] = slope(bump, lambda by: market.shifted(volatility=by))

    further = []
    for move in step * np.eye(len(market.all_indices)) if market.funds else ():
        up, down = both_ways(moved_indices(market, policies, move), moved_indices(market, policies, -move))
        further.append((up - down) / (2 * step))
    tenors = sorted(set(key_rates))
    further += [rho({tenor: float(tenor == key) for tenor in tenors}) for key in tenors]
    return result | dict(zip(greek_names(market, key_rates), further, strict=True))
