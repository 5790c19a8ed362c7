"""Scenario files from another generator, in any layout, as continuous rates and simple returns."""

import re
from collections.abc import Sequence

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs.assumptions.plausibility import too_high, too_low
from pipeline.inputs.keys.sources import ScenarioSource
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.messages import suggestion
from pipeline.inputs.reading.tenors import years_in
from pipeline.inputs.scenarios import scenario_returns
from pipeline.inputs.scenarios.scenario_funds import FundFiles
from pipeline.inputs.scenarios.scenario_history import DatedFile
from pipeline.inputs.scenarios.scenario_layouts import Layout, LongFile, Series
from pipeline.inputs.tabular.tables import any_of, read_table, warn_of_unused
from pricers.terms.basis import GivenScenarios
from pricers.terms.spec import Floats

_KEYS = ("scenario", "month", "date", "rate", "vix")
_PERIODS = {"annual": 1, "semiannual": 2}
_FUND_FILE = re.compile(r"[^/._~][^/]*\.(csv|txt)", re.IGNORECASE)


def read_scenarios(
    source: Source, spec: ScenarioSource, indices: tuple[str, ...], for_pricing: bool, with_vix: bool = False
) -> GivenScenarios:
    """The rate and the returns of these indices, and of `equity` if it is there, in order of scenario id."""
    for key, given, known in (
        ("columns", spec.columns, (*_KEYS, "equity", *indices)),
        ("dividends", spec.dividends, indices),
    ):
        for name in sorted(given.keys() - set(known)):
            hint = suggestion(name, known)
            raise InputError(f"{source.name}: {key}.{name} is not an index of the market; {hint}")
    layout = _layout(source, spec, ("equity", *indices))
    _warn_of_unused_keys(layout)
    if not indices or (for_pricing and layout.has("equity")):
        indices = tuple(dict.fromkeys(("equity", *indices)))
    layout.expect(("rate", *indices))
    rates = _rates(layout)
    returns = {index: _returns(layout, index, rates if for_pricing else None) for index in indices}
    vix = None
    if with_vix and layout.has("vix"):
        vix = (series := layout.series("vix", in_percent=True)).figures
        series.refuse(~((vix >= 0.02) & (vix <= 3)), "a volatility in points, such as 18.5")
    elif "vix" in spec.columns:
        source.warn("columns.vix has no effect: only a hedge reads it, under a random variance")
    return GivenScenarios(rates, returns, layout.ids, vix, layout.dates)


def _layout(source: Source, spec: ScenarioSource, indices: Sequence[str]) -> Layout:
    if files := list(filter(_FUND_FILE.fullmatch, source.contents() or ())):
        return FundFiles(source, spec, files)
    known = ["scenario", "month", "date", "rate", *indices]
    for given in spec.columns.values():
        known += [given] if isinstance(given, str) else given
    table = read_table(source, any_of(*known), spec)
    if not len(table.rows):
        raise InputError(f"{table.name} has no rows; expected one for each scenario and month")
    is_history = "date" in spec.columns or (
        table.find("date") and not ("scenario" in spec.columns or table.find("scenario"))
    )
    return (DatedFile if is_history else LongFile)(source, spec, table)


def _warn_of_unused_keys(layout: Layout) -> None:
    if not layout.dates:
        of_history = ("date_order", "dividends", "first_month", "last_month")
        warn_of_unused(layout.spec, layout.source, "the file has no dates", *of_history)
    for key in layout.lacks:
        if key in layout.spec.columns:
            layout.source.warn(f"columns.{key} has no effect: this layout has no such column")


def _series(layout: Layout, name: str, kind: str) -> Series:
    percent = layout.spec.percent
    return layout.series(name, percent in (kind, "both") if percent else None)


def _rates(layout: Layout) -> Floats:
    source, spec, form = layout.source, layout.spec, layout.rate_form
    if form == "fund":
        return 12 * np.log1p(_returns(layout, "rate", None))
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
    periods = _PERIODS.get(form)
    return periods * np.log1p(np.maximum(yields, -0.99) / periods) if periods else yields


def _returns(layout: Layout, index: str, rates: Floats | None) -> Floats:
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
        layout.source.warn(f"{index} {problem}")
    series.refuse(~((simple > -1) & (simple <= 10)), scenario_returns.expected(simple, spec))
    if not problem and (doubt := scenario_returns.doubt(index, simple, rates, spec)):
        layout.source.warn(f"{index} {doubt}")
    return simple


def _bond_returns(layout: Layout, index: str, years: float) -> Floats:
    """Of a zero-coupon bond of so many years, bought anew each month at the yield in a column named for them."""
    series = _series(layout, index, "rate")
    advice = scenario_returns.percent_key(layout.spec, "rate")
    series.refuse(np.abs(series.figures) >= 1, f"a yield as a decimal, such as 0.03; {advice}")
    opening, closing = (_continuous(each, layout.rate_form) for each in (series.opening, series.figures))
    return np.expm1(opening * years - closing * max(years - 1 / 12, 0))
