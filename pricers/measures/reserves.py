"""The result columns of a batch of policies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricers.engines.estimates import Estimates, value
from pricers.engines.pricer import Pricer
from pricers.measures.fair_fee import fair_fees
from pricers.measures.greeks import greeks
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats

RATIOS = ("exercise_probability", "fair_fee")  # the measures that a policy's count does not scale


@dataclass(frozen=True)
class Request:
    """What to work out beyond the values and the reserve, which cost one valuation together."""

    reserve_no_lapse: bool = False
    fair_fee: bool = False
    greeks: bool = False
    key_rates: Sequence[float] = ()
    credit_spread: float | None = None  # for the market risk benefit
    cash_flows: bool = False


class Measured(NamedTuple):
    estimates: dict[str, Estimates]
    fair_fee_status: np.ndarray | None
    cash_flows: Floats | None  # by month: present values and amounts, by kind


def measure(basis: Basis, policies: Policies, request: Request) -> Measured:
    """The policies are `alike`."""
    pricer = Pricer.of(basis, policies)
    by_strategy = pricer.by_strategy()
    values, pricer = pricer.blend(by_strategy), pricer.for_revaluing(by_strategy)
    reserve, status = pricer.reserve(values), None
    found = {
        "contract_value": values.contract,
        "guarantee_value": values.guarantee,
        "fee_value": values.fees,
        "reserve": reserve,
        "exercise_probability": values.exercise,
    }
    if basis.product.fees.management_share:
        found["kept_fee_value"] = pricer.charges(values) - values.fees
    if len(by_strategy) > 1:
        found["reserve_assumed"] = pricer.reserve(by_strategy["assumed"])
        found["reserve_optimal"] = pricer.reserve(by_strategy["optimal"])
        found["optimal_cost"] = reserve - found["reserve_assumed"]
    if request.reserve_no_lapse:
        differs = basis.optimal or basis.behaviour.lapse.happens
        found["reserve_no_lapse"] = (
            pricer.on(basis.without_lapses()).unpinned().reserve() if differs else reserve
        )
    if request.fair_fee:
        found["fair_fee"], status = fair_fees(pricer, values)
    if request.greeks:
        found |= greeks(pricer, reserve, request.key_rates)
    if (spread := request.credit_spread) is not None:
        benefit = pricer.on(basis.replace(credit_spread=spread)).reserve() if spread else reserve
        found |= {"market_risk_benefit": benefit, "own_credit_effect": benefit - reserve}

    scaled = {
        name: each if name in RATIOS else each * policies.count[:, None] for name, each in found.items()
    }
    return Measured(scaled, status, pricer.cash_flows_and_amounts() if request.cash_flows else None)


def fee_ratio_at_issue(basis: Basis, policies: Policies) -> Floats:
    """The share of its fees that each contract's guarantees needed when it was new, at most 1."""
    ratios, nothing = np.ones(len(policies)), 0 * policies.duration
    new = policies.replace(
        duration=nothing, withdrawal_rate=nothing, **dict.fromkeys(("account", *BASES), ratios.copy())
    )
    for rows, pricer in Pricer.each(basis, new):
        values = pricer.values()
        benefits, fees = np.maximum(value(values.guarantee), 0), value(pricer.charges(values))
        ratios[rows] = np.divide(benefits, fees, out=ratios[rows], where=fees > benefits)
    return ratios
