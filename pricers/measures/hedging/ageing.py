"""Policies run on through a world under their assumed behaviour, and where that leaves them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.ledger import KINDS
from pricers.engines.montecarlo.engine import Slab, Start, every_start, post_paths
from pricers.engines.montecarlo.pool import Allotment
from pricers.engines.montecarlo.records import AMOUNT, CHARGED, CLAIMED, LOCKED_RATE, SHARES, WEIGHT, Records
from pricers.kernels.lanes import WIDTH, aligned_zeros
from pricers.market.real_world import mortality_drift
from pricers.measures.hedging.worlds import FORCE_ROW, World
from pricers.terms.bases import BASES
from pricers.terms.policies import Policies
from pricers.terms.product import MONTHS_BETWEEN
from pricers.terms.spec import Floats, Ints

NEVER = 1 - 1e-9  # the draw of a holder who starts only on an empty account


class Standing(NamedTuple):
    """Of one policy at a month's end."""

    fields: Floats  # by field of a record, and path
    market: Floats  # by row of a world's state, and path

    def outgo(self, fee_ratio: float) -> Floats:
        """The present value of claims less attributed fees, since the date before."""
        return self.fields[CLAIMED] - fee_ratio * self.fields[CHARGED]


def trace(
    contracts: Contracts, world: World, dates: Ints, draw: Floats | float = -1.0, shared: bool = False
) -> Floats:
    """Records by policy, date, field and path, for one of each count. The dates are months, and end with the world's.

    A start by chance goes by `draw`, or by each path's own if that is negative. If the paths are `shared` out among
    the policies, there is one record for all.
    """
    records = Records.blank(contracts.basis, contracts.policies, dates, world.size, shared)
    blocks = len(world.noise.values)
    each = blocks // len(contracts) if shared else blocks
    slab = Slab(world.trend, world.noise, Allotment(np.arange(len(contracts)) * each % blocks, each, blocks))
    post_paths(contracts, slab, aligned_zeros(1, 1, 1, len(KINDS), WIDTH), False, draw, records)
    return records.fields


def market_states(contract: Contracts, world: World) -> Floats:
    """By month, row and path: the world's own, with the real-world drift in one policy's force of mortality."""
    months = np.arange(1, world.months + 1)
    drift = mortality_drift(contract.basis, contract.policies, 0 * months, months)[0]
    if not drift.any():
        return world.state
    state = world.state.copy()
    state[:, FORCE_ROW] += drift[:, None]
    return state


def starts_within(contracts: Contracts, months: int) -> Iterator[Start]:
    """Those whose year opens by then."""
    for start in every_start(contracts):
        share = start.share * (start.month <= np.minimum(months, contracts.schedule.length))
        if share.any():
            yield start._replace(share=share)


class Aged(NamedTuple):
    """Some policies at a later date: those of their holders who have started drawing in one year, or all the rest."""

    rows: Ints  # among the policies that were aged
    start_year: Ints  # the policy year; zero for the rest
    before: Policies  # with the count of such holders
    world: World
    fields: Floats  # by field, policy and path

    def by_path(self) -> dict[str, Floats]:
        """What differs between paths, named as in `Policies`. Counts are of those still in force, and may be zero."""
        old, now = self.before, self.fields
        return {
            "count": old.count[:, None] * now[WEIGHT] / self.world.discount[-1],
            "account": now[AMOUNT],
            # A base that was blank stays so.
            **{base: now[place] + 0 * getattr(old, base)[:, None] for place, base in enumerate(BASES)},
            "withdrawal_rate": np.maximum(old.withdrawal_rate[:, None], now[LOCKED_RATE]),
            "fund_shares": now[SHARES:].transpose(1, 2, 0),
        }

    def on_first_path(self) -> Policies:
        old, months = self.before, self.world.months
        amounts = {name: each[:, 0] for name, each in self.by_path().items()}
        return old.replace(duration=old.duration + months, unseen=old.unseen + months, **amounts)


def age(contracts: Contracts, world: World) -> Iterator[Aged]:
    """To the world's last month. As in any book, a holder has not started until an instalment has been paid."""
    policies, guarantee = contracts.policies, contracts.basis.product.withdrawal_guarantee

    def holders(rows: Ints, year: Ints, share: Floats, draw: Floats | float) -> Aged:
        fields = trace(contracts[rows], world, np.array([world.months]), draw)[:, 0].transpose(1, 0, 2)
        return Aged(rows, year[rows], policies.replace(count=policies.count * share)[rows], world, fields)

    waiting = np.ones(len(contracts))
    for start in starts_within(contracts, world.months):
        assert guarantee
        year = (policies.duration + start.month + 11) // 12
        first_instalment = 12 * (year - 1) + MONTHS_BETWEEN[guarantee.timing]
        drawing = start.share * (first_instalment <= policies.duration + world.months)
        if len(rows := np.flatnonzero(drawing)):
            yield holders(rows, year, drawing, start.draw[rows])
        waiting = waiting - drawing
    yield holders(np.arange(len(waiting)), 0 * policies.duration, waiting * (waiting > 1e-12), NEVER)
