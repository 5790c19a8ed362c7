"""One policy along one path of returns, through the rules that the engines use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricers.contract import rules
from pricers.contract.contracts import Contracts
from pricers.contract.ledger import KINDS, PAID, RIDER
from pricers.contract.rules import Charges, Prices
from pricers.contract.rules.state import ALLOWANCE, DRAW, FLOATING
from pricers.contract.schedule import BENEFIT, TERM, Holdings, Months, RiderFee, Schedule
from pricers.contract.starting import Starting
from pricers.kernels.jit import kernel
from pricers.kernels.lanes import WIDTH, aligned_zeros, larger, load, smaller, spread, store
from pricers.market.factors import Factors
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.product import MONTHS_BETWEEN
from pricers.terms.spec import Floats


class Year(NamedTuple):
    """After the events of a policy year's last month."""

    year: int
    account_value: float
    bases: dict[str, float]
    rider_fee: float  # taken during the year
    paid: float  # to the holder during the year
    in_force: bool


@kernel
def _follow(schedule: Schedule, start: Holdings, path: Floats, states: Floats, ledgers: Floats) -> None:
    """`path` holds growth, short rate and withdrawal by month. Nobody dies, and nothing is discounted."""
    terms, one = schedule.terms, spread(1.0)
    charges = Charges(start.management_fee[0], RiderFee(start.fee_on_account[0], start.fee_on_base[0]))
    state = rules.state_of(start, 0, rules.blank_rows(one), one)
    store(state.rows[DRAW], 0.5)
    for m in range(len(path)):
        month, ledger = schedule.months[m], ledgers[m]
        store(state.rows[FLOATING], path[m, 1])
        state = rules.open_month(terms, month, charges, state, ledger)
        if month.may_start:
            rules.start_instalments(month, state)
        state = rules.close_month(
            terms, month, charges, rules.grow(charges, state, path[m, 0], 0.0, ledger), ledger
        )
        if path[m, 2] > 0 and not month.matures:
            allowance, most = load(state.rows[ALLOWANCE]), state.account
            if month.instalment:
                allowance = rules.instalment(terms, month, state, rules.locked_rate(month, state), 1.0)
                most = larger(most, allowance)
            amount = smaller(path[m, 2], load(state.rows[BENEFIT]) if terms.instalments == TERM else most)
            state = rules.withdraw(terms, month, state, amount, allowance, ledger)
            state = rules.end_month(terms, month, state, ledger)
        else:
            state = rules.act(
                terms, month, state, Prices(one, spread(month.income), spread(month.remaining)), ledger
            )
        store(states[m, 0], state.weight)
        store(states[m, 1], state.account)
        for base in range(len(BASES)):
            store(states[m, 2 + base], load(state.rows[base]))


def _replace_withdrawals(year: Months, amount: float, lifetime: bool, drawn: bool) -> None:
    """One amount at the anniversary stands for all of a year's withdrawals, and its instalments are its allowance."""
    if year["matures"][-1]:
        return
    allowance = year["instalment"].sum()
    year["withdrawal"] = year["instalment"] = year["start_chance"] = 0.0
    year["instalment"][-1] = allowance if amount else 0.0
    if lifetime and (amount or drawn):
        year["rolls_up"] &= ~(1 << BENEFIT)
        year["accrues"] &= ~(1 << BENEFIT)
    elif lifetime and not (year["accrues"][-1] >> BENEFIT) & 1:
        year["rolls_up"] |= year["earns_bonus"] << BENEFIT


def _starting_as_given(basis: Basis, policy: Policies, withdrawals: Sequence[float]) -> Policies:
    """A holder who is waiting locks the rate of the first year that allows it and is not given as zero."""
    starting, this_year = Starting.of(basis, policy), int(policy.duration[0]) // 12 + 1
    year = max(int(starting.year[0]), this_year)
    while year - this_year < len(withdrawals) and not withdrawals[year - this_year]:
        year += 1
    left_to_chance = starting.undecided[0] and year - this_year >= len(withdrawals)
    return policy if starting.drawing[0] or left_to_chance else policy.replace(start_year=np.array([year]))


def illustrate(
    basis: Basis, policy: Policies, returns: Sequence[float], withdrawals: Sequence[float] = ()
) -> list[Year]:
    """Each return, before fees, is earned evenly up to the next anniversary; each withdrawal is taken there.

    Years past the end of the withdrawals follow the assumed ones. A start that is left to chance is the median one.
    """
    every_base = basis.product.death.replace(pays=("account", *BASES))
    basis = basis.without_lapses().replace(product=basis.product.replace(death=every_base))
    basis = basis.replace(behaviour=basis.behaviour.replace(annuitisation=None))
    guarantee, lifetime = basis.product.withdrawal_guarantee, basis.product.instalments == "lifetime"
    duration, drawn = int(policy.duration[0]), False  # already, in this policy year
    if guarantee and lifetime:
        drawn = Starting.of(basis, policy).drawing[0] and duration % 12 >= MONTHS_BETWEEN[guarantee.timing]
        policy = _starting_as_given(basis, policy, withdrawals)
    contracts = Contracts.compile(basis, policy)
    contracts.schedule.months["survival"] = 1.0
    anniversaries = 12 * (duration // 12 + 1 + np.arange(len(returns))) - duration
    ends = np.unique(np.minimum(anniversaries, contracts.schedule.length[0]))
    lengths = np.diff(ends, prepend=0)
    spans = [slice(end - length, end) for end, length in zip(ends, lengths, strict=True)]

    path, taken = np.zeros((ends[-1], 3)), ends[: len(withdrawals)] - 1
    path[:, 0] = np.repeat((1 + np.array(returns[: len(ends)])) ** (1 / lengths), lengths)
    path[:, 1] = Factors.of(basis).forward_rates[: len(path)]
    path[taken, 2] = withdrawals[: len(taken)]
    for months, amount in zip(spans, withdrawals, strict=False):
        _replace_withdrawals(contracts.schedule.months[months], amount, lifetime, drawn and months.start == 0)
    states = aligned_zeros(len(path), 2 + len(BASES), WIDTH)
    ledgers = aligned_zeros(len(path), len(KINDS), WIDTH)
    _follow(contracts.schedule, contracts.start(), path, states, ledgers)

    years = []
    for year, months in enumerate(spans, duration // 12 + 1):
        in_force, account, *bases = states[months.stop - 1, :, 0].tolist()
        flows = ledgers[months, :, 0].sum(axis=0)
        named: dict[str, float] = dict(zip(BASES, bases, strict=True))
        years.append(Year(year, account, named, flows[RIDER], flows[PAID], in_force > 0))
        if not in_force:
            break
    return years
