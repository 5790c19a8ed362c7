"""What a standard error cannot see, because no path, or hardly any, reached it."""

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.ledger import CLAIMS, DEATH, EXERCISED, KEPT, MATURITY, PAID
from pricers.engines.estimates import UNSEEN, Estimates, error, value
from pricers.market.factors import LAST_MONTH
from pricers.terms.spec import Floats

_SEVERITY = 0.3  # what a claim that is only just reached pays, in deviations of the account
_ENOUGH = 10  # paths that claim, for their spread to be trusted


def one_path(contracts: Contracts, paths: int, deviation: Floats | None = None) -> Floats:
    """What a value would gain from one more path that only just claims: at maturity, or at this deviation."""
    deviation = contracts.deviation(LAST_MONTH) if deviation is None else deviation
    return (
        _SEVERITY * np.minimum(deviation, 1) * (contracts.policies.account > 0) * contracts.guaranteed / paths
    )


def allow_for_rare_claims(contracts: Contracts, ledger: Estimates, paths: int) -> None:
    """Add what one more claiming path would bring, where the claims are those of only a few."""
    schedule, terms, worth = contracts.schedule, contracts.schedule.terms, one_path(contracts, paths)
    claims = value(ledger[:, CLAIMS])
    living = terms.accumulation_bases or terms.income_bases or terms.instalments
    for kind, found, exposed in (
        (DEATH, claims[:, 0], bool(terms.death_bases) * schedule.dying()),
        (MATURITY, claims[:, 1:].sum(axis=1), bool(living)),
    ):
        most = worth * exposed
        unseen = most * np.exp(-np.abs(found) / np.maximum(_ENOUGH * most, 1e-300))
        ledger[:, [PAID, kind], UNSEEN] += unseen[:, None]
    # Evenly spread points can give every replicate the same count.
    ledger[:, EXERCISED, UNSEEN] = bool(terms.income_bases) * (worth > 0) / paths


def allow_for_missing_account(ledger: Estimates, unexplained: Estimates, account: Floats) -> None:
    """Where paths explain less of the account than chance allows, the fees on it are as far out.

    The rest lies in paths that were never drawn, as it does at a very high volatility.
    """
    missing = np.maximum(np.abs(value(unexplained)) - 2 * error(unexplained), 0)
    share = np.divide(missing, account, out=np.zeros(len(missing)), where=account > 0)
    ledger[:, KEPT, UNSEEN] -= share[:, None] * value(ledger[:, KEPT])
