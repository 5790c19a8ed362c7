"""The jump conditions: the contract's rules applied to grid points, from one month's growth to the next.

Drift is one of the jumps, so that between them the equation is pure diffusion and zero volatility is no
special case.
"""

import math

from pricers.contract import rules
from pricers.contract.ledger import (
    DEATH,
    EXERCISED,
    INCOME,
    KINDS,
    MANAGEMENT,
    MATURITY,
    PAID,
    RIDER,
    SURRENDER,
    WITHDRAWAL,
    blank_ledger,
    post,
)
from pricers.contract.rules import Charges, Prices, State
from pricers.contract.rules.base_moves import greatest
from pricers.contract.rules.state import ALLOWANCE, FLOATING, RATE
from pricers.contract.schedule import BENEFIT, LIFETIME, TERM, Month, RiderFee, Terms
from pricers.engines.pde.problem import (
    CONTRACT,
    DRAWN,
    EXERCISE,
    FEES,
    GUARANTEE,
    MANAGEMENT_FEES,
    NO_STATE,
    WITHDRAWAL_STATUS,
    Problem,
    StateSpace,
)
from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import (
    DOUBLES,
    Lanes,
    anywhere,
    larger,
    load,
    load_at,
    nearest_whole,
    smaller,
    spread,
    store,
    store_at,
    where,
)
from pricers.market.factors import MONTH
from pricers.terms.spec import Floats

# The rows of an outcome: each measure's cash flow, the state reached, and the ledgers of both months.
IN_FORCE, ELIGIBLE, ACCOUNT, UNIT, SECOND, WITHDRAWN, CLOSING = range(EXERCISE + 1, EXERCISE + 8)
OPENING = CLOSING + len(KINDS)
OUTCOME_ROWS = OPENING + len(KINDS)

# How much of it is wanted. What is not is never worked out.
VALUE, MEASURES, LEDGERS = range(3)

# A choice is a number: from 0 to 1 takes that share of the allowance, from 1 to 2 that share of the rest too.
TAKE_INCOME, TAKE_NOTHING, TAKE_ALLOWANCE, TAKE_ALL = -1.0, 0.0, 1.0, 2.0


@inlined
def _state_at(space: StateSpace, account: Lanes, second: float, discount: float, rows: Floats) -> State:
    """No rule reads a base outside the state."""
    store(rows[space.unit], 1.0)
    if space.second == WITHDRAWAL_STATUS:
        store(rows[RATE], second - DRAWN * (second >= DRAWN))
    elif space.second != NO_STATE:
        store(rows[space.second], second)
    return State(account, rows, spread(discount))


@inlined
def _amount(choice: Lanes, allowance: Lanes, most: Lanes) -> Lanes:
    free = smaller(allowance, most)
    part = free * smaller(larger(choice, 0.0), 1.0) + (most - free) * larger(choice - 1.0, 0.0)
    return where(choice >= TAKE_ALL, most, part)


@inlined
def _follow(
    terms: Terms,
    month: Month,
    state: State,
    choice: Lanes,
    status: float,
    balance_step: float,
    prices: Prices,
    ledger: Floats,
) -> tuple[State, Lanes, Lanes]:
    """The optimal holder's turn, given the choice. Also gives the amount and the withdrawal status after it."""
    locked, rate = load(state.rows[RATE]), rules.current_rate(month, state)
    due = rules.instalment(terms, month, state, rate, 1.0)
    if month.income and not month.matures and (anywhere(state.account <= 0.0) or anywhere(choice < 0.0)):
        leaving = where((state.account <= 0.0) | (choice < 0.0), spread(1.0), 0.0)
        state = rules.take_income(
            state, leaving, rules.income_value(terms, month, state, prices.income), prices.discount, ledger
        )

    may_leave = month.anniversary and terms.instalments != TERM
    allowance, most = load(state.rows[ALLOWANCE]), state.account if may_leave else spread(0.0)
    if month.instalment:
        allowance, most = due, load(state.rows[BENEFIT]) if terms.instalments == TERM else larger(most, due)
    amount = _amount(choice, allowance, most)
    if month.matures:
        amount = due if terms.instalments == LIFETIME else spread(0.0)
    elif balance_step:  # an excess leaves a balance that is on a level
        on_level = most - balance_step * nearest_whole((most - amount) / balance_step)
        amount = where(amount > allowance, larger(on_level, allowance), amount)
    elif may_leave and month.surrender_charge:  # whoever takes all does so as a lapse, if that is cheaper
        saved = month.surrender_charge * (amount - allowance) - rules.surrender_charge(terms, month, state)
        saved = state.weight * where(choice >= TAKE_ALL, larger(saved, 0.0), 0.0)
        post(ledger, PAID, saved)
        post(ledger, SURRENDER, 0.0 - saved)
    state = rules.withdraw(terms, month, state, amount, allowance, ledger)
    if month.matures:
        return rules.mature(terms, month, state, due, prices, ledger), amount, locked

    drawn = larger(amount, 1.0 if status >= DRAWN else 0.0)
    if month.earns_bonus:
        rules.roll_up(terms, month, state, 1 << BENEFIT, drawn)
    reached = where(
        drawn > 0.0, (rate if month.instalment else locked) + (0.0 if month.anniversary else DRAWN), locked
    )
    return rules.end_month(terms, month, state, ledger), amount, reached


@inlined
def apply_jump(
    problem: Problem,
    g: int,
    m: int,
    accounts: Floats,
    second: float,
    choices: Floats,
    outcome: Floats,
    wanted: int,
    eventful: bool,
) -> None:
    """Close month m of group g at the given accounts and open the next; month 0 has nothing to close.

    Callers give constants for the last two, and what those rule out is not compiled.
    """
    terms, space, curves = problem.terms, problem.space, problem.curves
    charges = Charges(problem.management_fee[g], RiderFee(problem.fee_on_account[g], problem.fee_on_base[g]))
    rows, ends = rules.blank_rows(0.0), m == problem.length[g]
    month = problem.months[problem.first[g] + max(m - 1, 0)]
    following = problem.months[problem.first[g] + m - ends]
    drift = math.exp((curves.short_rate[m + 1] + problem.equity_share[g] * curves.premium) * MONTH)
    status = second if space.second == WITHDRAWAL_STATUS else 0.0
    discount = curves.discount[m]
    prices = Prices(spread(discount), spread(month.income), spread(month.remaining))
    store(rows[FLOATING], curves.short_rate[m])

    for i in range(0, len(accounts), DOUBLES):
        closing = blank_ledger(0.0)
        opening = blank_ledger(0.0) if wanted == LEDGERS else closing
        state, reached = _state_at(space, load_at(accounts, i), second, discount, rows), spread(status)
        if m > 0:  # the grid holds the account between the management fee's halves
            state = rules.take_management_fee(charges.management, state, closing)
            state = rules.close_month(terms, month, charges, state, closing)
            if wanted == VALUE or (eventful and month.eventful and month.optimal):
                choice, step = load_at(choices, i), problem.balance_step[g]
                state, amount, reached = _follow(terms, month, state, choice, status, step, prices, closing)
                store_at(outcome[WITHDRAWN], i, amount)
            elif eventful and month.eventful:
                state = rules.act(terms, month, state, prices, closing)
            rules.take_stock(state, prices.discount, closing)
        state = rules.open_month(terms, following, charges, state, opening)
        state = rules.take_management_fee(charges.management, state, opening)
        in_force = state.weight * (1 / discount)

        if wanted != LEDGERS:
            store_at(outcome[CONTRACT], i, load(closing[PAID]))
        if wanted == MEASURES:
            store_at(outcome[FEES], i, load(closing[RIDER]))
            store_at(outcome[MANAGEMENT_FEES], i, load(closing[MANAGEMENT]))
            store_at(outcome[EXERCISE], i, load(closing[EXERCISED]))
            living = load(closing[MATURITY]) + load(closing[INCOME]) + load(closing[WITHDRAWAL])
            store_at(outcome[GUARANTEE], i, living + load(closing[DEATH]))
        store_at(outcome[IN_FORCE], i, in_force)
        if terms.income_bases:  # a state with nothing in it is rescaled to one that would take income
            left = larger(state.account, greatest(state, terms.income_bases))
            store_at(outcome[ELIGIBLE], i, where(left > 0.0, in_force, 0.0))
        store_at(outcome[ACCOUNT], i, state.account * drift)
        store_at(outcome[UNIT], i, load(rows[space.unit]))
        if space.second != NO_STATE:
            store_at(
                outcome[SECOND],
                i,
                reached if space.second == WITHDRAWAL_STATUS else load(rows[space.second]),
            )
        if wanted == LEDGERS:
            for kind in range(len(KINDS)):
                store_at(outcome[CLOSING + kind], i, load(closing[kind]))
                store_at(outcome[OPENING + kind], i, load(opening[kind]))


@subroutine
def jump(
    problem: Problem, g: int, m: int, accounts: Floats, second: float, choices: Floats, outcome: Floats
) -> None:
    if m and problem.months[problem.first[g] + m - 1].eventful:
        apply_jump(problem, g, m, accounts, second, choices, outcome, MEASURES, True)
    else:
        apply_jump(problem, g, m, accounts, second, choices, outcome, MEASURES, False)


@subroutine
def jump_in_detail(
    problem: Problem, g: int, m: int, accounts: Floats, second: float, choices: Floats, outcome: Floats
) -> None:
    apply_jump(problem, g, m, accounts, second, choices, outcome, LEDGERS, True)
