"""The memory that the PDE's kernels work in. Kernels allocate nothing themselves."""

from typing import NamedTuple

import numpy as np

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
    accounts: Floats  # by point, as are the next four
    trial: Floats
    best: Floats
    around: Floats
    outcome: Floats  # by row of `jumps` first
    landing: Landing
    choices: (
        Floats  # by group, decision, level, sample and point; only the latest decision unless all are kept
    )


def workspace(problem: Problem, grid: Grid, measures: int, keep_choices: bool = False) -> Workspace:
    groups, months, levels = problem.levels.shape
    points, columns = padded(grid.size), padded(groups * measures * levels)
    exposure = np.zeros(columns)
    exposure[: groups * measures * levels] = np.repeat(problem.equity_share**2, measures * levels)
    values, pivots = (aligned_zeros(columns // WIDTH, grid.size, WIDTH) for _ in range(2))
    node, level = np.zeros((2, points), dtype=np.uint32)  # unsigned indices are quicker
    keep = keep_choices and problem.space.optimal
    kept = (groups, months // problem.space.decision_months + 1, levels) if keep else (1, 1, 1)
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
        choices=aligned_zeros(*kept, EVENT_SAMPLES + 1, points),
    )
