"""Standard normal draws, rebuilt from the seed wherever they are needed.

Path p belongs to replicate `p % REPLICATES`. Each replicate is its own scramble of a Sobol sequence, and the
spread between replicates is the standard error.
"""

import warnings
from collections import deque
from functools import lru_cache
from threading import Lock
from typing import Any

import numpy as np

from pricers.engines.estimates import REPLICATES
from pricers.kernels.lanes import padded
from pricers.terms.spec import Floats

SOBOL_DIMENSIONS = 128  # later dimensions hold only the fine detail of a path, and are pseudo-random
_BITS = 30
_DRAWING = Lock()  # the sequences keep their position


@lru_cache(maxsize=4)
def _scrambles(seed: int) -> list[Any]:
    from scipy.stats import qmc

    generators = (np.random.default_rng([seed, 0, replicate]) for replicate in range(REPLICATES))
    return [qmc.Sobol(SOBOL_DIMENSIONS, bits=_BITS, rng=generator) for generator in generators]


@lru_cache(maxsize=8)
def _sobol(seed: int, paths: range) -> Floats:
    """Points strictly inside the unit cube, by dimension and path."""
    first, points = paths.start // REPLICATES, []
    with _DRAWING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any count is unbiased
        for sequence in _scrambles(seed):
            if sequence.num_generated > first:
                sequence.reset()
            if sequence.num_generated < first:
                sequence.fast_forward(first - sequence.num_generated)
            points.append(sequence.random(len(paths) // REPLICATES))
    return np.transpose(points).reshape(SOBOL_DIMENSIONS, -1) + 0.5 / 2**_BITS


def quasi_random(seed: int, paths: range, dimensions: int) -> Floats:
    """By dimension, most even first, and path."""
    from scipy.special import ndtri

    rest = (max(dimensions - SOBOL_DIMENSIONS, 0), len(paths))
    detail = np.random.default_rng([seed, 1, paths.start]).standard_normal(rest)
    return np.concatenate([ndtri(_sobol(seed, paths)[:dimensions]), detail])


def pseudo_random(seed: int, paths: range, months: int, driver: int) -> Floats:
    """By month and path. More months extend the same paths."""
    return np.random.default_rng([seed, 2, paths.start, driver]).standard_normal((months, len(paths)))


def stratified(seed: int, paths: range) -> Floats:
    """A uniform number by block and lane, evenly spaced within each replicate.

    Beside Sobol points this is Hammersley's extra coordinate, which is as even with each of theirs as can be.
    """
    blocks = padded(len(paths)) // REPLICATES
    shifts = np.random.default_rng([seed, 3, paths.start]).random(REPLICATES)
    return (np.arange(blocks)[:, None] / blocks + shifts) % 1


def bridged(seed: int, paths: range, months: int, drivers: int) -> Floats:
    """Monthly increments by month, driver and path, with the most even dimensions setting the broad shape."""
    normals = iter(quasi_random(seed, paths, months * drivers).reshape(months, drivers, -1))
    motion = np.zeros((months + 1, drivers, len(paths)))
    motion[months] = np.sqrt(months) * next(normals)
    gaps = deque([(0, months)])
    while gaps:
        start, end = gaps.popleft()
        if (middle := (start + end) // 2) > start:
            along = (middle - start) / (end - start)
            noise = np.sqrt(along * (end - middle)) * next(normals)
            motion[middle] = (1 - along) * motion[start] + along * motion[end] + noise
            gaps += [(start, middle), (middle, end)]
    return np.diff(motion, axis=0)
