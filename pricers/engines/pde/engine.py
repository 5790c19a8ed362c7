"""The PDE engine: finite differences in account over base, on two grids, refined until they agree."""

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.features import Effect, can_empty, effects
from pricers.contract.ledger import KINDS
from pricers.engines.estimates import GRID_GAP, ROUGHNESS, SIZE, Estimates, Values, extrapolated
from pricers.engines.pde import states
from pricers.engines.pde.grid import COARSEST_STEP, transposed
from pricers.engines.pde.problem import CONTRACT, EXERCISE, FEES, GUARANTEE, KEPT, WITHDRAWAL_STATUS
from pricers.engines.pde.sweeps import backward, forward
from pricers.engines.pde.systems import Block, Systems
from pricers.engines.pde.workspace import Workspace, workspace
from pricers.market.factors import EQUITY, Factors
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.settings import MOST_REFINEMENTS
from pricers.terms.spec import Floats, Ints

# Refinement stops once the fine grid's own error is within half the stated tolerance.
TOLERANCE, TOLERANCE_NEAR_EMPTY, PROBABILITY_TOLERANCE = 1e-4, 5e-4, 0.003

# Where a value jumps with the account, two grids can agree by luck. These shares of the policy's size, halved
# with each refinement, are what finer grids have shown can remain, and are added to the error. An optimal
# holder's choice moves the contract's value smoothly, but not its split between guarantee and fees.
ROUGH_NEAR_EMPTY, ROUGH_SPLIT = 1e-4, 1e-3


def obstacle(basis: Basis, policies: Policies) -> str | None:
    followed = states.followed(basis)
    extra = "a second base beside " + (
        "optimal lifetime withdrawals that are not yearly at one rate"
        if basis.optimal
        else "a start left to chance"
    )
    features = {
        "an account held in funds": policies.in_funds.any(),
        "a scenario file (market.scenarios)": basis.scenarios is not None,
        "stochastic rates (engine.rates: deterministic drops their volatility)": basis.random_rates,
        "stochastic mortality (mortality.volatility)": basis.random_mortality,
        extra if WITHDRAWAL_STATUS in followed else "three bases at once (it follows two)": len(followed) > 2,
    }
    return next((feature for feature, present in features.items() if present), None)


def cost(basis: Basis) -> float:
    return (
        3.0
        * (3 if can_empty(basis) else 1)
        * (5 if basis.optimal else 1)
        * (50 if states.has_levels(basis) else 1)
    )


def measures_of(contracts: Contracts) -> Ints:
    basis = contracts.basis
    wanted = {
        CONTRACT: basis.optimal or not contracts.money_only,
        GUARANTEE: True,
        FEES: True,
        KEPT: basis.product.fees.management_share > 0,
        EXERCISE: basis.product.income is not None and not contracts.money_only,
    }
    return np.array([measure for measure in wanted if wanted[measure]])


def solve(block: Block, measures: Ints, keep_choices: bool = False) -> tuple[Floats, Workspace]:
    """Values by policy of the block and measure."""
    work = workspace(block.problem, block.grid, len(measures), keep_choices)
    values = np.zeros((len(block.rows), EXERCISE + 1))
    backward(block.problem, block.grid, work, block.steps, measures, block.starts, values)
    return values, work


def _estimates(contracts: Contracts, refinement: int) -> Estimates:
    systems, measures = Systems(contracts), measures_of(contracts)
    values = np.zeros((2, len(contracts), EXERCISE + 1))
    for finer in (0, 1):
        for block in systems.blocks(refinement, finer, len(measures)):
            values[finer, block.rows] = solve(block, measures)[0]
    return extrapolated(*values)


def narrowness(contracts: Contracts) -> Ints:
    """How many times, up to four, a usual step must be halved to be small beside the account's deviation."""
    variance = Factors.of(contracts.basis).covariance[
        np.minimum(contracts.schedule.length, 48), EQUITY, EQUITY
    ]
    deviation = np.maximum(contracts.policies.equity_share * np.sqrt(variance), 1e-9)
    return np.clip(np.ceil(np.log2(2.5 * COARSEST_STEP / deviation)), 0, 4).astype(np.int64)


def first_refinement(contracts: Contracts) -> Ints:
    basis = contracts.basis
    lowest, highest = (0, 2) if states.has_levels(basis) else (int(basis.optimal), MOST_REFINEMENTS)
    least = np.clip(narrowness(contracts), lowest, highest)
    return np.minimum(least + basis.engine.refinement, MOST_REFINEMENTS)


def has_jumps(basis: Basis, policies: Policies) -> bool:
    return bool(effects(basis, policies) & (Effect.EMPTIES | Effect.JUMPS | Effect.SETTLES))


def _roughness(contracts: Contracts) -> tuple[float, float]:
    """Of the contract's value and of the guarantee's."""
    rough = ROUGH_NEAR_EMPTY * has_jumps(contracts.basis, contracts.policies)
    return rough, ROUGH_SPLIT if contracts.basis.optimal else rough


def value(contracts: Contracts) -> Values:
    basis, pinned = contracts.basis, contracts.refinement is not None
    refinement = first_refinement(contracts) if contracts.refinement is None else contracts.refinement.copy()
    last = np.minimum(refinement + (0 if pinned else 1 if states.has_levels(basis) else 3), MOST_REFINEMENTS)
    size = np.nanmax(
        [contracts.policies.account, *(getattr(contracts.policies, base) for base in basis.followed_bases)],
        axis=0,
    )
    allowed = np.outer(size, np.full(EXERCISE + 1, TOLERANCE_NEAR_EMPTY if can_empty(basis) else TOLERANCE))
    allowed[:, EXERCISE] = PROBABILITY_TOLERANCE

    estimates = np.zeros((len(contracts), EXERCISE + 1, SIZE))
    for level in range(MOST_REFINEMENTS + 1):
        if len(rows := np.flatnonzero(refinement == level)):
            estimates[rows] = _estimates(contracts[rows], level)
            rough = (np.abs(estimates[rows, :, GRID_GAP]) > allowed[rows] / 2).any(axis=1)
            refinement[rows] += rough & (level < last[rows])
    estimates[:, [CONTRACT, GUARANTEE], ROUGHNESS] = np.outer(size / 2**refinement, _roughness(contracts))
    estimates[:, EXERCISE, 0] = np.clip(estimates[:, EXERCISE, 0], 0, 1)
    contract, guarantee, fees, kept, exercise = estimates.transpose(1, 0, 2)
    return Values(contract, guarantee, fees, kept, exercise, refinement)


def cash_flows(contracts: Contracts) -> Floats:
    refinement = value(contracts).refinement if contracts.refinement is None else contracts.refinement
    assert refinement is not None
    flows = np.zeros((2, contracts.schedule.length.max() + 2, len(KINDS)))
    for level in np.unique(refinement).tolist():
        systems = Systems(contracts[refinement == level])
        for finer in (0, 1):
            for block in systems.blocks(level, finer, measures=2):
                problem, grid = block.problem, block.grid
                work = workspace(problem, grid, measures=2)
                if problem.space.optimal:
                    work = work._replace(
                        choices=solve(block, np.array([CONTRACT]), keep_choices=True)[1].choices
                    )
                grid = grid._replace(diffusion=transposed(grid.diffusion), blurring=transposed(grid.blurring))
                forward(problem, grid, work, block.steps, block.starts, flows[finer])
    return extrapolated(*flows)[1:-1, :, 0]
