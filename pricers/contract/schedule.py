"""What engines read: a contract compiled to plain numbers and a calendar of months."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from pricers.kernels.jit import inlined
from pricers.kernels.references import by_reference
from pricers.market.annuities import Annuities
from pricers.terms.bases import BASES, GROWING_BASES
from pricers.terms.policies import distinct
from pricers.terms.spec import Floats, Ints

BENEFIT, HIGH_WATER, DEATH_BASE, PREMIUM, BONUS = range(len(BASES))
GROWING = len(GROWING_BASES)
NO_INSTALMENTS, TERM, LIFETIME = range(3)

BaseSet: TypeAlias = int  # a bit for each base, at its place in `BASES`


def base_set(bases: Iterable[str]) -> BaseSet:
    """Names that are not of a base are passed over."""
    named = set(bases)
    return sum(1 << place for place, base in enumerate(BASES) if base in named)


@inlined
def has(bases: BaseSet, base: int) -> bool:
    return (bases >> base) & 1 != 0


class RiderFee(NamedTuple):
    """What one charge takes: the greater of these shares of the account and of the fee's base."""

    on_account: float
    on_base: float


@by_reference
class Terms(NamedTuple):
    """What holds for every policy of a product, in every month."""

    rollup_on: tuple[int, ...]  # by growing base
    caps: tuple[float, ...]  # the same; zero for none
    reduced_bases: BaseSet  # by a withdrawal
    pro_rata_bases: BaseSet
    dollar_bases: BaseSet
    spared_bases: BaseSet  # which only an excess reduces
    guaranteed_bases: BaseSet

    continuous_fee: bool
    fee_bases: BaseSet
    death_fee: RiderFee
    death_fee_bases: BaseSet

    continuous_deaths: bool
    random_mortality: bool
    death_bases: BaseSet
    death_extras: bool  # whether death pays anything but the greatest of those and the account
    death_pays_account: bool
    death_needs_account: bool
    earnings_share: float
    earnings_cap: float  # zero for none

    accumulation_bases: BaseSet
    income_bases: BaseSet
    random_annuity: bool
    annuitisation: Floats  # by band: the income value over account at which it starts, and the share
    allowance: float
    excess_of_account_before: bool
    withdraws_account: bool  # whether an assumed withdrawal is a share of that, and not of the allowance
    instalments: int
    share_of_instalment: float
    share_when_empty: float

    charged_share: float  # of what a lapse's surrender charge is on
    charges_on_premium: bool
    dynamic_lapse: bool
    lapse_slope: float
    lapse_threshold: float
    lapse_floor: float
    lapse_cap: float
    lapse_extras: bool  # whether any of the rest applies
    lapse_bands: Floats  # the moneyness at which each starts; empty without a table
    lapse_table: Floats  # probabilities by surrender-charge period and band
    present_value_moneyness: bool
    while_withdrawing: float


class Month(NamedTuple):
    """One month of one cohort. Zero means that the event is not due."""

    survival: float  # since deaths were last settled; over half the month if they are continuous
    lapse: float
    surrender_charge: float
    death_months: int  # how many months' deaths are settled
    lapse_period: int
    accrues: BaseSet  # roll up within the month
    rolls_up: BaseSet  # at its end
    floats: BaseSet  # have the short rate added to their roll-up
    ratchets: BaseSet
    anniversary: bool
    fee_due: bool  # in arrears
    charged: bool  # whether a rider fee is taken, in arrears or all the time
    eventful: bool  # whether `rules.act` has anything to do
    optimal: bool  # whether the holder acts optimally by now
    chooses: bool  # and has a choice to make in this month
    earns_bonus: bool  # the benefit base rolls up after that choice, if the year has had no withdrawal
    may_start: bool  # the month opens a year in which instalments may start by chance
    closes: bool  # the last anniversary that allows income, where that is before maturity
    renews: bool
    matures: bool
    annuity_row: int
    growth: Floats  # by growing base: 1 plus the roll-up, for the month if it accrues and else for the year
    hazard_slope: float  # if deaths are continuous: the rise in the monthly hazard over the month
    withdrawal: float  # as a share of the allowance, or of the account
    income: float  # the expected price of the income that a unit of base buys
    instalment: float  # the part of a year's instalments that falls due
    locked_rate: float  # of instalments, where they are known to have started
    offered_rate: float  # for a holder whose first instalment is now
    start_chance: float
    start_rate: float  # what a holder who starts then locks
    remaining: float  # at maturity: the expected price of lifetime instalments of 1 a year
    life_annuity: float  # for present-value moneyness: the worth of the same
    income_worth: float  # and of the income that a unit of base buys


_STORED_AS = {float: np.float64, int: np.int8, bool: np.bool_, Floats: (np.float64, GROWING)}
_FIELDS = {name: _STORED_AS[kind] for name, kind in Month.__annotations__.items()} | {"annuity_row": np.int32}
MONTH_RECORD = np.dtype(list(_FIELDS.items()), align=True)
Months = np.ndarray


@by_reference
class Schedule(NamedTuple):
    """Policies of one product, ready for any engine. Policies of one cohort share their months."""

    terms: Terms
    months: Months  # records of `Month`, cohort after cohort
    annuities: Annuities  # of income
    remaining: Annuities  # by cohort: of lifetime instalments after maturity
    cohort: Ints  # by policy
    first: Ints  # by policy: the position of its first month
    length: Ints  # by policy: months left
    fee_scale: Floats  # by policy: the fee's basis over the base that it follows
    dying: Floats  # by policy: the chance of death before maturity

    def places(self, months: int | None = None) -> Ints:
        """In `months`: a row for each policy, in which its last month repeats to fill the row."""
        ahead = np.arange(months or self.length.max())
        return self.first[:, None] + np.minimum(ahead, self.length[:, None] - 1)

    def totals(self, amounts: Floats) -> Floats:
        """By policy, over the months that it has left, of an amount for each of `months`."""
        some, alike = distinct([self.first, self.length])
        spans = np.column_stack([self.first[some], self.first[some] + self.length[some]])
        return np.add.reduceat(np.append(amounts, 0.0), spans.ravel())[::2][alike]


@by_reference
class Holdings(NamedTuple):
    """Where each policy starts, and the fees that it pays."""

    account: Floats
    bases: Floats  # by policy and base
    equity_share: Floats
    management_fee: Floats  # the share of the account taken in half a month
    fee_on_account: Floats
    fee_on_base: Floats
    weight: Floats
