"""The lowest rider fee that pays for the guarantee, for many policies at once.

At a fee c the guarantee costs `needed(c) = c * guarantee / fees`, and a fair fee is a fixed point of that. Its
log is nearly linear in c, so a parabola through the last three valuations finds the root in three or four.
The search climbs in bounded steps from below, so that it does not pass over a low root on the way to a high one.
"""

from typing import NamedTuple

import numpy as np

from pricers.engines import Pricer
from pricers.estimates import SIZE, Estimates, Values, value
from pricers.terms.spec import Floats

HIGHEST_FEE = 0.25
SOLVED = "solved"
TOO_DEAR = "no fee up to 25% pays for the guarantee"
NO_ACCOUNT = "an empty account pays no fee"

_USUAL_FEE, _HIGHEST_START = 0.005, 0.025
_NEGLIGIBLE = 1e-8
_LONGEST_STRIDE = 2.5  # times the last fee that was too low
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
            x = np.clip(
                np.where(gain > 0, x * np.exp((height - np.log(x)) / gain), np.inf), 1e-12, HIGHEST_FEE
            )
        return x


def fair_fees(pricer: Pricer, known: Values) -> FairFees:
    """`known` holds the values at the policies' own fees, which serve as the first try where they can."""
    own = pricer.policies.rider_fee
    fee = np.where((own > 1e-4) & (own <= _HIGHEST_START), own, _USUAL_FEE)
    guarantee, fees = known.guarantee.copy(), known.fees.copy()
    if (other := fee != own).any():
        guarantee[other], fees[other] = pricer[other].holding(rider_fee=fee[other]).values()[1:3]

    # The last step is taken without a valuation, and leaves an error far smaller than itself.
    last_step = 2e-5 if pricer.engine == "analytic" else 2e-4
    result = FairFees(np.full((len(fee), SIZE), np.nan), np.full(len(fee), SOLVED, dtype=object))
    rows, parabola = np.arange(len(fee)), _Parabola(len(fee))
    low, high = np.zeros(len(fee)), np.full(len(fee), np.inf)
    while True:
        with np.errstate(all="ignore"):
            annuity = value(fees) / fee
            needed = np.where(value(guarantee) > 0, value(guarantee) / np.maximum(annuity, 0), 0.0)
            low, high = np.where(needed > fee, fee, low), np.where(needed > fee, high, fee)
            parabola.add(fee, np.log(needed))
            guess = parabola.fixed_point(low)
            inside = (low <= guess) & (guess <= high)
            close = inside & (np.abs(guess - fee) < last_step * min(parabola.points - 0.99, 1))
            close &= guess < HIGHEST_FEE
            gain = annuity * np.maximum(1 - fee * np.nan_to_num(parabola.at(fee)[1]), 1e-3)
            estimate = np.nan_to_num((guarantee - fees) / gain[:, None], posinf=0, neginf=0)
        estimate[:, 0] = np.where(needed < _NEGLIGIBLE, needed, np.where(close, guess, fee))
        solved = close | (needed < _NEGLIGIBLE) | (high - low < _NEGLIGIBLE)
        result.fee[rows[solved]] = estimate[solved]
        result.status[rows[~solved & (low == HIGHEST_FEE)]] = TOO_DEAR
        result.status[rows[np.isinf(needed)]] = NO_ACCOUNT

        stride = np.minimum(np.maximum(needed, _LONGEST_STRIDE * fee), HIGHEST_FEE)
        stalled = parabola.points > _PATIENCE and parabola.points % 2 == 1
        trusted = inside & (guess > low) & (guess < high) & (not stalled)
        fee = np.where(np.isinf(high), np.where(trusted, np.minimum(guess, stride), stride), (low + high) / 2)
        fee = np.where(np.isfinite(high) & trusted, guess, fee)

        going = ~solved & (result.status[rows] == SOLVED)
        if not going.any():
            return result
        rows, fee, low, high = rows[going], fee[going], low[going], high[going]
        parabola.keep(going)
        guarantee, fees = pricer[rows].holding(rider_fee=fee).values()[1:3]
