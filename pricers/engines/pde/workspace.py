"""The memory that the PDE's kernels work in. Kernels allocate nothing themselves."""

from typing import NamedTuple

import numpy as np

from pricers.engines.pde.breaks import BREAK_ROWS, SEARCH_ROWS, SIGNAL_ROWS
from pricers.engines.pde.diffusion import Solver
from pricers.engines.pde.grid import Grid
from pricers.engines.pde.jumps import OUTCOME_ROWS
from pricers.engines.pde.landing import Landing
from pricers.engines.pde.problem import Problem
from pricers.kernels.lanes import WIDTH, aligned_zeros, padded
from pricers.terms.spec import Floats

EVENT_SAMPLES, MATURITY_SAMPLES = 4, 16


class Workspace(NamedTuple):
    values: Floats  # by block of columns, node and lane; columns run over group, measure and level
    solver: Solver
    old: Floats  # one group's columns, by measure, level and node
    new: Floats
    cubics: Floats  # the contract's value by level and cell: four coefficients, and the most it can be
    accounts: Floats  # by point, as are the next five
    trial: Floats
    best: Floats
    around: Floats
    heights: Floats
    outcome: Floats  # by row of `jumps` first
    landing: Landing
    signal: Floats  # by row of `breaks`, as is the next
    search: Floats
    # These two hold only the latest month's, unless all are kept for a forward sweep.
    choices: Floats  # by group, decision, level, sample and point
    breaks: Floats  # by group, month, level, row of `breaks` and point


def workspace(problem: Problem, grid: Grid, measures: int, keep: bool = False) -> Workspace:
    groups, months, levels = problem.levels.shape
    points, columns = padded(grid.size), padded(groups * measures * levels)
    exposure = np.zeros(columns)
    exposure[: groups * measures * levels] = np.repeat(problem.equity_share**2, measures * levels)
    values, pivots = (aligned_zeros(columns // WIDTH, grid.size, WIDTH) for _ in range(2))
    node, level = np.zeros((2, points), dtype=np.uint32)  # unsigned indices are quicker
    space, latest = problem.space, (1, 1, 1)
    decisions = (groups, months // space.decision_months + 1, levels) if keep and space.optimal else latest
    return Workspace(
        values=values,
        solver=Solver(exposure, pivots, aligned_zeros(grid.size, WIDTH), np.zeros(1)),
        old=np.zeros((measures, levels, grid.size)),
        new=np.zeros((measures, levels, grid.size)),
        cubics=np.zeros((levels, grid.size, 5)),
        accounts=aligned_zeros(points),
        trial=aligned_zeros(points),
        best=aligned_zeros(points),
        around=aligned_zeros(points),
        heights=aligned_zeros(points),
        outcome=aligned_zeros(OUTCOME_ROWS, points),
        landing=Landing(
            np.zeros(points),
            np.zeros((2, points)),
            node,
            np.zeros((points, 4)),
            level,
            np.zeros((points, 4)),
            np.zeros(points),
        ),
        signal=np.zeros((SIGNAL_ROWS, MATURITY_SAMPLES * points * space.breaks + 2 * WIDTH)),
        search=np.zeros((SEARCH_ROWS, WIDTH)),
        choices=aligned_zeros(*decisions, EVENT_SAMPLES + 1, points),
        breaks=aligned_zeros(*(problem.levels.shape if keep and space.breaks else latest), BREAK_ROWS, WIDTH),
    )
