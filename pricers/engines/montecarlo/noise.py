"""The random part of monthly paths, drawn by exact Gaussian steps or taken from a file, and kept.

It depends on neither the curve, the indices' volatilities nor the funds. So one slab of it serves every
product, bump and stress that changes only those. Under a random variance, the returns that the draws give are
kept beside them, for each market.
"""

from collections.abc import Sequence
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from pricers.engines.estimates import REPLICATES
from pricers.engines.montecarlo.draws import bridged, pseudo_random, stratified
from pricers.engines.montecarlo.pool import SLAB, Allotment, has_own_paths, pool_size
from pricers.engines.montecarlo.variance import FINE_STEPS, VariancePaths
from pricers.kernels.lanes import WIDTH, aligned_zeros, padded
from pricers.kernels.references import by_reference
from pricers.market.factors import EQUITY, FORCE, FORCE_SUM, LAST_MONTH, MONTH, RATE, RATE_SUM, cholesky
from pricers.market.real_world import projected_factors
from pricers.terms.basis import Basis
from pricers.terms.indices import Heston
from pricers.terms.spec import Floats, Ints

# A policy's Brownian bridge spans the shortest of these that covers it, so that the most even dimension sets
# the account near its maturity. The choice depends on nothing else in the book.
HORIZONS = np.array([12, 24, 36, 60, 90, 120, 180, 240, 300, 360, 480, 720, LAST_MONTH])
CACHE_BYTES, SHELF_BYTES = 600e6, 200e6
STILL = -1  # in place of the row of a variable that is not random
VARIANCE = -1  # the variable that is the first index's, over each month
_MARKETS = 3  # that Greeks need returns for


@by_reference
class Noise(NamedTuple):
    """One slab. The rate's integral is over each month, and an index's shock is at a volatility of 1."""

    values: Floats  # by block, month, row and lane
    varied: Floats  # further rows: the log returns of indices whose variance is random, and that of the first
    rows: Ints  # by variable of `Factors`, then by shock of a variance, and last VARIANCE
    present: Floats  # by block and lane: 1 for a path, 0 for padding
    draws: Floats  # the same shape: uniform, for a start that is left to chance

    def of(self, variable: int) -> Floats:
        """By month and path, padding included."""
        row, drawn = self.rows[variable], self.values.shape[2]
        blocks = self.values[:, :, row] if row < drawn else self.varied[:, :, row - drawn]
        return blocks.transpose(1, 0, 2).astype(float).reshape(blocks.shape[1], -1) * (row != STILL)


def horizon(basis: Basis, months_left: Ints) -> Ints:
    spans = HORIZONS[np.searchsorted(HORIZONS, months_left)]
    return spans if basis.scenarios is None else np.minimum(spans, basis.scenarios.months)


def _variances(basis: Basis) -> dict[str, Heston]:
    return basis.market.random_variances if basis.scenarios is None else {}


def _varied(basis: Basis) -> list[int]:
    """The variables that follow from a random variance."""
    market = basis.market
    indices = [place for place, name in enumerate(market.all_indices, EQUITY) if market.varies(name)]
    return (indices + [VARIANCE] * (EQUITY in indices)) * (basis.scenarios is None)


def _rows_kept(basis: Basis) -> int:
    return len(_variables(basis)) + _MARKETS * len(_varied(basis))


def _step(basis: Basis) -> Floats:
    """The covariance of a month's draws at volatilities of 1: the factors, then the variances' shocks."""
    step, names = projected_factors(basis).monthly_step, list(_variances(basis))
    if names:
        step = np.pad(step, (0, len(names)))
        step[EQUITY:, EQUITY:] = basis.market.correlation_matrix(names)[:-1, :-1] * MONTH
    return step


def _drawn(basis: Basis) -> tuple[list[int], list[int]]:
    """The variables that take draws: levels, and their integrals."""
    generated = basis.scenarios is None
    moves = {RATE: basis.random_rates and generated, FORCE: basis.random_mortality}
    indices = range(EQUITY, EQUITY + (len(basis.market.all_indices) + len(_variances(basis))) * generated)
    sums = [total for level, total in ((RATE, RATE_SUM), (FORCE, FORCE_SUM)) if moves[level]]
    return [*indices, *(each for each in moves if moves[each])], sums


def _variables(basis: Basis) -> list[int]:
    levels, sums = _drawn(basis)
    read = [RATE_SUM, *range(EQUITY, EQUITY + len(basis.market.all_indices))]
    return levels + sums + read * (basis.scenarios is not None)


def _dtype(basis: Basis) -> np.dtype:
    return np.dtype(np.float32 if basis.engine.precision == "single" else np.float64)


def numbers_drawn(basis: Basis, longest: int) -> int:
    """For all the noise that policies with up to so many months left could need."""
    months = int(HORIZONS[: np.searchsorted(HORIZONS, longest) + 1].sum())
    return pool_size(basis) * _rows_kept(basis) * months


def shelved(basis: Basis, months_left: Ints, lots: Ints) -> Floats:
    """Where each policy's noise starts if all is laid end to end, longest first, in shelves that stay in the cache.

    Work that goes through a book in this order builds each slab once.
    """
    longer = np.cumsum(HORIZONS[-2::-1])[::-1] - HORIZONS[:-1]  # the last is too rare to be given room
    before = np.append(longer, -LAST_MONTH)[np.searchsorted(HORIZONS, months_left)] * pool_size(basis)
    if has_own_paths(basis):
        before += Allotment.of(basis, lots).first * REPLICATES // SLAB * SLAB * horizon(basis, months_left)
    return before * (_rows_kept(basis) * _dtype(basis).itemsize / SHELF_BYTES)


def _key(basis: Basis, months: int, paths: range) -> tuple[object, ...]:
    engine, factors = basis.engine, projected_factors(basis)
    process = (factors.rate_speed, factors.rate_volatility, factors.force_speed, factors.force_volatility)
    drivers = (_step(basis).tobytes(), basis.scenarios, *basis.market.all_indices)
    return engine.seed, engine.precision, engine.sampling == "plain", months, paths, process, drivers


def _varied_key(basis: Basis, months: int, paths: range, drawn: Noise) -> tuple[object, ...]:
    shared = ((index.variance, index.variance_of, index.scale) for index in basis.market.all_indices.values())
    return *_key(basis, months, paths), *shared


def noise_of(basis: Basis, months: int, paths: range, keep: bool = True) -> Noise:
    if not keep:
        return drawn_afresh(basis, months, paths)[0]
    noise = _draws(basis, months, paths)
    if not _varied(basis):
        return noise
    return _with_returns(basis, noise, _kept_returns(basis, months, paths, noise))


def drawn_afresh(
    basis: Basis, months: int, paths: range, widths: Floats | None = None
) -> tuple[Noise, Floats]:
    """With each random variance at the months' ends. `widths`, by path, scale the first month's shocks."""
    noise = _draws.__wrapped__(basis, months, paths, widths)
    variances = _variance_paths(basis, paths, noise)
    shape = len(variances), months, noise.present.size
    levels = np.reshape([each.monthly for each in variances.values()], shape)
    return _with_returns(basis, noise, _returns(basis, paths, noise, variances)), levels


def _with_returns(basis: Basis, noise: Noise, varied: Floats) -> Noise:
    rows = noise.rows.copy()
    rows[_varied(basis)] = noise.values.shape[2] + np.arange(varied.shape[2])
    return noise._replace(varied=varied, rows=rows)


_KEPT = LRUCache[object, Any](CACHE_BYTES, lambda each: getattr(each, "values", each).nbytes)
_KEEPING = Lock()


def _whole(paths: range) -> range:
    return range(paths.start, paths.start + padded(len(paths)))


def _in_blocks(rows: Sequence[Floats], months: int, paths: range, dtype: np.dtype) -> Floats:
    """From rows by month and path."""
    blocks = padded(len(paths)) // WIDTH
    values = aligned_zeros(blocks, months, len(rows), WIDTH, dtype=dtype.type)
    for row, each in enumerate(rows):
        values[:, :, row] = each.reshape(months, blocks, WIDTH).transpose(1, 0, 2)
    return values


@cached(_KEPT, key=_key, lock=_KEEPING)
def _draws(basis: Basis, months: int, paths: range, widths: Floats | None = None) -> Noise:
    variables, dtype, whole = _variables(basis), _dtype(basis), _whole(paths)
    drawn = [*_generated(basis, months, paths, widths), *_read(basis, months, whole)]
    values = _in_blocks(drawn, months, paths, dtype)
    rows = np.full(len(_step(basis)) + 1, STILL)
    rows[variables] = range(len(variables))
    present = (np.array(whole) < paths.stop).reshape(-1, WIDTH).astype(dtype)
    starts = stratified(basis.engine.seed, paths).astype(dtype)
    return Noise(values, _in_blocks([], months, paths, dtype), rows, present, starts)


@cached(_KEPT, key=_varied_key, lock=_KEEPING)
def _kept_returns(basis: Basis, months: int, paths: range, drawn: Noise) -> Floats:
    return _returns(basis, paths, drawn, _variance_paths(basis, paths, drawn))


def _variance_paths(basis: Basis, paths: range, drawn: Noise) -> dict[str, VariancePaths]:
    first, found = EQUITY + len(basis.market.all_indices), {}
    for shock, (owner, heston) in enumerate(_variances(basis).items(), first):
        detail = pseudo_random(basis.engine.seed, _whole(paths), FINE_STEPS, len(_step(basis)) + shock)
        found[owner] = VariancePaths.of(heston, drawn.of(shock) / MONTH**0.5, detail)
    return found


def _returns(basis: Basis, paths: range, drawn: Noise, variances: dict[str, VariancePaths]) -> Floats:
    indices, step, found = basis.market.all_indices, _step(basis), {}
    for shock, (owner, variance) in enumerate(variances.items(), EQUITY + len(indices)):
        for variable, (name, index) in enumerate(indices.items(), EQUITY):
            if (index.variance_of or name) == owner:
                normals, correlation = drawn.of(variable) / MONTH**0.5, step[variable, shock] / MONTH
                found[variable], own = variance.returns(index.scale or 1.0, correlation, normals)
                if variable == EQUITY:
                    found[VARIANCE] = own
    return _in_blocks([found[each] for each in _varied(basis)], drawn.values.shape[1], paths, _dtype(basis))


def _generated(basis: Basis, months: int, paths: range, widths: Floats | None) -> Floats:
    """By variable, month and path. Given the levels, little is left of their integrals: pseudo-random draws do."""
    factors, seed, (levels, sums) = projected_factors(basis), basis.engine.seed, _drawn(basis)
    order, plain = levels + sums, basis.engine.sampling == "plain" or basis.scenarios is not None
    normals = np.zeros((months, len(order), padded(len(paths))))
    for row, variable in enumerate(order):
        if plain or variable in sums:
            normals[:, row, : len(paths)] = pseudo_random(seed, paths, months, variable)
    if not plain:
        normals[:, : len(levels)] = bridged(seed, paths, months, len(levels))
    if widths is not None:  # a variance widens the returns in its turn, so its own shock takes less
        of_variances = np.array(order) >= EQUITY + len(basis.market.all_indices)
        normals[0] *= widths ** np.where(of_variances, 0.5, 1.0)[:, None]
    scales = np.array([factors.volatilities[0, each] if each < EQUITY else 1.0 for each in order])
    root = scales[:, None] * cholesky(_step(basis)[np.ix_(order, order)])
    move = np.pad(factors.transition(MONTH), (0, len(_variances(basis))))
    move[RATE_SUM, RATE_SUM] = move[EQUITY:] = 0.0
    move, state = move[np.ix_(order, order)], np.zeros(normals.shape[1:])
    for month in normals:
        month[:] = state = root @ month + move @ state if sums else root @ month
    return normals.transpose(1, 0, 2)


def _read(basis: Basis, months: int, paths: range) -> list[Floats]:
    if (given := basis.scenarios) is None:
        return []
    rows = np.array(paths) % len(given.rate)
    earned = given.rate[rows, :months].T * MONTH
    logs = (np.log1p(given.returns[name][rows, :months].T) for name in basis.market.all_indices)
    return [earned, *(each - earned for each in logs)]
