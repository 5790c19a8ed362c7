"""Scenarios, with the state of the market in each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricers.engines.montecarlo.noise import Noise, drawn_afresh
from pricers.engines.montecarlo.pool import SLAB, slabs
from pricers.engines.montecarlo.scenarios import Trend
from pricers.kernels.lanes import WIDTH, aligned_zeros
from pricers.market.factors import FORCE, MONTH, RATE, RATE_SUM
from pricers.market.reached import reached
from pricers.terms.basis import Basis
from pricers.terms.spec import Floats, decayed_time

_VIX_YEARS = 30 / 365
# The rows of a market's state: the first two above their pricing means, and then each random variance.
RATE_ROW, FORCE_ROW, VARIANCE_ROWS = range(3)


@dataclass(frozen=True)
class World:
    """Some paths. Their figures are by month from the first and by path, padding included."""

    basis: Basis
    trend: Trend
    noise: Noise
    variances: Floats  # by random variance first
    place: slice  # among the basis's scenarios

    @staticmethod
    def of(basis: Basis, months: int, paths: range, widths: Floats | None = None) -> "World":
        """The basis has a file or plain sampling, so that its paths do not depend on how many months are wanted."""
        noise, variances = drawn_afresh(basis, months, paths, widths)
        place = slice(paths.start, paths.start + noise.present.size)
        if basis.scenarios is not None:
            variances = _variances_beside_a_file(basis, months, np.arange(place.start, place.stop))
        return World(basis, Trend.of(basis, months), noise, variances, place)

    @staticmethod
    def each(basis: Basis, months: int) -> Iterator["World"]:
        return (World.of(basis, months, paths) for paths in slabs(basis))

    @staticmethod
    def along(basis: Basis, months: int, scenario: int) -> "World":
        """Draws only the slab that holds it."""
        return World.of(basis, months, slabs(basis)[scenario // SLAB]).only(months, scenario)

    def only(self, months: int, scenario: int) -> "World":
        """The first months of one of its scenarios, as every path of one block."""
        path = scenario - self.place.start
        block, lane = divmod(path, WIDTH)

        def repeated(blocks: Floats) -> Floats:
            one = aligned_zeros(1, *blocks.shape[1:])
            one[0] = blocks[block, ..., lane, None]
            return one

        values, varied, rows, present, draws = self.noise
        values, varied = repeated(values[:, :months]), repeated(varied[:, :months])
        noise = Noise(values, varied, rows, repeated(present), repeated(draws))
        trend, variances = Trend.of(self.basis, months), self.variances[:, :months, [path] * WIDTH]
        return World(self.basis, trend, noise, variances, slice(scenario, scenario + 1))

    def reached(self, pricing: Basis) -> Basis:
        """That model as it stands at the end of the first path."""
        variances = dict(zip(pricing.market.random_variances, self.variances[:, -1, 0], strict=True))
        return reached(pricing, self.months, float(self.state[-1, RATE_ROW, 0]), variances)

    @property
    def months(self) -> int:
        return len(self.trend.earned)

    @property
    def size(self) -> int:
        return self.noise.present.size

    @cached_property
    def logs(self) -> tuple[Floats, Floats]:
        """Of the growth since today: of a deposit, and by index first, of each index above that."""
        earned, above = self.trend.log_returns(self.noise)
        for month in range(1, self.months):  # numpy's own running sum is several times slower along this axis
            earned[month] += earned[month - 1]
            above[:, month] += above[:, month - 1]
        return earned, above

    @cached_property
    def discount(self) -> Floats:
        return np.exp(-self.logs[0])

    @cached_property
    def state(self) -> Floats:
        """By month, row and path."""
        drawn = self.noise.of(RATE_SUM) / MONTH if self.trend.state_from_file else self.noise.of(RATE)
        rate = drawn + self.trend.rate_state[:, None]
        return np.stack([rate, self.noise.of(FORCE), *self.variances], axis=1)


def _variances_beside_a_file(basis: Basis, months: int, paths: np.ndarray) -> Floats:
    """Each keeps to its mean, but for the first if the file has its 30-day volatility."""
    given, models = basis.scenarios, basis.market.random_variances.values()
    assert given
    found, years = np.zeros((len(models), months, len(paths))), np.arange(1, months + 1)[:, None] * MONTH
    for place, heston in enumerate(models):
        above = (heston.initial - heston.mean) * np.exp(-heston.speed * years)
        if place == 0 and given.vix is not None:
            squares = given.vix[paths % len(given.vix), :months].T ** 2
            above = (squares - heston.mean) * _VIX_YEARS / decayed_time(heston.speed, _VIX_YEARS)
        found[place] = np.maximum(heston.mean + above, 0)
    return found
