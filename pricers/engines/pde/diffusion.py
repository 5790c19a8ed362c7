"""Crank-Nicolson steps for many systems at once: one system to a lane, one factorisation for many steps."""

from typing import NamedTuple

import numpy as np

from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import DOUBLES, Lanes, larger, load, load_at, spread, store, transpose
from pricers.kernels.references import by_reference
from pricers.terms.spec import Floats


@by_reference
class Solver(NamedTuple):
    exposure: Floats  # by column: the square of the share held in equity
    pivots: Floats  # by block of columns, node and lane; inverted, and times the reach
    lanes: Floats  # one block's values, by node and lane
    factorised: Floats  # one number: the step's variance that the pivots are for


@inlined
def _reach(solver: Solver, block: int, variance: float) -> Lanes:
    """What multiplies the bands in a half step; never quite nil, so that it can be divided by."""
    return larger(load_at(solver.exposure, block * DOUBLES) * (variance / 4), 1e-100)


@subroutine
def _factorise(bands: Floats, solver: Solver, variance: float) -> None:
    for block in range(len(solver.pivots)):
        own, pivots, carried = 1.0 / _reach(solver, block, variance), solver.pivots[block], spread(0.0)
        for i in range(len(pivots)):
            pivot = 1.0 / (own - bands[1, i] - bands[0, i] * carried)
            store(pivots[i], pivot)
            carried = bands[2, i] * pivot
    solver.factorised[0] = variance


@subroutine
def step(bands: Floats, solver: Solver, block: int, variance: float, steps: int) -> None:
    """Apply a month's variance of equity to the block of columns that is in `solver.lanes`.

    A step is a fully implicit half step, doubled: with A the operator, (1 + A) / (1 - A) = 2 / (1 - A) - 1.
    Memory sets the pace, so the way up overwrites the old values, and the way down works them out again.
    """
    if variance == 0.0:
        return
    if solver.factorised[0] != variance / steps:
        _factorise(bands, solver, variance / steps)
    value, pivots, size = solver.lanes, solver.pivots[block], bands.shape[1]
    twice = 2.0 / _reach(solver, block, variance / steps)
    for _ in range(steps):
        running = pivot = spread(0.0)
        for i in range(size):
            running = load(value[i]) + (bands[0, i] * pivot) * running
            pivot = load(pivots[i])
            store(value[i], running)
        here, running = running * pivot, spread(0.0)
        for back in range(1, size):  # the first node is an empty account, which stays as it is
            node, below = np.uintp(size - back), np.uintp(size - back - 1)  # unsigned indices are quicker
            running = here + (bands[2, node] * load(pivots[node])) * running
            here = load(value[below]) * load(pivots[below])
            store(value[node], twice * running - (load(value[node]) - bands[0, node] * here))


@subroutine
def diffuse(bands: Floats, solver: Solver, values: Floats, variance: float, steps: int) -> None:
    """The same for all of `values[column, node]`."""
    for block in range(len(solver.pivots)):
        columns = values[block * DOUBLES : (block + 1) * DOUBLES]
        transpose(columns, solver.lanes)
        step(bands, solver, block, variance, steps)
        transpose(solver.lanes, columns)
