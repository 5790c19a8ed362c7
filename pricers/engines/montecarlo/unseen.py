"""What a standard error cannot see, because no path, or hardly any, reached it."""

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.engines.estimates import UNSEEN, Estimates, Values, error, noise, value
from pricers.engines.montecarlo.pool import path_count
from pricers.market.factors import LAST_MONTH
from pricers.terms.spec import Floats

_SEVERITY = 0.3  # what a claim that is only just reached pays, in deviations of the account
_ENOUGH = 10  # paths that claim, for their spread to be trusted


def one_path(contracts: Contracts, deviation: Floats | None = None) -> Floats:
    """What a value would gain from one more path that only just claims: at maturity, or at this deviation."""
    deviation = contracts.deviation(LAST_MONTH) if deviation is None else deviation
    exposed = (contracts.policies.account > 0) * contracts.guaranteed
    return _SEVERITY * np.minimum(deviation, 1) * exposed / path_count(contracts.basis)


def allow_for_rare_claims(contracts: Contracts, values: Values, claims: Floats) -> None:
    """Add what one more claiming path would bring, where the claims, by kind, are those of only a few."""
    schedule, terms, worth = contracts.schedule, contracts.schedule.terms, one_path(contracts)
    living = terms.accumulation_bases or terms.income_bases or terms.instalments
    for found, exposed in (
        (claims[:, 0], bool(terms.death_bases) * schedule.dying),
        (claims[:, 1:].sum(axis=1), bool(living)),
    ):
        most = worth * exposed
        for paid in (values.contract, values.guarantee):
            paid[:, UNSEEN] += most * np.exp(-np.abs(found) / np.maximum(_ENOUGH * most, 1e-300))
    # Evenly spread points can give every replicate the same count.
    values.exercise[:, UNSEEN] = bool(terms.income_bases) * (worth > 0) / path_count(contracts.basis)


def allow_for_rare_emptying(contracts: Contracts, fees: Estimates) -> None:
    """A fee on a base is much the same on every path until an account empties, which none may have done."""
    if contracts.schedule.terms.fee_bases:
        most = (
            _SEVERITY
            * np.minimum(contracts.deviation(LAST_MONTH), 1)
            * value(fees)
            / path_count(contracts.basis)
        )
        fees[:, UNSEEN] -= most * np.exp(-noise(fees) / np.maximum(most, 1e-300))


def allow_for_missing_account(
    contracts: Contracts, values: Values, unexplained: Estimates, kept: Floats
) -> None:
    """Where paths explain less of the account than chance allows, all that is `kept` of it is as far out.

    The rest lies in paths that were never drawn, as it does at a very high volatility.
    """
    missing, account = (
        np.maximum(np.abs(value(unexplained)) - 2 * error(unexplained), 0),
        contracts.policies.account,
    )
    share = np.divide(missing, account, out=np.zeros(len(missing)), where=account > 0)
    for taken in (values.fees, values.management):
        taken[:, UNSEEN] -= share * value(taken)
    values.contract[:, UNSEEN] += share * kept
