"""Which amounts make up the PDE's state, and the levels at which a second one is followed."""

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.features import Effect, effects, features_of
from pricers.contract.schedule import BENEFIT, PREMIUM
from pricers.contract.starting import Starting
from pricers.engines.pde.grid import TOP, Stretch
from pricers.engines.pde.problem import DRAWN, HIGHEST_LEVEL, NO_STATE, WITHDRAWAL_STATUS, Problem, StateSpace
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis
from pricers.terms.product import MONTHS_BETWEEN
from pricers.terms.spec import Floats

_STRETCH = Stretch(linear_below=0.3, width=0.9)
COARSEST_STEP = 0.16
FEWEST_BALANCES = 10  # levels for a term guarantee's whole premium, on the coarsest grid


def followed(basis: Basis) -> list[int]:
    """Beside the account, the unit base first. The engine can follow two."""
    guarantee = basis.product.withdrawal_guarantee
    states = [BASES.index(base) for base in basis.followed_bases] or [BENEFIT]
    if guarantee and guarantee.kind == "term":  # its balance runs down to nothing, so it cannot be the unit
        states.sort(key=lambda base: base != PREMIUM)
    elif guarantee:
        choice_matters = basis.optimal and (isinstance(guarantee.rate, dict) or guarantee.timing != "annual")
        if choice_matters or (basis.starts_by_chance and basis.behaviour.strategy == "assumed"):
            states.append(WITHDRAWAL_STATUS)
    return states


def space(basis: Basis) -> StateSpace:
    unit, second, *_ = *followed(basis), NO_STATE
    guarantee = basis.product.withdrawal_guarantee
    between = MONTHS_BETWEEN[guarantee.timing] if guarantee else 12
    return StateSpace(unit, second, basis.optimal, between, _has_breaks(basis))


def _has_breaks(basis: Basis) -> bool:
    """Whether they are worth a search. An emptying that bends nothing falls in months that are not sampled."""
    searched = (Effect.JUMPS, Effect.EMPTIES | Effect.BENDS)
    found = any(effect in each.effect for each in features_of(basis) for effect in searched)
    return found or basis.product.income is not None


def has_levels(basis: Basis) -> bool:
    """Whether the second state is random. If not, one level that follows its path is exact."""
    return len(followed(basis)) > 1 and Effect.MOVES_BASES in effects(basis)


def has_factor(basis: Basis) -> bool:
    """Whether the variance or the short rate is a second dimension."""
    return bool(basis.random_variance or basis.random_rates)


def is_wide(basis: Basis) -> bool:
    """Whether there is a second dimension of either kind."""
    return has_levels(basis) or has_factor(basis)


def ratios(
    space: StateSpace, account: Floats, bases: Floats, status: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """The account and the second state as the grid has them, and their unit; from amounts by base first."""
    second = bases[space.second] if 0 <= space.second < WITHDRAWAL_STATUS else np.zeros(len(account))
    unit = np.max([bases[space.unit], account / TOP, second / HIGHEST_LEVEL], axis=0)
    divisor = np.where(unit > 0, unit, 1.0)
    return account / divisor, second / divisor if status is None else status, unit


def withdrawal_status(contracts: Contracts) -> Floats:
    """A holder who is drawing is taken to have drawn each instalment so far this year."""
    basis, policies = contracts.basis, contracts.policies
    starting = Starting.of(basis, policies)
    drawn = basis.optimal & (policies.duration % 12 >= space(basis).decision_months)
    return starting.drawing * (starting.rate + DRAWN * drawn)


def with_levels(basis: Basis, problem: Problem, halvings: int) -> Problem:
    """Widen one group's path of the second state to the levels that surround it."""
    path, guarantee = problem.levels[0, :, 0], basis.product.withdrawal_guarantee
    step = 0.0
    if problem.space.second == WITHDRAWAL_STATUS:
        months = problem.months[problem.first[0] :][: problem.length[0]]
        offered = months["offered_rate"][months["instalment"] > 0] if basis.optimal else months["start_rate"]
        rates = sorted({0.0, *([path[0] % DRAWN] if path[0] else offered.tolist())})
        within_years = basis.optimal and problem.space.decision_months < 12
        drawn = [rate + DRAWN for rate in rates[1:]] if within_years else []
        levels = np.array([*rates, *drawn, 2 * DRAWN, 3 * DRAWN, 4 * DRAWN][: max(len(rates + drawn), 4)])
    elif guarantee and guarantee.kind == "term" and guarantee.rate and _only_falls(basis):
        assert not isinstance(guarantee.rate, dict)
        instalment = guarantee.rate * problem.space.decision_months / 12
        step = instalment / np.ceil(instalment * FEWEST_BALANCES - 1e-9)
        # Where today's balance is on a level, the levels hold every balance worth having.
        if abs(path[0] / step - round(path[0] / step)) > 1e-6:
            step /= 2 ** max(halvings, 0)
        levels = step * np.arange(max(np.ceil(path[0] / step - 1e-6), 3) + 1)
    else:
        # Two ratchets meet at 1, and the value bends there. Otherwise the path itself is kept on a level.
        anchor = np.ones_like(path) if len(basis.ratcheting_bases) > 1 else np.minimum(path, HIGHEST_LEVEL)
        spacing = COARSEST_STEP / 2**halvings
        count = int(np.ceil(_STRETCH.position(HIGHEST_LEVEL) / spacing)) + 1
        shift = (_STRETCH.position(anchor) - spacing / 2) % spacing + spacing / 2
        levels = np.pad(_STRETCH.ratio(shift[:, None] + spacing * np.arange(count)), ((0, 0), (1, 0)))
    levels = np.array(np.broadcast_to(levels, (1, len(path), levels.shape[-1])), order="C")
    levels[0, 0] = path[0]
    return problem._replace(levels=levels, balance_step=np.array([step]))


def _only_falls(basis: Basis) -> bool:
    product = basis.product
    return not (product.benefit_base.rollup or basis.ratcheting_bases or product.accumulation.renewal)
