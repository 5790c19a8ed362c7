"""Which amounts make up the PDE's state, and the levels at which a second one is followed."""

import numpy as np

from pricers.contract.compiler import bits
from pricers.contract.contracts import Contracts
from pricers.contract.features import Effect, effects
from pricers.contract.schedule import BENEFIT_BASE, PREMIUM_BASE
from pricers.engines.pde.grid import Stretch
from pricers.engines.pde.problem import DRAWN, HIGHEST_LEVEL, WITHDRAWAL_STATUS, Problem, StateSpace
from pricers.terms.basis import Basis
from pricers.terms.product import MONTHS_BETWEEN
from pricers.terms.spec import Floats

_STRETCH = Stretch(linear_below=0.3, width=0.9)
COARSEST_STEP = 0.16
FEWEST_BALANCES = 10  # levels for a term guarantee's whole premium, on the coarsest grid


def state_bits(basis: Basis) -> list[int]:
    """The unit base first. The engine can follow two."""
    product, guarantee = basis.product, basis.product.withdrawal_guarantee
    states = [bits([base]) for base in basis.followed_bases] or [BENEFIT_BASE]
    if product.instalments == "term":  # its balance runs down to nothing, so it cannot be the unit
        states.sort(key=lambda bit: bit != PREMIUM_BASE)
    elif guarantee and basis.optimal and (isinstance(guarantee.rate, dict) or guarantee.timing != "annual"):
        states.append(WITHDRAWAL_STATUS)
    return states


def space(basis: Basis) -> StateSpace:
    unit, second, *_ = *state_bits(basis), 0
    guarantee = basis.product.withdrawal_guarantee
    return StateSpace(unit, second, basis.optimal, MONTHS_BETWEEN[guarantee.timing] if guarantee else 12)


def has_levels(basis: Basis) -> bool:
    """Whether the second state is random. If not, one level that follows its path is exact."""
    return len(state_bits(basis)) > 1 and Effect.MOVES_BASES in effects(basis)


def withdrawal_status(contracts: Contracts) -> Floats:
    """A holder past the first instalment date is taken to have started then, and to have drawn each since."""
    guarantee, schedule, duration = (
        contracts.basis.product.withdrawal_guarantee,
        contracts.schedule,
        contracts.policies.duration,
    )
    assert guarantee
    every = MONTHS_BETWEEN[guarantee.timing]
    upcoming = schedule.first + np.minimum(every - duration % every, schedule.length) - 1
    started = duration >= 12 * (guarantee.first_year - 1) + every
    return started * (schedule.months["instalment"][upcoming] + DRAWN * (duration % 12 >= every))


def with_levels(basis: Basis, problem: Problem, halvings: int) -> Problem:
    """Widen one group's path of the second state to the levels that surround it."""
    path, guarantee = problem.levels[0, :, 0], basis.product.withdrawal_guarantee
    step = 0.0
    if problem.space.second == WITHDRAWAL_STATUS:
        months = problem.months[problem.first[0] :][: problem.length[0]]
        rates = np.unique([path[0] % DRAWN] if path[0] else months["first_instalment"]).tolist()
        rates = sorted({0.0, *rates})
        drawn = [rate + DRAWN for rate in rates[1:]] if problem.space.decision_months < 12 else []
        levels = np.array([*rates, *drawn, 2 * DRAWN, 3 * DRAWN, 4 * DRAWN][: max(len(rates + drawn), 4)])
    elif guarantee and guarantee.kind == "term" and guarantee.rate and _only_falls(basis):
        assert not isinstance(guarantee.rate, dict)
        instalment = guarantee.rate * problem.space.decision_months / 12
        step = instalment / np.ceil(instalment * FEWEST_BALANCES - 1e-9)
        if (
            abs(path[0] / step - round(path[0] / step)) > 1e-6
        ):  # otherwise the levels hold every balance worth having
            step /= 2**halvings
        levels = step * np.arange(max(np.ceil(path[0] / step - 1e-6), 3) + 1)
    else:
        # Two ratchets meet at 1, and the value bends there. Otherwise the path itself is kept on a level.
        anchor = (
            np.ones_like(path) if len(basis.product.ratcheting_bases) > 1 else np.minimum(path, HIGHEST_LEVEL)
        )
        spacing = COARSEST_STEP / 2**halvings
        count = int(np.ceil(_STRETCH.position(HIGHEST_LEVEL) / spacing)) + 1
        shift = (_STRETCH.position(anchor) - spacing / 2) % spacing + spacing / 2
        levels = np.pad(_STRETCH.ratio(shift[:, None] + spacing * np.arange(count)), ((0, 0), (1, 0)))
    levels = np.array(np.broadcast_to(levels, (1, len(path), levels.shape[-1])), order="C")
    levels[0, 0] = path[0]
    return problem._replace(levels=levels, balance_step=np.array([step]))


def _only_falls(basis: Basis) -> bool:
    product = basis.product
    return not (product.benefit_base.rollup or product.ratcheting_bases or product.accumulation.renewal)
