"""The functions of a policy's state that a regression weighs.

A reserve is proportional to the amounts in the state. So for each guarantee G, a base or the greatest of some, it has
terms (A + G) f(A / (A + G)), with f a cubic spline. The first is fine. Each of the others is coarse, and is multiplied
by one or two *traits*: whatever else moves the reserve, in units of about how far it varies.
"""

from typing import NamedTuple

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.schedule import base_set, has
from pricers.engines.montecarlo.records import AMOUNT, LOCKED_RATE, SHARES
from pricers.kernels.jit import inlined, kernel
from pricers.kernels.lanes import (
    DOUBLES,
    Lanes,
    aligned_zeros,
    exp,
    larger,
    load,
    load_at,
    spread,
    sqrt,
    store,
    store_at,
    where,
)
from pricers.kernels.references import by_reference
from pricers.market.factors import EQUITY, MONTH, RATE_SUM, Factors
from pricers.measures.hedging.ageing import Standing
from pricers.measures.hedging.worlds import FORCE_ROW, RATE_ROW, VARIANCE_ROWS
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis
from pricers.terms.spec import Flags, Floats, Ints, decayed_time

# The rows of a policy's figures. Rho is for a move of the short rate. The delta of each index follows.
RESERVE, DELTA, RHO, INDICES = range(4)

# The traits. Each base over the first guarantee comes first, and the volatility of each random variance last.
ONE, SPREAD, FIXED, STARTED, LOCKED, RATE, FORCE, VOLATILITIES = range(len(BASES), len(BASES) + 8)
_OF_BASE, _OF_SPREAD, _OF_FIXED, _OF_LOCKED = 0.15, 0.05, 0.3, 0.01
_OF_RATE, _OF_FORCE, _OF_VOLATILITY = 0.02, 0.01, 0.1
_USUAL_LOCKED, _USUAL_VOLATILITY, _LONG_YEARS = 0.05, 0.2, 10
_PAIRS = [(RATE, each) for each in (RATE, SPREAD, STARTED, FORCE)]
_PAIRS += [(STARTED, SPREAD), (FORCE, FORCE), (VOLATILITIES, SPREAD), (VOLATILITIES, VOLATILITIES)]
_OF_OTHERS = 3  # traits that each guarantee has, after the first

_FINE, _COARSE = 12, 3  # intervals. A spline has three more weights than that, and one for an empty account.
_CROWDING = 4.0  # of the knots, towards the money
_ROUGHNESS, _SIZE = 0.3, 0.02  # the penalties, in paths
_TINY = 1e-200


@by_reference
class Design(NamedTuple):
    """For one policy, and the same at all dates."""

    guarantees: Ints  # the set of bases of each
    terms: Ints  # by term: its guarantee, and two traits
    in_funds: bool
    mixes: Floats  # by fund and index
    is_fixed: Flags
    covariance: Floats  # a year's, of the indices and then of the rate's integral
    usual_spread: float
    duration: float  # of a long bond, whose price stands for the short rate
    # Room to work in, by row and lane.
    exposures: Floats  # to those, and then the same times the covariance
    traits: Floats  # and the value's slope in each
    splines: Floats  # fine and coarse; values and slopes

    @staticmethod
    def of(contract: Contracts) -> "Design":
        basis, policy, market = contract.basis, contract.policies, contract.basis.market
        guarantees, months = _guarantees(basis), min(int(contract.schedule.length[0]), 120)
        traits = _traits(contract, guarantees[0])
        terms = [(0, *each) for each in traits]
        terms += [(other, *each) for other in range(1, len(guarantees)) for each in traits[: 1 + _OF_OTHERS]]

        kept = [*range(EQUITY, EQUITY + len(market.all_indices)), RATE_SUM]
        covariance = Factors.of(basis).covariance[months][np.ix_(kept, kept)] / (months * MONTH)
        today, exposures = np.append(policy.exposures(market)[0], 1.0), aligned_zeros(2, len(kept), DOUBLES)
        exposures[0] = today[:, None]
        return Design(
            guarantees=np.array(guarantees),
            terms=np.array(terms),
            in_funds=bool(policy.in_funds[0]),
            mixes=market.fund_mixes,
            is_fixed=market.fixed_funds,
            covariance=np.ascontiguousarray(covariance),
            usual_spread=float(max(today @ covariance @ today, 0) ** 0.5),
            duration=float(decayed_time(basis.rate_process[0], _LONG_YEARS)),
            exposures=exposures,
            traits=aligned_zeros(2, VOLATILITIES + len(market.random_variances), DOUBLES),
            splines=aligned_zeros(2, 2, _FINE + 4, DOUBLES),
        )

    def penalty(self) -> Floats:
        """On the weights. Where paths are few it keeps a fine spline straight, and a coarse one level and small."""
        from scipy.linalg import block_diag

        def of_spline(intervals: int, order: int, size: float) -> Floats:
            differences = np.pad(np.diff(np.eye(intervals + 3), order, axis=0), ((0, 0), (0, 1)))
            return _ROUGHNESS * differences.T @ differences + np.diag([size] * (intervals + 3) + [_SIZE])

        fine, coarse = of_spline(_FINE, 2, 1e-4), of_spline(_COARSE, 1, _SIZE)
        return block_diag(*(fine if trait == ONE else coarse for trait in self.terms[:, 1]))


def _guarantees(basis: Basis) -> list[int]:
    """What each benefit and the fee are on, all the living benefits first; and each base that ratchets."""
    product = basis.product
    income = product.income.bases if product.income else ()
    withdrawal = ("benefit_base",) if product.withdrawal_guarantee else ()
    living: list[tuple[str, ...]] = [product.accumulation.bases, income, withdrawal]
    alone = ([base] for base in (product.fees.base, *basis.ratcheting_bases))
    sets = [sum(living, ()), *living, product.death.pays, *alone]
    return [*filter(None, dict.fromkeys(map(base_set, sets)))] or [base_set(basis.followed_bases)]


def _traits(contract: Contracts, first: int) -> list[tuple[int, int]]:
    """In pairs: those that vary for this policy, whose first guarantee is on these bases."""
    basis, policy, market = contract.basis, contract.policies, contract.basis.market
    held = policy.fund_shares[0] * policy.in_funds[0] > 0
    waits, beside_fixed = contract.schedule.months["may_start"].any(), (held & market.fixed_funds).sum()
    varies = {RATE: basis.random_rates, SPREAD: held.sum() > 1, STARTED: waits}
    varies |= {VOLATILITIES + place: True for place in range(len(market.random_variances))}
    varies |= {FIXED: 0 < beside_fixed < held.sum(), LOCKED: waits, FORCE: basis.random_mortality}
    varies |= {BASES.index(base): base_set([base]) != first for base in basis.followed_bases}
    pairs = (pair for pair in _PAIRS if all(map(varies.get, pair)))
    return [(ONE, ONE), *((each, ONE) for each in varies if varies[each]), *pairs]


@inlined
def _greatest(now: Standing, bases: int, at: int) -> Lanes:
    found = spread(0.0)
    for base in range(AMOUNT):
        if has(bases, base):
            found = larger(found, load_at(now.fields[base], at))
    return found


@inlined
def _find_traits(design: Design, now: Standing, at: int) -> Lanes:
    """Gives the volatility of the account against its bases."""
    traits, exposures, weighted = design.traits[0], design.exposures[0], design.exposures[1]
    fixed = spread(0.0)
    for index in range(design.mixes.shape[1] if design.in_funds else 0):
        store(exposures[index], 0.0)
        for fund in range(len(design.mixes)):
            share = design.mixes[fund, index] * load_at(now.fields[SHARES + fund], at)
            store(exposures[index], load(exposures[index]) + share)
    for fund in range(len(design.mixes)):
        if design.is_fixed[fund]:
            fixed += load_at(now.fields[SHARES + fund], at)
    variance = spread(1e-6)
    for one in range(len(exposures)):
        store(weighted[one], 0.0)
        for other in range(len(exposures)):
            store(weighted[one], load(weighted[one]) + design.covariance[one, other] * load(exposures[other]))
        variance += load(exposures[one]) * load(weighted[one])

    locked, first = load_at(now.fields[LOCKED_RATE], at), _greatest(now, design.guarantees[0], at)
    for base in range(AMOUNT):
        amount = load_at(now.fields[base], at)
        store(traits[base], (amount / (amount + first + _TINY) - 0.5) * (1 / _OF_BASE))
    store(traits[ONE], 1.0)
    store(traits[SPREAD], (sqrt(variance) - design.usual_spread) * (1 / _OF_SPREAD))
    store(traits[FIXED], fixed * (1 / _OF_FIXED))
    store(traits[STARTED], where(locked > 0.0, spread(1.0), 0.0))
    store(traits[LOCKED], where(locked > 0.0, (locked - _USUAL_LOCKED) * (1 / _OF_LOCKED), 0.0))
    bond = exp(load_at(now.market[RATE_ROW], at) * -design.duration)
    store(traits[RATE], (1.0 - bond) * (1 / (design.duration * _OF_RATE)))
    store(traits[FORCE], load_at(now.market[FORCE_ROW], at) * (1 / _OF_FORCE))
    for place in range(len(traits) - VOLATILITIES):
        volatility = sqrt(load_at(now.market[VARIANCE_ROWS + place], at) + 1e-3)
        store(traits[VOLATILITIES + place], (volatility - _USUAL_VOLATILITY) * (1 / _OF_VOLATILITY))
    return sqrt(variance)


@inlined
def _find_splines(share: Lanes, intervals: int, into: Floats) -> None:
    """B-splines, evenly spaced once the share is stretched about a half; and their slopes in the share."""
    centred = _CROWDING * (2.0 * share - 1.0)
    squared, scale = 1.0 + centred * centred, intervals / 2 * (1 + _CROWDING**2) ** 0.25 / _CROWDING
    shrink = scale / sqrt(sqrt(squared))
    place, stretch = centred * shrink + intervals / 2, _CROWDING * shrink * (1.0 + 1.0 / squared)
    for k in range(intervals + 3):
        offset = place - (k - 1.0)
        outer = larger(2.0 - larger(offset, 0.0 - offset), 0.0)
        inner = larger(outer - 1.0, 0.0)
        slope = (2.0 * inner * inner - 0.5 * outer * outer) * stretch
        store(into[0, k], (outer * outer * outer - 4.0 * inner * inner * inner) * (1 / 6))
        store(into[1, k], where(offset > 0.0, slope, 0.0 - slope))
    store(into[0, intervals + 3], where(share > 0.0, spread(0.0), 1.0))


@inlined
def _find_deltas(
    design: Design, now: Standing, at: int, delta: Lanes, volatility: Lanes, figures: Floats
) -> None:
    """An index moves the account by its share of it, and tilts the mix of funds towards those that hold it."""
    exposures, slopes, indices = design.exposures, design.traits[1], design.mixes.shape[1]
    for index in range(indices):
        store_at(figures[INDICES + index], at, load(exposures[0, index]) * delta)
    for fund in range(len(design.mixes) if design.in_funds else 0):
        by_share = load(slopes[FIXED]) * (design.is_fixed[fund] / _OF_FIXED)
        for index in range(indices):
            by_share += (
                load(slopes[SPREAD])
                * (design.mixes[fund, index] / _OF_SPREAD)
                * load(exposures[1, index])
                / volatility
            )
        by_share = where(
            load_at(now.fields[AMOUNT], at) > 0.0, by_share * load_at(now.fields[SHARES + fund], at), 0.0
        )
        for index in range(indices):
            row, tilt = figures[INDICES + index], design.mixes[fund, index] - load(exposures[0, index])
            store_at(row, at, load_at(row, at) + by_share * tilt)


@kernel
def evaluate(design: Design, now: Standing, weights: Floats, figures: Floats, functions: Floats) -> None:
    """Fill in `figures[row, path]` on these weights, with the slope in each random variance last.

    Any rows of `functions` get each weight's own, and the last the size that they are relative to.
    """
    traits, slopes, guaranteed = design.traits[0], design.traits[1], 0
    for bases in design.guarantees:
        guaranteed |= bases
    for at in range(0, now.fields.shape[1], DOUBLES):
        account, volatility = load_at(now.fields[AMOUNT], at), _find_traits(design, now, at)
        value = delta = size = share = spread(0.0)
        whole, k = account + _greatest(now, guaranteed, at) + _TINY, 0
        for row in range(len(slopes)):
            store(slopes[row], 0.0)
        for term in range(len(design.terms)):
            guarantee, one, other = design.terms[term]
            if one == ONE:
                size = account + _greatest(now, design.guarantees[guarantee], at) + _TINY
                share = account / size
                _find_splines(share, _FINE, design.splines[0])
                _find_splines(share, _COARSE, design.splines[1])
            splines, trait = design.splines[int(one != ONE)], load(traits[one]) * load(traits[other])
            level, slope, relative = spread(0.0), spread(0.0), trait * size / whole
            for each in range((_FINE if one == ONE else _COARSE) + 4):
                level += weights[k] * load(splines[0, each])
                slope += weights[k] * load(splines[1, each])
                if len(functions):
                    store_at(functions[k], at, load(splines[0, each]) * relative)
                k += 1
            value += trait * size * level
            delta += trait * account * (level + (1.0 - share) * slope)
            store(slopes[one], load(slopes[one]) + size * level * load(traits[other]))
            store(slopes[other], load(slopes[other]) + size * level * load(traits[one]))
        if len(functions):
            store_at(functions[k], at, whole)

        store_at(figures[RESERVE], at, value)
        store_at(figures[DELTA], at, delta)
        store_at(figures[RHO], at, load(slopes[RATE]) * (1 / _OF_RATE - design.duration * load(traits[RATE])))
        _find_deltas(design, now, at, delta, volatility, figures)
        for place in range(len(traits) - VOLATILITIES):  # through the volatility's mean slope over a step
            root = sqrt(4.0 * load_at(now.market[VARIANCE_ROWS + place], at) + 0.02)
            row = figures[INDICES + design.mixes.shape[1] + place]
            store_at(row, at, load(slopes[VOLATILITIES + place]) / (_OF_VOLATILITY * root))
