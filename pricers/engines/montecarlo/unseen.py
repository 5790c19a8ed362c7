"""What a standard error cannot see: that no path, or hardly any, reached it, or that every path has it."""

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.engines.estimates import UNSEEN, Estimates, Values, add_bias, error, sampling_error, value
from pricers.engines.montecarlo.pool import path_count
from pricers.market.factors import LAST_MONTH
from pricers.terms.spec import Floats

_SEVERITY = 0.3  # what a claim that is only just reached pays, in deviations of the account
_ENOUGH = 10  # paths that claim, for their spread to be trusted
_OF_STEPS = 1e-4  # of what is at risk, times the variance's volatility squared: measured against closed forms


def one_path(contracts: Contracts, deviation: Floats | None = None) -> Floats:
    """What a value would gain from one more path that only just claims: at maturity, or at this deviation."""
    deviation = contracts.deviation(LAST_MONTH) if deviation is None else deviation
    exposed = (contracts.policies.account > 0) * contracts.guaranteed
    return _SEVERITY * np.minimum(deviation, 1) * exposed / path_count(contracts.basis)


def _exposed(contracts: Contracts) -> tuple[Floats, bool]:
    """The chance of being there to claim a death benefit, and whether there is a living one."""
    terms = contracts.schedule.terms
    living = terms.accumulation_bases or terms.income_bases or terms.instalments
    return bool(terms.death_bases) * contracts.schedule.dying, bool(living)


def allow_for_variance_steps(contracts: Contracts, values: Values) -> None:
    market, policies = contracts.basis.market, contracts.policies
    if market.random_variances and contracts.basis.scenarios is None:
        wildness = [
            min(getattr(market.heston(name), "volatility", 0.0) ** 2, 2) for name in market.all_indices
        ]
        at_risk = np.minimum(policies.account, contracts.guaranteed) * np.maximum(*_exposed(contracts))
        for paid in (values.contract, values.guarantee):
            add_bias(paid, _OF_STEPS * at_risk * (policies.exposures(market) * wildness).sum(axis=1))


def allow_for_rare_claims(contracts: Contracts, values: Values, claims: Floats) -> None:
    """Add what one more claiming path would bring, where the claims, by kind, are those of only a few."""
    terms, worth = contracts.schedule.terms, one_path(contracts)
    for found, exposed in zip((claims[:, 0], claims[:, 1:].sum(axis=1)), _exposed(contracts), strict=True):
        most = worth * exposed
        for paid in (values.contract, values.guarantee):
            paid[:, UNSEEN] += most * np.exp(-np.abs(found) / np.maximum(_ENOUGH * most, 1e-300))
    # Evenly spread points can give every replicate the same count.
    values.exercise[:, UNSEEN] = bool(terms.income_bases) * (worth > 0) / path_count(contracts.basis)


def allow_for_rare_emptying(contracts: Contracts, fees: Estimates) -> None:
    """A fee on a base is much the same on every path until an account empties, which none may have done."""
    if contracts.schedule.terms.fee_bases:
        deviation = np.minimum(contracts.deviation(LAST_MONTH), 1)
        most = _SEVERITY * deviation * value(fees) / path_count(contracts.basis)
        fees[:, UNSEEN] -= most * np.exp(-sampling_error(fees) / np.maximum(most, 1e-300))


def allow_for_missing_account(
    contracts: Contracts, values: Values, unexplained: Estimates, kept: Floats
) -> None:
    """Where paths explain less of the account than chance allows, all that is `kept` of it is as far out.

    The rest lies in paths that were never drawn, as it does at a very high volatility.
    """
    account = contracts.policies.account
    missing = np.maximum(np.abs(value(unexplained)) - 2 * error(unexplained), 0)
    share = np.divide(missing, account, out=np.zeros(len(missing)), where=account > 0)
    for taken in (values.fees, values.management):
        taken[:, UNSEEN] -= share * value(taken)
    values.contract[:, UNSEEN] += share * kept
