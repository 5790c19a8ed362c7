"""What a book and its hedge gain in each month of each scenario, in today's money."""

from typing import NamedTuple

import numpy as np

from pricers.engines.montecarlo.pool import pool_size
from pricers.market.factors import MONTH, Factors
from pricers.market.reached import log_bond_price
from pricers.measures.hedging.exposures import OUTGO
from pricers.measures.hedging.splines import INDICES, RESERVE, RHO
from pricers.measures.hedging.worlds import RATE_ROW, World
from pricers.terms.basis import Basis
from pricers.terms.settings import Hedging
from pricers.terms.spec import Floats, decayed_time


class Gains(NamedTuple):
    """By month from 0 and scenario."""

    unhedged: Floats
    instruments: Floats
    costs: Floats  # of the trades with which the month opens
    bond: Floats  # the amount that offsets rho, in that date's money

    @property
    def hedged(self) -> Floats:
        return self.unhedged + self.instruments - self.costs


def gains(pricing: Basis, real: Basis, figures: Floats, settings: Hedging) -> Gains:
    """From the book's figures, by month and scenario, as `exposures` sums them."""
    worlds = World.each(real, figures.shape[1] - 1)
    parts = [_in_world(pricing, world, figures[..., world.place], settings) for world in worlds]
    return Gains(*np.concatenate(parts, axis=2)[..., : pool_size(real)])


def _in_world(pricing: Basis, world: World, figures: Floats, settings: Hedging) -> Gains:
    def from_today(monthly: Floats) -> Floats:
        return np.insert(monthly, 0, 0.0, axis=-2)

    deposit, indices, rate = map(from_today, (*world.logs, world.state[:, RATE_ROW]))
    discount, term = np.exp(-deposit), 12 * settings.bond_years
    unhedged = from_today(-np.diff(discount * figures[RESERVE], axis=0)) - figures[OUTGO]

    duration = decayed_time(Factors.of(pricing).rate_speed, term * MONTH)
    bond = -figures[RHO] / duration * ("rho" in settings.greeks)
    wanted = discount * np.array([*figures[INDICES:OUTGO] * ("delta" in settings.greeks), bond])
    held, (instruments, costs) = np.zeros_like(wanted[:, 0]), np.zeros((2, *discount.shape))
    for month in range(world.months):
        if not (age := month % settings.rebalance_months):
            costs[month + 1] = settings.cost * np.abs(wanted[:, month] - held).sum(axis=0)
            held = wanted[:, month]
        before, after = (
            log_bond_price(pricing, month + k, max(term - age - k, 0), rate[month + k]) - deposit[month + k]
            for k in (0, 1)
        )
        gained = held * np.expm1([*(indices[:, month + 1] - indices[:, month]), after - before])
        instruments[month + 1], held = gained.sum(axis=0), held + gained
    return Gains(unhedged, instruments, costs, bond)
