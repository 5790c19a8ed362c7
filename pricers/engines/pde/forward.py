"""Stepping forward through time, for cash flows, by the transpose of the backward sweep."""

from pricers.contract.ledger import EXERCISED, KINDS
from pricers.engines.pde.alternating import Coupling, alternate
from pricers.engines.pde.breaks import CHOICE, NODE, POINT, POINTS, WEIGHTS
from pricers.engines.pde.diffusion import diffuse
from pricers.engines.pde.grid import Grid
from pricers.engines.pde.jumps import CLOSING, IN_FORCE, OPENING, UNIT, jump_in_detail
from pricers.engines.pde.landing import deposit, land
from pricers.engines.pde.problem import Problem
from pricers.engines.pde.sweeps import Starts, breaks_of, keep_new, replay, sharpen, start_instalments
from pricers.engines.pde.workspace import Workspace
from pricers.kernels.jit import inlined, kernel, subroutine
from pricers.terms.spec import Floats, Ints

MONEY, POLICIES = range(2)  # the columns


@inlined
def _carry(work: Workspace, m: int, i: int, money: float, policies: float, flows: Floats) -> None:
    """Post what the mass at one point pays, to the month that closes and the one that opens."""
    for kind in range(len(KINDS)):
        mass = policies if kind >= EXERCISED else money
        flows[m, kind] += mass * work.outcome[CLOSING + kind, i]
        flows[m + 1, kind] += mass * work.outcome[OPENING + kind, i]


@inlined
def _settle(work: Workspace, i: int, money: float, policies: float) -> None:
    deposit(work.new[MONEY], work.landing, i, money * work.landing.units[i])
    deposit(work.new[POLICIES], work.landing, i, policies * work.outcome[IN_FORCE, i])


@subroutine
def _cross_breaks(
    problem: Problem, grid: Grid, work: Workspace, g: int, m: int, level: int, flows: Floats
) -> None:
    """The transpose of `_move_breaks`."""
    kept, ends = work.breaks[breaks_of(work, g, m, level)], m == problem.length[g]
    points = 0
    while points < POINTS and kept[NODE, points]:
        points += 1
    if points:
        jump_in_detail(problem, g, m, kept[POINT], problem.levels[g, m, level], kept[CHOICE], work.outcome)
        land(problem, grid, g, m, work.outcome, 0 if ends else points, work.landing)
    for i in range(points):
        money = policies = 0.0
        for j in range(3):
            money += kept[WEIGHTS + j, i] * work.values[g, MONEY, level, int(kept[NODE, i]) + j]
            policies += kept[WEIGHTS + j, i] * work.values[g, POLICIES, level, int(kept[NODE, i]) + j]
        _carry(work, m, i, money, policies, flows)
        if not ends:
            _settle(work, i, money, policies)


@kernel
def forward(
    problem: Problem,
    grid: Grid,
    work: Workspace,
    steps: Ints,
    coupling: Coupling | None,
    starts: Starts,
    flows: Floats,
) -> None:
    """Add to `flows[month, kind]`, from month 0. All bands are transposed, and choices and breaks kept."""
    outcome = work.outcome
    for p, g in enumerate(starts.group):
        work.accounts[0] = starts.account[p]
        jump_in_detail(problem, g, 0, work.accounts[:1], starts.second[p], work.trial, work.outcome)
        land(problem, grid, g, 0, work.outcome, 1, work.landing)
        _carry(work, 0, 0, starts.weight[p] * starts.unit[p], starts.weight[p], flows)
        _settle(work, 0, starts.weight[p] * starts.unit[p], starts.weight[p])
        start_instalments(problem, g, 0, work.new, True)
        for column in (MONEY, POLICIES):
            for level in range(work.new.shape[1]):
                for i in range(grid.size):
                    work.new[column, level, i] += work.values[g, column, level, i]
        keep_new(work, g)
    for m in range(1, len(steps)):
        if coupling is None:
            diffuse(grid.diffusion, work.solver, work.columns, problem.curves.variance[m], steps[m])
        else:
            alternate(coupling, work, grid.size, m, steps[m])
        for g in range(len(problem.length)):
            if m > problem.length[g]:
                continue
            samples = max(problem.samples[g, m], 1)
            sharpen(grid.blurring, samples, work.values[g], work.heights)
            for level in range(work.new.shape[1]):
                for sample in range(samples):
                    replay(problem, grid, work, g, m, level, sample)
                    if problem.samples[g, m] and m < problem.length[g]:
                        land(problem, grid, g, m, outcome, grid.size, work.landing)
                    for i in range(grid.size):
                        money = work.values[g, MONEY, level, i] / samples
                        policies = work.values[g, POLICIES, level, i] / samples
                        _carry(work, m, i, money, policies, flows)
                        if problem.samples[g, m] == 0:
                            work.new[MONEY, level, i] = money * outcome[IN_FORCE, i] * outcome[UNIT, i]
                            work.new[POLICIES, level, i] = policies * outcome[IN_FORCE, i]
                        elif m < problem.length[g]:
                            _settle(work, i, money, policies)
                _cross_breaks(problem, grid, work, g, m, level, flows)
            start_instalments(problem, g, m, work.new, True)
            keep_new(work, g)
