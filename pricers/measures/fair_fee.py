"""The lowest rider fee that pays for the guarantee, for many policies at once.

At a fee c the guarantee costs `needed(c) = c * guarantee / fees`, and a fair fee is a fixed point of that. Its
log is nearly linear in c, so a parabola through the last three valuations finds the root in three or four.
The search climbs in bounded steps from below, so that it does not pass over a low root on the way to a high one.
"""

from typing import NamedTuple

import numpy as np

from pricers.engines.estimates import BUMP, SIZE, Estimates, Values, add_bias, exact, sampling_error, value
from pricers.engines.pricer import Pricer
from pricers.terms.spec import Floats

HIGHEST_FEE = 0.25
SOLVED = "solved"
TOO_DEAR = "no fee up to 25% pays for the guarantee"
NO_ACCOUNT = "an empty account pays no fee"
PAID_FOR = "the death benefit's own fee more than pays for the guarantees"
_SEARCHING = "searching"

_USUAL_FEE, _HIGHEST_START = 0.005, 0.025
_NEGLIGIBLE = 1e-8
_LONGEST_STRIDE = 2.5  # times the last fee that was too low
_STEEPEST = 10  # times as fast as the fee rises: a shortfall that closes faster is taken to jump
_WIDE = 0.01  # of the fee: between points that give a slope which is not noise
_BENT = 0.5
_PATIENCE = 10  # valuations, after which every other step is a bisection


class FairFees(NamedTuple):
    fee: Estimates  # NaN where there is none
    status: np.ndarray


class _Parabola:
    """Newton's form through the latest three points, for each policy; a line or a constant until there are three."""

    def __init__(self, count: int) -> None:
        self.x, self.differences, self.points = np.zeros((2, count)), np.zeros((3, count)), 0

    def add(self, x: Floats, y: Floats) -> None:
        slope = (y - self.differences[0]) / (x - self.x[0]) if self.points else 0 * x
        bend = (slope - self.differences[1]) / (x - self.x[1]) if self.points > 1 else 0 * x
        self.x, self.differences = np.array([x, self.x[0]]), np.array([y, slope, bend])
        self.points += 1

    def keep(self, rows: np.ndarray) -> None:
        self.x, self.differences = self.x[:, rows], self.differences[:, rows]

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """Height and slope."""
        (y, slope, bend), (near, far) = self.differences, x - self.x
        return y + near * (slope + far * bend), slope + (near + far) * bend

    def fixed_point(self, low: Floats) -> Floats:
        """The first x above `low` at which log x meets the parabola, or the highest fee if there is none."""
        x = np.where(low > 0, low, np.minimum(np.exp(self.at(low)[0]), self.x[0]))
        for _ in range(12):
            height, slope = self.at(x)
            gain = 1 - x * slope
            newton = np.where(gain > 0, x * np.exp((height - np.log(x)) / gain), np.inf)
            x = np.clip(newton, 1e-12, HIGHEST_FEE)
        return x


class _Search:
    """For each policy: the highest fee known to be too low, the lowest known to be enough, and the parabola."""

    def __init__(self, count: int, is_exact: bool) -> None:
        """The last step is taken without a valuation, and leaves an error far smaller than itself."""
        self.last_step, self.doubt = (2e-5, 0.0) if is_exact else (2e-4, 0.2)
        self.low, self.high = np.zeros(count), np.full(count, np.inf)
        self.parabola, self.slope = _Parabola(count), np.zeros(count)

    def keep(self, rows: np.ndarray) -> None:
        self.low, self.high, self.slope = self.low[rows], self.high[rows], self.slope[rows]
        self.parabola.keep(rows)

    def step(
        self, fee: Floats, guarantee: Estimates, fees: Estimates
    ) -> tuple[Estimates, np.ndarray, Floats]:
        """Takes in the values at one fee. Gives the best estimate, its status, and the fee to try next."""
        annuity = value(fees) / fee
        needed = np.where(value(guarantee) > 0, value(guarantee) / np.maximum(annuity, 0), 0.0)
        self.low, self.high = np.where(needed > fee, fee, self.low), np.where(needed > fee, self.high, fee)
        self.parabola.add(fee, np.log(needed))
        guess = self.parabola.fixed_point(self.low)

        # One point has no slope, and steps that do not shrink are following noise.
        span = np.abs(fee - self.parabola.x[1])
        trust = np.clip(span / (5 * self.last_step), 0.1, 1) if self.parabola.points > 1 else 0.01
        reach = self.last_step * trust
        close = (self.low <= guess) & (guess <= self.high) & (np.abs(guess - fee) < reach)
        close &= (guess < HIGHEST_FEE) & (np.abs(needed - fee) < _STEEPEST * reach)
        free = needed < _NEGLIGIBLE
        cornered = self.high - self.low < self.last_step / 100  # at a jump, as where all holders leave
        solved = close | free | cornered
        status = np.select(
            [np.isinf(needed), solved, self.low == HIGHEST_FEE], [NO_ACCOUNT, SOLVED, TOO_DEAR], _SEARCHING
        )

        # The fee's error is the shortfall's, over how fast a higher fee closes the shortfall.
        is_wide = (span > _WIDE * fee) | (self.parabola.points <= 2)
        self.slope = np.where(is_wide, np.nan_to_num(self.parabola.at(fee)[1]), self.slope)
        closing = annuity * np.clip(1 - fee * self.slope, 1e-3, _STEEPEST)
        estimate = np.nan_to_num((guarantee - fees) / closing[:, None], posinf=0, neginf=0)
        estimate[:, 0] = np.select([free, close], [needed, guess], fee)
        last_step = np.select([close, cornered], [np.minimum(span / fee, 1) * (guess - fee), reach / 2])
        add_bias(estimate, self.doubt * last_step)
        # A root of noisy values is off on average, by about the share of it that the noise is, squared.
        spread = sampling_error(estimate)
        estimate[:, BUMP] = _BENT * spread**2 / np.maximum(value(estimate), spread + _NEGLIGIBLE)
        return estimate, status, self._next(fee, needed, guess)

    def _next(self, fee: Floats, needed: Floats, guess: Floats) -> Floats:
        """The parabola's guess where it is sound; otherwise a stride upward, or bisection once the root is passed."""
        stalled = self.parabola.points > _PATIENCE and self.parabola.points % 2 == 1
        trusted = (self.low < guess) & (guess < self.high) & (not stalled)
        stride = np.minimum(np.maximum(needed, _LONGEST_STRIDE * fee), HIGHEST_FEE)
        climbing = np.where(trusted, np.minimum(guess, stride), stride)
        return np.where(np.isinf(self.high), climbing, np.where(trusted, guess, (self.low + self.high) / 2))


def fair_fees(pricer: Pricer, known: Values) -> FairFees:
    """`known` holds the values at the policies' own fees, which serve as the first try where they can."""
    own = pricer.policies.rider_fee
    fee = np.where((own > 1e-4) & (own <= _HIGHEST_START), own, _USUAL_FEE)
    guarantee, fees = known.guarantee.copy(), known.fees.copy()
    if (other := fee != own).any():
        guarantee[other], fees[other] = pricer[other].holding(rider_fee=fee[other]).values()[1:3]

    result = FairFees(np.full((len(fee), SIZE), np.nan), np.full(len(fee), SOLVED, dtype=object))
    rows, search = np.arange(len(fee)), _Search(len(fee), pricer.engine == "analytic")
    held, paid_for = np.zeros(len(fee)), np.zeros(len(fee), dtype=bool)
    if pricer.basis.product.death.fee.rate:
        free = pricer.holding(rider_fee=0 * own).values()
        held, paid_for = value(free.fees), value(free.fees) > value(free.guarantee)
    while True:
        # What the death fee brings in by itself comes off both sides, which leaves a fee to find as for any
        # rider. Far past the root that would leave no guarantee, so a little of it always stays.
        off = exact(np.minimum(held[rows], 0.999 * value(guarantee)))
        with np.errstate(all="ignore"):  # an empty account and a worthless guarantee give infinities
            estimate, status, fee = search.step(fee, guarantee - off, fees - off)
        status = np.where(paid_for[rows], PAID_FOR, status)
        result.fee[rows[status == SOLVED]] = estimate[status == SOLVED]
        result.status[rows] = status
        if not (going := status == _SEARCHING).any():
            return result
        rows, fee = rows[going], fee[going]
        search.keep(going)
        guarantee, fees = pricer[rows].holding(rider_fee=fee).values()[1:3]
