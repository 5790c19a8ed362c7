"""The market that pricing scenarios imply, which stands in for whatever a run file leaves out of its own."""

from itertools import combinations
from typing import Any

import numpy as np

from pricers.terms.basis import GivenScenarios


def implied_market(scenarios: GivenScenarios) -> dict[str, Any]:
    """The curve of the mean discount factors, with the realised volatilities and correlations."""
    years = np.arange(1, scenarios.months + 1) / 12
    discount = np.exp(-np.cumsum(scenarios.rate, axis=1) / 12).mean(axis=0)
    zero_rates = dict(zip(years.tolist(), (-np.log(discount) / years).tolist(), strict=True))
    names = list(scenarios.returns)
    excess = [(np.log1p(returns) - scenarios.rate / 12).ravel() for returns in scenarios.returns.values()]
    covariance = 12 * np.atleast_2d(np.cov(excess, bias=True))
    volatility = np.sqrt(np.diag(covariance))
    correlation = np.clip(covariance / np.maximum(np.outer(volatility, volatility), 1e-18), -1, 1)
    correlations: dict[str, dict[str, float]] = {}
    for one, other in combinations(range(len(names)), 2):
        correlations.setdefault(names[one], {})[names[other]] = float(correlation[one, other])
    indices = {name: {"volatility": value} for name, value in zip(names, volatility.tolist(), strict=True)}
    return {
        "rates": {"model": "curve", "zero_rates": zero_rates},
        "indices": indices,
        "correlations": correlations,
    }


def completed(market: dict[str, Any], implied: dict[str, Any]) -> dict[str, Any]:
    """A market's keys, with what they leave out taken from the implied market."""
    indices = implied["indices"] | market["indices"]
    equity = indices.pop("equity", None)
    given = market["correlations"]
    correlations = {name: dict(row) for name, row in given.items()}
    for one, row in implied["correlations"].items():
        for other, value in row.items():
            if one not in given.get(other, {}):
                correlations.setdefault(one, {}).setdefault(other, value)
    defaults = {"rates": implied["rates"], "equity": equity}
    return defaults | market | {"indices": indices, "correlations": correlations}
