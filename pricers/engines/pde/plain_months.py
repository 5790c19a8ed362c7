"""Months with only fees on the account, deaths and fixed lapses, whose events join the time step.

What such a month pays is the greater of two lines in the account, which meet where the death benefit starts to
matter. So the rules are asked at four accounts in place of every node, and the values stay in the solver's lanes.
"""

from pricers.engines.pde.diffusion import step
from pricers.engines.pde.grid import EMPTY, Grid
from pricers.engines.pde.jumps import IN_FORCE, UNIT, jump
from pricers.engines.pde.problem import EXERCISE, Problem
from pricers.engines.pde.workspace import Workspace
from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import larger, load, scratch_rows, spread, store, transpose
from pricers.terms.spec import Flags, Floats, Ints

_NEXT_TO_NONE, _SMALL, _LARGE = 1e-13, 1e-5, 1e9  # accounts, beside an empty one
_AT_EMPTY, _STAYS_EMPTY, _AT_ZERO, _LOW_SLOPE, _HIGH_SLOPE, _STAYS = range(6)
_blank_lines = scratch_rows(_STAYS + 1)


@inlined
def _fit(problem: Problem, work: Workspace, measures: Ints, g: int, m: int, lines: Floats) -> None:
    """For one group's columns, by node and not by account."""
    accounts, outcome, scale = work.accounts, work.outcome, problem.scale[g, m]
    accounts[0], accounts[1], accounts[2], accounts[3] = 0.0, _NEXT_TO_NONE, _SMALL, _LARGE
    jump(problem, g, m, accounts[:4], problem.levels[g, m, 0], work.trial, outcome)
    for k, measure in enumerate(measures):
        column, cash = g * len(measures) + k, outcome[measure]
        unit = 1.0 if measure == EXERCISE else outcome[UNIT, 0]
        lines[_AT_EMPTY, column], lines[_STAYS_EMPTY, column] = cash[0], unit * outcome[IN_FORCE, 0]
        slope = (cash[2] - cash[1]) * (1 / (_SMALL - _NEXT_TO_NONE))
        lines[_AT_ZERO, column], lines[_LOW_SLOPE, column] = cash[1] - slope * _NEXT_TO_NONE, slope * scale
        lines[_HIGH_SLOPE, column] = cash[3] * (scale / _LARGE)
        lines[_STAYS, column] = unit * outcome[IN_FORCE, 1]


@inlined
def plain_groups(plain: Flags, m: int) -> int:
    count = 0
    for g in range(len(plain)):
        count += plain[g, m]
    return count


@subroutine
def step_back(
    problem: Problem, grid: Grid, work: Workspace, measures: Ints, steps: Ints, plain: Flags, m: int
) -> int:
    """Through this month, and those before it that are plain for every group. Returns the month before them.

    A group for which this one is not plain has had its events, and its lines change nothing.
    """
    values, lines, first = work.solver.lanes, _blank_lines(spread(0.0)), m
    store(lines[_STAYS], 1.0)
    store(lines[_STAYS_EMPTY], 1.0)
    transpose(work.columns, values)
    while m == first or plain_groups(plain, m) == len(plain):
        for g in range(len(plain)):
            if m <= problem.length[g] and plain[g, m]:
                _fit(problem, work, measures, g, m, lines)
        store(values[EMPTY], load(lines[_AT_EMPTY]) + load(lines[_STAYS_EMPTY]) * load(values[EMPTY]))
        for i in range(EMPTY + 1, grid.size):
            low = load(lines[_AT_ZERO]) + load(lines[_LOW_SLOPE]) * grid.nodes[i]
            cash = larger(low, load(lines[_HIGH_SLOPE]) * grid.nodes[i])
            store(values[i], cash + load(lines[_STAYS]) * load(values[i]))
        step(grid.diffusion, work.solver, 0, problem.curves.variance[m], steps[m])
        m -= 1
    transpose(values, work.columns)
    return m
