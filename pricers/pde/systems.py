"""From contracts to the problems that the kernels solve: groups, their frames, and blocks of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricers.contracts import Contracts
from pricers.factors import EQUITY, MONTH, Factors
from pricers.lanes import WIDTH, aligned_zeros
from pricers.pde import states
from pricers.pde.grid import TOP, Grid, grid
from pricers.pde.jumps import OUTCOME_ROWS
from pricers.pde.problem import HIGHEST_LEVEL, WITHDRAWAL_STATUS, Curves, Problem
from pricers.pde.sweeps import Starts, follow_frames
from pricers.pde.workspace import EVENT_SAMPLES, MATURITY_SAMPLES
from pricers.policies import distinct
from pricers.real_world import equity_premia
from pricers.schedule import BENEFIT_BASE, HIGH_WATER, PREMIUM_BASE
from pricers.terms.spec import Ints

_BY_GROUP = Problem._fields[Problem._fields.index("first") :]


class Block(NamedTuple):
    """Groups that are solved side by side on one grid."""

    problem: Problem
    grid: Grid
    steps: Ints  # by month
    starts: Starts
    rows: Ints  # of the policies that `starts` lists


class Systems:
    """Policies that differ only in their account share one system."""

    def __init__(self, contracts: Contracts) -> None:
        self.basis, schedule, start = contracts.basis, contracts.schedule, contracts.start(by_count=True)
        layout = states.layout(self.basis)
        bases = {
            BENEFIT_BASE: start.benefit_base,
            HIGH_WATER: start.high_water,
            PREMIUM_BASE: start.premium_base,
        }
        second = bases.get(layout.second, np.zeros(len(contracts)))
        unit = np.max([bases[layout.unit], start.account / TOP, second / HIGHEST_LEVEL], axis=0)
        divisor = np.where(unit > 0, unit, 1.0)
        second = (
            states.withdrawal_status(contracts) if layout.second == WITHDRAWAL_STATUS else second / divisor
        )

        keys = (schedule.length, schedule.first, start.fee_on_account, start.fee_on_base, start.equity_share)
        first, group = distinct([*keys, second])
        self.order = np.argsort(group, kind="stable")
        self.starts = Starts(
            *(each[self.order] for each in (group, start.account / divisor, unit, start.weight))
        )

        length, first_month, on_account, on_base, share = (key[first] for key in keys)
        shape = (len(first), length.max() + 2)
        path = np.zeros((*shape, 1))
        path[:, 0, 0] = second[first]
        self.problem = Problem(
            *(schedule.terms, layout, self._curves(shape[1]), schedule.months, first_month, length),
            *(on_account, on_base, share, self._samples(contracts[first]), np.ones(shape), path),
            balance_step=np.zeros(len(first)),
        )
        follow_frames(self.problem, aligned_zeros(WIDTH), aligned_zeros(OUTCOME_ROWS, WIDTH))

    def _curves(self, months: int) -> Curves:
        factors, years = Factors.of(self.basis), np.arange(months) * MONTH
        discount = np.exp(factors.log_discount[:months] - self.basis.credit_spread * years)
        variance = np.append(0.0, factors.volatilities[:months, EQUITY] ** 2 * MONTH)
        rates = np.append(0.0, factors.forward_rates[:months])
        return Curves(discount, rates, variance, float(equity_premia(self.basis)[0]))

    def _samples(self, groups: Contracts) -> Ints:
        terms, schedule = groups.schedule.terms, groups.schedule
        months = np.pad(schedule.by_policy(), ((0, 0), (1, 1)), mode="edge")

        def due(event: str) -> np.ndarray:
            return months[event] != 0

        sharp = due("ratchets") | due("instalment") | due("withdrawal") | due("renews")
        sharp |= due("lapse") & (len(terms.lapse_bands) > 0)
        moves = (terms.continuous_fee | due("fee_due")) & (terms.fee_bases > 0)
        if states.has_levels(self.basis):
            moves |= due("rolls_up") | (self.basis.product.benefit_base.accrual == "continuous")
        sharp |= due("anniversary") & (due("optimal") | (moves & (terms.fee_bases > 0)))
        samples = np.select([due("matures"), sharp, moves], [MATURITY_SAMPLES, EVENT_SAMPLES, 1], 0)
        samples[:, 0] = 1
        return samples

    def blocks(self, refinement: int, finer: int, measures: int) -> Iterator[Block]:
        """`finer` is 0 for the coarse grid of a refinement, and 1 for the fine one."""
        levelled = states.has_levels(self.basis)
        size = 1 if levelled else WIDTH // measures
        for first in range(0, len(self.problem.length), size):
            groups = slice(first, first + size)
            problem = self.problem._replace(
                **{name: getattr(self.problem, name)[groups] for name in _BY_GROUP}
            )
            if levelled:
                problem = states.with_levels(self.basis, problem, min(refinement, 2) + finer)
            members = slice(*np.searchsorted(self.starts.group, [first, first + size]))
            group, *amounts = (each[members] for each in self.starts)
            steps = self._steps(problem.length.max()) << min(refinement, 3) + finer
            yield Block(
                problem,
                grid(refinement + finer, self.basis.can_empty),
                steps,
                Starts(group - first, *amounts),
                self.order[members],
            )

    def _steps(self, months: int) -> Ints:
        """Short enough that Crank-Nicolson damps a kink's ripples by itself, and shorter just after today."""
        steps = np.maximum(np.ceil(self.problem.curves.variance[: months + 1] / (0.42**2 * MONTH)), 1).astype(
            np.int64
        )
        steps[:4] *= 2
        steps[:2] *= 2
        return steps
