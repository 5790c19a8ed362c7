"""The error of taking what runs continuously half before a month's growth and half after.

The PDE and Monte Carlo share it, and neither a finer grid nor more paths would show it.
"""

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.engines.estimates import BIAS, Values, add_bias, value

_OF_DEATHS, _OF_FEES = 2e-5, 1e-6  # of a value: measured against closed forms, at ages up to 90
_AT_THE_MONEY = 0.083  # deviations of a month: the trapezium rule's error on a put that grows as root time
_LIFTED = 0.25  # about the share of accounts that a ratchet leaves at the money


def allow_for_monthly_steps(contracts: Contracts, values: Values) -> Values:
    schedule, terms, account = contracts.schedule, contracts.schedule.terms, contracts.policies.account
    of_deaths = kinks = np.zeros(len(contracts))
    if terms.continuous_deaths:
        dying, deviation = 1 - schedule.months["survival"] ** 2, np.maximum(contracts.deviation(1), 1e-9)
        of_deaths = _OF_DEATHS * schedule.dying + dying[schedule.first] ** 2 / 4
        after_ratchets = schedule.totals(dying * (schedule.months["ratchets"] & terms.death_bases != 0))
        distance = np.abs(account - contracts.guaranteed) / np.maximum(contracts.size * deviation, 1e-300)
        today = dying[schedule.first] * np.exp(-3 * distance) * bool(terms.death_bases)
        kinks = _AT_THE_MONEY * deviation * account * (today + _LIFTED * np.minimum(after_ratchets, 1))
    for taken in (values.fees, values.management):
        add_bias(taken, -(of_deaths + _OF_FEES * terms.continuous_fee) * value(taken))
    for paid in (values.contract, values.guarantee):
        add_bias(paid, of_deaths * value(values.guarantee) + kinks - values.fees[:, BIAS])
    return values
