"""The optimal holder's choice: a scan over all withdrawal sizes, then a closer look around the best."""

import numpy as np

from pricers.jit import subroutine
from pricers.pde.grid import Grid
from pricers.pde.jumps import TAKE_ALL, TAKE_ALLOWANCE, TAKE_INCOME, TAKE_NOTHING, jump
from pricers.pde.landing import land, look_up
from pricers.pde.problem import CONTRACT, Problem
from pricers.pde.workspace import Workspace
from pricers.terms.spec import Floats

STEP = 1 / 8
HALVINGS = 4
_NEARLY = 1e-9  # leaving next to nothing in the account keeps the guarantee alive; leaving nothing may not
_TIE = 1e-12

# Ties go to the earlier choice, so the plain ones come first.
SCAN = np.array(
    [
        *(TAKE_NOTHING, TAKE_ALLOWANCE, TAKE_ALL, TAKE_INCOME, TAKE_ALLOWANCE - _NEARLY, TAKE_ALL - _NEARLY),
        *np.arange(2 * STEP, 1, 2 * STEP),
        *np.arange(1 + STEP, 2, STEP),
    ]
)


@subroutine
def _try(
    problem: Problem, grid: Grid, work: Workspace, g: int, m: int, second: float, choices: Floats
) -> None:
    """Keep `work.trial` wherever it beats the best so far."""
    jump(problem, g, m, work.accounts, second, work.trial, work.outcome)
    land(problem, grid, g, m, work.outcome, grid.size, work.landing)
    look_up(work.old[CONTRACT], work.landing, grid.size, True)
    for i in range(grid.size):
        worth = work.outcome[CONTRACT, i] + work.landing.units[i] * work.landing.found[i]
        if worth > work.best[i] * (1 + _TIE) + _TIE:
            work.best[i], choices[i] = worth, work.trial[i]


@subroutine
def choose(
    problem: Problem, grid: Grid, work: Workspace, g: int, m: int, second: float, choices: Floats
) -> None:
    """Fill in the choice that makes the contract worth most, at each of `work.accounts`."""
    month = problem.months[problem.first[g] + m - 1]
    has_allowance = problem.terms.allowance > 0 or month.instalment > 0
    work.best[:] = -1.0
    for choice in SCAN:
        if (choice < 0 and not month.income) or (0 < choice <= TAKE_ALLOWANCE and not has_allowance):
            continue
        work.trial[:] = choice
        _try(problem, grid, work, g, m, second, choices)
    for halving in range(1, HALVINGS + 1):
        for i in range(grid.size):
            work.around[i] = max(choices[i], TAKE_NOTHING)
        for step in (-STEP / 2**halving, STEP / 2**halving):
            for i in range(grid.size):
                work.trial[i] = min(max(work.around[i] + step, TAKE_NOTHING), TAKE_ALL)
            _try(problem, grid, work, g, m, second, choices)
