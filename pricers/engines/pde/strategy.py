"""The optimal holder's choices, read out of the PDE's solution."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.schedule import TERM
from pricers.engines.pde.engine import first_refinement, solve
from pricers.engines.pde.jumps import TAKE_ALL, TAKE_ALLOWANCE, WITHDRAWN
from pricers.engines.pde.problem import CONTRACT
from pricers.engines.pde.second_factor import Factor
from pricers.engines.pde.sweeps import replay
from pricers.engines.pde.systems import Systems
from pricers.market.factors import MONTH
from pricers.terms.basis import Basis
from pricers.terms.spec import Floats

ACTIONS = ("wait", "part of the allowance", "the allowance", "more than the allowance", "surrender", "income")


class Choices(NamedTuple):
    """At one date, for each ratio of account to base going into it."""

    year: float
    action: np.ndarray
    withdrawal: Floats  # over the base
    factor: dict[str, float]  # the level of any second factor, by what it is


def _shown(basis: Basis, factor: Factor | None, months: int) -> Iterator[tuple[int, dict[str, float]]]:
    """The groups at a low, a middling and a high level of a second factor, each with what its level means."""
    if factor is None:
        yield 0, {}
        return
    if heston := basis.random_variance:
        name, meant = "volatility", np.sqrt(factor.levels)
        wanted = np.sqrt(heston.total(np.array(months * MONTH)) / (months * MONTH)) * np.array([0.5, 1, 2])
    else:
        name, meant, wanted = "rate_above_mean", factor.levels, factor.levels[-1] * np.array([-1, 0, 1]) / 3
    for g in np.unique(np.abs(meant - wanted[:, None]).argmin(axis=1)).tolist():
        yield g, {name: float(meant[g].round(4))}


def best_choices(contract: Contracts, ratios: Floats) -> Iterator[Choices]:
    """For one policy, at each date before maturity. A second state is held at the level nearest today's."""
    block = next(Systems(contract).blocks(min(int(first_refinement(contract)[0]), 2), finer=1, measures=1))
    problem, grid, sample = block.problem, block.grid, 1
    _, work = solve(block, np.array([CONTRACT]), keep=True)
    months = problem.months[problem.first[0] :][: problem.length[0] - 1]
    dates = np.flatnonzero(months["anniversary"] | (months["instalment"] > 0)) + 1
    for (g, factor), m in product(_shown(contract.basis, block.factor, problem.length[0]), dates):
        level = int(np.abs(problem.levels[0, m] - problem.levels[0, 0, 0]).argmin())
        replay(problem, grid, work, g, int(m), level, sample)
        nodes = np.abs(work.accounts[2 : grid.size, None] - ratios).argmin(axis=0) + 2
        choice = work.choices[g, (m - 1) // problem.space.decision_months, level, sample, nodes]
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
        yield Choices((contract.policies.duration[0] + m) / 12, action, amount, factor)
