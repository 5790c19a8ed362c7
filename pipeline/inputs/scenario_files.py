"""Scenario files from another generator, and the market that they imply."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from pipeline.errors import InputError
from pipeline.inputs import cells, scenario_returns
from pipeline.inputs.cells import simplified
from pipeline.inputs.files import Source
from pipeline.inputs.limits import refuse_above
from pipeline.inputs.plausibility import too_high, too_low
from pipeline.inputs.sources import ScenarioSource
from pipeline.inputs.tables import Table, read_table, warn_of_unused
from pricers.terms.basis import GivenScenarios
from pricers.terms.spec import Floats, Ints

_LAST_MONTH = 2400
MOST_SCENARIOS = 1_000_000
MOST_SCENARIO_FIGURES = 200_000_000


def read_scenarios(
    source: Source, spec: ScenarioSource, indices: tuple[str, ...], for_pricing: bool
) -> GivenScenarios:
    """The rate and the returns of these indices, and of `equity` if it is there, in order of scenario id."""
    known = set(map(simplified, ("scenario", "month", "rate", "equity", *indices)))
    table = read_table(source, lambda cell: simplified(cell) in known, spec)
    warn_of_unused(spec, source, "the file has no dates", "date_order")
    if not indices or table.find("equity"):
        indices = tuple(dict.fromkeys(("equity", *indices)))
    scenario, month, rate = map(table.require, ("scenario", "month", "rate"))
    headers = {index: table.require(index) for index in indices}
    if not len(table.rows):
        raise InputError(f"{table.name} has no rows; expected one for each scenario and month")
    refuse_above(MOST_SCENARIO_FIGURES, len(table.rows) * (1 + len(headers)), table.name, "rates and returns")
    table = table.with_mark([rate, *headers.values()], spec.decimal_mark)
    ids, rows, opening = _layout(table, scenario, month, spec.returns in ("levels", "cumulative"))

    def grid(header: str, kind: str, places: Ints = rows) -> Floats:
        percent = spec.percent in (kind, "both") if spec.percent else "%" in header
        values = table.numbers(header, "implied" if percent else "allowed", blanks=True)[places]
        refuse(np.isnan(values), header, "a number", places)
        return values

    def refuse(bad: np.ndarray, header: str, expected: str, places: Ints = rows) -> None:
        table.refuse(np.isin(np.arange(len(table.rows)), places[bad]) if bad.any() else bad, header, expected)

    rates, in_percent = grid(rate, "rate"), scenario_returns.percent_key(spec, "rate")
    refuse(np.abs(rates) >= 1, rate, f"a continuous yearly rate as a decimal, such as 0.03; {in_percent}")
    curve = {month / 12: mean for month, mean in enumerate(rates.mean(axis=0).tolist(), start=1)}
    if spec.percent in ("rate", "both"):
        if doubt := too_low(curve):
            source.warn(f"on average {doubt}; leave the rate out of percent if it is a decimal")
    elif (doubt := too_high(curve)) and spec.percent is None:
        source.warn(f"on average {doubt}; {in_percent}, and otherwise percent: neither")

    returns = {}
    for index, header in headers.items():
        figures, where = grid(header, "returns"), f"{table.name}: {index}"
        start = None if opening is None else grid(header, "returns", opening)
        returns[index] = simple = scenario_returns.simple_returns(figures, start, spec, where)
        if problem := scenario_returns.misread(simple, spec):
            if scenario_returns.is_ample(simple) or np.median(simple) > 0.5:
                raise InputError(f"{where} {problem}")
            source.warn(f"{index} {problem}")
        refuse(~((simple > -1) & (simple <= 10)), header, scenario_returns.expected(simple, spec))
        if not problem and (
            doubt := scenario_returns.doubt(index, simple, rates if for_pricing else None, spec)
        ):
            source.warn(f"{index} {doubt}")
    return GivenScenarios(rates, returns, ids=ids)


def _layout(
    table: Table, scenario: str, month: str, may_open: bool
) -> tuple[tuple[int | str, ...], Ints, Ints | None]:
    """The ids in order, the row of each scenario and month from 1, and that of each month 0 if there is one."""
    months = table.numbers(month, "refused")
    first = 0 if may_open and months.min() == 0 else 1
    table.refuse(
        (months % 1 != 0) | (months < first) | (months > _LAST_MONTH),
        month,
        f"a whole number from 1 to {_LAST_MONTH}"
        + "; if month 0 holds the indices' opening levels, set returns: levels" * bool(months.min() == 0),
    )
    count = pc.count_distinct(cells.text(table.columns[scenario])).as_py()
    refuse_above(MOST_SCENARIOS, count, table.name, "scenarios")
    labels, places = cells.distinct(table.columns[scenario])
    unfit = np.array([label is None or len(label) > 200 for label in labels])
    table.refuse(unfit[places], scenario, "an id of at most 200 characters")
    numbered = pd.to_numeric(pd.Series(labels), errors="coerce")
    is_whole = (numbered % 1 == 0).all() and numbered.abs().max() < 2**53
    ids, ranks = np.unique(
        numbered.astype("int64") if is_whole else np.array(labels, dtype=object), return_inverse=True
    )
    last = max(int(months.max()), 1)
    length = last + 1 - first
    slots = ranks[places] * length + months.astype(np.int64) - first
    order = np.argsort(slots, kind="stable")
    if not np.array_equal(slots[order], np.arange(len(slots))) or len(slots) != len(ids) * length:
        table.refuse(cells.repeated(slots), month, "each month once in a scenario")
        gap = int(np.argmax(np.append(slots[order], -1) != np.arange(len(slots) + 1)))
        raise InputError(
            f"{table.name}: scenario {ids[gap // length]} has no month {gap % length + first}; "
            f"expected every month from {first} to {last} in each scenario"
        )
    rows = order.reshape(len(ids), length)
    return tuple(ids.tolist()), rows[:, 1 - first :], None if first else rows[:, :1]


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
