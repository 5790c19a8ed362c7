"""Crank-Nicolson steps for many systems at once: one system to a lane, one factorisation for many steps."""

from typing import NamedTuple

from pricers.kernels.jit import subroutine
from pricers.kernels.lanes import WIDTH, load, spread, store
from pricers.terms.spec import Floats


class Solver(NamedTuple):
    exposure: Floats  # by column: the square of the share held in equity
    pivots: Floats  # by block of columns, node and lane; inverted
    sweep: Floats  # by node and lane
    factorised: Floats  # one number: the step's variance that the pivots are for


@subroutine
def _factorise(bands: Floats, solver: Solver, variance: float) -> None:
    for block in range(len(solver.pivots)):
        reach, pivots = load(solver.exposure[block * WIDTH :]) * (variance / 4), solver.pivots[block]
        carried = spread(0.0)
        for i in range(len(pivots)):
            pivot = 1.0 / (1.0 - reach * (bands[1, i] + bands[0, i] * carried))
            store(pivots[i], pivot)
            carried = reach * bands[2, i] * pivot
    solver.factorised[0] = variance


@subroutine
def diffuse(bands: Floats, solver: Solver, values: Floats, variance: float, steps: int) -> None:
    """Apply a month's variance of equity to `values[block, node, lane]`.

    A step is a fully implicit half step, doubled: with A the operator, (1 + A) / (1 - A) = 2 / (1 - A) - 1.
    """
    if variance == 0.0:
        return
    if solver.factorised[0] != variance / steps:
        _factorise(bands, solver, variance / steps)
    sweep, size = solver.sweep, values.shape[1]
    for block in range(len(values)):
        reach = load(solver.exposure[block * WIDTH :]) * (variance / steps / 4)
        pivots, value = solver.pivots[block], values[block]
        for _ in range(steps):
            running = spread(0.0)
            for i in range(size):
                pivot = load(pivots[i])
                running = load(value[i]) * pivot + (reach * bands[0, i] * pivot) * running
                store(sweep[i], running)
            running = spread(0.0)
            for i in range(size - 1, -1, -1):
                running = load(sweep[i]) + (reach * bands[2, i] * load(pivots[i])) * running
                store(value[i], 2.0 * running - load(value[i]))
