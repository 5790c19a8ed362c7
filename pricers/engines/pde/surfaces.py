"""One policy's values at every later date and state, as a backward solve passes through them."""

from dataclasses import replace

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.engines.pde import states
from pricers.engines.pde.engine import extrapolated, first_refinement, measures_of, sweep
from pricers.engines.pde.problem import DRAWN, EXERCISE, WITHDRAWAL_STATUS, Curves
from pricers.engines.pde.sweeps import Starts
from pricers.engines.pde.systems import Block, Systems
from pricers.engines.pde.workspace import workspace
from pricers.terms.spec import Floats, Ints

_NEARBY = 1.002  # times the account, for its slope


def _from_month(block: Block, month: int, steps: int, starts: Starts) -> Block:
    """The same block with that month as its month 0, and only so many months to step through."""
    problem, (discount, short_rate, variance, premium) = block.problem, block.problem.curves
    samples, scale, levels, plain = (
        each[:, month:].copy() for each in (problem.samples, problem.scale, problem.levels, block.plain)
    )
    plain[:, 0] = False
    problem = problem._replace(
        curves=Curves(discount[month:], short_rate[month:], variance[month:], premium),
        first=problem.first + month,
        length=problem.length - month,
        samples=samples,
        scale=scale,
        levels=levels,
    )
    return block._replace(problem=problem, steps=block.steps[month:][: steps + 1], plain=plain, starts=starts)


class _OnOneGrid:
    def __init__(self, block: Block, measures: Ints, months: int) -> None:
        self.block, self.measures = block, measures
        self.work = workspace(block.problem, block.grid, len(measures))
        self.coupling = block.factor and block.factor.coupling(block.grid, measures != EXERCISE)
        self.kept, reached = dict[int, Floats](), int(block.problem.length[0])
        nobody = Starts(*(each[:0] for each in block.starts))
        for month in range(min(months, reached - 1), 0, -1):
            self._sweep(month, reached - month, nobody)
            self.kept[month], reached = self.work.values.copy(), month

    def _sweep(self, month: int, steps: int, starts: Starts) -> Floats:
        coupling = self.coupling and self.coupling._replace(volatility=self.coupling.volatility[month:])
        return sweep(_from_month(self.block, month, steps, starts), self.measures, self.work, coupling)

    def at(self, month: int, starts: Starts, level: Floats) -> Floats:
        self.work.values[:] = self.kept[month]
        if factor := self.block.factor:
            near, *weights = factor.around(level)
            found = np.split(self._sweep(month, 0, starts.on_levels(near)), 4)
            values, by_factor = np.einsum("wln,lnma->wamn", weights, found)
        else:
            values = self._sweep(month, 0, starts).transpose(2, 1, 0)
            by_factor = np.zeros_like(values)
        slope = (values[2] - values[1]) / (_NEARBY - 1 / _NEARBY)
        return np.array([values[0], slope, by_factor[0]]) / self.block.problem.curves.discount[month]


class Surfaces:
    """Up to so many months from today, on two grids."""

    def __init__(self, contract: Contracts, months: int) -> None:
        self.contract, self.space, self.grids = contract, states.space(contract.basis), []
        systems, measures = Systems(contract), measures_of(replace(contract, money_only=True))
        is_cheap = not states.is_wide(contract.basis)
        for finer in (0, 1):
            block = next(systems.blocks(int(first_refinement(contract)[0]) + is_cheap, finer, len(measures)))
            steps = block.steps * (1 + 2 * is_cheap)  # slopes are read before a kink's ripples have died down
            steps[-1] *= 4
            self.grids.append(_OnOneGrid(block._replace(steps=steps), measures, months))

    def at(self, month: int, account: Floats, bases: Floats, locked_rate: Floats, level: Floats) -> Floats:
        """In that date's money: the value, its slope in the account's log and in the factor; by measure and case.

        `locked_rate` is of instalments that have started since today, and `level` is that of any second factor.
        """
        status = None
        if self.space.second == WITHDRAWAL_STATUS:
            into_year = (self.contract.policies.duration[0] + month) % 12
            drawn = self.space.optimal and into_year >= self.space.decision_months
            locked_rate = np.maximum(locked_rate, self.grids[0].block.starts.second[0] % DRAWN)
            status = (locked_rate > 0) * (locked_rate + DRAWN * drawn)
        ones = np.ones(len(account))
        amounts = states.ratios(self.space, account, bases, status)
        starts = Starts(np.zeros(len(account), np.int64), *amounts, ones, _NEARBY * ones)
        return extrapolated(*(each.at(month, starts, level) for each in self.grids))
