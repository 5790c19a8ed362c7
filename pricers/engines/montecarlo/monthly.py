"""The Monte Carlo loop: each policy through each month, on a block of scenarios at a time."""

from typing import NamedTuple

import numpy as np

from pricers.contract import rules
from pricers.contract.ledger import blank_ledger
from pricers.contract.rules import Charges, Prices, State
from pricers.contract.rules.state import DRAW, FIXED, FLOATING, LUCK
from pricers.contract.schedule import Holdings, Month, RiderFee, Schedule, Terms
from pricers.engines.montecarlo.investing import Investments, grow
from pricers.engines.montecarlo.noise import Noise
from pricers.engines.montecarlo.pool import Allotment, has_block
from pricers.engines.montecarlo.records import Records, record
from pricers.engines.montecarlo.scenarios import (
    DISCOUNT,
    FORCE_STATE,
    INTEREST,
    RATE_STATE,
    SHORT_RATE,
    SURVIVAL,
    Trend,
    blank_table,
    lay_out,
)
from pricers.kernels.jit import inlined, kernel, subroutine
from pricers.kernels.lanes import (
    WIDTH,
    Lanes,
    add_to_doubles,
    aligned_zeros,
    anywhere,
    keep_apart,
    like,
    load,
    rarely,
    sqrt,
    store,
)
from pricers.kernels.references import by_reference
from pricers.market.annuities import Annuities, annuity_price
from pricers.terms.spec import Floats, Ints

TILE = 128  # policies whose months stay in cache while the blocks go by


@by_reference
class Holders(NamedTuple):
    """By policy."""

    start: Holdings
    investments: Investments
    allotment: Allotment
    draw: Floats  # settles a start that is left to chance; negative to take each path's own


@by_reference
class Desk(NamedTuple):
    """What is worked out for one row of paths, by month and lane. A policy's revaluations share it."""

    table: Floats  # by field first
    growth: Floats  # by mix of a pair first, as is the next
    credited: Floats
    prices: Floats  # of income; in month 0, which has none, of the instalments that remain at maturity
    priced_rows: Ints  # by month: the annuity that is priced there

    @staticmethod
    def of(trend: Trend, noise: Noise) -> "Desk":
        table = blank_table(trend, noise)
        rows = aligned_zeros(5, *table.shape[1:], dtype=table.dtype.type)
        return Desk(table, rows[:2], rows[2:4], rows[4], np.zeros(table.shape[1], dtype=np.int64))


@inlined
def _luck(terms: Terms, month: Month, table: Floats, m: int) -> Lanes:
    ratio = load(table[SURVIVAL, m]) / load(table[SURVIVAL, m - month.death_months])
    return (sqrt(ratio) if terms.continuous_deaths else ratio) - 1.0


@subroutine
def _price(annuities: Annuities, row: int, desk: Desk, m: int, place: int) -> None:
    """Into that place of `desk.prices`, unless it is there already."""
    keep_apart()
    if desk.priced_rows[place] != row:
        desk.priced_rows[place] = row
        rate, force = load(desk.table[RATE_STATE, m]), load(desk.table[FORCE_STATE, m])
        store(desk.prices[place], annuity_price(annuities, row, rate, force))


@inlined
def _prices(schedule: Schedule, p: int, month: Month, state: State, desk: Desk, m: int) -> Prices:
    """A random annuity is dear to price, so that is done only when somebody may take it."""
    terms = schedule.terms
    income, remaining = like(state.account, month.income), like(state.account, month.remaining)
    if terms.random_annuity:
        wanted = month.matures or month.closes or len(terms.annuitisation) > 0
        if month.income and (wanted or anywhere((state.account <= 0.0) & (state.weight > 0.0))):
            _price(schedule.annuities, month.annuity_row, desk, m, m)
            income = load(desk.prices[m])
        if month.remaining:
            _price(schedule.remaining, schedule.cohort[p], desk, m, 0)
            remaining = load(desk.prices[0])
    return Prices(load(desk.table[DISCOUNT, m]), income, remaining)


@inlined
def _hand_over(ledger: Floats, into: Floats, first: int) -> None:
    for kind in range(len(into)):
        add_to_doubles(into[kind, first:], load(ledger[kind]))
        store(ledger[kind], 0.0)


@subroutine
def _follow(
    schedule: Schedule,
    holders: Holders,
    p: int,
    noise: Noise,
    block: int,
    lane: int,
    desk: Desk,
    ledgers: Floats,
    records: Records | None,
) -> None:
    """One policy on the paths of a block from this lane on. With a ledger for each month, stock is taken too."""
    terms, months = schedule.terms, schedule.months[schedule.first[p] :]
    start, table = holders.start, desk.table
    charges = Charges(start.management_fee[p], RiderFee(start.fee_on_account[p], start.fee_on_base[p]))
    mix, present = holders.investments.mix[p], load(noise.present[block, lane:])
    fixed, growth, credited = holders.investments.fixed[mix], desk.growth[mix % 2], desk.credited[mix % 2]
    ledger = blank_ledger(present)
    state = rules.state_of(start, p, rules.blank_rows(present), present)
    store(
        state.rows[DRAW],
        load(noise.draws[block, lane:]) if holders.draw[p] < 0 else like(present, holders.draw[p]),
    )
    store(state.rows[FIXED], fixed)
    for m in range(1, min(schedule.length[p], table.shape[1] - 1) + 1):
        month, now = months[np.uintp(m - 1)], np.uintp(m)  # unsigned indices are quicker
        if rarely(terms.random_mortality):
            store(state.rows[LUCK], _luck(terms, month, table, m))
        if rarely(month.floats):
            store(state.rows[FLOATING], load(table[SHORT_RATE, now]))
        state = rules.open_month(terms, month, charges, state, ledger)
        if rarely(month.may_start):
            rules.start_instalments(month, state)
        if rarely(fixed > 0):
            state = rules.grow_beside_fixed(
                charges, state, load(growth[now]), load(credited[now]), load(table[INTEREST, now]), ledger
            )
        else:
            state = rules.grow(charges, state, load(growth[now]), load(table[INTEREST, now]), ledger)
        state = rules.close_month(terms, month, charges, state, ledger)
        if rarely(month.eventful):
            state = rules.act(terms, month, state, _prices(schedule, p, month, state, desk, m), ledger)
        if rarely(len(ledgers) > 1):
            rules.take_stock(state, load(table[DISCOUNT, now]), ledger)
            _hand_over(ledger, ledgers[m - 1], lane)
        if records is not None:
            record(records, p, m, block * WIDTH + lane, state, table, ledger)
    _hand_over(ledger, ledgers[0], lane)


@kernel
def simulate(
    schedule: Schedule,
    holders: Holders,
    trend: Trend,
    noise: Noise,
    desk: Desk,
    ledgers: Floats,
    records: Records | None,
) -> None:
    """Post to `ledgers[policy, block, month]`, where month 0 is the first or the only one; or else to the records."""
    policies, investments = len(holders.draw), holders.investments
    for tile in range(0, policies, TILE):
        for path in range(0, len(noise.values) * WIDTH, desk.table.shape[2]):
            (block, lane), pair = divmod(path, WIDTH), -1
            for p in range(tile, min(tile + TILE, policies)):
                if not has_block(holders.allotment, p, block):
                    continue
                if pair < 0:
                    lay_out(trend, noise, block, lane, desk.table)
                    desk.priced_rows[:] = -1
                if investments.mix[p] // 2 != pair:
                    pair = investments.mix[p] // 2
                    grow(investments, pair, trend, desk.table, desk.growth, desk.credited)
                _follow(schedule, holders, p, noise, block, lane, desk, ledgers[p, block], records)
