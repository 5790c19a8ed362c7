"""Greeks of the reserve, in money, by revaluing on the same draws and grids."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.features import Effect, due, has_jumps
from pricers.engines.estimates import (
    BUMP,
    GRID,
    INFLECTION,
    UNSEEN,
    Estimates,
    add_bias,
    error,
    sampling_error,
    value,
)
from pricers.engines.montecarlo.pool import has_own_paths
from pricers.engines.montecarlo.unseen import one_path
from pricers.engines.pricer import Pricer
from pricers.market.factors import EQUITY, LAST_MONTH, MONTH, Factors
from pricers.terms.market import Market
from pricers.terms.spec import Floats

_ANNUITY_YEARS = 12  # about how long the payments are that a lifetime guarantee or an income buys
_CLOSER = 4  # times narrower, where a bump's bias matters more than its noise


class Bump(NamedTuple):
    """By policy."""

    size: Floats
    scale: Floats  # of the same quantity: over how much of it the reserve changes its shape
    points: tuple[int, ...]  # the multiples of the size that are valued


_WEIGHTS = {(1,): (1.0,), (1, -1): (0.5, -0.5), (1, 2): (2.0, -0.5)}  # on the changes in the reserve


def _account_bump(engine: str, contracts: Contracts, jumps: bool) -> Bump:
    """Relative, and a share of the account's deviation until the next large event that has a kink."""
    months = contracts.schedule.months
    sharp = due(contracts.basis, months, Effect.BENDS | Effect.JUMPS)
    sharp &= months["anniversary"] | (months["ratchets"] != 0)
    sharp = sharp[contracts.schedule.places(48)]
    scale = np.maximum(contracts.deviation(np.where(sharp.any(axis=1), sharp.argmax(axis=1) + 1, 48)), 0.005)
    if engine == "analytic":
        return Bump(np.minimum(scale / 150, 1e-3), scale, (1, -1))
    share, most = (0.15, 0.04) if engine == "pde" else (0.5, 0.1) if jumps else (0.3, 0.06)
    least = 0.01 if engine == "montecarlo" and contracts.basis.engine.precision == "single" else 0
    return Bump(np.clip(share * scale, least, most), scale, (1, -1, 2, -2))


def _market_bumps(engine: str, contracts: Contracts, jumps: bool) -> tuple[Bump, Bump]:
    """Of volatility and of rates.

    A tiny bump gives the derivative along each path, which is the best estimate unless payments can jump: then
    it misses the jumps, and so must be wide enough to carry many paths across. The PDE's value moves in small
    stairs as a kink passes its sample points, and its bumps stride over several.
    """
    basis, product, ones = contracts.basis, contracts.basis.product, np.ones(len(contracts))
    volatilities = Factors.of(basis).volatilities[:, EQUITY:]
    highest = max(volatilities[:120].mean(axis=0).max(), 0.01)
    for_life = _ANNUITY_YEARS * (product.income is not None or product.instalments == "lifetime")
    years = contracts.schedule.length * MONTH + for_life
    rates = np.clip(contracts.deviation(LAST_MONTH), 0.01, 1) / years
    variances = basis.market.random_variances.values()  # a step of one can jump as its parameters move
    if engine == "analytic" or (engine == "montecarlo" and not (jumps or variances)):
        rounds = engine == "montecarlo" and basis.engine.precision == "single"
        sizes = (5e-4, 1e-4) if rounds else (1e-6, 1e-7)
        return Bump(sizes[0] * ones, highest * ones, (1,)), Bump(sizes[1] * ones, rates, (1,))

    # Policies with one size are revalued together, so there are few sizes.
    if engine == "pde":
        volatility, rate = 0.03 * highest, 2.0 ** np.round(np.log2(0.03 * rates))
    else:
        volatility, rate = 0.1 * highest, 0.0025 / 4 ** np.ceil(np.log2(np.maximum(0.0125 / rates, 1)) / 2)
        if has_own_paths(basis):  # in a total the noise of a narrow bump cancels, and a bias would not
            volatility, rate = volatility / _CLOSER, rate / _CLOSER
    can_fall = (volatilities**2 > 2 * volatility * volatilities.max(axis=0)).all()
    can_fall &= all(min(each.initial, each.mean) > volatility**2 for each in variances)
    return Bump(volatility * ones, highest * ones, (1, -1 if can_fall else 2)), Bump(rate, rates, (1, -1))


def greek_names(market: Market, key_rates: Sequence[float]) -> list[str]:
    """Of those beyond the four."""
    by_index = [f"delta_{name}" for name in market.all_indices] if market.funds else []
    return by_index + [f"rho_{tenor:g}y" for tenor in sorted(set(key_rates))]


def _unseen(pricer: Pricer, reserve: Estimates, deviation: Floats | None = None) -> Floats:
    """What paths miss is much the same at each point, and grids can agree by luck: differences hide both."""
    if pricer.engine == "montecarlo":
        return np.maximum(np.abs(reserve[:, UNSEEN]), one_path(pricer.contracts, deviation))
    return 0.2 * np.linalg.norm(reserve[:, GRID], axis=1)


def account_greeks(
    pricer: Pricer, reserve: Estimates, width: float = 1.0
) -> tuple[Estimates, Estimates, Estimates]:
    """Delta, gamma, and delta by index."""
    policies, market = pricer.policies, pricer.basis.market
    account = _account_bump(pricer.engine, pricer.contracts, has_jumps(pricer.basis, policies))
    account = account._replace(size=width * account.size)

    def by_account() -> tuple[Estimates, Estimates]:
        """In one valuation, with a policy's points side by side, so that engines share what they have in common."""
        accounts = policies.account[:, None] * (1 + np.outer(account.size, account.points))
        rows = np.repeat(np.arange(len(policies)), len(account.points))
        found = pricer[rows].holding(account=accounts.ravel()).reserve().reshape(*accounts.shape, -1)
        slope, bend = _slope_and_bend(account, found.transpose(1, 0, 2) - reserve)
        slope[:, UNSEEN] = _unseen(pricer, reserve, account.scale) / account.scale
        bend[:, UNSEEN] = slope[:, UNSEEN] / account.size
        return slope, bend

    def by_index(delta: Estimates, gamma: Estimates) -> Estimates:
        """An index moves the account by its share of it, and tilts the mix of funds, which takes one valuation."""
        exposure = policies.exposures(market)
        tilts = policies.fund_shares[:, None] * (market.fund_mixes.T - exposure[:, :, None])
        invested = policies.in_funds & (policies.account > 0)
        rows, indices = np.nonzero((np.abs(tilts).sum(axis=2) > 1e-12) & invested[:, None])
        deltas = exposure.T[:, :, None] * delta
        if len(rows):
            size, tilt = account.size[rows, None] / _CLOSER, tilts[rows, indices]
            tilted = pricer[rows].holding(fund_shares=policies.fund_shares[rows] + size * tilt)
            slope = (tilted.reserve() - reserve[rows]) / size
            slope[:, UNSEEN] = 0.0
            # One side only, so the bend along the tilt is a bias. It is less than gamma's over as long a move.
            slope[:, BUMP] = value(gamma)[rows] * (size * tilt**2).sum(axis=1) / 2
            deltas[indices, rows] += slope
        return deltas

    delta, gamma = by_account()
    return delta, gamma, by_index(delta, gamma)


def greeks(
    pricer: Pricer, reserve: Estimates, key_rates: Sequence[float] = (), width: float = 1.0
) -> dict[str, Estimates]:
    """`width` scales every bump."""
    basis, market = pricer.basis, pricer.basis.market
    bumps = _market_bumps(pricer.engine, pricer.contracts, has_jumps(basis, pricer.policies))
    volatility, rate = (each._replace(size=width * each.size) for each in bumps)

    def across(bump: Bump, moved: Callable[[float], Market]) -> Estimates:
        changes = np.zeros((len(bump.points), *reserve.shape))
        for size in np.unique(bump.size).tolist():
            rows = bump.size == size
            for change, point in zip(changes, bump.points, strict=True):
                bumped = pricer[rows].on(basis.replace(market=moved(point * size)))
                change[rows] = bumped.reserve() - reserve[rows]
        return _slope(bump, changes, exact=pricer.engine == "analytic")

    def on(bump: Bump, moved: Callable[[float], Market]) -> Estimates:
        slope = across(bump, moved)
        if basis.behaviour.optimal_weight:
            slope = _closer(slope, across(bump._replace(size=bump.size / _CLOSER), moved))
        slope[:, UNSEEN] = _unseen(pricer, reserve) / bump.scale
        return slope

    def rho(shape: dict[float, float]) -> Estimates:
        return on(rate, lambda by: market.shifted(rates={tenor: by * part for tenor, part in shape.items()}))

    delta, gamma, by_index = account_greeks(pricer, reserve, width)
    further = list(by_index) if market.funds else []
    tenors = sorted(set(key_rates))
    further += [rho({tenor: float(tenor == key) for tenor in tenors}) for key in tenors]
    result = {"delta": delta, "gamma": gamma, "rho": rho({1.0: 1.0})}
    if basis.scenarios is None:  # a file's volatility cannot be moved
        result["vega"] = on(volatility, lambda by: market.shifted(volatility=by))
    return result | dict(zip(greek_names(market, key_rates), further, strict=True))


def _slope_and_bend(bump: Bump, changes: Estimates) -> tuple[Estimates, Estimates]:
    """With points twice as far out as well, the bump's bias is measured and taken out."""
    size, up, down = bump.size[:, None], changes[0], changes[1]
    slope, bend = (up - down) / (2 * size), (up + down) / size**2
    if len(changes) == 4:
        size, up, down = 2 * size, changes[2], changes[3]
        for near, far in ((slope, (up - down) / (2 * size)), (bend, (up + down) / size**2)):
            step = (near - far) / 3
            near += step
            near[:, BUMP] = value(step) * np.minimum(2 * (bump.size / bump.scale) ** 2, 2)
    bend[:, GRID] *= 1.3  # interpolated curvature converges less evenly than values do
    return slope, bend


def _slope(bump: Bump, changes: Estimates, exact: bool) -> Estimates:
    """The bias is a share of the gap between two one-sided slopes: up to half, where there is a kink between."""
    slope = np.tensordot(_WEIGHTS[bump.points], changes, axes=1) / bump.size[:, None]
    width = bump.size / bump.scale
    if len(bump.points) == 2:
        first, second = changes / np.outer(bump.points, bump.size)[..., None]
        gap = value(first - second)
        both = np.abs(value(first)) + np.abs(value(second)) + 1e-300
        kink = (np.abs(gap) - 2 * sampling_error(first - second)) / both
        slope[:, BUMP] = gap * np.clip(2 * kink, width / 2, 0.5)
        slope[:, INFLECTION] = value(slope) * width**2 / 6  # there that gap is nil
    elif not exact:
        slope[:, BUMP] = value(slope) * width / 2
    return slope


def _closer(wide: Estimates, narrow: Estimates) -> Estimates:
    """The narrow bump's slope where it shows that the wide one's strode over a step; it is the noisier."""
    gap = value(narrow - wide)
    differs = np.abs(gap) > error(narrow)
    add_bias(narrow, gap)
    return np.where(differs[:, None], narrow, wide)
