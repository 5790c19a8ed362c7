"""The memory that the PDE's kernels work in. Kernels allocate nothing themselves."""

from typing import NamedTuple

import numpy as np

from pricers.engines.pde.breaks import BREAK_ROWS, POINTS, SEARCH_ROWS, SIGNAL_ROWS
from pricers.engines.pde.diffusion import Solver
from pricers.engines.pde.grid import Grid
from pricers.engines.pde.jumps import OUTCOME_ROWS
from pricers.engines.pde.landing import Landing
from pricers.engines.pde.problem import Problem
from pricers.kernels.lanes import DOUBLES, aligned_zeros, padded
from pricers.kernels.references import by_reference
from pricers.terms.spec import Floats

EVENT_SAMPLES, MATURITY_SAMPLES = 4, 16


@by_reference
class Workspace(NamedTuple):
    columns: Floats  # by column and node; columns run over group, measure and level
    values: Floats  # the same memory, by those three and node
    solver: Solver
    new: Floats  # one group's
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
    points, columns = padded(grid.size), -(-groups * measures * levels // DOUBLES) * DOUBLES
    exposure = np.zeros(columns)
    exposure[: groups * measures * levels] = np.repeat(problem.equity_share**2, measures * levels)
    values, pivots = aligned_zeros(columns, points), aligned_zeros(columns // DOUBLES, grid.size, DOUBLES)
    node, level = np.zeros((2, points), dtype=np.uint32)  # unsigned indices are quicker
    accounts, trial, best, around, heights, found = aligned_zeros(6, points)
    space, latest = problem.space, (1, 1, 1)
    decisions = (groups, months // space.decision_months + 1, levels) if keep and space.optimal else latest
    kept_breaks = problem.levels.shape if keep and space.breaks else latest
    return Workspace(
        columns=values,
        values=values[: groups * measures * levels].reshape(groups, measures, levels, points),
        solver=Solver(exposure, pivots, aligned_zeros(points, DOUBLES), np.zeros(1)),
        new=aligned_zeros(measures, levels, points),
        cubics=np.zeros((levels, grid.size, 5)),
        accounts=accounts,
        trial=trial,
        best=best,
        around=around,
        heights=heights,
        outcome=aligned_zeros(OUTCOME_ROWS, points),
        landing=Landing(
            np.zeros(points),
            np.zeros((2, points)),
            node,
            aligned_zeros(points, 4),
            level,
            np.zeros((points, 4)),
            found,
        ),
        signal=np.zeros((SIGNAL_ROWS, MATURITY_SAMPLES * points * space.breaks + 2 * POINTS)),
        search=np.zeros((SEARCH_ROWS, POINTS)),
        choices=aligned_zeros(*decisions, EVENT_SAMPLES + 1, points),
        breaks=aligned_zeros(*kept_breaks, BREAK_ROWS, POINTS),
    )
