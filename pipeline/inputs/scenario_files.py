"""Scenario files from another generator, and the market that they imply."""

from itertools import combinations
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs import scenario_returns
from pipeline.inputs.files import Source
from pipeline.inputs.messages import suggestion
from pipeline.inputs.plausibility import too_high, too_low
from pipeline.inputs.scenario_layouts import Layout, Series, layout_of
from pipeline.inputs.sources import ScenarioSource
from pipeline.inputs.tenors import years_in
from pricers.terms.basis import GivenScenarios
from pricers.terms.spec import Floats

_KEYS = ("scenario", "month", "date", "rate", "vix")
_PERIODS = {"annual": 1, "semiannual": 2}


def read_scenarios(
    source: Source, spec: ScenarioSource, indices: tuple[str, ...], for_pricing: bool, with_vix: bool = False
) -> GivenScenarios:
    """The rate and the returns of these indices, and of `equity` if it is there, in order of scenario id."""
    for key, given, known in (
        ("columns", spec.columns, (*_KEYS, "equity", *indices)),
        ("dividends", spec.dividends, indices),
    ):
        for name in sorted(given.keys() - set(known)):
            raise InputError(
                f"{source.name}: {key}.{name} is not an index of the market; {suggestion(name, known)}"
            )
    layout = layout_of(source, spec, ("equity", *indices))
    if not indices or (for_pricing and layout.has("equity")):
        indices = tuple(dict.fromkeys(("equity", *indices)))
    layout.expect(("rate", *indices))
    rates = _rates(layout, source)
    returns = {index: _returns(layout, source, index, rates if for_pricing else None) for index in indices}
    vix = None
    if with_vix and layout.has("vix"):
        vix = (series := layout.series("vix", in_percent=True)).figures
        series.refuse(~((vix >= 0.02) & (vix <= 3)), "a volatility in points, such as 18.5")
    elif "vix" in spec.columns:
        source.warn("columns.vix has no effect: only a hedge reads it, under a random variance")
    return GivenScenarios(rates, returns, layout.ids, vix, layout.dates)


def _series(layout: Layout, name: str, kind: str) -> Series:
    percent = layout.spec.percent
    return layout.series(name, percent in (kind, "both") if percent else None)


def _rates(layout: Layout, source: Source) -> Floats:
    spec, form = layout.spec, layout.rate_form
    if form == "fund":
        return 12 * np.log1p(_returns(layout, source, "rate", None))
    series, in_percent = _series(layout, "rate", "rate"), scenario_returns.percent_key(spec, "rate")
    kind = "a continuous yearly rate" if form == "earned" else "a yield"
    series.refuse(np.abs(rates := series.figures) >= 1, f"{kind} as a decimal, such as 0.03; {in_percent}")
    if form != "earned":  # each month earns the yield with which it opens
        rates = _continuous(series.opening, form)
    curve = {month / 12: mean for month, mean in enumerate(rates.mean(axis=0).tolist(), start=1)}
    if spec.percent in ("rate", "both"):
        if doubt := too_low(curve):
            source.warn(f"on average {doubt}; leave the rate out of percent if it is a decimal")
    elif (doubt := too_high(curve)) and spec.percent is None:
        source.warn(f"on average {doubt}; {in_percent}, and otherwise percent: neither")
    return rates


def _continuous(yields: Floats, form: str) -> Floats:
    return (
        _PERIODS[form] * np.log1p(np.maximum(yields, -0.99) / _PERIODS[form]) if form in _PERIODS else yields
    )


def _returns(layout: Layout, source: Source, index: str, rates: Floats | None) -> Floats:
    """With the rates if the scenarios are for pricing."""
    if layout.dates and index != "rate" and (years := years_in(layout.headers(index)[0])):
        return _bond_returns(layout, index, years)
    series, where = _series(layout, index, "returns"), f"{layout.name}: {index}"
    spec = layout.spec.replace(returns=layout.return_form(series, where))
    simple = scenario_returns.simple_returns(series.figures, series.start, spec, where)
    if index in spec.dividends:
        simple = simple + layout.dividends(index) / 12 / series.opening
    if problem := None if layout.dates else scenario_returns.misread(simple, spec):
        if scenario_returns.is_ample(simple) or np.median(simple) > 0.5:
            raise InputError(f"{where} {problem}")
        source.warn(f"{index} {problem}")
    series.refuse(~((simple > -1) & (simple <= 10)), scenario_returns.expected(simple, spec))
    if not problem and (doubt := scenario_returns.doubt(index, simple, rates, spec)):
        source.warn(f"{index} {doubt}")
    return simple


def _bond_returns(layout: Layout, index: str, years: float) -> Floats:
    """Of a zero-coupon bond of so many years, bought anew each month at the yield in a column named for them."""
    series = _series(layout, index, "rate")
    advice = scenario_returns.percent_key(layout.spec, "rate")
    series.refuse(np.abs(series.figures) >= 1, f"a yield as a decimal, such as 0.03; {advice}")
    opening, closing = (_continuous(each, layout.rate_form) for each in (series.opening, series.figures))
    return np.expm1(opening * years - closing * max(years - 1 / 12, 0))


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
