"""Accounts at which a month's events make a value jump: a lapse table's steps, an emptying, a change of choice.

Samples of a cell place such a break halfway between two of them, which is an error of the first order, and one
that two grids can share by luck. So each is searched for, and a point on either side of it is given the weights
that move it to where it is. No rule has to say where its breaks are, and a false find does no harm: its two
points have one value, and opposite weights.
"""

from pricers.engines.pde.grid import BARELY, Grid
from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import DOUBLES, Lanes, anywhere, larger, load_at, smaller, store, store_at, where
from pricers.terms.spec import Floats

POINTS = 32  # that are tried at once
MOST = POINTS // 2  # breaks in one month at one level
NARROW_ENOUGH = 1e-3  # of the interval between two samples
_LEAST = 1e-7  # of the account and the base together

# The rows of a signal, by point. Its height is a mix of the measures, which jumps if any of them does.
RATIO, HEIGHT, _SLOPES, _STRENGTHS = range(4)
SIGNAL_ROWS = _STRENGTHS + 1

# The rows of a search, by break.
LOW, HIGH, AT_LOW, AT_HIGH, SLOPE, HALFWAY, CELL, STRENGTH = range(8)
SEARCH_ROWS = STRENGTH + 1

# The rows of its result, by point. A point's value is added to three nodes, of which NODE is the first.
POINT, CHOICE, NODE, WEIGHTS = range(4)
BREAK_ROWS = WEIGHTS + 3


@inlined
def _start(search: Floats, count: int, found: tuple[float, ...]) -> int:
    """Add a search; where there is no room for it, the weakest gives way. They stay in the order of accounts."""
    if count == MOST:
        weakest = 0
        for b in range(MOST):
            weakest = b if search[STRENGTH, b] < search[STRENGTH, weakest] else weakest
        if found[STRENGTH] <= search[STRENGTH, weakest]:
            return count
        count -= 1
        for row in range(SEARCH_ROWS):
            for b in range(weakest, count):
                search[row, b] = search[row, b + 1]
    for row in range(SEARCH_ROWS):
        search[row, count] = found[row]
    return count + 1


@inlined
def _slope(x: Floats, f: Floats, i: int) -> Lanes:
    return (load_at(f, i + 1) - load_at(f, i)) / (load_at(x, i + 1) - load_at(x, i))


@subroutine
def suspect(grid: Grid, signal: Floats, samples: int, search: Floats) -> int:
    """Start a search between any two points where the signal rises unlike it does on both sides.

    Returns how many. The points of `signal` run over node and sample.
    """
    x, f, slopes, strengths = signal[RATIO], signal[HEIGHT], signal[_SLOPES], signal[_STRENGTHS]
    count, first, last = 0, (BARELY + 2) * samples, (grid.size - 2) * samples - 1
    for i in range(first, last, DOUBLES):
        store_at(slopes, i, _slope(x, f, i))
    for i in range(first + 1, last - 1, DOUBLES):
        before, between, after = load_at(slopes, i - 1), load_at(slopes, i), load_at(slopes, i + 1)
        highest, lowest = larger(before, after), smaller(before, after)
        odd, low, high = larger(between - highest, lowest - between), load_at(x, i), load_at(x, i + 1)
        strength = where(odd > (highest - lowest) / 2, odd * (high - low) / (1.0 + high), 0.0)
        if anywhere(strength > _LEAST):
            store(strengths, strength)
            for j in range(i, min(i + DOUBLES, last - 1)):
                if strengths[j - i] > _LEAST:
                    around, halfway = (slopes[j - 1] + slopes[j + 1]) / 2, (x[j] + x[j + 1]) / 2
                    node = 1.0 * ((j + 2) // samples)
                    found = (x[j], x[j + 1], f[j], f[j + 1], around, halfway, node, strengths[j - i])
                    count = _start(search, count, found)
    return count


@inlined
def place_within(search: Floats, count: int, scale: float, accounts: Floats) -> None:
    """Share the points among the breaks, and spread each one's evenly inside its interval."""
    each = POINTS // count
    for b in range(count):
        part = (search[HIGH, b] - search[LOW, b]) / (each + 1)
        for i in range(each):
            accounts[b * each + i] = scale * (search[LOW, b] + (i + 1) * part)


@inlined
def place_beside(search: Floats, count: int, scale: float, accounts: Floats) -> None:
    for b in range(count):
        accounts[2 * b], accounts[2 * b + 1] = scale * search[LOW, b], scale * search[HIGH, b]


@inlined
def narrow(search: Floats, count: int, heights: Floats) -> None:
    """Keep the part of each interval in which the signal departs most from its slope."""
    each = POINTS // count
    for b in range(count):
        low, part = search[LOW, b], (search[HIGH, b] - search[LOW, b]) / (each + 1)
        before, last, most = search[AT_LOW, b], search[AT_HIGH, b], -1.0
        for i in range(each + 1):
            after = heights[b * each + i] if i < each else last
            departure = abs(after - before - search[SLOPE, b] * part)
            if departure > most:
                most = departure
                search[LOW, b], search[HIGH, b] = low + i * part, low + (i + 1) * part
                search[AT_LOW, b], search[AT_HIGH, b] = before, after
            before = after


@inlined
def weigh(grid: Grid, search: Floats, count: int, breaks: Floats) -> None:
    """Give a break's cell its exact share of the jump, and its neighbours what centres that share rightly."""
    nodes, widths = grid.nodes, grid.widths
    for b in range(count):
        at, node = (search[LOW, b] + search[HIGH, b]) / 2, int(search[CELL, b])
        while at < (nodes[node - 1] + nodes[node]) / 2:
            node -= 1
        moment = (widths[node] ** 2 / 24 - (at - nodes[node]) ** 2 / 2) / (nodes[node + 1] - nodes[node - 1])
        masses = (-moment, search[HALFWAY, b] - at, moment)
        for side in range(2):
            breaks[NODE, 2 * b + side] = node - 1
            for k in range(3):
                breaks[WEIGHTS + k, 2 * b + side] = (2 * side - 1) * masses[k] / widths[node - 1 + k]
