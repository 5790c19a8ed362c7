"""Nodes in account over base, and interpolation between them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pricers.kernels.jit import inlined
from pricers.kernels.lanes import aligned_zeros, padded
from pricers.kernels.references import by_reference
from pricers.terms.spec import Floats, Ints

EMPTY, BARELY = 0, 1  # the first two nodes: the value can jump between no account and next to none
TOP = 1e6

Weights = tuple[float, float, float, float]


class Stretch(NamedTuple):
    """Maps evenly spaced positions to ratios: linear near zero, logarithmic near 1, and ever wider above."""

    linear_below: float
    width: float  # in logs, of the region around 1 that is finest

    def ratio(self, position: Floats) -> Floats:
        centre = np.arcsinh(1 / self.linear_below)
        logs = centre + self.width * np.sinh(position / self.width - np.arcsinh(centre / self.width))
        return self.linear_below * np.sinh(logs)

    def position(self, ratio: Floats | float) -> Floats:
        centre = np.arcsinh(1 / self.linear_below)
        logs = np.arcsinh(ratio / self.linear_below)
        return self.width * (np.arcsinh((logs - centre) / self.width) + np.arcsinh(centre / self.width))


@by_reference
class Grid(NamedTuple):
    size: int
    nodes: Floats  # padded to whole lanes, as are the widths
    widths: Floats  # of each node's cell
    diffusion: Floats  # the lower, main and upper bands of x^2 d2/dx2
    blurring: Floats  # the bands of what averaging over a cell adds
    firsts: Ints  # by cell: the first of the four nodes that it is interpolated from
    cubics: Floats  # by cell, power of the distance into it, and node of its four
    buckets: Ints  # by the leading bits of a ratio: a node at or below it
    dropped_bits: int


_PLAIN, _CROWDED = Stretch(linear_below=0.01, width=1.5), Stretch(linear_below=0.0003, width=2.0)
_OFFSET = 2.0**-12  # added to a ratio before its bits are read, so that few buckets cover zero
_FIRST_BITS = int(np.float64(_OFFSET).view(np.int64))
COARSEST_STEP = 0.06


def derivatives(nodes: Floats) -> tuple[Floats, Floats]:
    """The bands of the first and the second. At each end the first looks inward, and there is no second."""
    gaps = np.diff(nodes)
    below, above, (first, second) = gaps[:-1], gaps[1:], np.zeros((2, 3, len(nodes)))
    second[0, 1:-1], second[2, 1:-1] = 2 / (below * (below + above)), 2 / (above * (below + above))
    first[0], first[2] = -second[0] * np.append(gaps, 0) / 2, second[2] * np.append(0, gaps) / 2
    first[2, 0], first[0, -1] = 1 / gaps[0], -1 / gaps[-1]
    first[1], second[1] = -first[0] - first[2], -second[0] - second[2]
    return first, second


@cache
def grid(halvings: int, can_empty: bool) -> Grid:
    """Where the account can empty the value jumps close to zero, and nodes crowd there. Halvings start at -1."""
    stretch = _CROWDED if can_empty else _PLAIN
    one = float(stretch.position(1.0))
    step = one / round(one / COARSEST_STEP)  # so that 1 is a node
    count = int(np.ceil(stretch.position(TOP) / step))
    ratios = stretch.ratio(np.arange(1, np.ceil(count * 2**halvings) + 1) * step / 2**halvings)
    nodes = np.concatenate([[0.0, 1e-14], ratios])
    size, inner = len(nodes), slice(BARELY + 1, len(nodes) - 1)

    below, above = np.diff(nodes)[BARELY:-1], np.diff(nodes)[BARELY + 1 :]
    curvature, widths = np.pad(derivatives(nodes[BARELY:])[1], ((0, 0), (1, 0))), aligned_zeros(padded(size))
    widths[inner] = np.minimum((below + above) / 2, 1.2 * below)

    fours = np.lib.stride_tricks.sliding_window_view(nodes, 4)
    denominators = 1 / (fours[:, :, None] - fours[:, None, :] + np.eye(4)).prod(axis=2)
    first = np.clip(np.arange(size - 1) - 1, BARELY, size - 4)
    offsets = fours[first] - nodes[:-1, None]
    a, b, c = (np.roll(offsets, shift, axis=1) for shift in (1, 2, 3))
    numerators = np.stack([-a * b * c, a * b + b * c + a * c, -a - b - c, a**0], axis=1)
    cubics = numerators * denominators[first, None]
    first[EMPTY], cubics[EMPTY], cubics[EMPTY, 0, 0] = EMPTY, 0.0, 1.0  # an empty account has its own value
    dropped = 52 - 6 - halvings  # buckets are narrower than any cell
    starts = np.arange(_FIRST_BITS, np.float64(2 * nodes[-1]).view(np.int64), 1 << dropped).view(np.float64)
    buckets = np.maximum(np.searchsorted(nodes, starts - _OFFSET) - 1, BARELY).astype(np.uint32)
    buckets = np.minimum(buckets, size - 2)

    padded_nodes = aligned_zeros(padded(size))
    padded_nodes[:size] = nodes
    blurring = curvature * widths[:size] ** 2 / 24
    return Grid(
        size,
        padded_nodes,
        widths,
        curvature * nodes**2,
        blurring,
        first.astype(np.uint32),
        np.ascontiguousarray(cubics),
        buckets,
        dropped,
    )


def transposed(bands: Floats) -> Floats:
    return np.array([np.roll(bands[2], 1), bands[1], np.roll(bands[0], -1)])


@inlined
def _lagrange(nodes: Floats, first: int, x: float) -> Weights:
    """The numerators of the cubic weights."""
    a, b, c, d = x - nodes[first], x - nodes[first + 1], x - nodes[first + 2], x - nodes[first + 3]
    return b * (c * d), a * (c * d), (a * b) * d, (a * b) * c


@inlined
def cell(grid: Grid, x: float) -> int:
    """The last node at or below a ratio that is positive and at most TOP."""
    node = grid.buckets[
        np.uint32((np.float64(x + _OFFSET).view(np.int64) - _FIRST_BITS) >> grid.dropped_bits)
    ]
    return min(node + (grid.nodes[node + 1] <= x), grid.size - 2)


@inlined
def level_stencil(levels: Floats, y: float, guess: int) -> tuple[int, Weights]:
    """The first of four levels of a second state around a ratio, searching from a guess, and their weights.

    The value bends where two bases are equal, so the four keep to one side of a level at 1.
    """
    first = guess
    while first > 0 and y < levels[first + 1]:
        first -= 1
    while first < len(levels) - 4 and y > levels[first + 2]:
        first += 1
    if y <= 1.0 and abs(levels[first + 2] - 1.0) < 1e-9 and first > 0:
        first -= 1
    elif y > 1.0 and abs(levels[first + 1] - 1.0) < 1e-9 and first < len(levels) - 4:
        first += 1
    a, b, c, _ = _lagrange(levels, first, y)
    p, q, r, s = levels[first], levels[first + 1], levels[first + 2], levels[first + 3]
    a, b = a / ((p - q) * (p - r) * (p - s)), b / ((q - p) * (q - r) * (q - s))
    c = c / ((r - p) * (r - q) * (r - s))
    return first, (a, b, c, 1.0 - a - b - c)
