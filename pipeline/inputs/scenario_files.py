"""Scenario files from another generator, and the market that they imply."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs import cells
from pipeline.inputs.cells import simplified
from pipeline.inputs.files import Source
from pipeline.inputs.saved_as import SavedAs
from pipeline.inputs.tables import read_table
from pricers.terms.basis import GivenScenarios
from pricers.terms.spec import Floats

_LAST_MONTH = 2400


def read_scenarios(source: Source, indices: tuple[str, ...]) -> GivenScenarios:
    """The rate and the returns of these indices, and of `equity` if it is there, in order of scenario id."""
    known = set(map(simplified, ("scenario", "month", "rate", "equity", *indices)))
    table = read_table(source, lambda cell: simplified(cell) in known, SavedAs())
    if not indices or table.find("equity"):
        indices = tuple(dict.fromkeys(("equity", *indices)))
    scenario, month, rate = map(table.require, ("scenario", "month", "rate"))
    headers = {index: table.require(index) for index in indices}
    if not len(table.rows):
        raise InputError(f"{table.name} has no rows; expected one for each scenario and month")
    table = table.with_mark([rate, *headers.values()], None)

    months = table.numbers(month, "refused")
    table.refuse(
        (months % 1 != 0) | (months < 1) | (months > _LAST_MONTH),
        month,
        f"a whole number from 1 to {_LAST_MONTH}",
    )
    labels, places = cells.distinct(table.columns[scenario])
    table.refuse(np.array([label is None for label in labels])[places], scenario, "an id")
    numbered = pd.to_numeric(pd.Series(labels), errors="coerce")
    is_whole = (numbered % 1 == 0).all() and numbered.abs().max() < 2**53
    ids, ranks = np.unique(numbered.astype("int64") if is_whole else np.array(labels), return_inverse=True)
    length = int(months.max())
    slots = ranks[places] * length + months.astype(np.int64) - 1
    order = np.argsort(slots, kind="stable")
    if not np.array_equal(slots[order], np.arange(len(slots))) or len(slots) != len(ids) * length:
        table.refuse(cells.repeated(slots), month, "each month once in a scenario")
        gap = int(np.argmax(np.append(slots[order], -1) != np.arange(len(slots) + 1)))
        raise InputError(
            f"{table.name}: scenario {ids[gap // length]} has no month {gap % length + 1}; "
            f"expected every month from 1 to {length} in each scenario"
        )

    def grid(header: str, low: float, high: float, expected: str) -> Floats:
        values = table.numbers(header)
        table.refuse((values <= low) | (values > high), header, expected)
        return values[order].reshape(len(ids), length)

    rates = grid(rate, -1, 1, "a continuous yearly rate as a decimal, such as 0.03")
    returns = {
        index: grid(header, -1, 10, "a month's simple return as a decimal above -1, such as 0.01")
        for index, header in headers.items()
    }
    for index, values in returns.items():
        if np.median(values) > 0.5:
            raise InputError(
                f"{table.name}: {index} looks like levels or factors; expected returns such as 0.01"
            )
    return GivenScenarios(rates, returns, ids=tuple(ids.tolist()))


def implied_market(scenarios: GivenScenarios) -> dict[str, Any]:
    """The curve of the mean discount factors, with the realised volatilities and correlations."""
    years = np.arange(1, scenarios.rate.shape[1] + 1) / 12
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
    return {
        "rates": {"model": "curve", "zero_rates": zero_rates},
        "indices": {
            name: {"volatility": value} for name, value in zip(names, volatility.tolist(), strict=True)
        },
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
