"""Where a jump lands on the next month's grid, and the value found there."""

from typing import NamedTuple

from pricers.jit import inlined, subroutine
from pricers.pde.grid import EMPTY, TOP, Grid, account_stencil, cell, level_stencil
from pricers.pde.jumps import ACCOUNT, IN_FORCE, SECOND, UNIT
from pricers.pde.problem import HIGHEST_LEVEL, Problem
from pricers.terms.spec import Floats, Ints


class Landing(NamedTuple):
    """By point."""

    units: Floats  # policies in force times the unit of the state reached
    cell: Ints
    node: Ints  # the first of four
    node_weights: Floats
    level: Ints  # the first of four, if there are levels
    level_weights: Floats


@subroutine
def land(
    problem: Problem, grid: Grid, g: int, m: int, outcome: Floats, points: int, landing: Landing
) -> None:
    """A state beyond the grid is scaled back to its edge, where the unit base no longer matters."""
    per_node, levels, level = 1.0 / problem.scale[g, m + 1], problem.levels[g, m + 1], 0
    for i in range(points):
        account = outcome[ACCOUNT, i] * per_node
        unit = max(outcome[UNIT, i], account * (1 / TOP), outcome[SECOND, i] * (1 / HIGHEST_LEVEL), 1e-200)
        landing.units[i] = outcome[IN_FORCE, i] * unit
        node, first, weights = EMPTY, EMPTY, (1.0, 0.0, 0.0, 0.0)
        if account > 0.0:
            node = cell(grid, account / unit)
            first, weights = account_stencil(grid, node, account / unit)
        landing.cell[i], landing.node[i] = node, first
        for k in range(4):
            landing.node_weights[i, k] = weights[k]
        if len(levels) > 1:
            level, weights = level_stencil(levels, outcome[SECOND, i] / unit, level)
            landing.level[i] = level
            for k in range(4):
                landing.level_weights[i, k] = weights[k]


@inlined
def _along_nodes(values: Floats, landing: Landing, i: int, bounded: bool) -> float:
    first, weights = landing.node[i], landing.node_weights[i]
    total = weights[0] * values[first] + weights[1] * values[first + 1]
    total += weights[2] * values[first + 2] + weights[3] * values[first + 3]
    if bounded:
        total = min(total, max(values[landing.cell[i]], values[landing.cell[i] + 1]))
    return total


@inlined
def value_found(values: Floats, landing: Landing, i: int, bounded: bool) -> float:
    """Interpolate `values[level, node]`. Bounded, it never overshoots its cell, which a search would exploit."""
    if len(values) == 1:
        return _along_nodes(values[0], landing, i, bounded)
    total = 0.0
    for k in range(4):
        total += landing.level_weights[i, k] * _along_nodes(values[landing.level[i] + k], landing, i, bounded)
    return total


@inlined
def deposit(masses: Floats, landing: Landing, i: int, mass: float) -> None:
    """The transpose of `value_found`."""
    for k in range(4 if len(masses) > 1 else 1):
        share = mass * landing.level_weights[i, k] if len(masses) > 1 else mass
        for j in range(4):
            masses[landing.level[i] + k, landing.node[i] + j] += share * landing.node_weights[i, j]
