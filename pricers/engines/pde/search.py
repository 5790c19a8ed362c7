"""The optimal holder's choice: a scan over all withdrawal sizes, then a closer look around the best."""

import numpy as np

from pricers.contract.schedule import Month, Terms
from pricers.engines.pde.grid import BARELY, EMPTY, Grid, cell
from pricers.engines.pde.jumps import TAKE_ALL, TAKE_ALLOWANCE, TAKE_INCOME, TAKE_NOTHING, VALUE, apply_jump
from pricers.engines.pde.landing import rescale
from pricers.engines.pde.problem import CONTRACT, Problem
from pricers.engines.pde.workspace import Workspace
from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import DOUBLES, WIDTH, larger, load_at, smaller, store_at
from pricers.terms.spec import Floats

Span = tuple[int, int]  # of points: the first, and one past the last

STEP = 1 / 8
HALVINGS = 4
_NEARLY = 1e-9  # leaving next to nothing in the account keeps the guarantee alive; leaving nothing may not
_TIE = 1e-12
_WORTH_PURSUING = 1e-7  # a gain from the smallest step; all the larger ones could add eight times as much

# Ties go to the earlier choice, so the plain ones come first.
SCAN = np.array(
    [
        *(TAKE_NOTHING, TAKE_ALLOWANCE, TAKE_ALL, TAKE_INCOME, TAKE_ALLOWANCE - _NEARLY, TAKE_ALL - _NEARLY),
        *np.arange(2 * STEP, 1, 2 * STEP),
        *np.arange(1 + STEP, 2, STEP),
    ]
)


@subroutine
def fit_cubics(grid: Grid, work: Workspace, g: int) -> None:
    """The search reads the same values many times, so their interpolation is multiplied out once."""
    for level, values in enumerate(work.values[g, CONTRACT]):
        for node in range(BARELY, grid.size - 1):
            first, cubic = grid.firsts[node], work.cubics[level, node]
            for power in range(4):
                cubic[power] = 0.0
                for k in range(4):
                    cubic[power] += grid.cubics[node, power, k] * values[first + k]
            cubic[4] = max(values[node], values[node + 1])  # a search would exploit any overshoot
        work.cubics[level, EMPTY, 0] = work.cubics[level, EMPTY, 4] = values[EMPTY]


@inlined
def _staying_value(grid: Grid, work: Workspace, i: int) -> float:
    cubics, landing, x = work.cubics, work.landing, work.landing.ratios[0, i]
    node = np.uint32(cell(grid, x) if x > 0.0 else EMPTY)
    d = x - grid.nodes[node]

    def at(level: int) -> float:
        rise = cubics[level, node, 1] + d * (cubics[level, node, 2] + d * cubics[level, node, 3])
        return min(cubics[level, node, 0] + d * rise, cubics[level, node, 4])

    if len(cubics) == 1:
        return at(0)
    total = 0.0
    for k in range(4):
        total += landing.level_weights[i, k] * at(landing.level[i] + k)
    return total


@subroutine
def _try(
    problem: Problem, grid: Grid, work: Workspace, g: int, m: int, second: float, choices: Floats, span: Span
) -> Span:
    """Keep `work.trial` at those points of the span where it beats the best so far. Returns the span of real gains."""
    start, stop = span[0] // DOUBLES * DOUBLES, span[1]
    apply_jump(
        problem, g, m, work.accounts[start:stop], second, work.trial[start:], work.outcome, VALUE, True
    )
    rescale(problem, g, m, work.outcome, stop - start, work.landing)
    best, first, last = work.best[start:], grid.size, 0
    for i in range(stop - start):
        worth, units = work.outcome[CONTRACT, i], work.landing.units[i]
        if units:
            worth += units * _staying_value(grid, work, i)
        if worth > best[i] * (1 + _TIE) + _TIE:
            if worth > best[i] * (1 + _WORTH_PURSUING):
                first, last = min(first, start + i), start + i + 1
            best[i], choices[start + i] = worth, work.trial[start + i]
    return first, last


@inlined
def _nudge(
    problem: Problem,
    grid: Grid,
    work: Workspace,
    g: int,
    m: int,
    second: float,
    choices: Floats,
    span: Span,
    by: float,
) -> Span:
    """Try a step to each side of the best choices."""
    for i in range(0, span[1], DOUBLES):
        store_at(work.around, i, larger(load_at(choices, i), TAKE_NOTHING))
    first, last = grid.size, 0
    for step in (-by, by):
        for i in range(0, span[1], DOUBLES):
            store_at(work.trial, i, smaller(larger(load_at(work.around, i) + step, TAKE_NOTHING), TAKE_ALL))
        gained = _try(problem, grid, work, g, m, second, choices, span)
        first, last = min(first, gained[0]), max(last, gained[1])
    return first, last


@inlined
def _could_be_best(terms: Terms, month: Month, choice: float) -> bool:
    if choice == TAKE_INCOME:
        return month.income > 0
    if TAKE_NOTHING < choice <= TAKE_ALLOWANCE:
        return terms.allowance > 0 or month.instalment > 0
    if TAKE_ALLOWANCE < choice < TAKE_ALL:
        # An excess that scales the account and every base alike is a partial surrender. Its worth is linear in
        # its size, so the best is none of it or all.
        return terms.excess_of_account_before or terms.dollar_bases & terms.reduced_bases != 0
    return True


@subroutine
def choose(
    problem: Problem, grid: Grid, work: Workspace, g: int, m: int, second: float, choices: Floats
) -> None:
    """Fill in the choice that makes the contract worth most, at each of the first `len(choices)` accounts."""
    month, allowance = problem.months[problem.first[g] + m - 1], problem.terms.allowance
    points, beyond = min(len(choices), grid.size), 0
    everywhere = (0, points)
    while beyond < points and work.accounts[beyond] < allowance:  # below this there can be no excess
        beyond += 1
    work.best[:] = -1.0
    for choice in SCAN:
        if not _could_be_best(problem.terms, month, choice):
            continue
        work.trial[:] = choice
        span = (beyond, points) if choice > TAKE_ALLOWANCE else everywhere
        if choice == TAKE_ALLOWANCE - _NEARLY and not month.instalment:
            span = (0, min(beyond + WIDTH, points))  # where the allowance would empty the account
        _try(problem, grid, work, g, m, second, choices, span)
    # The smallest step comes first: where it does not help, the best choice of the scan is already a peak.
    span = everywhere
    for attempt in range(HALVINGS + 1):
        gained = _nudge(problem, grid, work, g, m, second, choices, span, STEP / 2 ** (attempt or HALVINGS))
        span = span if attempt else gained
        if span[0] >= span[1]:
            return
