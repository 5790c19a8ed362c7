"""The law of an index's log return under Heston's model, with no drift."""

import numpy as np

from pricers.terms.indices import Heston
from pricers.terms.spec import Floats, Ints

_LADDER = 2.0 ** (np.arange(-24, 120) / 4)  # rungs keep a bumped market on the same points
_AWAY = 0.5 + _LADDER[4:90]  # from a power of one half


def _riccati(heston: Heston, power: Floats) -> tuple[Floats, Floats]:
    """How fast the variance reverts under the measure that this power tilts to, and the equation's root."""
    speed = heston.speed - heston.correlation * heston.volatility * power
    return speed, np.sqrt(speed**2 - heston.volatility**2 * power * (power - 1) + 0j)


def _log1p(z: Floats) -> Floats:
    """numpy's loses digits near zero when it is complex, and is several times slower."""
    x, y = z.real, z.imag
    return np.log1p(x * (2 + x) + y * y) / 2 + 1j * np.arctan2(y, 1 + x)


def log_moment(heston: Heston, power: Floats, years: Floats) -> Floats:
    """The log of the expected power of the index's growth. An imaginary power gives the characteristic function."""
    by_initial, by_mean = moment_loadings(heston, power, years)
    return heston.initial * by_initial + heston.mean * by_mean


def moment_loadings(heston: Heston, power: Floats, years: Floats) -> tuple[Floats, Floats]:
    """What multiplies `initial` and `mean` in that; neither depends on them.

    This is Gatheral's form, which crosses no branch cut, arranged so that nothing is divided by the volatility.
    """
    speed, root = _riccati(heston, power)
    limit, faded = power * (power - 1) / (speed + root), -np.expm1(-root * years)
    early = limit * faded / (2 * root)
    bend = heston.volatility**2 * early
    damping = np.divide(_log1p(bend), bend, out=np.ones_like(bend), where=np.abs(bend) > 1e-100)
    return early * (speed + root) / (1 + bend), heston.speed * (limit * years - 2 * early * damping)


def _explodes_after(heston: Heston, power: Floats) -> Floats:
    """The years after which a real power outside 0 to 1 has no finite mean, by Andersen and Piterbarg."""
    speed, root = _riccati(heston, power)
    with np.errstate(all="ignore"):
        real = np.where(speed > 0, np.inf, np.log((speed - root.real) / (speed + root.real)) / root.real)
        return np.where(root.imag != 0, 2 * np.arctan2(np.abs(root), -speed) / np.abs(root), real)


def _reach(heston: Heston, years: Floats, depth: float) -> Floats:
    """In log moneyness: beyond it, Chernoff's bound leaves nothing of either model's time value."""
    reaches = [np.sqrt(2 * depth * heston.total(years))]
    for power in (0.5 + _AWAY, 0.5 - _AWAY):
        with np.errstate(all="ignore"):
            bounds = (log_moment(heston, power, years[:, None]).real + depth) / _AWAY
        finite = years[:, None] < 0.9 * _explodes_after(heston, power)
        reaches.append(np.where(finite & (bounds > 0), bounds, np.inf).min(axis=1))
    return np.minimum(np.max(reaches, axis=0), 2 * depth)


def fourier_points(heston: Heston, years: Floats, negligible: float = 1e-10) -> tuple[Floats, Ints]:
    """By date: the spacing and count of midpoints that leave out only so much of the gap to Black's prices."""
    depth = -np.log(negligible)
    spacing = _LADDER[np.searchsorted(_LADDER, np.pi / _reach(heston, years, depth)) - 1]
    left = log_moment(heston, 0.5 + 1j * _LADDER, years[:, None]).real > -depth
    left |= heston.total(years)[:, None] * _LADDER**2 < 2 * depth
    last = _LADDER[np.minimum(left.sum(axis=1), len(_LADDER) - 1)]
    return spacing, np.ceil(last / spacing).astype(np.int64)
