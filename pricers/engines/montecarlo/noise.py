"""The random part of monthly paths, drawn by exact Gaussian steps or taken from a file, and kept.

It depends on neither the curve, the indices' volatilities nor the funds. So one slab of it serves every
product, bump and stress that changes only those.
"""

from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from pricers.engines.estimates import REPLICATES
from pricers.engines.montecarlo.draws import bridged, pseudo_random, stratified
from pricers.engines.montecarlo.pool import SLAB, Allotment, has_own_paths, pool_size
from pricers.kernels.lanes import WIDTH, aligned_zeros, padded
from pricers.kernels.references import by_reference
from pricers.market.factors import EQUITY, FORCE, FORCE_SUM, LAST_MONTH, MONTH, RATE, RATE_SUM, cholesky
from pricers.market.real_world import projected_factors
from pricers.terms.basis import Basis
from pricers.terms.spec import Floats, Ints

# A policy's Brownian bridge spans the shortest of these that covers it, so that the most even dimension sets
# the account near its maturity. The choice depends on nothing else in the book.
HORIZONS = np.array([12, 24, 36, 60, 90, 120, 180, 240, 300, 360, 480, 720, LAST_MONTH])
CACHE_BYTES, SHELF_BYTES = 600e6, 200e6
STILL = -1  # in place of the row of a variable that is not random


@by_reference
class Noise(NamedTuple):
    """One slab. The rate's integral is over each month, and an index's shock is at a volatility of 1."""

    values: Floats  # by block, month, row and lane
    rows: Ints  # by variable of `Factors`
    present: Floats  # by block and lane: 1 for a path, 0 for padding
    draws: Floats  # the same shape: uniform, for a start that is left to chance

    def of(self, variable: int) -> Floats:
        """By month and path, padding included."""
        values = self.values[:, :, self.rows[variable]].transpose(1, 0, 2).astype(float)
        return values.reshape(len(values), -1) * (self.rows[variable] != STILL)


def horizon(basis: Basis, months_left: Ints) -> Ints:
    spans = HORIZONS[np.searchsorted(HORIZONS, months_left)]
    return spans if basis.scenarios is None else np.minimum(spans, basis.scenarios.rate.shape[1])


def _drawn(basis: Basis) -> tuple[list[int], list[int]]:
    """The variables that take draws: levels, and their integrals."""
    generated = basis.scenarios is None
    moves = {RATE: basis.random_rates and generated, FORCE: basis.random_mortality}
    indices = range(EQUITY, EQUITY + len(basis.market.all_indices) * generated)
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
    return pool_size(basis) * len(_variables(basis)) * months


def shelved(basis: Basis, months_left: Ints, lots: Ints) -> Floats:
    """Where each policy's noise starts if all is laid end to end, longest first, in shelves that stay in the cache.

    Work that goes through a book in this order builds each slab once.
    """
    longer = np.cumsum(HORIZONS[-2::-1])[::-1] - HORIZONS[:-1]  # the last is too rare to be given room
    before = np.append(longer, -LAST_MONTH)[np.searchsorted(HORIZONS, months_left)] * pool_size(basis)
    if has_own_paths(basis):
        before += Allotment.of(basis, lots).first * REPLICATES // SLAB * SLAB * horizon(basis, months_left)
    return before * (len(_variables(basis)) * _dtype(basis).itemsize / SHELF_BYTES)


def _key(basis: Basis, months: int, paths: range) -> tuple[object, ...]:
    engine, factors = basis.engine, projected_factors(basis)
    process = (factors.rate_speed, factors.rate_volatility, factors.force_speed, factors.force_volatility)
    drivers = (factors.monthly_step.tobytes(), basis.scenarios, *basis.market.all_indices)
    return engine.seed, engine.precision, engine.sampling == "plain", months, paths, process, drivers


@cached(LRUCache(CACHE_BYTES, lambda each: each.values.nbytes), key=_key, lock=Lock())
def noise_of(basis: Basis, months: int, paths: range) -> Noise:
    variables, blocks, dtype = _variables(basis), padded(len(paths)) // WIDTH, _dtype(basis)
    whole = range(paths.start, paths.start + blocks * WIDTH)
    values = aligned_zeros(blocks, months, len(variables), WIDTH, dtype=dtype.type)
    for row, each in enumerate([*_generated(basis, months, paths), *_read(basis, months, whole)]):
        values[:, :, row] = each.reshape(months, blocks, WIDTH).transpose(1, 0, 2)
    rows = np.full(EQUITY + len(basis.market.all_indices), STILL)
    rows[variables] = range(len(variables))
    present = (np.array(whole) < paths.stop).reshape(blocks, WIDTH).astype(dtype)
    return Noise(values, rows, present, stratified(basis.engine.seed, paths).astype(dtype))


def _generated(basis: Basis, months: int, paths: range) -> Floats:
    """By variable, month and path. Given the levels, little is left of their integrals: pseudo-random draws do."""
    factors, seed, (levels, sums) = projected_factors(basis), basis.engine.seed, _drawn(basis)
    order, plain = levels + sums, basis.engine.sampling == "plain" or basis.scenarios is not None
    normals = np.zeros((months, len(order), padded(len(paths))))
    for row, variable in enumerate(order):
        if plain or variable in sums:
            normals[:, row, : len(paths)] = pseudo_random(seed, paths, months, variable)
    if not plain:
        normals[:, : len(levels)] = bridged(seed, paths, months, len(levels))
    scales = np.where(np.array(order) < EQUITY, factors.volatilities[0, order], 1.0)
    root = scales[:, None] * cholesky(factors.monthly_step[np.ix_(order, order)])
    move = factors.transition(MONTH)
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
    return [
        earned,
        *(np.log1p(given.returns[name][rows, :months].T) - earned for name in basis.market.all_indices),
    ]
