"""Stepping backward through time, for values.

A month whose events only scale the account and the base moves the grid with them, and needs no interpolation.
Other events are applied at several points of each cell and averaged, which smooths their kinks and jumps so
that the error falls evenly with the step; the blur that averaging adds is then taken out.
"""

from typing import NamedTuple

import numpy as np

from pricers.engines.pde import breaks
from pricers.engines.pde.alternating import Coupling, alternate
from pricers.engines.pde.breaks import CHOICE, HEIGHT, NODE, POINT, POINTS, RATIO, WEIGHTS
from pricers.engines.pde.diffusion import diffuse
from pricers.engines.pde.grid import EMPTY, Grid
from pricers.engines.pde.jumps import ACCOUNT, CLOSING, ELIGIBLE, IN_FORCE, SECOND, UNIT, jump, jump_in_detail
from pricers.engines.pde.landing import land, look_up
from pricers.engines.pde.plain_months import plain_groups, step_back
from pricers.engines.pde.problem import EXERCISE, Problem
from pricers.engines.pde.search import choose, fit_cubics
from pricers.engines.pde.workspace import EVENT_SAMPLES, Workspace
from pricers.kernels.jit import inlined, kernel, subroutine
from pricers.kernels.lanes import DOUBLES, load_at, store_at
from pricers.kernels.references import by_reference
from pricers.terms.spec import Flags, Floats, Ints

# By measure: its part in the signal in which breaks are looked for, chosen so that jumps do not cancel.
_SIGNAL = (0.0, 1.0, -2.3, 0.0, 0.17)


@by_reference
class Starts(NamedTuple):
    """By policy."""

    group: Ints
    account: Floats  # over the unit
    second: Floats  # the state beside them
    unit: Floats
    weight: Floats
    nearby: Floats  # the values are also read at the account times and over this

    def on_levels(self, groups: Ints) -> "Starts":
        """Each policy once for each row of groups."""
        return Starts(groups.ravel(), *(np.tile(each, len(groups)) for each in self[1:]))


@subroutine
def keep_new(work: Workspace, g: int) -> None:
    """Move `work.new` to the group's values, and leave it clear."""
    for measure in range(work.new.shape[0]):
        for level in range(work.new.shape[1]):
            new, values = work.new[measure, level], work.values[g, measure, level]
            for i in range(0, len(new), DOUBLES):
                store_at(values, i, load_at(new, i))
                store_at(new, i, 0.0)


@subroutine
def sharpen(blurring: Floats, samples: int, rows: Floats, blur: Floats) -> None:
    strength, last = 1.0 - 1.0 / samples**2, blurring.shape[1] - 1
    below, middle, above = blurring[0], blurring[1], blurring[2]
    for measure in range(rows.shape[0] if samples > 1 else 0):
        for level in range(rows.shape[1]):
            row = rows[measure, level]
            for i in range(last - 1):
                blur[i] = below[i + 1] * row[i] + middle[i + 1] * row[i + 1] + above[i + 1] * row[i + 2]
            row[last] -= strength * (below[last] * row[last - 1] + middle[last] * row[last])
            for i in range(last - 1):
                row[i + 1] -= strength * blur[i]


@subroutine
def start_instalments(problem: Problem, g: int, m: int, columns: Floats, forward: bool) -> None:
    """As month m + 1 opens, some of the level that waits joins that of the rate on offer, as in `rules`.

    Going backward its value becomes a mix of the two; going forward its mass moves.
    """
    month = problem.months[problem.first[g] + min(m, problem.length[g] - 1)]
    if m == problem.length[g] or not month.may_start:
        return
    level = 0
    while problem.levels[g, m + 1, level] != month.start_rate:
        level += 1
    for column in range(len(columns)):
        waiting, started = columns[column, 0], columns[column, level]
        for i in range(len(waiting)):
            chance = 1.0 if i == EMPTY else month.start_chance
            if forward:
                started[i] += chance * waiting[i]
                waiting[i] *= 1.0 - chance
            else:
                waiting[i] += chance * (started[i] - waiting[i])


@inlined
def _place(problem: Problem, grid: Grid, work: Workspace, g: int, m: int, sample: int) -> None:
    """Set `work.accounts` to one point of every cell."""
    offset, scale = (sample + 0.5) / max(problem.samples[g, m], 1) - 0.5, problem.scale[g, m]
    for i in range(0, grid.size, DOUBLES):
        store_at(work.accounts, i, (load_at(grid.nodes, i) + offset * load_at(grid.widths, i)) * scale)


@inlined
def _decision(problem: Problem, work: Workspace, g: int, m: int, level: int, sample: int) -> tuple[int, ...]:
    """Where in `work.choices` the holder's choices are. A date with nothing to choose has the last, idle row."""
    month, (groups, decisions, levels) = problem.months[problem.first[g] + m - 1], work.choices.shape[:3]
    if month.chooses and not month.matures:
        return g % groups, (m - 1) // problem.space.decision_months % decisions, level % levels, sample
    return 0, 0, 0, EVENT_SAMPLES


@subroutine
def _jump_backward(
    problem: Problem, grid: Grid, work: Workspace, g: int, m: int, level: int, sample: int
) -> None:
    _place(problem, grid, work, g, m, sample)
    decision, second = _decision(problem, work, g, m, level, sample), problem.levels[g, m, level]
    if decision[-1] < EVENT_SAMPLES:
        choose(problem, grid, work, g, m, second, work.choices[decision])
    jump(problem, g, m, work.accounts, second, work.choices[decision], work.outcome)


@kernel
def replay(problem: Problem, grid: Grid, work: Workspace, g: int, m: int, level: int, sample: int) -> None:
    """Apply a jump again, with the choices that a backward sweep kept."""
    _place(problem, grid, work, g, m, sample)
    choices = work.choices[_decision(problem, work, g, m, level, sample)]
    jump_in_detail(problem, g, m, work.accounts, problem.levels[g, m, level], choices, work.outcome)


@inlined
def breaks_of(work: Workspace, g: int, m: int, level: int) -> tuple[int, int, int]:
    """Where in `work.breaks` they are."""
    groups, months, levels = work.breaks.shape[:3]
    return g % groups, m % months, level % levels


@subroutine
def _find_worth(work: Workspace, g: int, k: int, measure: int, points: int, ends: bool) -> None:
    """After a jump has landed: leave what it pays and what follows in `work.landing.found`."""
    landing, cash = work.landing, work.outcome[measure]
    weight = work.outcome[ELIGIBLE] if measure == EXERCISE else landing.units
    look_up(work.values[g, k], landing, 0 if ends else points)
    for i in range(points):
        landing.found[i] = cash[i] + (0.0 if ends else weight[i] * landing.found[i])


@subroutine
def _move_breaks(
    problem: Problem, grid: Grid, work: Workspace, measures: Ints, g: int, m: int, level: int
) -> None:
    """Correct `work.new` for the breaks that `work.signal` shows."""
    count = breaks.suspect(grid, work.signal, problem.samples[g, m], work.search)
    kept, second = work.breaks[breaks_of(work, g, m, level)], problem.levels[g, m, level]
    heights, found, ends, left = work.heights, work.landing.found, m == problem.length[g], 1.0
    while count:
        last = left < breaks.NARROW_ENOUGH
        points = 2 * count if last else POINTS // count * count
        if last:
            breaks.place_beside(work.search, count, problem.scale[g, m], work.accounts)
            breaks.weigh(grid, work.search, count, kept)
        else:
            breaks.place_within(work.search, count, problem.scale[g, m], work.accounts)
        work.accounts[points:POINTS] = work.accounts[points - 1]
        for i in range(POINTS):
            kept[POINT, i], kept[CHOICE, i], heights[i] = work.accounts[i], 0.0, 0.0
        if _decision(problem, work, g, m, level, 0)[-1] < EVENT_SAMPLES:
            choose(problem, grid, work, g, m, second, kept[CHOICE])
        jump(problem, g, m, kept[POINT], second, kept[CHOICE], work.outcome)
        land(problem, grid, g, m, work.outcome, 0 if ends else points, work.landing)
        for k, measure in enumerate(measures):
            _find_worth(work, g, k, measure, points, ends)
            for i in range(points):
                heights[i] += _SIGNAL[measure] * found[i]
                for j in range(3 if last else 0):
                    work.new[k, level, int(kept[NODE, i]) + j] += kept[WEIGHTS + j, i] * found[i]
        if last:
            return
        breaks.narrow(work.search, count, heights)
        left /= POINTS // count + 1


@subroutine
def _month_backward(problem: Problem, grid: Grid, work: Workspace, measures: Ints, g: int, m: int) -> None:
    outcome, landing, samples = work.outcome, work.landing, problem.samples[g, m]
    if samples == 0:
        for level in range(work.new.shape[1]):
            _jump_backward(problem, grid, work, g, m, level, 0)
            for k, measure in enumerate(measures):
                values, cash, in_force = work.values[g, k, level], outcome[measure], outcome[IN_FORCE]
                unit = 1.0 if measure == EXERCISE else outcome[UNIT, 0]
                for i in range(0, grid.size, DOUBLES):
                    store_at(values, i, load_at(cash, i) + unit * load_at(in_force, i) * load_at(values, i))
        return
    start_instalments(problem, g, m, work.values[g], False)
    if _decision(problem, work, g, m, 0, 0)[-1] < EVENT_SAMPLES:
        fit_cubics(grid, work, g)
    ends, searches = m == problem.length[g], problem.space.breaks and samples > 1
    heights, per_scale = work.heights, 1.0 / problem.scale[g, m]
    for level in range(work.new.shape[1]):
        for sample in range(samples):
            _jump_backward(problem, grid, work, g, m, level, sample)
            land(problem, grid, g, m, outcome, 0 if ends else grid.size, landing)
            for k, measure in enumerate(measures):
                new, share, part = work.new[k, level], 1.0 / samples, _SIGNAL[measure]
                _find_worth(work, g, k, measure, grid.size, ends)
                for i in range(grid.size):
                    new[i] += share * landing.found[i]
                for i in range(grid.size if searches else 0):
                    heights[i] = (heights[i] if k else 0.0) + part * landing.found[i]
            signal = work.signal[:, sample::samples]
            for i in range(grid.size if searches else 0):
                signal[RATIO, i], signal[HEIGHT, i] = work.accounts[i] * per_scale, heights[i]
        if searches:
            _move_breaks(problem, grid, work, measures, g, m, level)
    sharpen(grid.blurring, samples, work.new, work.heights)
    keep_new(work, g)


@kernel
def backward(
    problem: Problem,
    grid: Grid,
    work: Workspace,
    steps: Ints,
    plain: Flags,
    measures: Ints,
    starts: Starts,
    values: Floats,
) -> None:
    """Fill in `values[policy, measure]` at its account and the two nearby.

    Under optimal behaviour the first measure is the contract's value.
    """
    m = len(steps) - 1
    while m:
        for g in range(len(problem.length)):
            if m <= problem.length[g] and not plain[g, m]:
                _month_backward(problem, grid, work, measures, g, m)
        if plain_groups(plain, m):
            m = step_back(problem, grid, work, measures, steps, plain, m)
        else:
            diffuse(grid.diffusion, work.solver, work.columns, problem.curves.variance[m], steps[m])
            m -= 1
    _read_off(problem, grid, work, measures, starts, values)


@kernel
def backward_on_a_factor(
    problem: Problem,
    grid: Grid,
    work: Workspace,
    steps: Ints,
    coupling: Coupling,
    measures: Ints,
    starts: Starts,
    values: Floats,
) -> None:
    """The same where the groups are a factor's levels. It is a kernel apart, so that most runs need not compile it."""
    for m in range(len(steps) - 1, 0, -1):
        for g in range(len(problem.length)):
            _month_backward(problem, grid, work, measures, g, m)
        alternate(coupling, work, grid.size, m, steps[m])
    _read_off(problem, grid, work, measures, starts, values)


@subroutine
def _read_off(
    problem: Problem, grid: Grid, work: Workspace, measures: Ints, starts: Starts, values: Floats
) -> None:
    for p, g in enumerate(starts.group):
        if p == 0 or g != starts.group[p - 1]:
            start_instalments(problem, g, 0, work.values[g], False)
        account, nearby = starts.account[p], starts.nearby[p]
        work.accounts[0], work.accounts[1], work.accounts[2] = account, account / nearby, account * nearby
        jump(problem, g, 0, work.accounts[:3], starts.second[p], work.trial, work.outcome)
        land(problem, grid, g, 0, work.outcome, 3, work.landing)
        for k, measure in enumerate(measures):
            _find_worth(work, g, k, measure, 3, False)
            unit = 1.0 * (starts.unit[p] > 0.0) if measure == EXERCISE else starts.unit[p]
            for i in range(3):
                values[p, measure, i] = work.landing.found[i] * unit


@kernel
def follow_frames(problem: Problem, accounts: Floats, outcome: Floats) -> None:
    """Fill in each group's scale, and the path of its second state in an account too small to ratchet."""
    idle = outcome[CLOSING]
    for g in range(len(problem.length)):
        for m in range(problem.length[g]):
            accounts[0], accounts[1] = 0.0, 1.0
            jump(problem, g, m, accounts, problem.levels[g, m, 0], idle, outcome)
            growth = outcome[ACCOUNT, 1] / outcome[UNIT, 1]
            problem.scale[g, m + 1] = 1.0 if problem.samples[g, m] else problem.scale[g, m] * growth
            problem.levels[g, m + 1, 0] = outcome[SECOND, 0] / max(outcome[UNIT, 0], 1e-200)
