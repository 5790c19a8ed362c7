"""The run's paths, and which of them each policy is valued on.

A block is one path from each replicate. A policy with paths of its own takes neighbouring blocks, which are
evenly spread among themselves. So its replicates stay independent, and so do those of any total.
"""

from typing import NamedTuple

import numpy as np

from pricers.engines.estimates import REPLICATES, SIZE, UNSEEN, Estimates
from pricers.kernels.jit import inlined
from pricers.kernels.lanes import padded
from pricers.kernels.references import by_reference
from pricers.terms.basis import Basis
from pricers.terms.spec import Floats, Ints

SLAB = 2048  # paths that are drawn at once, so that memory does not grow with their number
_SIGNS = np.arange(48, 64, dtype=np.uint64)  # bits of a shuffled lot
SIZE_FOR_ADDING = SIZE + len(_SIGNS)


def pool_size(basis: Basis) -> int:
    return padded(basis.engine.paths) if basis.scenarios is None else len(basis.scenarios.rate)


def path_count(basis: Basis) -> int:
    """For each policy."""
    asked = basis.engine.paths_per_policy
    return pool_size(basis) if asked == "all" else min(asked, pool_size(basis))


def has_own_paths(basis: Basis) -> bool:
    return path_count(basis) < pool_size(basis)


def on_all_paths(basis: Basis) -> Basis:
    return basis.replace(engine=basis.engine.replace(paths_per_policy="all"))


def repeated_scenarios(basis: Basis) -> int:
    """Own paths come in whole blocks, so they run past the end of a file and start it again."""
    return -pool_size(basis) % REPLICATES * has_own_paths(basis)


def slabs(basis: Basis) -> list[range]:
    total = pool_size(basis) + repeated_scenarios(basis)
    return [range(start, min(start + SLAB, total)) for start in range(0, total, SLAB)]


def replicate_sizes(basis: Basis) -> Ints:
    return np.bincount(np.arange(path_count(basis)) % REPLICATES, minlength=REPLICATES)


def _shuffled(lots: Ints, seed: int) -> Ints:
    """By Steele, Lea and Flood's SplitMix."""
    bits = lots + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return bits


@by_reference
class Allotment(NamedTuple):
    """Each policy has so many blocks from its first, going round the pool."""

    first: Ints
    blocks: int
    pool: int

    @staticmethod
    def of(basis: Basis, lots: Ints) -> "Allotment":
        blocks, pool = (padded(each) // REPLICATES for each in (path_count(basis), pool_size(basis)))
        place = (_shuffled(lots, basis.engine.seed) % np.uint64(pool)).astype(np.int64)
        return Allotment(place * blocks % pool, blocks, pool)

    def within(self, paths: range) -> tuple[Ints, "Allotment"]:
        """The policies that have any of these paths, by first block; and their blocks, counted from there."""
        first = (self.first - paths.start // REPLICATES) % self.pool
        rows = np.flatnonzero((first * REPLICATES < len(paths)) | (first + self.blocks > self.pool))
        rows = rows[np.argsort(first[rows], kind="stable")]
        return rows, self._replace(first=first[rows])


@inlined
def has_block(allotment: Allotment, p: int, block: int) -> bool:
    return (block - allotment.first[p]) % allotment.pool < allotment.blocks


def for_adding(estimates: Estimates, basis: Basis, lots: Ints) -> Floats:
    """With further parts of the error, in which sums over policies are to be taken.

    What the whole pool has not seen, every policy misses alike. The rest is each policy's own luck, so it gets
    a row of signs that is the policy's own, and adds up by squares.
    """
    shared = path_count(basis) / pool_size(basis)
    signs = 2.0 * (_shuffled(lots, basis.engine.seed)[:, None] >> _SIGNS & np.uint64(1)) - 1
    widened = np.hstack(
        [estimates, estimates[:, UNSEEN, None] * np.sqrt((1 - shared**2) / len(_SIGNS)) * signs]
    )
    widened[:, UNSEEN] *= shared
    return widened
