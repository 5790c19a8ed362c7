"""The PDE engine: finite differences in account over base, on three grids, refined until they agree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.features import can_empty
from pricers.contract.ledger import KINDS
from pricers.engines.estimates import DRIFT, GAP, GRID, SIZE, Estimates, Values, error, exact
from pricers.engines.monthly_steps import allow_for_monthly_steps
from pricers.engines.pde import states
from pricers.engines.pde.alternating import Coupling
from pricers.engines.pde.forward import forward
from pricers.engines.pde.grid import COARSEST_STEP, transposed
from pricers.engines.pde.problem import (
    CONTRACT,
    EXERCISE,
    FEES,
    GUARANTEE,
    MANAGEMENT_FEES,
    WITHDRAWAL_STATUS,
)
from pricers.engines.pde.sweeps import backward, backward_on_a_factor
from pricers.engines.pde.systems import MOST_FOR_LEVELS, Block, Systems
from pricers.engines.pde.workspace import Workspace, workspace
from pricers.kernels.lanes import DOUBLES
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.settings import MOST_REFINEMENTS
from pricers.terms.spec import Floats, Ints

# Refinement stops once the error, and the finest grid's own before extrapolation, are within half of these.
TOLERANCE, WIDER_TOLERANCE, PROBABILITY_TOLERANCE = 1e-4, 5e-4, 0.003

# Shares that make up the error, set by the study in benchmarks/errors.py. Grids converge less evenly with a second
# dimension or a choice, and for the measures that depend most on when the account empties.
_OF_GAP, _OF_DRIFT, _NEAR_EMPTY = 0.1, {"plain": 0.2, "levels": 0.3, "optimal": 0.4}, 1.4
_DROPS = "(engine.rates: deterministic drops the rates' volatility)"


def obstacle(basis: Basis, policies: Policies) -> str | None:
    followed, rates, variance = states.followed(basis), basis.random_rates, basis.random_variance
    second, too_many = "a second base", "three bases at once (it follows two)"
    if WITHDRAWAL_STATUS in followed:
        chosen = "optimal lifetime withdrawals that are not yearly at one rate"
        second = chosen if basis.optimal else "a start left to chance"
        too_many = f"a second base beside {second}"
    features = {
        "an account held in funds": policies.in_funds.any(),
        "a scenario file (market.scenarios)": basis.scenarios is not None,
        f"stochastic rates beside stochastic volatility {_DROPS}": rates and variance,
        f"stochastic rates beside {second} {_DROPS}": rates and states.has_levels(basis),
        f"stochastic volatility (variance) beside {second}": variance and states.has_levels(basis),
        "a roll-up over a random short rate": rates and basis.floats,
        "stochastic mortality (mortality.volatility)": basis.random_mortality,
        too_many: len(followed) > 2,
    }
    return next((feature for feature, present in features.items() if present), None)


def cost(basis: Basis) -> float:
    return 10.0 * (4 if basis.optimal else 1) * (80 if states.is_wide(basis) else 1)


def tolerance(basis: Basis) -> float:
    """Of the greater of account and base."""
    return WIDER_TOLERANCE if can_empty(basis) or states.has_factor(basis) else TOLERANCE


def measures_of(contracts: Contracts) -> Ints:
    basis = contracts.basis
    wanted = {
        CONTRACT: basis.optimal or not contracts.money_only,
        GUARANTEE: True,
        FEES: True,
        MANAGEMENT_FEES: basis.product.fees.management_share > 0,
        EXERCISE: basis.product.income is not None and not contracts.money_only,
    }
    return np.array([measure for measure in wanted if wanted[measure]])


def sweep(block: Block, measures: Ints, work: Workspace, coupling: Coupling | None) -> Floats:
    """Back through its steps from what `work` holds. Values by start, measure, and account: its own and two nearby."""
    values = np.zeros((len(block.starts.group), EXERCISE + 1, 3))
    given = block.problem, block.grid, work, block.steps
    if coupling:
        backward_on_a_factor(*given, coupling, measures, block.starts, values)
    else:
        backward(*given, block.plain, measures, block.starts, values)
    return values


def solve(block: Block, measures: Ints, keep: bool = False) -> tuple[Floats, Workspace]:
    """The same from maturity, and by policy of the block."""
    work, factor = workspace(block.problem, block.grid, len(measures), keep), block.factor
    assert len(work.columns) == DOUBLES or not block.plain.any(), "the block was cut for fewer measures"
    values = sweep(block, measures, work, factor and factor.coupling(block.grid, measures != EXERCISE))
    if factor:
        weights = factor.around(np.array([factor.today]))[1]
        values = (weights[:, :, None, None] * np.split(values, 4)).sum(axis=0)
    return values, work


def _solutions(contracts: Contracts, refinement: int, grids: Sequence[int]) -> Floats:
    systems, measures = Systems(contracts), measures_of(contracts)
    values = np.zeros((len(grids), len(contracts), EXERCISE + 1, 3))
    for found, finer in zip(values, grids, strict=True):
        for block in systems.blocks(refinement, finer, len(measures)):
            found[block.rows] = solve(block, measures)[0]
    return values


def extrapolated(coarse: Floats, fine: Floats) -> Floats:
    return fine + (fine - coarse) / 3


def _estimates(basis: Basis, solutions: Floats) -> Estimates:
    """The error is a share of the extrapolation's step, and of how far it moved since the coarser pair of grids.

    Either can vanish by luck at one account, so each is also taken at two nearby.
    """
    coarsest, coarse, fine = solutions
    best = extrapolated(coarse, fine)
    kind = "optimal" if basis.optimal else "levels" if states.is_wide(basis) else "plain"
    estimates = exact(best[..., 0])
    estimates[..., GAP] = (best - fine) * _OF_GAP
    estimates[..., DRIFT] = (best - extrapolated(coarsest, coarse)) * _OF_DRIFT[kind]
    estimates[:, [FEES, MANAGEMENT_FEES, EXERCISE], GRID] *= _NEAR_EMPTY
    return estimates


def first_refinement(contracts: Contracts) -> Ints:
    """A step is small beside the account's deviation, and smaller in the last year, when Greeks are sharpest."""
    basis, deviation = contracts.basis, np.maximum(contracts.deviation(48), 1e-9)
    halvings = np.ceil(np.log2(2.5 * COARSEST_STEP / deviation)) + (contracts.schedule.length <= 12)
    lowest, highest = (0, 2) if states.is_wide(basis) else (int(basis.optimal), 4)
    own = np.clip(halvings, lowest, highest).astype(np.int64)
    return np.minimum(own + basis.engine.refinement, MOST_REFINEMENTS)


def value(contracts: Contracts) -> Values:
    basis, pinned = contracts.basis, contracts.refinement is not None
    refinement = first_refinement(contracts) if contracts.refinement is None else contracts.refinement.copy()
    levelled = states.is_wide(basis)
    last = np.minimum(refinement + (0 if pinned else 1 if levelled else 3), MOST_REFINEMENTS)
    allowed = np.outer(contracts.size, np.full(EXERCISE + 1, tolerance(basis)))
    allowed[:, EXERCISE] = PROBABILITY_TOLERANCE

    solutions = np.zeros((3, len(contracts), EXERCISE + 1, 3))
    estimates, refined = np.zeros((len(contracts), EXERCISE + 1, SIZE)), np.zeros(len(contracts), dtype=bool)
    for level in range(refinement.min(), last.max() + 1):
        here, reusable = refinement == level, refined & (not levelled or level <= MOST_FOR_LEVELS)
        if (rows := here & reusable).any():
            finest = _solutions(contracts[rows], level, [1])
            solutions[:, rows] = np.concatenate([solutions[1:, rows], finest])
        if (rows := here & ~reusable).any():
            solutions[:, rows] = _solutions(contracts[rows], level, [-1, 0, 1])
        estimates[here] = _estimates(basis, solutions[:, here])
        own = np.abs(estimates[..., 0] - solutions[-1, ..., 0])
        refined = here & (level < last) & (np.maximum(error(estimates), own) > allowed / 2).any(axis=1)
        refinement += refined
    estimates[:, EXERCISE, 0] = np.clip(estimates[:, EXERCISE, 0], 0, 1)
    by_measure = estimates.transpose(1, 0, 2)
    return allow_for_monthly_steps(contracts, Values(*by_measure)._replace(refinement=refinement))


def cash_flows(contracts: Contracts) -> Floats:
    refinement = value(contracts).refinement if contracts.refinement is None else contracts.refinement
    assert refinement is not None
    flows = np.zeros((2, contracts.schedule.length.max() + 2, len(KINDS)))
    measures = measures_of(replace(contracts, money_only=False))
    for level in np.unique(refinement).tolist():
        systems = Systems(contracts[refinement == level])
        for finer in (0, 1):
            for block in systems.blocks(level, finer, len(measures)):
                _post_flows(block, measures, contracts.basis.discounted, flows[finer])
    return extrapolated(*flows)[1:-1]


def _post_flows(block: Block, measures: Ints, discounted: bool, flows: Floats) -> None:
    """Forward, by the choices and breaks that a backward sweep finds."""
    problem, grid, factor = block.problem, block.grid, block.factor
    work = workspace(problem, grid, measures=2)
    if problem.space.optimal or problem.space.breaks:
        solved = solve(block, measures, keep=True)[1]
        work = work._replace(choices=solved.choices, breaks=solved.breaks)
    if not discounted:  # the holder's choices were still made on present values
        problem = problem._replace(curves=problem.curves._replace(discount=1 + 0 * problem.curves.discount))
    coupling = factor and factor.coupling(grid, np.array([discounted, False]), forward=True)
    grid = grid._replace(diffusion=transposed(grid.diffusion), blurring=transposed(grid.blurring))
    forward(problem, grid, work, block.steps, coupling, block.starts, flows)
