"""The claim when income is taken or a contract matures, under the endowment measure of that date.

Given the short rate and the force of mortality the annuity is known and the account is lognormal, so the claim
is a put. Those two states are rotated into the direction in which the annuity moves and one in which it hardly
does. The first is integrated by Gauss-Legendre between the payoff's kinks, the second by Gauss-Hermite.
"""

import math
from typing import NamedTuple

import numpy as np

from pricers.engines.analytic.black import Smile, account_variance, in_the_money, put, with_account
from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import DOUBLES, exp, load_at, scratch_rows, store_at
from pricers.market.annuities import Annuities, annuity_price
from pricers.market.factors import FORCE, FORCE_SUM, RATE, RATE_SUM, gauss_legendre
from pricers.terms.spec import Floats

REACH = 9.0  # standard deviations
_POINTS = 2 * DOUBLES
_EVEN = np.linspace(0, 1, _POINTS)
_NODES, _WEIGHTS = gauss_legendre(_POINTS)
_ACROSS, _ACROSS_WEIGHTS = np.polynomial.hermite_e.hermegauss(10)
_ACROSS_WEIGHTS /= _ACROSS_WEIGHTS.sum()
_scratch = scratch_rows(1, 2)


class Claim(NamedTuple):
    """For each policy in force, in money of the settlement date."""

    income: float
    maturity: float
    exercised: float


class _Line(NamedTuple):
    """The state `z` standard deviations along the annuity's direction is `state + z * step`."""

    rate: float
    force: float
    rate_step: float
    force_step: float


@inlined
def _claim(
    forward: float, floor: float, income: float, variance: float, smile: Smile, unweighted: float
) -> Claim:
    """`unweighted` is the forward without discounting's tilt, for the probability."""
    if income > floor:
        return Claim(
            put(forward, income, variance, smile), 0.0, in_the_money(unweighted, income, variance, smile)[0]
        )
    return Claim(0.0, put(forward, floor, variance, smile), 0.0)


@inlined
def known_annuity(
    covariance: Floats, smile: Smile, share: float, forward: float, floor: float, income: float
) -> Claim:
    unweighted = forward * math.exp(with_account(covariance, share, RATE_SUM))
    return _claim(forward, floor, income, account_variance(covariance, share), smile, unweighted)


@subroutine
def _prices(
    annuities: Annuities, row: int, line: _Line, start: float, span: float, at: Floats, out: Floats
) -> None:
    for i in range(0, _POINTS, DOUBLES):
        z = start + span * load_at(at, i)
        rate, force = line.rate + z * line.rate_step, line.force + z * line.force_step
        store_at(out, i, annuity_price(annuities, row, rate, force))


@subroutine
def _crossing(annuities: Annuities, row: int, line: _Line, level: float, slope: float) -> float:
    """Where the annuity's price passes `level * exp(slope * z)`; zero if it does not."""
    gaps, start, span = _scratch(0.0)[0], -REACH, 2 * REACH
    for _ in range(2):
        _prices(annuities, row, line, start, span, _EVEN, gaps)
        for first in range(0, _POINTS, DOUBLES):
            store_at(
                gaps,
                first,
                load_at(gaps, first) - level * exp(slope * (start + span * load_at(_EVEN, first))),
            )
        i = 0
        while (gaps[i] > 0) == (gaps[i + 1] > 0):
            i += 1
            if i == _POINTS - 1:
                return 0.0
        span /= _POINTS - 1
        start += i * span
    return start + span * gaps[i] / (gaps[i] - gaps[i + 1])


@inlined
def _directions(covariance: Floats, annuities: Annuities, row: int) -> tuple[float, float, float, float]:
    """What a standard normal along the annuity's gradient, and one across it, each add to rate and force."""
    by_rate = by_force = 0.0
    for year in range(annuities.payments.shape[1]):
        by_rate += annuities.payments[row, year] * annuities.by_rate[year]
        by_force += annuities.payments[row, year] * annuities.by_force[year]
    rate = covariance[RATE, RATE] * by_rate + covariance[RATE, FORCE] * by_force
    force = covariance[RATE, FORCE] * by_rate + covariance[FORCE, FORCE] * by_force
    deviation = math.sqrt(max(rate * by_rate + force * by_force, 1e-300))
    determinant = covariance[RATE, RATE] * covariance[FORCE, FORCE] - covariance[RATE, FORCE] ** 2
    across = math.sqrt(max(determinant, 0.0)) / deviation
    return rate / deviation, force / deviation, across * by_force, -across * by_rate


@inlined
def _loadings(
    directions: tuple[float, float, float, float], on_rate: float, on_force: float
) -> tuple[float, float]:
    """A variable's covariances with the two normals, from those with rate and force."""
    rate, force, rate_across, force_across = directions
    determinant = rate * force_across - force * rate_across
    if determinant == 0.0:
        return (on_rate * rate + on_force * force) / max(rate**2 + force**2, 1e-300), 0.0
    along = on_rate * force_across - on_force * rate_across
    return along / determinant, (on_force * rate - on_rate * force) / determinant


@subroutine
def random_annuity(
    covariance: Floats,
    smile: Smile,
    share: float,
    forward: float,
    floor: float,
    base: float,
    annuities: Annuities,
    row: int,
) -> Claim:
    directions = _directions(covariance, annuities, row)
    rate_step, force_step, rate_across, force_across = directions
    along, across = _loadings(
        directions, with_account(covariance, share, RATE), with_account(covariance, share, FORCE)
    )
    variance = max(account_variance(covariance, share) - along**2 - across**2, 0.0)
    # Taking discounting out of the measure shifts the normals, and the account's mean given them.
    shift, shift_across = _loadings(directions, covariance[RATE, RATE_SUM], covariance[FORCE, RATE_SUM])
    unweighting = math.exp(with_account(covariance, share, RATE_SUM) - along * shift - across * shift_across)

    prices, flat = _scratch(0.0)[0], rate_across == 0.0 and force_across == 0.0
    income = maturity = exercised = 0.0
    for outer in range(1 if flat else len(_ACROSS)):
        w, outer_weight = (0.0, 1.0) if flat else (_ACROSS[outer], _ACROSS_WEIGHTS[outer])
        rate = w * rate_across - covariance[RATE, RATE_SUM] - covariance[RATE, FORCE_SUM]
        force = w * force_across - covariance[FORCE, RATE_SUM] - covariance[FORCE, FORCE_SUM]
        line = _Line(rate, force, rate_step, force_step)
        centre = forward * math.exp(across * w - (along**2 + across**2) / 2)
        kink = _crossing(annuities, row, line, floor / base, 0.0) if floor > 0 else REACH
        bend = _crossing(annuities, row, line, centre / base, along) if variance < 0.01 else 0.0
        edges = (-REACH, min(kink, bend), max(kink, bend), REACH)
        for panel in range(3):
            start, span = edges[panel], edges[panel + 1] - edges[panel]
            if span == 0.0:
                continue
            _prices(annuities, row, line, start, span, _NODES, prices)
            for node in range(_POINTS):
                z = start + span * _NODES[node]
                if abs(z) > REACH - 2.0 + abs(shift) and prices[node] * base < 1e3 * forward:
                    continue  # nothing there that a double could hold beside the rest
                given = centre * math.exp(along * z)
                claim = _claim(given, floor, base * prices[node], variance, smile, given * unweighting)
                weight = outer_weight * span * _WEIGHTS[node] * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
                income += weight * claim.income
                maturity += weight * claim.maturity
                tilt = shift * (z - shift / 2) + shift_across * (w - shift_across / 2)
                exercised += weight * math.exp(tilt) * claim.exercised
    return Claim(income, maturity, exercised)
