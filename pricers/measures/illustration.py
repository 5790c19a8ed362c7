"""One policy along one path of returns, through the rules that the engines use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricers.contract import rules
from pricers.contract.contracts import Contracts
from pricers.contract.ledger import KINDS, PAID, RIDER
from pricers.contract.rules import Bases, State, World
from pricers.contract.schedule import TERM, Holdings, Months, RiderFee, Schedule
from pricers.kernels.jit import kernel
from pricers.kernels.lanes import WIDTH, aligned_zeros, larger, smaller, spread, store
from pricers.market.factors import Factors
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.product import BASES
from pricers.terms.spec import Floats


class Year(NamedTuple):
    """After the events of a policy year's last month."""

    year: int
    account_value: float
    benefit_base: float
    high_water: float
    premium_base: float
    rider_fee: float  # taken during the year
    paid: float  # to the holder during the year
    in_force: bool


@kernel
def _follow(schedule: Schedule, start: Holdings, path: Floats, states: Floats, ledgers: Floats) -> None:
    """`path` holds growth, short rate and withdrawal by month. Nobody dies, and nothing is discounted."""
    terms, fee = schedule.terms, RiderFee(start.fee_on_account[0], start.fee_on_base[0])
    bases = Bases(spread(start.benefit_base[0]), spread(start.high_water[0]), spread(start.premium_base[0]))
    state = State(spread(start.account[0]), bases, spread(1.0))
    for m in range(len(path)):
        month, ledger = schedule.months[m], ledgers[m]
        world = World(spread(1.0), spread(path[m, 1]), spread(1.0))
        state = rules.grow_account(rules.open_month(terms, fee, state, world, ledger), spread(path[m, 0]))
        state, allowance = rules.close_month(terms, month, fee, state, world, ledger)
        if path[m, 2] > 0 and not month.matures:
            if month.instalment:
                allowance = rules.instalment(terms, state, spread(month.instalment))
            most = larger(state.account, allowance) if month.instalment else state.account
            amount = smaller(path[m, 2], state.bases.benefit if terms.instalments == TERM else most)
            state = rules.withdraw(terms, month, state, amount, allowance, world, ledger)
            state = rules.end_month(terms, month, state, world, ledger)
        else:
            state = rules.act(terms, month, state, allowance, spread(month.income), world, ledger)
        account, (benefit, high_water, premium), in_force = state
        for row, amounts in enumerate((account, benefit, high_water, premium, in_force)):
            store(states[m, row], amounts)


def _replace_withdrawals(year: Months, amount: float, instalments: str) -> None:
    """One amount at the anniversary stands for all of a year's withdrawals, and its instalments are its allowance."""
    if year["matures"][-1]:
        return
    allowance = year["instalment"].sum()
    year["withdrawal"] = year["instalment"] = 0.0
    year["instalment"][-1] = allowance if amount else 0.0
    if instalments == "lifetime" and amount:
        year["rolls_up"], year["accrual"] = False, 1.0
    elif instalments == "lifetime":
        year["rolls_up"] |= year["earns_bonus"]


def illustrate(
    basis: Basis, policy: Policies, returns: Sequence[float], withdrawals: Sequence[float] = ()
) -> list[Year]:
    """Each return, before fees, is earned evenly up to the next anniversary; each withdrawal is taken there.

    Years past the end of the withdrawals follow the assumed ones.
    """
    every_base = basis.product.death.replace(pays=("account", *BASES))
    basis = basis.without_lapses().replace(product=basis.product.replace(death=every_base))
    contracts, duration = Contracts.compile(basis, policy), int(policy.duration[0])
    anniversaries = 12 * (duration // 12 + 1 + np.arange(len(returns))) - duration
    ends = np.unique(np.minimum(anniversaries, contracts.schedule.length[0]))
    lengths = np.diff(ends, prepend=0)

    path, taken = np.zeros((ends[-1], 3)), ends[: len(withdrawals)] - 1
    path[:, 0] = np.repeat((1 + np.array(returns[: len(ends)])) ** (1 / lengths), lengths)
    path[:, 1] = Factors.of(basis).forward_rates[: len(path)]
    path[taken, 2] = withdrawals[: len(taken)]
    for end, length, amount in zip(ends, lengths, withdrawals, strict=False):
        _replace_withdrawals(contracts.schedule.months[end - length : end], amount, basis.product.instalments)
    states, ledgers = aligned_zeros(len(path), 5, WIDTH), aligned_zeros(len(path), len(KINDS), WIDTH)
    _follow(contracts.schedule, contracts.start(), path, states, ledgers)

    years: list[Year] = []
    for end, length in zip(ends, lengths, strict=True):
        (*amounts, in_force), flows = (
            states[end - 1, :, 0].tolist(),
            ledgers[end - length : end, :, 0].sum(axis=0),
        )
        years.append(
            Year._make([duration // 12 + 1 + len(years), *amounts, flows[RIDER], flows[PAID], in_force > 0])
        )
        if not in_force:
            break
    return years
