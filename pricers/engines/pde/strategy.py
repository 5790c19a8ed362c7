"""The optimal holder's choices, read out of the PDE's solution."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.schedule import TERM
from pricers.engines.pde.engine import first_refinement, solve
from pricers.engines.pde.jumps import TAKE_ALL, TAKE_ALLOWANCE, WITHDRAWN
from pricers.engines.pde.problem import CONTRACT
from pricers.engines.pde.sweeps import replay
from pricers.engines.pde.systems import Systems
from pricers.terms.spec import Floats

ACTIONS = ("wait", "part of the allowance", "the allowance", "more than the allowance", "surrender", "income")


class Choices(NamedTuple):
    """At one date, for each ratio of account to base going into it."""

    year: float
    action: np.ndarray
    withdrawal: Floats  # over the base


def best_choices(contract: Contracts, ratios: Floats) -> Iterator[Choices]:
    """For one policy, at each date before maturity. A second state is held at the level nearest today's."""
    block = next(Systems(contract).blocks(min(int(first_refinement(contract)[0]), 2), finer=1, measures=1))
    problem, grid, sample = block.problem, block.grid, 1
    _, work = solve(block, np.array([CONTRACT]), keep=True)
    months = problem.months[problem.first[0] :][: problem.length[0] - 1]
    for m in np.flatnonzero(months["anniversary"] | (months["instalment"] > 0)) + 1:
        level = int(np.abs(problem.levels[0, m] - problem.levels[0, 0, 0]).argmin())
        replay(problem, grid, work, 0, int(m), level, sample)
        nodes = np.abs(work.accounts[2 : grid.size, None] - ratios).argmin(axis=0) + 2
        choice = work.choices[0, (m - 1) // problem.space.decision_months, level, sample, nodes]
        amount, nearly = work.outcome[WITHDRAWN, nodes], 1e-6
        ends = (choice >= TAKE_ALL) & (problem.terms.instalments != TERM)
        cases = [
            choice < 0,
            amount <= 0,
            ends,
            choice > TAKE_ALLOWANCE + nearly,
            choice > TAKE_ALLOWANCE - nearly,
        ]
        action = np.take(ACTIONS, np.select(cases, [5, 0, 4, 3, 2], 1))
        yield Choices((contract.policies.duration[0] + m) / 12, action, amount)
