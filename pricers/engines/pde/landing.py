"""Where a jump lands on the next month's grid, and the value found there."""

from typing import NamedTuple

import numpy as np

from pricers.engines.pde.grid import BARELY, EMPTY, TOP, Grid, cell, level_stencil
from pricers.engines.pde.jumps import ACCOUNT, IN_FORCE, SECOND, UNIT
from pricers.engines.pde.problem import HIGHEST_LEVEL, NO_STATE, WITHDRAWAL_STATUS, Problem
from pricers.kernels.fours import four_cubics, weighted_four
from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import DOUBLES, larger, load_at, rarely, store_at
from pricers.kernels.references import by_reference
from pricers.terms.spec import Floats, Ints


@by_reference
class Landing(NamedTuple):
    """By point."""

    units: Floats  # policies in force times the unit of the state reached
    ratios: Floats  # of the account, then of the second state, to that unit
    node: Ints  # the first of four
    node_weights: Floats
    level: Ints  # the first of four, if there are levels
    level_weights: Floats
    found: Floats


@inlined
def rescale(problem: Problem, g: int, m: int, outcome: Floats, points: int, landing: Landing) -> None:
    """Find the ratios reached, and the levels around them.

    A state beyond the grid is scaled back to its edge, where the unit base no longer matters.
    """
    per_node, is_status = 1.0 / problem.scale[g, m + 1], problem.space.second == WITHDRAWAL_STATUS
    for i in range(0, points, DOUBLES):
        account, second = load_at(outcome[ACCOUNT], i) * per_node, load_at(outcome[SECOND], i)
        least = larger(account * (1 / TOP), second * (0.0 if is_status else 1 / HIGHEST_LEVEL)) + 1e-200
        unit = larger(load_at(outcome[UNIT], i), least)
        store_at(landing.units, i, load_at(outcome[IN_FORCE], i) * unit)
        store_at(landing.ratios[0], i, account / unit)
        if problem.space.second != NO_STATE:
            store_at(landing.ratios[1], i, second if is_status else second / unit)
    levels, level = problem.levels[g, m + 1], 0
    for i in range(points if len(levels) > 1 else 0):
        level, weights = level_stencil(levels, landing.ratios[1, i], level)
        landing.level[i] = level
        for k in range(4):
            landing.level_weights[i, k] = weights[k]


@subroutine
def land(
    problem: Problem, grid: Grid, g: int, m: int, outcome: Floats, points: int, landing: Landing
) -> None:
    rescale(problem, g, m, outcome, points, landing)
    node, one = np.uintp(BARELY), np.uintp(1)  # unsigned indices are quicker
    for i in range(points):
        x, node = landing.ratios[0, i], min(node + one, np.uintp(grid.size - 2))
        if rarely(not grid.nodes[node] <= x < grid.nodes[node + one]):  # most land in the cell after the last
            node = np.uintp(cell(grid, x) if x > 0.0 else EMPTY)
        landing.node[i] = grid.firsts[node]
        four_cubics(grid.cubics[node], x - grid.nodes[node], landing.node_weights[i])


@inlined
def _along_nodes(values: Floats, level: int, landing: Landing, i: int) -> float:
    return weighted_four(landing.node_weights[i], values[level], landing.node[i])


@inlined
def look_up(values: Floats, landing: Landing, points: int) -> None:
    """Interpolate `values[level, node]` into `landing.found`."""
    if len(values) == 1:
        for i in range(points):
            landing.found[i] = _along_nodes(values, 0, landing, i)
        return
    for i in range(points):
        total = 0.0
        for k in range(4):
            total += landing.level_weights[i, k] * _along_nodes(values, landing.level[i] + k, landing, i)
        landing.found[i] = total


@inlined
def deposit(masses: Floats, landing: Landing, i: int, mass: float) -> None:
    """The transpose of `look_up`."""
    for k in range(4 if len(masses) > 1 else 1):
        share = mass * landing.level_weights[i, k] if len(masses) > 1 else mass
        for j in range(4):
            masses[landing.level[i] + k, landing.node[i] + j] += share * landing.node_weights[i, j]
