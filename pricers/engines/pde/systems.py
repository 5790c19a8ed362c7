"""From contracts to the problems that the kernels solve: groups, their frames, and blocks of them."""

from collections.abc import Iterator
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.features import Effect, can_empty, due
from pricers.contract.schedule import Months
from pricers.engines.pde import states
from pricers.engines.pde.grid import Grid, grid
from pricers.engines.pde.jumps import OUTCOME_ROWS
from pricers.engines.pde.problem import WITHDRAWAL_STATUS, Curves, Problem
from pricers.engines.pde.second_factor import Factor, factor_of, months_by_level
from pricers.engines.pde.sweeps import Starts, follow_frames
from pricers.engines.pde.workspace import EVENT_SAMPLES, MATURITY_SAMPLES
from pricers.kernels.lanes import DOUBLES, aligned_zeros
from pricers.market.factors import EQUITY, MONTH, Factors
from pricers.market.real_world import equity_premia
from pricers.terms.policies import distinct
from pricers.terms.spec import Flags, Ints

MOST_FOR_LEVELS = 2  # refinements; later ones leave the levels of a second state as they are


class Block(NamedTuple):
    """Groups that are solved side by side on one grid."""

    problem: Problem
    grid: Grid
    steps: Ints  # by month
    plain: Flags  # by group and month
    starts: Starts
    rows: Ints  # of the policies that `starts` lists
    factor: Factor | None = None  # its levels are then the groups, and each policy starts on four


class Systems:
    """Policies that differ only in their account share one system."""

    def __init__(self, contracts: Contracts) -> None:
        self.basis, schedule, start = contracts.basis, contracts.schedule, contracts.start(by_count=True)
        space = states.space(self.basis)
        status = states.withdrawal_status(contracts) if space.second == WITHDRAWAL_STATUS else None
        account, second, unit = states.ratios(space, start.account, start.bases.T, status)

        fees = (start.management_fee, start.fee_on_account, start.fee_on_base)
        keys = (schedule.length, schedule.first, *fees, start.equity_share)
        first, group = distinct([*keys, second])
        self.order = np.argsort(group, kind="stable")
        nearby = np.exp(np.minimum(contracts.deviation(48), 0.2))
        self.starts = Starts(
            *(each[self.order] for each in (group, account, second, unit, start.weight, nearby))
        )

        length, first_month, management, on_account, on_base, share = (key[first] for key in keys)
        shape, places = (len(first), length.max() + 2), contracts[first].schedule.places()
        path = np.zeros((*shape, 1))
        path[:, 0, 0] = second[first]
        samples = self._samples(schedule.months, places)
        self.problem = Problem(
            *(schedule.terms, space, self._curves(shape[1]), schedule.months, first_month, length),
            *(management, on_account, on_base, share, samples, np.ones(shape), path),
            balance_step=np.zeros(len(first)),
        )
        self.plain, self.schedule, self.cohorts = self._plain(places), schedule, schedule.cohort[first]
        follow_frames(self.problem, aligned_zeros(DOUBLES), aligned_zeros(OUTCOME_ROWS, DOUBLES))

    def _curves(self, months: int) -> Curves:
        factors, years = Factors.of(self.basis), np.arange(months) * MONTH
        discount = np.exp(-factors.mean_rate_sum[:months] - self.basis.credit_spread * years)
        variance = np.append(0.0, factors.volatilities[:months, EQUITY] ** 2 * MONTH)
        rates = np.append(0.0, np.diff(factors.mean_rate_sum[: months + 1]) / MONTH)
        return Curves(discount, rates, variance, float(equity_premia(self.basis)[0]))

    def _samples(self, months: Months, places: Ints) -> Ints:
        moves = due(self.basis, months, Effect.SHIFTS)
        sharp = due(self.basis, months, Effect.BENDS | Effect.JUMPS) | (moves & months["anniversary"])
        if states.has_levels(self.basis):
            accrues = any(each.accrual == "continuous" for each in self.basis.growing_bases.values())
            moves |= (months["rolls_up"] != 0) | accrues
        samples = np.select([months["matures"], sharp, moves], [MATURITY_SAMPLES, EVENT_SAMPLES, 1], 0)
        return np.pad(samples[places], ((0, 0), (1, 1)), constant_values=1)

    def _plain(self, places: Ints) -> Flags:
        """By group and month. Those after maturity are, as nothing happens in them."""
        problem = self.problem
        featured = np.pad(due(self.basis, problem.months)[places], ((0, 0), (1, 1)))
        two_kinks = problem.terms.continuous_deaths and problem.terms.death_bases
        plain = (problem.samples == 0) & ~featured & (not two_kinks)
        after = np.arange(plain.shape[1]) > problem.length[:, None]
        return (plain | after) & (not states.is_wide(self.basis))

    def blocks(self, refinement: int, finer: int, measures: int) -> Iterator[Block]:
        """`finer` is -1, 0 or 1: which of a refinement's three grids."""
        size = 1 if states.is_wide(self.basis) else DOUBLES // measures
        halvings = min(refinement, MOST_FOR_LEVELS) + finer
        nodes = grid(refinement + finer, can_empty(self.basis))
        steps = np.ceil(self._steps() * 2 ** (refinement + finer)).astype(np.int64)
        has_levels, has_factor = states.has_levels(self.basis), states.has_factor(self.basis)
        edges = np.searchsorted(self.starts.group, np.arange(0, len(self.problem.length) + size, size))
        for first, ends in zip(count(0, size), pairwise(edges), strict=False):
            groups, members = slice(first, first + size), slice(*ends)
            problem = self.problem.of_groups(groups)
            if has_levels:
                problem = states.with_levels(self.basis, problem, halvings)
            group, *amounts = (each[members] for each in self.starts)
            starts, own = Starts(group - first, *amounts), steps[: problem.length.max() + 1]
            block = Block(problem, nodes, own, self.plain[groups], starts, self.order[members])
            yield self._on_a_factor(block, self.cohorts[first], halvings) if has_factor else block

    def _on_a_factor(self, block: Block, cohort: int, halvings: int) -> Block:
        problem, months = block.problem, int(block.problem.length[0])
        factor = factor_of(self.basis, problem.equity_share[0], months, halvings)
        widened = problem.of_groups(np.zeros(len(factor.levels), int))._replace(
            months=months_by_level(self.schedule, problem.first[0], months, cohort, factor),
            first=np.arange(len(factor.levels)) * months,
        )
        near, weights, _ = factor.around(np.full(len(block.rows), factor.today))
        starts = block.starts.on_levels(near)._replace(weight=(weights * block.starts.weight).ravel())
        return block._replace(problem=widened, starts=starts, factor=factor)

    def _steps(self) -> Ints:
        """Short enough that Crank-Nicolson damps a kink's ripples by itself, and shorter just after today."""
        steps = np.maximum(np.ceil(self.problem.curves.variance / (0.42**2 * MONTH)), 1).astype(np.int64)
        steps[:4] *= 2
        steps[:2] *= 2
        return steps
