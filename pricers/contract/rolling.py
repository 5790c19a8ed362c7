"""The bases month by month as their roll-ups alone would leave them, on today's curve."""

import numpy as np

from pricers.contract import rules
from pricers.contract.contracts import Contracts
from pricers.contract.rules.state import FLOATING
from pricers.contract.schedule import GROWING, Holdings, Schedule
from pricers.kernels.jit import kernel
from pricers.kernels.lanes import spread, store
from pricers.market.factors import Factors
from pricers.terms.spec import Floats


@kernel
def _roll(schedule: Schedule, start: Holdings, rates: Floats, bases: Floats) -> None:
    zero = spread(0.0)
    for p in range(len(bases)):
        state = rules.state_of(start, p, rules.blank_rows(zero), zero)
        for m in range(bases.shape[1]):
            if m < schedule.length[p]:
                month = schedule.months[schedule.first[p] + m]
                store(state.rows[FLOATING], rates[m])
                rules.roll_up(schedule.terms, month, state, month.accrues | month.rolls_up, zero)
            for base in range(GROWING):
                bases[p, m, base] = state.rows[base, 0]


def rolled_up(contracts: Contracts) -> Floats:
    """By policy, month and growing base. A policy's last month repeats to fill its row."""
    bases = np.empty((len(contracts), contracts.schedule.length.max(), GROWING))
    _roll(contracts.schedule, contracts.start(), Factors.of(contracts.basis).forward_rates, bases)
    return bases
