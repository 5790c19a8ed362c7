"""What engines read: a contract compiled to plain numbers and a calendar of months."""

from typing import NamedTuple

import numpy as np

from pricers.market.annuities import Annuities
from pricers.terms.spec import Floats, Ints

BENEFIT_BASE, HIGH_WATER, PREMIUM_BASE = 1, 2, 4  # bits, so that an integer is a set of bases
NO_INSTALMENTS, TERM, LIFETIME = range(3)


class Terms(NamedTuple):
    """What holds for every policy of a product, in every month."""

    management_fee: float  # the share of the account taken in half a month
    continuous_fee: bool
    fee_bases: int
    continuous_deaths: bool
    death_pays_account: bool
    death_needs_account: bool
    death_bases: int
    accumulation_bases: int
    income_bases: int
    guaranteed_bases: int
    random_annuity: bool
    random_mortality: bool
    allowance: float
    excess_of_account_before: bool
    instalments: int
    dynamic_lapse: bool
    lapse_slope: float
    lapse_threshold: float
    lapse_floor: float
    lapse_cap: float
    lapse_bands: Floats  # the moneyness at which each starts; empty without a table
    lapse_table: Floats  # probabilities by surrender-charge period and band


class RiderFee(NamedTuple):
    """What one charge takes: the greater of these shares of the account and of the fee's base."""

    on_account: float
    on_base: float


class Month(NamedTuple):
    """One month of one cohort. Zero means that the event is not due."""

    survival: float  # since deaths were last settled; over half the month if they are continuous
    hazard_slope: float  # if they are: the rise in the monthly hazard over the month
    accrual: float  # the factor by which the base grows within the month
    rollup: float  # the factor for the policy year
    lapse: float
    surrender_charge: float
    income: float  # the expected price of the income that a unit of base buys
    instalment: float  # as a share of what it is based on
    first_instalment: float  # the same for a holder who starts only now
    withdrawal: float  # as a share of the allowance
    annuity_row: int
    death_months: int  # how many months' deaths are settled
    lapse_period: int
    ratchets: int  # a set of bases
    anniversary: bool
    optimal: bool  # whether the holder acts optimally by now
    chooses: bool  # and has a choice to make in this month
    rolls_up: bool
    earns_bonus: bool  # rolls up after the holder's choice, if the year has had no withdrawal
    floats: bool  # the short rate is added to the roll-up
    fee_due: bool  # in arrears
    charged: bool  # whether a rider fee is taken, in arrears or all the time
    renews: bool
    matures: bool
    eventful: bool  # whether `rules.act` has anything to do


_STORED_AS = {float: np.float64, int: np.int32, bool: np.bool_}
MONTH_RECORD = np.dtype(
    [(name, _STORED_AS[kind]) for name, kind in Month.__annotations__.items()], align=True
)
Months = np.ndarray


class Schedule(NamedTuple):
    """Policies of one product, ready for any engine. Policies of one cohort share their months."""

    terms: Terms
    months: Months  # records of `Month`, cohort after cohort
    annuities: Annuities
    first: Ints  # by policy: the position of its first month
    length: Ints  # by policy: months left
    fee_scale: Floats  # by policy: the fee's basis over the base that it follows

    def by_policy(self) -> Months:
        """A row of months for each policy, in which the last month repeats to fill the row."""
        ahead = np.arange(self.length.max())
        return self.months[self.first[:, None] + np.minimum(ahead, self.length[:, None] - 1)]


class Holdings(NamedTuple):
    """Where each policy starts, and the fee that it pays."""

    account: Floats
    benefit_base: Floats
    high_water: Floats
    premium_base: Floats
    equity_share: Floats
    fee_on_account: Floats
    fee_on_base: Floats
    weight: Floats
